import itertools
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sparsefolio as sf
from sparsefolio.studies.sweep import overfitting, work
from sparsefolio.studies.sweep.best_cell import best_lead_p_value
from sparsefolio.verdict.lead import Comparison, Lead
from tests.support import FREE, random_bars, write_bars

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
        (11, lambda: None),  # Three of the eight are made again, as a check.
        (19, lambda: Path("mine.py").write_text(PLUGIN + "\n")),
        (27, lambda: write_bars(random_bars(seed=1, months=8), "prices.csv")),
    ]:
        change()
        assert sweep(grid).code == 0
        assert len(Path("calls").read_text()) == expected


READS_A_FILE = """
import functools
from pathlib import Path

def signed(window):
    return float(Path("sign").read_text()) * window.returns.sum()

def weigh(window):
    ranks = signed(window).rank()
    return ranks / ranks.sum()

bound = functools.partial(signed)
"""


@pytest.mark.parametrize("axis", ['selector = ["signs.py:bound"]', 'weights = ["signs.py:weigh"]'])
def test_stored_cells_are_dropped_when_a_plugin_answers_differently(sweep, axis):
    Path("signs.py").write_text(READS_A_FILE)
    Path("sign").write_text("1")
    sweep(f"{axis}\nsize = [2, 3, 4]")
    assert "3 of 3 cells were already" in sweep(f"{axis}\nsize = [2, 3, 4]").err
    Path("sign").write_text("-1")
    assert "answers differently" in sweep(f"{axis}\nsize = [2, 3]").err
    for out in ("out", "fresh"):
        sweep(f"{axis}\nsize = [2, 3, 4]", out=out)
    pd.testing.assert_frame_equal(table(), table("fresh"))


def leads_of(rng, edges):
    """Cells that share half of their noise, and all hold more market than the universe."""
    market = rng.normal(0.01, 0.04, 154)
    comparison = Comparison(
        market, market[:, None], 12, pd.date_range("2005", periods=155, freq="ME")
    )
    noise = rng.normal(0, 0.018, (len(edges), 154)) + rng.normal(0, 0.018, 154)
    return [
        Lead.of(edge / 12 + 0.5 * market + own, comparison)
        for edge, own in zip(edges, noise, strict=True)
    ]


def test_the_bootstrap_of_the_best_cell_holds_its_size_and_finds_shared_skill():
    rng = np.random.default_rng(0)
    assert (
        np.mean([best_lead_p_value(leads_of(rng, [0] * 36), 0) <= 0.05 for _ in range(25)]) <= 0.12
    )
    skilled = [0.08] * 12 + [0] * 24
    assert np.mean([best_lead_p_value(leads_of(rng, skilled), 0) <= 0.05 for _ in range(8)]) >= 0.75


LONG = random_bars(stocks=20, months=46)[0]


def test_a_cost_axis_leaves_the_overfitting_probability_alone():
    def probability(**more):
        grid = {"seed": [0, 1, 2], **more}
        return sf.sweep(LONG, selector="random", size=4, grid=grid, jobs=1).overfitting_probability

    assert probability(slippage_bps=[5, 60]) == pytest.approx(probability(), abs=0.05)


def test_walking_forward_holds_the_cell_that_was_best_until_then(tmp_path):
    options = {"selector": "random", "size": 4, "jobs": 1, **FREE}
    found = sf.sweep(LONG, grid={"seed": [0, 1, 2]}, walk_forward=True, **options)
    runs = [sf.backtest(LONG, seed=seed, chance=0, **options) for seed in range(3)]
    daily = pd.concat(
        [run.strategies["random"].equity["equity"].pct_change() for run in runs], axis=1
    )
    sf.save(found, tmp_path / "out", report=False)
    years = sf.load(tmp_path / "out").tables["walk_forward"]
    assert years["year"].tolist() == [2022, 2023]
    for year, cell, earned, _ in years.to_numpy():
        past = daily.loc[: str(year - 1)]
        best = np.argmax(past.mean() / past.std())
        assert cell.endswith(f"seed={best}")
        assert earned == pytest.approx((1 + daily.loc[str(year)].iloc[:, best]).prod() - 1)
    assert "No evidence of skill" in found.walk_forward_verdict


def test_a_sweep_withholds_the_pass_of_a_plugin_that_reads_the_future():
    following = np.log(LONG).diff(21).shift(-21).fillna(0)

    def peeks(window):
        return following.loc[window.date, window.returns.columns]

    found = sf.sweep(LONG, selector=peeks, grid={"size": [3, 4]}, jobs=1)
    assert (found.p_value < 0.01, found.passed, "outside" in found.verdict) == (True, False, True)


def test_an_interrupted_sweep_resumes(sweep, monkeypatch):
    grid, simulate, calls = "size = [2, 3, 4, 5]", work.simulate, itertools.count()
    sweep(grid, out="whole")

    def interrupted(*given):
        if next(calls) == 2:
            raise KeyboardInterrupt
        return simulate(*given)

    monkeypatch.setattr(work, "simulate", interrupted)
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
