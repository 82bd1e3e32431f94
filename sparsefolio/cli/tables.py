"""`sparsefolio study tables`."""

from pathlib import Path
from typing import Annotated

import typer

from sparsefolio.cli.console import progress_bars, say, show_table, tell, warn
from sparsefolio.cli.options import Flags, RunFileArgument, with_flags, with_output_folder
from sparsefolio.settings.fields import Tag
from sparsefolio.settings.request import make_request
from sparsefolio.settings.run import RunSettings


@with_flags(RunSettings, Tag.TABLES)
def tables(
    flags: Flags,
    run_file: RunFileArgument = None,
    compare: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Published values, in the shape of tables.csv."),
    ] = None,
) -> None:
    """Make the paper's eight tables and its figures, and bridge them to a real account."""
    request = make_request(RunSettings, Tag.TABLES, flags | {"weights": "equal"}, run_file)
    request = with_output_folder(request, f"{run_file.stem if run_file else 'paper'}-tables")
    settings, out = request.settings, request.folder

    from sparsefolio import running
    from sparsefolio.studies.tables import report
    from sparsefolio.studies.tables.published import mean_absolute_errors, read_published
    from sparsefolio.studies.tables.study import run_study

    policies = running.policies_for(request)
    names = [policy.name for policy in policies]
    published = read_published(compare, names, settings) if compare else None
    with progress_bars() as progress:
        study = run_study(running.market_for(request, progress), policies, settings, progress)
    report.write_study(study, published, out, page=settings.report)
    warn(study.warnings)
    show_table(*report.bridge_rows(report.bridge_with(study, published)))
    if published is not None:
        say()
        show_table(*report.error_rows(mean_absolute_errors(study.tables, published)))
    tell(f"\nResults: {out / 'report.html' if settings.report else out}")
