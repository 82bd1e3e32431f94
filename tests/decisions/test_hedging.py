"""The hedge, for stocks whose daily returns are exact multiples of the market's."""

import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from sparsefolio.decisions.hedging import hedge_betas
from tests.support import MARKET

DAYS = pd.bdate_range("2019-12-31", "2020-03-31")


def closes_with_betas(**betas):
    market_returns = np.random.default_rng(0).normal(0, 0.01, len(DAYS))
    returns = {symbol: beta * market_returns for symbol, beta in (betas | {MARKET: 1}).items()}
    return 100 * (1 + pd.DataFrame(returns, DAYS)).cumprod()


@pytest.mark.parametrize(
    ("beta", "invested", "hedge"),
    [
        (2.0, 0.8, -1.6),
        (-0.1, 0.8, 0.08),
        # A full hedge would cost 1.6 and 2.0 of equity, and the cash is only 0.2 and 0.
        (-2.0, 0.8, 0.2),
        (-2.0, 1.0, 0.0),
    ],
)
def test_a_negative_beta_buys_the_hedge_only_as_far_as_there_is_cash(beta, invested, hedge):
    closes = closes_with_betas(AAA=beta)
    picks = sf.select(closes, selector="all", weights=sf.Equal(cap=invested), hedge=MARKET)
    assert picks["weight"].to_dict() == pytest.approx({"AAA": invested, MARKET: hedge})


def test_a_stock_with_fewer_than_ten_returns_has_a_beta_of_one():
    closes = closes_with_betas(OLD=3.0, TEN=3.0, NINE=3.0)
    closes.loc[DAYS[:-11], "TEN"] = np.nan
    closes.loc[DAYS[:-10], "NINE"] = np.nan
    market = sf.market_from_frames(closes)
    columns = market.columns_of(pd.Index(["OLD", "TEN", "NINE"]))
    betas, _ = hedge_betas(market, DAYS[-1], MARKET, columns)
    assert betas == pytest.approx([3, 3, 1])
