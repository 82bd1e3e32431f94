"""The doubt about data that has lost its failures."""

import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from tests.support import MARKET, random_bars

DOUBT = "the data lacks failed companies"
STOCKS = 40


def survivors(first_prices):
    """Two years in which the first stock gains 0.3% a day, and each later one less, down to 0."""
    close = random_bars(stocks=STOCKS, months=25, alphas=np.linspace(0.003, 0, STOCKS))[0]
    return close / close.iloc[0] * [*first_prices, 1000]


CHEAP_ONES_RISE = survivors(np.geomspace(1, 10_000, STOCKS))
DEAR_ONES_RISE = survivors(np.geomspace(10_000, 1, STOCKS))


def with_a_failure(close):
    """One of 40 stocks in two years is over the 1% a year that whole markets lose at least."""
    close = close.copy()
    close.loc["2021-06-01":, "S020"] = np.nan
    return close


def judged(close, sign=-1, **options):
    """Buys the lowest prices, or with `sign=1` the highest."""
    selector = {"it": lambda window: sign * window.close.iloc[-1]}
    result = sf.backtest(close, selector=selector, size=8, chance=1, jobs=1, **options)
    skill = result.strategies["it"].skill
    assert skill.p_value <= 0.05
    return {"passed": skill.passed, "doubted": DOUBT in result.verdict}


def test_a_pass_from_buying_cheap_stocks_is_withheld_if_no_stock_ever_fails():
    assert judged(CHEAP_ONES_RISE) == {"passed": False, "doubted": True}


def test_the_same_pass_stands_if_the_data_has_its_failures():
    assert judged(with_a_failure(CHEAP_ONES_RISE)) == {"passed": True, "doubted": False}


@pytest.mark.parametrize(("unpriced", "doubted"), [(2, False), (6, True)])
def test_it_is_withheld_if_over_a_tenth_of_the_members_lack_prices(unpriced, doubted):
    tickers = [*CHEAP_ONES_RISE.columns.drop(MARKET), *(f"GONE{n}" for n in range(unpriced))]
    members = pd.DataFrame({"ticker": tickers, "start_date": "2019-01-01", "end_date": None})
    found = judged(with_a_failure(CHEAP_ONES_RISE), membership=members)
    assert found == {"passed": not doubted, "doubted": doubted}


def test_a_pass_that_owes_nothing_to_low_prices_stands_among_survivors():
    assert judged(DEAR_ONES_RISE, sign=1) == {"passed": True, "doubted": False}
