"""The parts of a return and of a lead, which must add up to the whole."""

import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from tests.support import FREE, awkward_bars, market_of, random_bars, rebuilt


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"short": 3, "volume_cap": 0.03, "delisting_return": -0.5, "borrow_bps": 500},
        {"hedge": "^GSPC", "rebalance": "weekly", "delay": 2},
        {"exposure": "0.5,0", "cash_interest": True},
    ],
)
def test_contributions_are_each_holdings_gain_and_add_up_to_the_return(options):
    bars = awkward_bars(1, 10)
    market = market_of(bars, risk_free=0.05)
    result = sf.backtest(market, selector="momentum", size=3, chance=0, **options)
    own = result.strategies["momentum"]
    equity, trades, close = own.equity["equity"], own.trades, bars[0].ffill()
    edges = equity.index[[*(equity.index.get_indexer(own.rebalance_days) - 1), -1]]
    values = (rebuilt(trades, close.loc[equity.index], 0)[1] * close).loc[edges]
    table = own.contributions.pivot_table("contribution", "date", "symbol", fill_value=0)
    assert [*table.index] == [*own.rebalance_days]
    np.testing.assert_allclose(table.sum(axis=1), equity[edges].pct_change()[1:], atol=1e-12)
    for start, end, (_, row) in zip(edges, edges[1:], table.iterrows(), strict=False):
        made = trades[trades["date"].between(start, end, inclusive="right")]
        spent = (made["shares"] * made["price"] - made["slippage"]).groupby(made["symbol"]).sum()
        gains = (values.loc[end] - values.loc[start]).sub(spent, fill_value=0).dropna()
        np.testing.assert_allclose(row[gains.index], gains / equity[start], atol=1e-10)
        nights = own.equity["cash"].loc[start:end].iloc[:-1].sum()
        interest = nights * (1.05 ** (1 / 252) - 1) * options.get("cash_interest", False)
        assert row["(cash)"] == pytest.approx(interest / equity[start], abs=1e-12)


def test_the_sides_add_up_to_the_mean_return_and_a_falling_stock_pays_the_short_one():
    market = market_of(random_bars(0, 8, 14, np.r_[-0.004, -0.004, np.zeros(6)], noise=0.003))
    options = {"size": 2, "short": 2, "borrow_bps": 0, "chance": 0, **FREE}
    own = sf.backtest(market, selector="momentum", **options).strategies["momentum"]
    mean = own.equity["equity"].pct_change().mean() * 252
    assert own.figures["long_return"] + own.figures["short_return"] == pytest.approx(mean)
    index = market.benchmark.loc[own.equity.index].pct_change().mean() * 252
    assert own.figures["short_return"] == pytest.approx(0.004 * 252 - index, abs=0.15)
    net = (1 - own.equity["cash"] / own.equity["equity"]).iloc[1:]
    np.testing.assert_allclose(own.exposures["long"] - own.exposures["short"], net, atol=1e-9)
    assert own.figures["net_exposure"] == pytest.approx(net.mean())
    assert own.figures["gross_exposure"] == pytest.approx(2, abs=0.15)


def with_sectors(alphas, selector):
    close, _, volume = random_bars(2, 40, 38, alphas, noise=0.004)
    sectors = pd.DataFrame({"symbol": close.columns[:-1], "sector": np.repeat([*"ABCD"], 10)})
    market = market_of((close, close.shift().fillna(close), volume), data=sectors)
    result = sf.backtest(market, selector={"own": selector}, size=8, chance=0)
    return result, result.strategies["own"]


def fixed(numbers):
    return lambda window: pd.Series(1.0, [f"S{number:03}" for number in numbers])


def test_a_lead_from_one_sector_is_the_choice_of_sectors():
    result, own = with_sectors(np.r_[[0.001] * 10, np.zeros(30)], fixed(range(8)))
    parts = own.lead_parts
    sums = parts.groupby("by")["lead"].sum()
    assert sums.to_dict() == pytest.approx(
        dict.fromkeys(["field", "stock", "year"], own.skill.lead)
    )
    assert parts["between"].sum() == pytest.approx(0.75 * 0.252, abs=0.03)
    assert parts["between"].sum() == pytest.approx(own.skill.lead, abs=0.02)
    assert not [text for text in result.warnings if "--data had no effect" in text]


def test_a_lead_from_two_stocks_is_theirs_and_the_choice_within_sectors(tmp_path):
    alphas = np.zeros(40)
    alphas[[0, 10]] = 0.002
    result, own = with_sectors(alphas, fixed([0, 1, 10, 11, 20, 21, 30, 31]))
    best = own.lead_parts.query("by == 'stock'").head(2)
    assert set(best["part"]) == {"S000", "S010"}
    np.testing.assert_allclose(best["lead"], (0.504 - 0.025) / 8, atol=0.015)
    assert own.lead_parts["between"].sum() == pytest.approx(0, abs=0.003)
    sf.save(result, tmp_path / "run", report=False)
    loaded = sf.load(tmp_path / "run").strategies["own"]
    for table in ("contributions", "exposures", "lead_parts"):
        pd.testing.assert_frame_equal(
            getattr(loaded, table), getattr(own, table), check_dtype=False
        )


def test_signals_equal_pandas_and_name_a_partial_ranking(tmp_path):
    bars = random_bars(3, 50, 16)

    def reversal(window):
        return -window.returns.sum()

    def best_tenth(window):
        return window.returns.sum().nlargest(5)

    selectors = ["momentum", reversal, best_tenth, "lars-lasso"]
    result = sf.backtest(market_of(bars), selector=selectors, size=3, chance=0, jobs=1)
    months = bars[0].iloc[:, :-1].groupby(bars[0].index.to_period("M")).last().pct_change()
    ranks = months.iloc[1:].rank(axis=1)
    ics = ranks.corrwith(ranks.shift(-1), axis=1).dropna()
    signals = result.signals
    assert signals.loc["momentum", "rank_ic"] == pytest.approx(ics.mean())
    assert signals.loc["momentum", "t"] == pytest.approx(ics.mean() / ics.sem())
    assert signals.loc["momentum", "rank_turnover"] == pytest.approx(1 - ics.iloc[:-1].mean())
    spreads = signals["quintile_spread"]
    assert spreads["reversal"] == pytest.approx(-spreads["momentum"])
    assert signals.loc["lars-lasso"].isna().all()
    assert result.signal_correlations["momentum"].tolist()[:3] == pytest.approx([1, -1, 1])
    assert any("best_tenth scored only 10%" in text for text in result.warnings)
    sf.save(result, tmp_path / "run", report=False)
    loaded = sf.load(tmp_path / "run")
    pd.testing.assert_frame_equal(loaded.signals, signals)
    pd.testing.assert_frame_equal(loaded.signal_correlations, result.signal_correlations)
    assert pd.read_csv(tmp_path / "run/signals.csv")["selector"].tolist() == [*signals.index]
