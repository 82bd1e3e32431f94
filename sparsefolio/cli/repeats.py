"""A flag that is given twice, of which the parser would silently keep the last.

One that changes the figures is refused. For any other, such as `--format`, a warning says
which holds, so that a script may still append it to its usual flags.
"""

from collections.abc import Sequence
from typing import Any

from typer.core import TyperGroup

from sparsefolio.cli.console import warn
from sparsefolio.errors import SettingsError
from sparsefolio.settings.applying import DECLARED
from sparsefolio.settings.fields import Tag, option_of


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
        earlier, seen[flag.name] = seen.get(flag.name, written), written
        if flag.multiple or earlier == written:
            continue
        if flag.name in DECLARED and Tag.OPERATIONAL not in option_of(DECLARED[flag.name]).tags:
            raise SettingsError(
                f"{earlier} and {written} cannot both hold. Give one of them. "
                "`sparsefolio sweep` sets several values of a run's option side by side."
            )
        warn([f"{written} replaces {earlier}."])
