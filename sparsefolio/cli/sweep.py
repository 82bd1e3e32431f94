"""`sparsefolio sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from sparsefolio.cli.backtest import show_locations, show_warnings
from sparsefolio.cli.console import progress_bars, say, say_wrapped, show_table, tell
from sparsefolio.cli.options import Flags, SchedulerOption, with_flags, with_output_folder
from sparsefolio.settings.fields import Tag
from sparsefolio.settings.request import make_request
from sparsefolio.settings.run import RunSettings

_ROWS_SHOWN = 15


@with_flags(RunSettings, Tag.SWEEP)
def sweep(
    flags: Flags,
    run_file: Annotated[
        Path, typer.Argument(metavar="RUN.toml", help="A run file with a [sweep] table.")
    ],
    scheduler: SchedulerOption = None,
) -> None:
    """Backtest a grid of settings. A flag fixes its axis; a killed sweep resumes."""
    name = run_file.stem if "sweep" in run_file.stem else f"{run_file.stem}-sweep"
    request = with_output_folder(make_request(RunSettings, Tag.SWEEP, flags, run_file), name)
    out = request.folder.resolve()
    store = out.with_name(f"{out.name}.cells")

    from sparsefolio import running
    from sparsefolio.studies.sweep import report
    from sparsefolio.verdict.result import ZERO_RATE

    with progress_bars() as progress:
        result = running.sweep(request, store, scheduler, progress)
    report.write_sweep(result, request.folder, pages=request.settings.report)
    show_warnings(result.warnings, request)
    header, rows = report.header_and_rows(result)
    show_table(header, rows[:_ROWS_SHOWN], left=len(result.axes))
    if len(rows) > _ROWS_SHOWN:
        say(f"and {len(rows) - _ROWS_SHOWN} more, in sweep.csv")
    if result.assumes_zero_rate:
        say(ZERO_RATE)
    say_wrapped(result.verdict)
    if result.walk_forward:
        say()
        show_table(report.YEAR_HEADER, report.year_rows(result), left=2)
        say_wrapped(result.walk_forward_verdict)
    tell(f"\n{result.reused} of {len(result.table)} cells were already in {store}")
    show_locations(request, was_counted=result.search is not None)
