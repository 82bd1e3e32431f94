"""`sparsefolio sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from sparsefolio.cli.console import progress_bars, say, say_wrapped, show_table, tell, warn_briefly
from sparsefolio.cli.log import research_of
from sparsefolio.cli.options import (
    Flags,
    SchedulerOption,
    open_run_file,
    output_folder,
    settings_from,
    with_flags,
)
from sparsefolio.folders import check_output
from sparsefolio.settings.fields import Tag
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
    settings = settings_from(RunSettings, Tag.SWEEP, run_file, flags)
    out = output_folder(settings, run_file, "sweep", "" if "sweep" in run_file.stem else "-sweep")
    check_output(out)

    from sparsefolio.feeds.sources import load_market
    from sparsefolio.studies.sweep import report
    from sparsefolio.studies.sweep.grid import axes_given, axes_of, cells_of
    from sparsefolio.studies.sweep.sweeping import run_sweep
    from sparsefolio.verdict.result import ZERO_RATE

    axes = axes_of(open_run_file(run_file).sweep, settings)
    fixed = axes_given(axes, flags)
    axes = {axis: values for axis, values in axes.items() if axis not in fixed}
    cells = cells_of({"selector": list(dict.fromkeys(settings.selector))} | axes, settings)
    store = out.resolve().with_name(f"{out.resolve().name}.cells")
    research = research_of(settings, out)
    with progress_bars() as progress:
        market = load_market(settings, progress)
        result = run_sweep(market, cells, settings, research, store, scheduler, progress)
    report.write_sweep(result, out, pages=settings.report)
    warn_briefly(result.warnings, out / ("report.html" if settings.report else "summary.json"))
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
    tell(f"\n{result.reused} of {len(cells)} cells were already in {store}")
    tell(f"Results: {out / 'report.html' if settings.report else out}")
    if research.log:
        tell(f"Your tries: sparsefolio log --log {research.log}")
