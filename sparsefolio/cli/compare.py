"""`sparsefolio compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sparsefolio.cli.console import say, say_wrapped, show_table, warn
from sparsefolio.cli.options import option_text
from sparsefolio.errors import SettingsError
from sparsefolio.notices import Notice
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
    runs = {str(folder): _loaded(folder) for folder in folders}
    if len(runs) < 2:
        raise SettingsError("Name two or more different folders of results.")
    _show_differing_settings(runs)
    say()
    _show_figures(runs)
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


def _loaded(folder: Path) -> "Result":
    from sparsefolio.reports.loading import SavedTables, load_folder

    loaded = load_folder(folder.parent if folder.is_file() else folder, with_paper=True)
    if isinstance(loaded, SavedTables):
        raise SettingsError(f"{folder} has no verdict on a backtest, a record or a paper account.")
    return loaded


def _show_differing_settings(runs: dict[str, "Result"]) -> None:
    by_run = [_settings(result) for result in runs.values()]
    rows = []
    for name in dict.fromkeys(name for settings in by_run for name in settings):
        values = [settings.get(name, "-") for settings in by_run]
        if len(set(values)) > 1:
            rows.append([name, *values])
    if rows:
        show_table(["Setting", *runs], rows, left=1 + len(runs))
    else:
        say("The runs have the same settings and the same data.")


def _show_figures(runs: dict[str, "Result"]) -> None:
    from sparsefolio.numerics.formats import signed
    from sparsefolio.reports.summary import HEADER, summary_rows

    rows = []
    for folder, result in runs.items():
        for name, *figures in summary_rows(result):
            strategy = result.strategies.get(name)
            lead = strategy.skill.lead if strategy and strategy.skill else None
            rows.append([folder, name, *figures, signed(lead), _outcome(strategy)])
    show_table(["Run", *HEADER, "Lead", "Skill"], rows, left=2)


def _outcome(strategy: "StrategyResult | None") -> str:
    if strategy is None or strategy.skill is None or strategy.skill.no_verdict:
        return "-"
    if not strategy.skill.passed:
        return "withheld" if strategy.skill.is_withheld else "no"
    if strategy.search and not strategy.search.passed:
        return "not among your tries"
    return "yes"


def _settings(result: "Result") -> dict[str, str]:
    options = result.settings.model_dump(exclude=_NO_EFFECT)
    recorded = {"data fingerprint": result.record.get("data_fingerprint")}
    return {name: option_text(value) for name, value in (options | recorded).items()}
