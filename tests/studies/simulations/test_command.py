import json

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from sparsefolio.cli.simulate import simulate
from sparsefolio.errors import OutputError, SettingsError
from sparsefolio.studies.simulations.run import run_experiments
from sparsefolio.studies.simulations.settings import SimulationSettings

TINY = {"quick": True, "data_sets": 2}


def command(*arguments):
    app = typer.Typer()
    app.command()(simulate)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulations") / "out"
    return folder, command("--quick", "--data-sets", 2, "--jobs", 1, "--out", folder).stdout


def table_in(folder, number):
    return pd.read_csv(folder / f"experiment-{number}.csv", engine="pyarrow")


def test_each_experiment_gets_a_table_a_plot_and_a_summary(local):
    folder, printed = local
    for number, rows in {1: 9 * 10 * 2, 2: 10 * 7, 3: 4 * 2, 4: 2 * 3 * 12}.items():
        assert len(table_in(folder, number)) == rows
        assert (folder / f"experiment-{number}.png").read_bytes().startswith(b"\x89PNG")
        assert f"Experiment {number}:" in printed
    assert json.loads((folder / "summary.json").read_text())["settings"]["data_sets"] == 2


def test_a_dask_cluster_gives_the_local_results(local, cluster):
    tables = run_experiments(SimulationSettings(scheduler=cluster.scheduler_address, **TINY))
    for number in (1, 2, 3, 4):
        pd.testing.assert_frame_equal(tables[number], table_in(local[0], number), check_exact=True)


def test_results_depend_on_the_seed_but_not_on_jobs_or_other_experiments(local):
    alone = run_experiments(SimulationSettings(experiment=[3], jobs=2, **TINY))
    assert list(alone) == [3]
    pd.testing.assert_frame_equal(alone[3], table_in(local[0], 3), check_exact=True)
    reseeded = run_experiments(SimulationSettings(experiment=[3], seed=1, **TINY))
    assert not reseeded[3].equals(alone[3])


def test_the_full_size_is_the_papers():
    settings = SimulationSettings()
    assert (settings.repeats, settings.sparsity_percents) == (1000, list(range(1, 91)))


@pytest.mark.parametrize(
    ("flag", "value"), [("--experiment", 5), ("--effect-scale", "wide"), ("--market-sd", 0)]
)
def test_a_bad_option_is_named(flag, value):
    with pytest.raises(SettingsError, match=f"{flag} cannot be"):
        command(flag, value)


def test_a_folder_of_other_files_is_refused(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(OutputError, match=r"notes\.txt"):
        command("--experiment", 3, "--quick", "--out", tmp_path)
