"""Short positions, hedges and margin, against sums that are made without the package."""

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from sparsefolio.brokers.costs import UNLIMITED, Quotes
from sparsefolio.strategies.orders import OrderRules, plan_trades, share_targets
from sparsefolio.verdict.chance import period_end_values
from sparsefolio.verdict.holding_periods import period_bounds
from tests.support import (
    FREE,
    MARKET,
    awkward_bars,
    decided,
    market_of,
    random_bars,
    rebuilt,
    trade,
)

BOTH = {"size": 3, "short": 3}


def by_hand(close, opens, long, short, fee, cash=1e6):
    """Free trades in fractions: momentum's three best against its three worst."""
    stocks, shares, equity = close.columns.drop(MARKET), pd.Series(0.0, close.columns), {}
    for before, day in zip(close.index, close.index[1:], strict=False):
        if day < pd.Timestamp("2020-02-01"):
            continue
        cash -= fee / 252 * -(shares.clip(upper=0) * close.loc[before]).sum()
        if day.month != before.month:
            start = close.loc[: before.replace(day=1) - pd.Timedelta(days=1)].iloc[-1]
            ranked = (close.loc[before] / start)[stocks].sort_values().index
            weights = pd.Series(0.0, close.columns)
            weights[ranked[-3:]], weights[ranked[:3]] = long / 3, -short / 3
            value = cash + shares @ opens.loc[day]
            shares = weights * value / opens.loc[day]
            cash = value - shares @ opens.loc[day]
        equity[day] = cash + shares @ close.loc[day]
    return pd.Series(equity)


@pytest.mark.parametrize(("long", "short", "bps"), [(1, 1, 300), (1.3, 0.3, 0), (0, 0.8, 50)])
def test_equity_equals_a_loop_by_hand(long, short, bps):
    bars = random_bars(1)
    options = {"exposure": (long, short), "borrow_bps": bps, "fractional": True}
    account = trade(market_of(bars), "momentum", **BOTH, **FREE, **options)
    expected = by_hand(*bars[:2], long, short, bps / 1e4)
    np.testing.assert_allclose(account.equity["equity"].iloc[1:], expected, atol=0.005, rtol=0)
    trades = account.trades
    after = trades.groupby("symbol")["shares"].cumsum()
    assert not long or (after * (after - trades["shares"]) < -1).any(), "none crossed zero"


@pytest.mark.parametrize("seed", range(12))
def test_equity_rebuilds_from_trades_fees_and_prices(seed):
    rng, bars = np.random.default_rng(seed), awkward_bars(seed, 10)
    options = {
        "exposure": ["1,1", "1.3,0.3", "0.5,1"][seed % 3],
        "volume_cap": [None, 0.02][seed % 2],
        "impact_bps": rng.choice([0, 50]),
        "commission_per_order": rng.choice([0, 3]),
        "delisting_return": rng.choice([-0.6, 0.2]),
        "fractional": bool(rng.integers(2)),
        "borrow_bps": 400,
        "delist_after": 5,
    }
    account = trade(market_of(bars), "random", seed=seed, size=4, short=4, **options)
    close = bars[0].ffill().loc[account.equity.index]
    cash, held, equity = rebuilt(account.trades, close, 1e6)
    lent = -(held.clip(upper=0) * close[held.columns]).sum(axis=1)
    fees = (lent.shift(fill_value=0) * 0.04 / 252).cumsum()
    np.testing.assert_allclose(account.equity["equity"], equity - fees, atol=0.005, rtol=0)
    np.testing.assert_allclose(account.equity["cash"], cash - fees, atol=0.005, rtol=0)
    assert account.metrics(pd.Series(0.0, close.index))["borrow_paid"] == pytest.approx(
        fees.iloc[-1]
    )
    assert "refused" not in set(account.events["event"])
    if options["volume_cap"]:
        fills = account.trades[account.trades["slippage"] != 0]
        volumes = bars[2].stack().loc[list(zip(fills["date"], fills["symbol"], strict=True))]
        assert (fills["shares"].abs().to_numpy() <= 0.02 * volumes.to_numpy() + 1e-6).all()
        assert "short while orders wait" in account.events.query("event == 'exposure'").iloc[0, 3]


