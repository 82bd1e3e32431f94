"""How much a warning matters. A warning is a text, and an ordinary one is left as it is."""

from collections.abc import Iterable, Sequence

_SHOWN = 5


class Grave(str):
    """The figures may be wrong, or mean something else than they seem to."""


class Minor(str):
    """An ordinary event that was handled by a stated rule."""


def gravest_first(warnings: Iterable[str]) -> list[str]:
    return sorted(
        dict.fromkeys(warnings), key=lambda text: isinstance(text, Minor) - isinstance(text, Grave)
    )


def briefly(warnings: Sequence[str], rest_in: object) -> list[str]:
    """The gravest few as lines to print, and then where the others are."""
    ordered = gravest_first(warnings)
    shown = [text for text in ordered if not isinstance(text, Minor) or len(ordered) <= _SHOWN]
    lines = [f"warning: {text}" for text in shown[:_SHOWN]]
    if rest := len(ordered) - len(lines):
        lines.append(f"{rest} {'more ' * bool(lines)}warning{'s' * (rest > 1)}: see {rest_in}")
    return lines
