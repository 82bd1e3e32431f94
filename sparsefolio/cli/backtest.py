"""`sparsefolio backtest`."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING

from sparsefolio.cli.console import progress_bars, say, say_wrapped, show_table, tell, warn_briefly
from sparsefolio.cli.log import research_of
from sparsefolio.cli.options import (
    Flags,
    RunFileArgument,
    open_run_file,
    output_folder,
    settings_from,
    with_flags,
)
from sparsefolio.folders import check_output
from sparsefolio.notices import (
    grave,
)
from sparsefolio.settings.fields import Tag, options_with
from sparsefolio.settings.run import RunSettings

if TYPE_CHECKING:
    from sparsefolio.reports.folder import Tearsheets
    from sparsefolio.verdict.research import Research
    from sparsefolio.verdict.result import Result


@with_flags(RunSettings, Tag.BACKTEST)
def backtest(flags: Flags, run_file: RunFileArgument = None) -> None:
    """Backtest selectors side by side. With no arguments, on the offline sample."""
    settings = settings_from(RunSettings, Tag.BACKTEST, run_file, flags)
    out = output_folder(settings, run_file, "sample" if settings.is_sample else "backtest")
    check_output(out)

    from sparsefolio.decisions.configuring import policies_of
    from sparsefolio.feeds.sources import load_market
    from sparsefolio.records.backtest import run_backtest
    from sparsefolio.reports.folder import Tearsheets

    policies, research = policies_of(settings), research_of(settings, out)
    with Tearsheets(settings, len(policies)) as sheets:
        with progress_bars() as progress:
            market = load_market(settings, progress)
            result = run_backtest(market, policies, settings, research, progress, sheets.draw)
        if flags.keys() <= options_with(Tag.OPERATIONAL, RunSettings):
            result = _compared_with_record(result, run_file)
        finish(result, out, research, sheets)


def finish(
    result: "Result", out: Path, research: "Research", sheets: "Tearsheets | None" = None
) -> None:
    """Print the result, and write its folder."""
    from sparsefolio.reports.folder import write_results

    has_pages = result.settings.report
    warn_briefly(result.warnings, out / ("report.html" if has_pages else "summary.json"))
    show_result(result)
    with progress_bars() as progress:
        write_results(result, out, progress, sheets)
    tell(f"\nResults: {out / 'report.html' if has_pages else out}")
    if research.log:
        tell(f"Your tries: sparsefolio log --log {research.log}")


def _compared_with_record(result: "Result", run_file: Path | None) -> "Result":
    recorded = open_run_file(run_file).record.get("data_fingerprint")
    if recorded in (None, result.record["data_fingerprint"]):
        return result
    changed = f"The data has changed since {run_file} was written, so the results may differ."
    return dataclasses.replace(result, warnings=[grave(changed, "changed"), *result.warnings])


def show_result(result: "Result") -> None:
    from sparsefolio.reports.attribution import SIDE_HEADER, side_rows
    from sparsefolio.reports.summary import HEADER, LEAD_HEADER, lead_rows, summary_rows
    from sparsefolio.verdict.result import ZERO_RATE

    settings = result.settings
    shorts = f" long and {settings.short} short" if settings.short else ""
    what = result.record.get("judged") or f"up to {settings.size} stocks{shorts}, after costs"
    say(f"{settings.start} to {settings.end}, {what}\n")
    show_table(HEADER, summary_rows(result))
    if result.assumes_zero_rate:
        say(ZERO_RATE)
    if sides := side_rows(result):
        say()
        show_table(SIDE_HEADER, sides)
    if len(leads := lead_rows(result)) > 1:
        rival = "all stocks, equally" if result.rival == "all stocks" else result.rival
        say(f"\nLead over {rival}: the raw lead less market, factors and costs\n")
        show_table(LEAD_HEADER, leads)
    say_wrapped(result.verdict)
    if result.coverage is not None:
        say(f"Prices covered {result.coverage.mean():.0%} of the index's members on average.")