def test_fees_do_not_overdraw_a_fully_invested_account():
    options = {"exposure": "1.3,0.3", "borrow_bps": 2000, "fractional": True}
    account = trade(market_of(random_bars(2, months=9)), "momentum", **BOTH, **options)
    assert account.equity["cash"].min() > 0


def free_quotes(*prices):
    return Quotes(np.array(prices), UNLIMITED, lambda shares: shares * prices)


def test_targets_leave_the_cash_for_borrow_fees():
    # 1,000 of equity and 500 from the short sale, less a tenth of the short, buy 145 shares.
    rules, weights = OrderRules(fractional=True, fee_reserve=0.1), np.array([1.5, -0.5])
    targets = share_targets(weights, np.zeros(2), np.array(1000.0), free_quotes(10.0, 20.0), rules)
    assert targets == pytest.approx([145, -25])


def test_a_short_is_closed_whole_when_the_cash_falls_short():
    # A split left half a share. Closing takes 25 of the 100, and the rest buys 7 whole shares.
    targets, held = np.array([0.0, 20.0]), np.array([-2.5, 0.0])
    plan = plan_trades(targets, held, free_quotes(10.0, 10.0), OrderRules(fractional=False))
    shares, left = plan.trades(np.array(100.0))
    assert [*shares, left] == pytest.approx([2.5, 7, 5])


def in_a_cerebro(bars, prepare=lambda broker: None, **options):
    cerebro = bt.Cerebro(stdstats=False)
    for symbol in bars[0]:
        close, opens = bars[0][symbol], bars[1][symbol]
        frame = pd.DataFrame({"open": opens, "high": opens * 2, "low": opens / 2, "close": close})
        cerebro.adddata(bt.feeds.PandasData(dataname=frame.dropna()), name=symbol)
    cerebro.broker.setcash(1e6)
    cerebro.broker.setcommission(commission=1e-4)
    cerebro.broker.set_slippage_perc(5e-4, slip_open=True)
    prepare(cerebro.broker)
    cerebro.addstrategy(sf.MonthlyRebalance, selector="momentum", **options)
    return cerebro.run()[0].journal


@pytest.mark.parametrize(
    "options",
    [
        BOTH | {"keep": 5, "delist_after": 4, "delisting_return": -0.3},
        BOTH | {"exposure": "1.3,0.3", "cash_interest": True, "delay": 2},
        {"size": 3, "hedge": MARKET, "rebalance_months": "1,4"},
    ],
)
def test_backtraders_own_broker_agrees(options):
    bars = awkward_bars(3, 10)
    ours = trade(market_of(bars, risk_free=0.03), "momentum", **options)
    theirs = pd.DataFrame(in_a_cerebro(bars, risk_free=0.03, **options).balances)
    assert (ours.holdings["weight"] < 0).any()
    np.testing.assert_allclose(
        theirs["equity"].tail(len(ours.equity)), ours.equity["equity"], atol=0.005, rtol=0
    )


def test_a_broker_that_would_count_shorts_otherwise_is_refused():
    with pytest.raises(sf.SparsefolioError, match="set_shortcash"):
        in_a_cerebro(random_bars(), lambda broker: broker.set_shortcash(False), **BOTH)
    with pytest.raises(sf.SparsefolioError, match="pay twice"):
        in_a_cerebro(random_bars(), lambda broker: broker.setcommission(interest=0.02), **BOTH)


@pytest.mark.parametrize(
    "options",
    [
        BOTH | {"cash_interest": True, "borrow_bps": 900, "delisting_return": -0.4},
        BOTH | {"exposure": "1.3,0.3", "weights": "markowitz", "commission_per_order": 5},
        {"size": 4, "hedge": MARKET},
    ],
)
def test_chance_portfolios_use_the_engines_arithmetic(options):
    close, opens, volume = random_bars(4, 14)
    close.loc["2020-04-08":, close.columns[:4]] = np.nan
    market = market_of((close, opens.where(close.notna()), volume), risk_free=0.04)
    policy, decisions, period, settings = decided(market, "momentum", **options)
    values = period_end_values(market, policy, decisions, period, settings, 30)
    equity = trade(market, "momentum", **options).equity["equity"]
    expected = equity.loc[market.sessions[period_bounds(period)]]
    np.testing.assert_allclose(values[:, 0], expected, atol=0.005, rtol=0)
    assert len(set(values[-1])) == 31


