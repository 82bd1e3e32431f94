import numpy as np
import pandas as pd
import pytest

from sparsefolio.errors import DataError
from sparsefolio.feeds.sources import load_inputs, load_market
from sparsefolio.settings.data import DataSettings

DAYS = ["2024-01-11", "2024-01-12", "2024-01-16"]
WIDE = """\
Date,AAA,NA,^GSPC
2024-01-11,1200.5,10.25,4700.1
2024-01-12,1210.25,10.5,4747.2
2024-01-16,1190.75,10.75,4699.3
"""
WIDE_CLOSES = {
    "AAA": [1200.5, 1210.25, 1190.75],
    "NA": [10.25, 10.5, 10.75],
    "^GSPC": [4700.1, 4747.2, 4699.3],
}


def market_of(prices, **options):
    return load_market(DataSettings(prices=prices, **options))


def bars_of(prices, **options):
    return load_inputs(DataSettings(prices=prices, **options)).bars


def refusal(prices, **options):
    with pytest.raises(DataError) as caught:
        market_of(prices, **options)
    return str(caught.value)


def assert_is_wide(market):
    assert market.close.to_dict("list") == WIDE_CLOSES
    assert days_in(market) == DAYS


def days_in(market):
    return list(market.sessions.strftime("%Y-%m-%d"))


def warned(market, *words):
    return any(all(word in warning for word in words) for warning in market.warnings)


def random_closes(symbols=("AAA", "BBB", "CCC", "^GSPC"), days=30, start="2024-01-01", seed=0):
    steps = np.random.default_rng(seed).normal(0, 0.01, (days, len(symbols)))
    index = pd.bdate_range(start, periods=days)
    return pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), index=index, columns=list(symbols))
