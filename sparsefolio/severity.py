"""How much a warning matters. A warning is a text, and an ordinary one is left as it is."""

from collections.abc import Iterable


class Grave(str):
    """The figures may be wrong, or mean something else than they seem to."""


class Minor(str):
    """An ordinary event that was handled by a stated rule."""


def gravest_first(warnings: Iterable[str]) -> list[str]:
    return sorted(
        dict.fromkeys(warnings), key=lambda text: isinstance(text, Minor) - isinstance(text, Grave)
    )