def test_a_dollar_neutral_account_is_judged_against_cash():
    market = market_of(random_bars(7, 12, 30), risk_free=0.05)
    result = sf.backtest(market, selector="random", cash_interest=True, chance=0, **BOTH)
    own = result.strategies["random"]
    edges = own.equity.index[[*(own.equity.index.get_indexer(own.rebalance_days) - 1), -1]]
    bills = (1 + market.risk_free).cumprod()
    over_cash, universe = (
        (values[edges].pct_change() - bills[edges].pct_change()).iloc[1:]
        for values in (own.equity["equity"], result.universe.equity)
    )
    years = (len(own.equity) - 1) / 252
    assert own.skill.lead == pytest.approx(
        np.polyfit(universe, over_cash, 1)[1] * len(universe) / years
    )
    assert "lead over cash" in result.verdict


def test_a_hedged_account_has_no_beta():
    close, _, volume = random_bars(5, 30, 40, noise=0.008)
    close.iloc[:, :-1] = close.iloc[:, :-1].mul(close[MARKET] ** 0.5, axis=0)
    market = market_of((close, close.shift().fillna(close), volume))

    def beta(**options):
        own = trade(market, "random", size=10, start="2021-02-01", **options).equity["equity"]
        index = close[MARKET].loc[own.index]
        return np.polyfit(index.pct_change().iloc[1:], own.pct_change().iloc[1:], 1)[0]

    assert beta() == pytest.approx(1.5, abs=0.1)
    assert beta(hedge=MARKET) == pytest.approx(0, abs=0.04)


def squeezed(factor, day="2020-03-10"):
    """Long S001 and short S000, which jumps at the close of `day`."""
    close, opens, volume = random_bars(6, 4, noise=0.002)
    close.loc[day:, "S000"] *= factor
    opens.loc[pd.Timestamp(day) + pd.Timedelta(days=1) :, "S000"] *= factor

    def fixed(window):
        return pd.Series([0.0, 3, 1, 2], ["S000", "S001", "S002", "S003"])

    market = market_of((close, opens, volume))
    return sf.backtest(market, selector=fixed, size=1, short=1, chance=20)


@pytest.mark.parametrize(
    ("day", "closed", "again"), [("03-10", "03-11", "04-01"), ("03-31", "04-01", "05-01")]
)
def test_a_short_squeeze_brings_a_margin_call(day, closed, again):
    # Equity 1 − x against a gross value of 2 + x: the call comes beyond x = 0.4.
    assert "margin call" not in set(squeezed(1.3).strategies["fixed"].events["event"])
    result = squeezed(1.55, f"2020-{day}")
    own = result.strategies["fixed"]
    calls = own.events[own.events["event"] == "margin call"]
    assert calls["date"].tolist() == [pd.Timestamp(f"2020-{closed}")]
    in_cash = own.equity.loc[f"2020-{closed}" : f"2020-{again}"]
    assert (in_cash["cash"] == in_cash["equity"]).tolist() == [True] * (len(in_cash) - 1) + [False]
    assert any("margin calls closed everything" in text for text in result.warnings)


def test_losing_everything_ends_the_run(tmp_path):
    result = squeezed(2.6)
    own = result.strategies["fixed"]
    assert own.events.query("event == 'bankrupt'")["date"].tolist() == [pd.Timestamp("2020-03-10")]
    assert own.trades["date"].max() == pd.Timestamp("2020-03-11")
    assert own.trades.groupby("symbol")["shares"].sum().eq(0).all()
    assert own.equity.loc["2020-03-11":, "equity"].nunique() == 1
    assert own.figures["cagr"] == -1
    assert "lost all its equity on 2020-03-10" in result.verdict
    sf.save(result, tmp_path / "run")
    assert sf.load(tmp_path / "run").verdict == result.verdict
