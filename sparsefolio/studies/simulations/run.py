"""Runs the chosen experiments and writes their folder."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from sparsefolio.folders import whole_folder
from sparsefolio.formats import SIMULATION_FOLDER
from sparsefolio.parallel import map_tasks
from sparsefolio.progress import Progress, silent
from sparsefolio.reports.charts import styled
from sparsefolio.reports.text import json_text, write_csv
from sparsefolio.studies.simulations import containment, plots, portfolios, rivals, statistics
from sparsefolio.studies.simulations.rates import Row, rates_summary
from sparsefolio.studies.simulations.settings import SimulationSettings


@dataclass(frozen=True)
class Experiment:
    """One of the paper's simulations.

    Attributes:
        caption: What the summary shows.
        points: The cases to simulate. They are independent, so they can run in parallel.
        measure: Simulates one point, and gives its rows of the experiment's table.
        figures: The table's figures, by file name.
        summary: A few rows of the table, for the terminal.
    """

    caption: str
    points: Callable[[SimulationSettings], Sequence[Any]]
    measure: Callable[[SimulationSettings, Any], list[Row]]
    figures: Callable[[pd.DataFrame], dict[str, Figure]]
    summary: Callable[[pd.DataFrame], pd.DataFrame]


EXPERIMENTS = {
    1: Experiment(
        "S against S-tilde (shown: 500 stocks, 20 days, noise 0.1)",
        statistics.points,
        statistics.measure,
        plots.statistics_figures,
        statistics.summary,
    ),
    2: Experiment(
        "the oracle against five other tests and the Bayes limit",
        rivals.points,
        rivals.measure,
        plots.rivals_figures,
        rates_summary,
    ),
    3: Experiment(
        f"medians of the mispriced stocks found (of {portfolios.MISPRICED}) and of daily return",
        portfolios.points,
        portfolios.measure,
        plots.portfolios_figures,
        portfolios.summary,
    ),
    4: Experiment(
        "the chance of holding every mispriced stock",
        containment.points,
        containment.measure,
        plots.containment_figures,
        containment.summary,
    ),
}


def run_experiments(
    settings: SimulationSettings, progress: Progress = silent
) -> dict[int, pd.DataFrame]:
    """Each chosen experiment's table, by its number."""
    tables = {}
    for number in sorted(set(settings.experiment)):
        experiment = EXPERIMENTS[number]
        answers = map_tasks(
            experiment.measure,
            settings,
            experiment.points(settings),
            jobs=settings.jobs,
            scheduler=settings.scheduler,
            progress=progress,
            label=f"Experiment {number}",
        )
        tables[number] = pd.DataFrame([row for rows in answers for row in rows])
    return tables


def warnings_of(tables: dict[int, pd.DataFrame]) -> list[str]:
    return rivals.audit_warnings(tables[2]) if 2 in tables else []


def write_experiments(tables: dict[int, pd.DataFrame], settings: SimulationSettings) -> None:
    """Tables, figures, and the settings that repeat them, in the folder `settings.out`."""
    chosen = settings.model_dump(exclude={"jobs", "scheduler", "out"})
    record = {
        "format_version": SIMULATION_FOLDER.version,
        "settings": chosen | {"data_sets": settings.repeats},
        "warnings": warnings_of(tables),
    }
    with whole_folder(settings.out) as folder, styled():
        (folder / "summary.json").write_text(json_text(record), encoding="utf-8")
        for number, table in tables.items():
            write_csv(table, folder / f"experiment-{number}.csv")
            for name, figure in EXPERIMENTS[number].figures(table).items():
                figure.savefig(folder / f"{name}.png", dpi=130)
