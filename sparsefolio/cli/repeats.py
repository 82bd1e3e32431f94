"""A flag that is given twice. The last value holds, as scripts expect, and a warning says so."""

from collections.abc import Sequence
from typing import Any

from typer.core import TyperGroup

from sparsefolio.cli.console import warn


class WarningOfRepeats(TyperGroup):
    """The root command, which looks through the words before the parser drops the earlier value."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        command: Any = self
        words = list(args)
        while words and words[0] in getattr(command, "commands", ()):
            command = command.commands[words.pop(0)]
        for spellings in _flags_by_option(command.params, words).values():
            *earlier, last = spellings
            replaced = [flag for flag in dict.fromkeys(earlier) if flag != last]
            if replaced:
                warn([f"{last} replaces {' and '.join(replaced)}."])
        return super().parse_args(ctx, args)


def _flags_by_option(parameters: Sequence[Any], words: list[str]) -> dict[str, list[str]]:
    """For each option that takes one value, every flag that set it, such as `--size 5`."""
    options = {
        spelling: parameter
        for parameter in parameters
        for spelling in (*parameter.opts, *parameter.secondary_opts)
        if spelling.startswith("-")
    }
    flags: dict[str, list[str]] = {}
    while words and words[0] != "--":
        spelling, equals, value = words.pop(0).partition("=")
        option = options.get(spelling)
        if option is None:
            continue
        if not (option.is_flag or equals) and words:
            value = words.pop(0)
        if not option.multiple:
            flags.setdefault(option.name, []).append(f"{spelling} {value}".rstrip())
    return flags
