"""Refuses a flag that is given twice, where the parser would silently keep the last."""

from collections.abc import Sequence
from typing import Any

from typer.core import TyperGroup

from sparsefolio.errors import SettingsError


class RefusingRepeats(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        command: Any = self
        words = list(args)
        while words and words[0] in getattr(command, "commands", ()):
            command = command.commands[words.pop(0)]
        _refuse_repeats(command.params, words)
        return super().parse_args(ctx, args)


def _refuse_repeats(parameters: Sequence[Any], words: list[str]) -> None:
    flags = {name: one for one in parameters for name in (*one.opts, *one.secondary_opts)}
    seen: dict[str, str] = {}
    while words and (word := words.pop(0)) != "--":
        name, equals, value = word.partition("=")
        if not name.startswith("-") or (flag := flags.get(name)) is None:
            continue
        if not (flag.is_flag or equals) and words:
            value = words.pop(0)
        written = f"{name} {value}".rstrip()
        if not flag.multiple and seen.setdefault(flag.name, written) != written:
            raise SettingsError(
                f"{seen[flag.name]} and {written} cannot both hold. Give one of them. "
                "`sparsefolio sweep` sets several values of a run's option side by side."
            )
