"""`sparsefolio study tables`."""

from pathlib import Path
from typing import Annotated

import typer

from sparsefolio.cli.console import progress_bars, say, show_table, tell, warn
from sparsefolio.cli.options import Flags, RunFileArgument, output_folder, settings_from, with_flags
from sparsefolio.folders import check_output
from sparsefolio.settings.fields import Tag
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
    settings = settings_from(RunSettings, Tag.TABLES, run_file, flags | {"weights": "equal"})
    out = output_folder(settings, run_file, "paper", "-tables")
    check_output(out)

    from sparsefolio.decisions.configuring import policies_of
    from sparsefolio.feeds.sources import load_market
    from sparsefolio.studies.tables import report
    from sparsefolio.studies.tables.published import mean_absolute_errors, read_published
    from sparsefolio.studies.tables.study import run_study

    policies = policies_of(settings)
    names = [policy.name for policy in policies]
    published = read_published(compare, names, settings) if compare else None
    with progress_bars() as progress:
        study = run_study(load_market(settings, progress), policies, settings, progress)
    report.write_study(study, published, out, page=settings.report)
    warn(study.warnings)
    show_table(*report.bridge_rows(report.bridge_with(study, published)))
    if published is not None:
        say()
        show_table(*report.error_rows(mean_absolute_errors(study.tables, published)))
    tell(f"\nResults: {out / 'report.html' if settings.report else out}")
