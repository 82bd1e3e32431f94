"""`sparsefolio compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sparsefolio.cli.console import say, say_wrapped, show_table, warn
from sparsefolio.cli.options import option_text
from sparsefolio.errors import SettingsError
from sparsefolio.notices import (
    Notice,
)
from sparsefolio.settings.fields import Tag, options_with
from sparsefolio.settings.run import RunSettings

if TYPE_CHECKING:
    from sparsefolio.verdict.result import Result, StrategyResult

_NO_EFFECT = options_with(Tag.OPERATIONAL, RunSettings)


def compare(
    folders: Annotated[
        list[Path], typer.Argument(metavar="FOLDER FOLDER...", help="Folders of results.")
    ],
) -> None:
    """Set saved backtests, records and paper reports side by side, with how they differ."""
    from sparsefolio.reports.loading import load_folder
    from sparsefolio.reports.summary import HEADER, summary_rows
    from sparsefolio.reports.text import signed
    from sparsefolio.verdict.result import Result

    runs: dict[str, Result] = {}
    for folder in folders:
        loaded = load_folder(folder.parent if folder.is_file() else folder, with_paper=True)
        if not isinstance(loaded, Result):
            raise SettingsError(
                f"{folder} has no verdict on a backtest, a record or a paper account."
            )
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
            own = result.strategies.get(row[0])
            lead = own.skill.lead if own and own.skill else None
            figures.append([folder_name, *row, signed(lead), _outcome(own)])
    show_table(["Run", *HEADER, "Lead", "Skill"], figures, left=2)
    say_wrapped(
        "Each p-value allows only for the selectors of its own run. The last column also allows "
        "for the earlier tries of a run that kept a research log."
    )
    if len({(result.settings.start, result.settings.end) for result in runs.values()}) > 1:
        warn(["The runs cover different days, so their figures do not compare directly."])
    warn(
        f"{name}: {text}"
        for name, result in runs.items()
        for text in result.warnings
        if Notice.of(text).is_grave
    )


def _outcome(own: "StrategyResult | None") -> str:
    if own is None or own.skill is None or own.skill.no_verdict:
        return "-"
    if own.skill.passed:
        return "yes" if (own.search or own.skill).passed else "not among your tries"
    return "withheld" if own.skill.is_withheld else "no"


def _settings(result: "Result") -> dict[str, str]:
    options = result.settings.model_dump(exclude=_NO_EFFECT)
    recorded = {"data fingerprint": result.record.get("data_fingerprint")}
    return {name: option_text(value) for name, value in (options | recorded).items()}
