"""One session's orders, on numbers that can be checked by eye."""

import numpy as np

from sparsefolio.brokers.costs import Quotes
from sparsefolio.strategies.orders import OrderRules, plan_trades


def test_under_a_volume_cap_only_exits_may_be_smaller_than_the_minimum_trade():
    # The cap allows 5 shares at 10, which is half of the minimum trade of 100.
    quotes = Quotes(np.full(4, 10.0), np.full(4, 5.0), lambda shares: shares * 10)
    held = np.array([40.0, -40.0, 40.0, 0.0])
    targets = np.array([0.0, 0.0, 10.0, 30.0])
    plan = plan_trades(targets, held, quotes, OrderRules(fractional=False, min_trade=100))
    shares, cash = plan.trades(np.array(1000.0))
    assert shares.tolist() == [-5, 5, 0, 0]
    assert cash == 1000
