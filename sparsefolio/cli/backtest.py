"""`sparsefolio backtest`."""

from typing import TYPE_CHECKING

from sparsefolio.cli.console import progress_bars, say, say_wrapped, show_table, tell, warn_briefly
from sparsefolio.cli.options import Flags, RunFileArgument, with_flags, with_output_folder
from sparsefolio.settings.fields import Tag
from sparsefolio.settings.request import Request, make_request
from sparsefolio.settings.run import RunSettings
from sparsefolio.verdict.finding_logs import log_flag

if TYPE_CHECKING:
    from sparsefolio.reports.folder import Tearsheets
    from sparsefolio.verdict.result import Result


@with_flags(RunSettings, Tag.BACKTEST)
def backtest(flags: Flags, run_file: RunFileArgument = None) -> None:
    """Backtest selectors side by side. With no arguments, on the offline sample."""
    request = make_request(RunSettings, Tag.BACKTEST, flags, run_file)
    default_name = "sample" if request.is_on_the_sample else "backtest"
    request = with_output_folder(request, run_file.stem if run_file else default_name)

    from sparsefolio import running
    from sparsefolio.reports.folder import Tearsheets

    with Tearsheets(request.settings, len(request.settings.selector)) as sheets:
        with progress_bars() as progress:
            result = running.backtest(request, progress, sheets.draw)
        show_and_save(result, request, sheets)


def show_and_save(
    result: "Result", request: Request[RunSettings], sheets: "Tearsheets | None" = None
) -> None:
    from sparsefolio.reports.folder import write_results

    show_warnings(result.warnings, request)
    _show_result(result)
    with progress_bars() as progress:
        write_results(result, request.folder, progress, sheets)
    tell("")
    was_counted = any(strategy.search for strategy in result.strategies.values())
    show_locations(request, was_counted=was_counted)


def show_warnings(warnings: list[str], request: Request[RunSettings]) -> None:
    """The gravest few, and where the others will be."""
    file_name = "report.html" if request.settings.report else "summary.json"
    warn_briefly(warnings, request.folder / file_name)


def show_locations(request: Request[RunSettings], *, was_counted: bool) -> None:
    """Where the results are, and the log if the run was counted in one."""
    from sparsefolio.verdict.research import log_of

    tell(
        f"Results: {request.folder / 'report.html' if request.settings.report else request.folder}"
    )
    log = log_of(request)
    if log and was_counted:
        tell(f"Your tries: sparsefolio log {log_flag(log)}")


def _show_result(result: "Result") -> None:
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
    leads = lead_rows(result)
    if len(leads) > 1:
        rival = "all stocks, equally" if result.rival == "all stocks" else result.rival
        say(f"\nLead over {rival}: the raw lead less market, factors and costs\n")
        show_table(LEAD_HEADER, leads)
    say_wrapped(result.verdict)
    if result.coverage is not None:
        say(f"Prices covered {result.coverage.mean():.0%} of the index's members on average.")
