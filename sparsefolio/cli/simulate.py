"""`sparsefolio study simulate`."""

from sparsefolio.cli.console import progress_bars, say, show_table, tell, warn
from sparsefolio.cli.options import Flags, with_flags
from sparsefolio.settings.resolve import validated
from sparsefolio.studies.simulations.settings import SimulationSettings


@with_flags(SimulationSettings)
def simulate(flags: Flags) -> None:
    """Run the paper's four experiments on simulated markets, to CSV files and plots."""
    settings = validated(SimulationSettings, flags)

    from sparsefolio.folders import check_output
    from sparsefolio.studies.simulations import run

    check_output(settings.out)
    with progress_bars() as progress:
        tables = run.run_experiments(settings, progress)
    run.write_experiments(tables, settings)
    for number, table in tables.items():
        experiment = run.EXPERIMENTS[number]
        summary = experiment.summary(table)
        say(f"Experiment {number}: {experiment.caption}")
        show_table(list(summary.columns), summary.map(_cell).to_numpy())
        say()
    warn(run.warnings_of(tables))
    tell(f"Results are in {settings.out}")


def _cell(value: object) -> object:
    return f"{round(value, 4):zg}" if isinstance(value, float) else value
