"""`window.held`, `--min-trade`, and optimisers that know the previous weights."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from tests.round_prices import round_closes
from tests.strategies.test_own_cerebro import assert_same_trades, cerebro_with
from tests.support import FREE, by_month, market_of, random_bars, rebuilt, trade, write_bars

BAND = """
def band(window):
    held = window.held.reindex(window.returns.columns, fill_value=0.0)
    near = (held - 1 / len(held)).abs() < 0.015
    return held.where(near, (1 - held[near].sum()) / max((~near).sum(), 1))
"""


def round_market():
    """In February A rises from 100 to 110, and B from 50 to 50.5."""
    close = round_closes({"A": 100, "B": 50, "C": 20}, "2020-03-10")
    close.loc["2020-02-04":"2020-02-20", ["A", "B", "C"]] *= np.linspace(1.001, 1.01, 13)[:, None]
    close.loc["2020-02-21":, ["A", "B"]] = [110, 50.5]
    return sf.market_from_frames(close)


def march(account):
    trades = account.trades[account.trades["date"] >= "2020-03-01"]
    return dict(zip(trades["symbol"], trades["shares"], strict=True))


def test_held_is_each_holdings_share_at_the_decisions_close_whether_picked_or_not():
    seen = []

    def watching(window):
        seen.append(window.held.to_dict())
        return pd.Series(0.4, window.returns.columns)

    picks = by_month({1: "AB", 2: "AC"})
    sf.backtest(round_market(), selector=picks, weights=watching, cash=10_000, chance=0, **FREE)
    # 40 A at 110, 80 B at 50.5 and 2,000 in cash
    assert seen[:2] == [{}, pytest.approx({"A": 4400 / 10_440, "B": 4040 / 10_440})]


def test_a_weight_returned_unchanged_is_not_traded_though_the_open_has_moved():
    bars = random_bars(stocks=4)

    def buy_and_hold(window):
        return window.held if len(window.held) else pd.Series(0.24, window.returns.columns)

    result = sf.backtest(market_of(bars), selector="momentum", size=2, weights=buy_and_hold)
    assert result.strategies["momentum"].trades["date"].nunique() == 1


def test_min_trade_leaves_out_small_orders_but_not_an_exit():
    both, options = by_month({1: "AB", 2: "AB"}), {"cash": 10_001, **FREE}
    # Equity is 10,551, so A is 225 too large and B 225 too small.
    assert march(trade(round_market(), both, **options)) == {"A": -2, "B": 4}
    assert march(trade(round_market(), both, min_trade=250, **options)) == {}
    nothing = by_month({1: "AB"})
    market = round_market()
    assert march(trade(market, nothing, min_trade=4900, **options)) == {"A": -50, "B": -100}


@pytest.mark.parametrize("seed", range(4))
def test_under_min_trade_only_exits_are_small_and_the_accounts_add_up(seed):
    bars = random_bars(seed, months=9)
    options = {"size": 8, "cash": 20_000, "min_trade": 150, "fractional": bool(seed % 2)}
    account = trade(market_of(bars), "momentum", **options)
    cash, held, equity = rebuilt(account.trades, bars[0], 20_000)
    small = account.trades[(account.trades["shares"] * account.trades["price"]).abs() < 149.9]
    assert all(abs(held.at[one.date, one.symbol]) < 1e-9 for one in small.itertuples())
    assert cash.min() >= 0
    np.testing.assert_allclose(account.equity["equity"], equity[account.equity.index])


def test_a_band_trades_less_and_alike_in_a_backtest_a_cerebro_and_a_paper_account(cli):
    bars = random_bars(stocks=6, months=5)
    write_bars(bars, "prices.csv")
    Path("band.py").write_text(BAND)
    account = trade(market_of(bars), "all", weights="band.py:band", min_trade=500, **FREE)
    assert 6 < len(account.trades) < 0.7 * len(trade(market_of(bars), "all", **FREE).trades)

    cerebro = cerebro_with(bars)
    cerebro.addstrategy(sf.MonthlyRebalance, selector="all", weights="band.py:band", min_trade=500)
    assert_same_trades(cerebro.run()[0], account)

    flags = ["--prices=prices.csv", "--selector=all", "--weights=band.py:band", "--min-trade=500"]
    flags += ["--commission-bps=0", "--slippage-bps=0", "--state=here", "--accept-data"]
    for day in ("2020-02-03", "2020-03-31", "2020-04-01", "2020-06-01"):
        assert cli("paper", "run", *flags, "--as-of", day).code == 0
    cli("paper", "report", "--state=here", "--no-report")
    assert pd.read_csv("here/report/trades.csv")["shares"].tolist() == [*account.trades["shares"]]


def test_orders_leave_a_holding_within_the_band_alone(cli):
    Path("band.py").write_text(BAND)
    close = round_closes({"A": 100, "B": 50, "C": 20}, "2020-01-31")
    listed = sf.orders(
        close,
        holdings={"A": 101, "B": 100, "C": 745},
        selector="all",
        weights="band.py:band",
        **FREE,
    )
    # A's 10,100 of 30,000 is near a third. The others get 9,950 each.
    assert dict(zip(listed["symbol"], listed["shares"], strict=True)) == {"C": -247, "B": 98}


def test_skfolio_limits_turnover_and_counts_costs_from_the_previous_weights():
    from skfolio.optimization import MeanRisk, ObjectiveFunction

    market = market_of(random_bars(stocks=8, months=8))

    def weights(**limits):
        run = sf.backtest(market, selector="all", weights=MeanRisk(**limits), chance=0, **FREE)
        account = run.strategies["all"]
        later = account.trades[account.trades["date"] > account.trades["date"].min()]
        moved = (later["shares"] * later["price"]).abs() / 1e6
        return account.holdings["target_weight"], moved

    free, limited = weights(), weights(max_turnover=0.15)
    assert limited[0].max() > 0.2
    assert limited[1].max() < 0.2 < free[1].max()
    assert limited[1].sum() < free[1].sum()
    utility = ObjectiveFunction.MAXIMIZE_UTILITY
    costly = weights(transaction_costs=0.01, objective_function=utility)
    assert costly[1].sum() < 0.5 * weights(objective_function=utility)[1].sum()
