"""Small accounts that can be checked by eye, and the invariants of any account."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sparsefolio as sf
from tests.support import FREE, awkward_bars, by_month, market_of, random_bars, rebuilt, trade

FEBRUARY, MARCH = "2020-02-03", "2020-03-02"


@pytest.fixture
def bars():
    """Every stock opens at 100 on both fill days, and trades 10,000 shares a day."""
    close, opens, volume = random_bars(stocks=3, months=4)
    opens.loc[[FEBRUARY, MARCH]] = 100.0
    return close, opens, volume * 0 + 10_000


def fills(account):
    return [(f"{t.date:%m-%d}", t.symbol, t.shares) for t in account.trades.itertuples()]


def events(account):
    return [(f"{e.date:%m-%d}", e.symbol, e.event) for e in account.events.itertuples()]


def run(bars, picks, **options):
    return trade(
        market_of(bars), by_month(picks), **{"cash": 100_000, "end": "2020-03-31"} | options
    )


def test_sales_come_first_and_buys_shrink_together_to_pay_the_costs(bars):
    account = run(bars, {1: ["S002"], 2: ["S000", "S001"]}, commission_bps=100, slippage_bps=0)
    # 990 × 101 = 99,990; then (10 + 990 × 99) / 101 / 2 = 485.2.
    assert fills(account) == [
        ("02-03", "S002", 990),
        ("03-02", "S002", -990),
        ("03-02", "S000", 485),
        ("03-02", "S001", 485),
    ]
    assert account.equity["cash"].iloc[-1] == pytest.approx(50)


@pytest.mark.parametrize(
    ("costs", "shares", "price", "commission"),
    [
        ({"commission_per_share": 0.5}, 995, 100, 497.5),
        ({"commission_per_order": 250}, 997, 100, 250),
        ({"commission_bps": 1, "commission_minimum": 120}, 998, 100, 120),
        (
            {"commission_bps": 10, "commission_per_share": 0.1, "commission_per_order": 5},
            997,
            100,
            204.4,
        ),
        ({"slippage_bps": 50}, 995, 100.5, 0),
        ({"impact_bps": 100}, 996, 100 * (1 + 0.01 * np.sqrt(0.0996)), 0),
        ({"slippage_bps": 50, "fractional": True}, 100_000 / 100.5, 100.5, 0),
    ],
)
def test_each_kind_of_cost(bars, costs, shares, price, commission):
    first = run(bars, {1: ["S000"]}, **FREE | costs).trades.iloc[0]
    assert (first.shares, first.price, first.commission) == pytest.approx(
        (shares, price, commission)
    )


def test_costs_are_on_by_default(bars):
    first = run(bars, {1: ["S000"]}).trades.iloc[0]
    assert (first.price, first.commission) == pytest.approx((100.05, 999 * 100.05 * 1e-4))


def test_a_volume_cap_spreads_an_order_over_sessions(bars):
    bars[1].loc["2020-02-04":"2020-02-05"] = 100.0
    account = run(bars, {1: ["S000"]}, volume_cap=0.04, end="2020-02-28", **FREE)
    assert fills(account) == [
        ("02-03", "S000", 400),
        ("02-04", "S000", 400),
        ("02-05", "S000", 199),
    ]
    assert events(account) == [("02-03", "S000", "waiting")]


def test_an_order_still_open_at_the_next_rebalance_is_reported(bars):
    assert ("03-02", "S000", "unfilled") in events(run(bars, {1: ["S000"]}, volume_cap=0.001))


def test_a_buy_waits_for_the_halted_sale_that_pays_for_it(bars):
    bars[0].loc["2020-03-02":"2020-03-03", "S000"] = np.nan
    bars[0].loc["2020-02-28", "S000"] = bars[1].loc["2020-03-03":"2020-03-04"] = 100.0
    account = run(bars, {1: ["S000"], 2: ["S001"]}, **FREE)
    assert fills(account)[1:] == [("03-04", "S000", -999), ("03-04", "S001", 999)]
    assert events(account) == [
        ("03-02", "S000", "halt"),
        ("03-02", "S000", "waiting"),
        ("03-02", "S001", "waiting"),
        ("03-04", "S000", "resumed"),
    ]


def test_a_delisted_holding_becomes_cash_at_its_last_price_times_the_return(bars):
    bars[0].loc["2020-02-14", "S000"] = 80.0
    bars[0].loc["2020-02-17":, "S000"] = np.nan
    account = run(
        bars,
        {1: ["S000"]},
        delisting_return=-0.25,
        delist_after=3,
        commission_bps=0,
        slippage_bps=10,
    )
    assert account.trades.iloc[-1].tolist()[1:5] == ["S000", -999, 60, 0]
    assert events(account) == [("02-17", "S000", "halt"), ("02-19", "S000", "delisted")]
    assert account.equity["equity"].loc["2020-02-18":"2020-02-19"].tolist() == pytest.approx(
        [0.1 + 999 * 80, 0.1 + 999 * 60]
    )


def test_a_pick_that_never_trades_again_is_reported(bars):
    bars[0].loc[FEBRUARY:, "S000"] = np.nan
    account = run(bars, {1: ["S000", "S001"]}, end="2020-02-28")
    assert events(account) == [("02-03", "S000", "waiting"), ("02-14", "S000", "not bought")]


def test_a_pick_dearer_than_its_allocation_is_reported(bars):
    bars[1].loc[FEBRUARY, "S000"] = 70_000.0
    assert ("02-03", "S000", "not bought") in events(run(bars, {1: ["S000", "S001"]}))


def test_losing_everything_ends_at_zero():
    close = random_bars(stocks=3)[0]
    close.loc["2020-02-10":, "S000"] = np.nan
    result = sf.backtest(
        close, selector=by_month({1: ["S000"], 3: ["S001"]}), delisting_return=-1, fractional=True
    )
    assert result.strategies["scripted"].figures["total_return"] == pytest.approx(-1)


def test_close_only_data_fills_at_the_next_close():
    close = random_bars()[0]
    first = trade(sf.market_from_frames(close), **FREE).trades.iloc[0]
    assert (first.date, first.price) == (pd.Timestamp(FEBRUARY), close.loc[FEBRUARY, first.symbol])


def test_a_start_in_mid_month_buys_the_last_month_ends_picks(bars):
    account = run(bars, {1: ["S001"], 2: ["S002"]}, start="2020-02-15")
    assert fills(account)[0][:2] == ("02-17", "S001")
    assert account.equity.iloc[0].tolist() == [100_000, 100_000]
    assert account.equity.index[0] == pd.Timestamp("2020-02-14")


def test_impact_without_volumes_is_refused():
    with pytest.raises(sf.SparsefolioError, match="need volumes"):
        sf.backtest(random_bars()[0], selector="capm", impact_bps=10)


accounts = st.fixed_dictionaries(
    {
        "size": st.integers(1, 8),
        "cash": st.sampled_from([300, 20_000, 5e6]),
        "fractional": st.booleans(),
        "commission_bps": st.sampled_from([0, 30]),
        "commission_per_order": st.sampled_from([0, 7]),
        "commission_minimum": st.sampled_from([0, 40]),
        "slippage_bps": st.sampled_from([0, 80]),
        "impact_bps": st.sampled_from([0, 300]),
        "volume_cap": st.sampled_from([None, 0.02]),
        "delisting_return": st.sampled_from([0, -0.3]),
        "weights": st.sampled_from(["equal", "markowitz"]),
    }
)


@given(st.integers(0, 999), accounts)
def test_the_books_balance_with_no_debt_short_or_silently_dropped_buy(seed, options):
    bars = awkward_bars(seed)
    account = trade(market_of(bars), "random", seed=seed, **options)
    cash, held, equity = rebuilt(account.trades, bars[0], options["cash"])
    days = account.equity.index
    np.testing.assert_allclose(account.equity["equity"], equity[days], atol=1e-4)
    np.testing.assert_allclose(account.equity["cash"], cash[days], atol=1e-4)
    assert account.equity["cash"].min() >= 0
    assert (held > -1e-9).all(axis=None)
    assert "refused" not in set(account.events["event"])
    reported = set(zip(account.events["date"], account.events["symbol"], strict=True))
    for pick in account.holdings.query("target_weight > 0 and weight == 0").itertuples():
        assert (pick.date, pick.symbol) in reported
    if options["volume_cap"]:
        for fill in account.trades.itertuples():
            assert not abs(fill.shares) > 0.02 * bars[2].at[fill.date, fill.symbol] + 1e-9


@given(st.integers(0, 999), st.integers(26, 140), st.booleans(), accounts)
def test_prices_after_a_day_change_nothing_up_to_it(seed, row, remove, options):
    bars = awkward_bars(seed)
    day = bars[0].index[row]
    other = random_bars(seed + 1, stocks=8, months=7)
    changed = [
        own.loc[:day] if remove else pd.concat([own.loc[:day], new.iloc[row + 1 :]])
        for own, new in zip(bars, other, strict=True)
    ]
    before, after = (trade(market_of(data), **options) for data in (bars, changed))
    pd.testing.assert_frame_equal(before.equity.loc[:day], after.equity.loc[:day], check_exact=True)
    for table in ("trades", "holdings", "events"):
        rows = [getattr(account, table).set_index("date").loc[:day] for account in (before, after)]
        assert rows[0].to_csv() == rows[1].to_csv()


@pytest.mark.parametrize("selector", ["bayes-oracle", "horseshoe", "capm", "lars-lasso", "random"])
def test_the_order_of_symbols_changes_nothing(selector):
    bars = awkward_bars()
    shuffled = [table.sample(frac=1, axis=1, random_state=n) for n, table in enumerate(bars)]
    first, second = (
        trade(market_of(data), selector, size=3, weights="markowitz") for data in (bars, shuffled)
    )
    pd.testing.assert_frame_equal(first.trades, second.trades, check_exact=True)


def test_picks_depend_on_neither_the_start_nor_the_workers():
    close = random_bars()[0]
    options = {"selector": ["random", "horseshoe"], "size": 3, "chance": 50}
    whole, parallel, late = (
        sf.backtest(close, **options, **more)
        for more in ({"jobs": 1}, {"jobs": 2}, {"start": "2020-05-01"})
    )
    pd.testing.assert_frame_equal(whole.summary, parallel.summary, check_exact=True)
    for name, own in late.strategies.items():
        scores = whole.strategies[name].holdings.query("date >= '2020-05-01'")["score"]
        assert own.holdings["score"].tolist() == scores.tolist()


def test_holding_through_a_flagged_bar_is_warned_with_its_effect(bars):
    close, opens, _ = bars
    close.loc["2020-02-12":, "S000"] *= 0.4
    opens.loc["2020-02-12":, "S000"] *= 0.4
    options = {
        "selector": by_month({1: ["S000"]}),
        "end": "2020-02-28",
        "fractional": True,
        "chance": 0,
    }
    result = sf.backtest(close, open=opens, **options)
    fall = close["S000"].pct_change()["2020-02-12"]
    (warning,) = [text for text in result.warnings if "flagged" in text]
    assert (
        f"final equity by {fall:+.2%}: S000 on 2020-02-12 (jump, {fall:+.2%} of equity)" in warning
    )
    unheld = sf.backtest(close, **options | {"selector": by_month({1: ["S001"]})})
    assert not [text for text in unheld.warnings if "flagged" in text]
