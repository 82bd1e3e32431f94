"""`sparsefolio compare`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sparsefolio.cli.console import say, say_wrapped, show_table, warn
from sparsefolio.errors import SettingsError
from sparsefolio.notices import (
    Notice,
)
from sparsefolio.settings.fields import Tag, options_with
from sparsefolio.settings.run import RunSettings

if TYPE_CHECKING:
    from sparsefolio.engine.result import Result

_NO_EFFECT = options_with(Tag.OPERATIONAL, RunSettings)


def compare(
    folders: Annotated[
        list[Path], typer.Argument(metavar="FOLDER FOLDER...", help="Backtests' results.")
    ],
) -> None:
    """Set saved backtests side by side, with the settings in which they differ."""
    from sparsefolio.engine.result import Result
    from sparsefolio.reports.loading import load_folder
    from sparsefolio.reports.summary import HEADER, summary_rows
    from sparsefolio.reports.text import signed

    runs: dict[str, Result] = {}
    for folder in folders:
        loaded = load_folder(folder.parent if folder.is_file() else folder)
        if not isinstance(loaded, Result):
            raise SettingsError(f"{folder} is not a backtest's folder, and only those compare.")
        runs[str(folder)] = loaded
    if len(runs) < 2:
        raise SettingsError("Name two or more different folders of results.")

    settings = [_settings(result) for result in runs.values()]
    rows = [
        [name, *(own.get(name, "-") for own in settings)]
        for name in dict.fromkeys(k for own in settings for k in own)
    ]
    if differing := [row for row in rows if len(set(row[1:])) > 1]:
        show_table(["Setting", *runs], differing, left=1 + len(runs))
    else:
        say("The runs have the same settings and the same data.")
    say()
    figures = []
    for folder_name, result in runs.items():
        for row in summary_rows(result):
            skill = result.strategies[row[0]].skill if row[0] in result.strategies else None
            outcome = (
                "-"
                if not skill
                else "withheld"
                if skill.is_withheld
                else "yes"
                if skill.passed
                else "no"
            )
            figures.append([folder_name, *row, signed(skill.lead if skill else None), outcome])
    show_table(["Run", *HEADER, "Lead", "Skill"], figures, left=2)
    say_wrapped(
        "Each p-value allows only for the selectors of its own run. Choosing the best of several "
        "runs is a search, which `sparsefolio sweep` can allow for."
    )
    if len({(result.settings.start, result.settings.end) for result in runs.values()}) > 1:
        warn(["The runs cover different days, so their figures do not compare directly."])
    warn(
        f"{name}: {text}"
        for name, result in runs.items()
        for text in result.warnings
        if Notice.of(text).is_grave
    )


def _settings(result: "Result") -> dict[str, str]:
    """As text, with the paths relative to the current folder."""

    def shown(value: object) -> str:
        if isinstance(value, dict):
            return ", ".join(f"{key}={item}" for key, item in sorted(value.items())) or "-"
        if isinstance(value, list | tuple):
            return ", ".join(map(shown, value)) or "-"
        text = f"{value:.12g}" if isinstance(value, float) else "-" if value is None else str(value)
        return os.path.normpath(text) if os.sep in text and "://" not in text else text

    options = result.settings.model_dump(exclude=_NO_EFFECT)
    recorded = {"data fingerprint": result.record.get("data_fingerprint")}
    return {name: shown(value) for name, value in (options | recorded).items()}
