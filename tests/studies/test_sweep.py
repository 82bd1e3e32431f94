import itertools
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sparsefolio as sf
from sparsefolio.studies.sweep import overfitting, running
from tests.support import random_bars, write_bars

PLUGIN = """
import os
from pathlib import Path

def counted(window, days: int = 5):
    with (Path(__file__).parent / "calls").open("a") as calls:
        calls.write("x")
    return window.returns.iloc[-days]

def kills_its_worker_once(window):
    marker = Path(__file__).with_name("killed")
    parent = int(Path(__file__).with_name("parent").read_text())
    if window.date.month == 4 and os.getpid() != parent:
        try:
            marker.touch(exist_ok=False)
        except FileExistsError:
            pass
        else:
            os._exit(1)
    return window.returns.sum()
"""


@pytest.fixture
def sweep(cli):
    write_bars(random_bars(months=8), "prices.csv")
    Path("mine.py").write_text(PLUGIN)

    def run(grid, *more, out="out"):
        Path("run.toml").write_text(
            f'prices = "prices.csv"\nsize = 3\nselector = "capm"\n[sweep]\n{grid}'
        )
        return cli("sweep", "run.toml", "--out", out, *(more or ("--jobs", 1, "--no-report")))

    return run


def table(out="out"):
    return pd.read_csv(f"{out}/sweep.csv", keep_default_na=False, na_values="")


def test_each_cell_is_the_backtest_of_its_settings_over_common_dates(sweep):
    grid = (
        'selector = ["capm", "bayes-oracle"]\nlookback = [1, 2]\nweights = ["equal", "markowitz"]\n'
    )
    assert sweep(grid + "bayes-oracle.underpriced = [false, true]", "--jobs", 1).code == 0
    cells = table()
    assert (len(cells), cells["sharpe"].is_monotonic_decreasing) == (12, True)
    for _, cell in cells.iterrows():
        options = cell[["selector", "lookback", "weights"]].to_dict()
        param = cell[["bayes-oracle.underpriced"]].dropna().to_dict()
        alone = sf.backtest(
            "prices.csv", size=3, start="2020-03-01", chance=0, param=param, **options
        )
        assert cell["final_equity"] == pytest.approx(
            alone.strategies[cell["selector"]].figures["final_equity"], rel=1e-12
        )
    assert Path("out/report.html").read_text("utf-8").count("<img") == 6


def test_cells_share_a_selection_until_the_plugin_or_the_data_changes(sweep):
    grid = 'selector = ["mine.py:counted"]\nslippage_bps = [0, 5, 20]\n'
    grid += 'weights = ["equal", "markowitz"]'
    for expected, change in [
        (8, lambda: None),
        (8, lambda: None),
        (16, lambda: Path("mine.py").write_text(PLUGIN + "\n")),
        (24, lambda: write_bars(random_bars(seed=1, months=8), "prices.csv")),
    ]:
        change()
        assert sweep(grid).code == 0
        assert len(Path("calls").read_text()) == expected


def test_an_interrupted_sweep_resumes(sweep, monkeypatch):
    grid, simulate, calls = "size = [2, 3, 4, 5]", running.simulate, itertools.count()
    sweep(grid, out="whole")

    def interrupted(*given):
        if next(calls) == 2:
            raise KeyboardInterrupt
        return simulate(*given)

    monkeypatch.setattr(running, "simulate", interrupted)
    assert (sweep(grid).code, Path("out").exists()) == (130, False)
    assert "2 of 4 cells were already in" in sweep(grid).err
    assert next(calls) == 5
    pd.testing.assert_frame_equal(table(), table("whole"))


def test_a_failing_cell_is_isolated(sweep):
    ran = sweep('selector = ["mine.py:counted"]\n"counted.days" = [1, 99, 2]')
    assert (
        ran.code,
        "counted.days=99 failed: Selector counted, on 2020-01-31, raised IndexError" in ran.err,
    ) == (0, True)
    assert table()["error"].notna().tolist() == [False, False, True]
    assert json.loads(Path("out/summary.json").read_text())["failed"] == 1


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ("", "at least two cells"),
        ("szie = [1, 2]", "Did you mean 'size'?"),
        ("size = 3", "must be a list"),
        ("size = [3, 0]", "--size cannot be 0"),
        ("capm.days = [1, 2]", "'days' is no setting of capm"),
        (f"size = {list(range(1, 200))}\nseed = {list(range(200))}", "the limit is 10,000"),
    ],
)
def test_a_bad_grid_is_refused_before_any_work(sweep, grid, message):
    ran = sweep(grid)
    assert (ran.code, message in ran.err, Path("out.cells").exists()) == (2, True, False), ran.err


def test_cores_and_a_cluster_that_loses_a_worker_give_the_local_results(sweep, cluster):
    grid = 'selector = ["random", "mine.py:kills_its_worker_once"]\nsize = [2, 3, 4]\n'
    grid += "slippage_bps = [0, 9]"
    Path("parent").write_text(str(os.getpid()))
    sweep(grid, out="here")
    assert (
        sweep(grid, "--no-report", "--scheduler", cluster.scheduler_address, out="cluster").code
        == 0
    )
    assert Path("killed").exists()
    sweep(grid, "--no-report", "--jobs", 2, out="cores")
    assert len({Path(out, "sweep.csv").read_text() for out in ("here", "cluster", "cores")}) == 1
    assert table("here")["error"].isna().all()


def test_the_deflated_sharpe_ratio_of_its_authors_example():
    """Bailey and López de Prado: 2.5 a year over 1,250 days, the best of 100 trials."""
    hurdle = overfitting.expected_best(0.5 / 250, 100)
    assert hurdle == pytest.approx(0.1132, abs=1e-4)
    assert overfitting.probability_above(hurdle, 2.5 / 250**0.5, 1250, -3, 10) == pytest.approx(
        0.9004, abs=1e-4
    )


def test_the_overfitting_probability_equals_a_plain_count():
    returns = np.random.default_rng(0).normal(0, 0.01, (120, 6))
    blocks, below = np.split(returns, 6), []
    for half in itertools.combinations(range(6), 3):
        inside, outside = (
            np.vstack([blocks[n] for n in range(6) if (n in half) == side])
            for side in (True, False)
        )
        rank = stats.rankdata(outside.mean(0) / outside.std(0))[
            np.argmax(inside.mean(0) / inside.std(0))
        ]
        below.append(rank / 7 < 0.5)
    assert overfitting.overfitting_probability(returns, blocks=6) == pytest.approx(np.mean(below))


def test_noise_is_overfitted_and_real_skill_is_not():
    noise = np.random.default_rng(0).normal(0, 0.01, (20, 1000, 30))
    assert np.mean(
        [overfitting.overfitting_probability(r, blocks=8) for r in noise]
    ) == pytest.approx(0.5, abs=0.1)
    assert np.mean([overfitting.deflated_sharpe_ratios(r).max() for r in noise]) == pytest.approx(
        0.5, abs=0.1
    )
    noise[0, :, 3] += 0.003
    assert overfitting.overfitting_probability(noise[0]) < 0.01
    assert overfitting.deflated_sharpe_ratios(noise[0])[3] > 0.99
