"""Slippage and commission, on both sides of a trade."""

import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from tests.round_prices import round_closes


def test_slippage_raises_the_price_of_a_buy_and_lowers_that_of_a_sale():
    close = round_closes({"AAA": 100, "BBB": 50}, "2020-03-02")
    # A stock that stood still in February could not be picked.
    close.loc["2020-02-04":"2020-02-26", "BBB"] += np.arange(1, 18)

    def first_aaa_then_bbb(window):
        return pd.Series({"AAA" if window.date.month == 1 else "BBB": 1.0})

    costs = {"slippage_bps": 200, "commission_bps": 0}
    result = sf.backtest(
        close, open=close, selector={"it": first_aaa_then_bbb}, cash=10_250, chance=0, **costs
    )
    own = result.strategies["it"]
    assert own.trades[["symbol", "shares", "price"]].to_numpy().tolist() == [
        ["AAA", 100, pytest.approx(102)],
        ["AAA", -100, pytest.approx(98)],
        ["BBB", (50 + 9_800) // 51, pytest.approx(51)],
    ]
    assert own.equity["cash"].iloc[-1] == pytest.approx(10_250 - 100 * 102 + 100 * 98 - 193 * 51)


@pytest.mark.parametrize("fee", [0, 1], ids=["proportional costs", "with a fee"])
def test_a_sale_pays_for_buys_with_what_is_left_after_slippage_and_commission(fee):
    """Costs without a fee are summed by a shorter formula."""
    orders = sf.orders(
        round_closes({"AAA": 100, "BBB": 10}, "2020-01-31"),
        holdings={"AAA": 100},
        selector=lambda window: pd.Series({"BBB": 1.0}),
        slippage_bps=200,
        commission_bps=100,
        commission_per_order=fee,
        fractional=True,
    )
    proceeds = 100 * 98 * 0.99 - fee
    assert orders["shares"].tolist() == pytest.approx([-100, (proceeds - fee) / (10.2 * 1.01)])
