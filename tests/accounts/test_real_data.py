"""The main job on 505 real stocks, checked from its files against the raw prices."""

import json

import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from sparsefolio.cli.main import main
from sparsefolio.settings.run import PAPER_SELECTORS
from sparsefolio.studies.tables.study import filling_at_the_last_close
from tests.reports.test_pages import tearsheet_figure
from tests.support import FREE, rebuilt

QUICK = ["bayes-oracle", "capm", "lars-lasso"]
pytestmark = pytest.mark.xdist_group("main job")


@pytest.fixture(scope="module")
def prices(shared):
    rows = pd.read_parquet(shared / "data" / "sp500-2018.parquet")
    rows["date"] = pd.to_datetime(rows["date"])
    wide = rows.pivot(index="date", columns="symbol", values=["open", "close", "adj_close"]).astype(
        float
    )
    return wide["adj_close"], wide["open"] * wide["adj_close"] / wide["close"]


@pytest.fixture(scope="module")
def folders(shared, tmp_path_factory):
    """By selector. The slow horseshoe trades only the last months."""
    made = {}
    for selectors, start in [(["horseshoe"], "2018-07-01"), (QUICK, "2006-01-01")]:
        out, data = (
            tmp_path_factory.mktemp("results") / "sp500",
            shared / "data" / "sp500-2018.parquet",
        )
        run = ["--prices", data, "--selector", ",".join(selectors), "--start", start, "--out", out]
        # Only this run draws its tearsheet in another process.
        run += ["--jobs", 2] if selectors == ["horseshoe"] else []
        with pytest.raises(SystemExit) as stop:
            main(["backtest", *map(str, run)])
        assert not stop.value.code
        made |= dict.fromkeys(selectors, out)
    return made


@pytest.fixture
def folder(folders, selector):
    return folders[selector]


def read(folder, selector, name):
    table = pd.read_csv(folder / selector / name, keep_default_na=False)
    return table.astype({"date": "datetime64[ns]"})


@pytest.mark.parametrize("selector", PAPER_SELECTORS)
def test_every_rebalance_and_equity_that_follows_from_the_trades(folder, prices, selector):
    summary = json.loads((folder / "summary.json").read_text())["strategies"][selector]
    months, eve = (154, "2005-12-30") if selector in QUICK else (4, "2018-06-29")
    assert (
        summary["rebalances"] == read(folder, selector, "holdings.csv")["date"].nunique() == months
    )
    reported = read(folder, selector, "equity.csv").set_index("date")
    cash, held, equity = rebuilt(read(folder, selector, "trades.csv"), prices[0], 1e6)
    assert list(reported.index) == list(prices[0].loc[eve:].index)
    assert (reported["equity"] - equity[reported.index]).abs().max() < 0.01
    assert (reported["cash"] - cash[reported.index]).abs().max() < 0.01
    assert reported["cash"].min() >= 0
    assert held.min(axis=None) >= 0


@pytest.mark.parametrize("selector", PAPER_SELECTORS)
def test_each_fill_is_the_next_open_moved_by_the_slippage(folder, prices, selector):
    trades, events = read(folder, selector, "trades.csv"), read(folder, selector, "events.csv")
    delisted = events.query("event == 'delisted'").set_index(["date", "symbol"]).index
    trades = trades.set_index(["date", "symbol"]).drop(delisted)
    expected = prices[1].stack()[trades.index] * (1 + 0.0005 * np.sign(trades["shares"]))
    np.testing.assert_allclose(trades["price"], expected, rtol=1e-12)
    days = trades.index.get_level_values("date")
    first_sessions = prices[0].index.to_series().resample("MS").first()
    late = set(days[~days.isin(first_sessions)].to_period("M"))
    assert late <= set(events.query("event == 'waiting'")["date"].dt.to_period("M"))


@pytest.mark.parametrize("selector", PAPER_SELECTORS)
def test_the_tearsheets_totals_equal_those_of_the_equity_and_the_prices(folder, prices, selector):
    equity = read(folder, selector, "equity.csv").set_index("date")["equity"]
    index = prices[0]["^GSPC"][equity.index]
    expected = [100 * (values.iloc[-1] / values.iloc[0] - 1) for values in (index, equity)]
    shown = tearsheet_figure(folder / selector / "tearsheet.html", "Cumulative Return")
    assert shown == pytest.approx(expected, abs=0.0051)


@pytest.mark.parametrize(
    ("membership", "expected"),
    [
        (None, {"bayes-oracle": 0.117, "capm": 0.115, "all": 0.139, "chance": 0.137}),
        (
            "sp500-membership.csv",
            {"bayes-oracle": 0.098, "capm": 0.073, "all": 0.110, "chance": 0.109},
        ),
    ],
)
def test_without_costs_the_returns_are_those_of_the_methods_prototype(shared, membership, expected):
    """The prototype bought at the decision's own close, which opens at that close imitate.

    At the true opens CAPM gains up to 1.6 points; docs/results.md says why.
    """
    options = {"membership": str(shared / "data" / membership)} if membership else {}
    market = sf.load_market(shared / "data" / "sp500-2018.parquet", **options)
    at_the_close = filling_at_the_last_close(market)
    run = {"selector": ["bayes-oracle", "capm"], "start": "2006-01-01", "fractional": True, **FREE}
    result = sf.backtest(at_the_close, chance=0, **run)
    assert result.benchmark.figures["cagr"] == pytest.approx(0.061, abs=0.0005)
    assert result.universe.figures["cagr"] == pytest.approx(expected["all"], abs=0.001)
    for name, own in result.strategies.items():
        assert own.figures["cagr"] == pytest.approx(expected[name], abs=0.002)
    at_the_open = sf.backtest(market, chance=400, **run)
    for name, own in at_the_open.strategies.items():
        assert own.figures["cagr"] == pytest.approx(expected[name], abs=0.016)
        assert own.chance.median_cagr == pytest.approx(expected["chance"], abs=0.005)
        assert own.chance.compared_cagr == pytest.approx(own.figures["cagr"], abs=1e-4)
    assert at_the_open.verdict.startswith("No evidence of skill")
