"""Writes the tables of options in docs/reference.md from the options' declarations."""

import re
from pathlib import Path

from sparsefolio.cli.option_groups import grouped
from sparsefolio.settings.applying import DECLARED
from sparsefolio.settings.fields import flag_name, option_of

PAGE = Path(__file__).resolve().parents[1] / "docs" / "reference.md"
MARK = "<!-- .ci/make_reference.py writes everything below this line. -->\n"


def row(name):
    field = DECLARED[name]
    option, default = option_of(field), field.default
    flag = f"{flag_name(name)} {option.metavar or ''}".strip()
    meaning = re.sub(r"--[a-z-]+", r"`\g<0>`", field.description)
    if isinstance(default, bool):
        meaning += " On by default." if default else ""
    elif isinstance(default, int | float):
        meaning += f" Default: {default:.10g}."
    elif isinstance(default, str):
        meaning += f" Default: `{default}`."
    if option.repeatable:
        meaning += " Repeatable."
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in (f"`{flag}`", meaning)) + " |"


def page():
    lines = [PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK]
    for group, names in grouped(list(DECLARED)).items():
        lines += [f"## {group}", "", "| Flag | Meaning |", "|---|---|", *map(row, names), ""]
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
