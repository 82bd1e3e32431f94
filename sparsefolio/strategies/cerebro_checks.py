"""Warns of the things in a user's Cerebro that the rebalance does not follow."""

import logging
from collections.abc import Iterator

import backtrader as bt

from sparsefolio.market.symbols import listing

logger = logging.getLogger(__name__)


def warn_of_additions(strategy: bt.Strategy, *, uses_calendar: bool) -> None:
    """Call it when the strategy starts, since Cerebro adds some things only after `__init__`."""
    for warning in (*_about_cerebro(strategy, uses_calendar), *_about_broker(strategy)):
        logger.warning("%s", warning)


def _about_cerebro(strategy: bt.Strategy, uses_calendar: bool) -> Iterator[str]:
    cerebro = strategy.cerebro
    if _has_sizer(strategy):
        yield (
            f"The sizer {type(strategy.getsizer()).__name__} has no effect on the rebalance, which "
            "follows the parameters weights and exposure. It sizes only the orders that a "
            "subclass places without a size."
        )
    others = [type(other).__name__ for other in cerebro.runningstrats if other is not strategy]
    if others:
        yield (
            f"{type(strategy).__name__} shares its broker with {listing(others)}. Each rebalance "
            "uses all the cash, and sells any stock that it did not pick, whoever bought it. A "
            "strategy that trades needs its own Cerebro."
        )
    if cerebro._ohistory:
        yield (
            "The rebalance does not count the orders of add_order_history until they have filled, "
            "and it then sells any stock that it did not pick."
        )
    if cerebro._fhistory is not None:
        yield (
            "set_fund_history replaces the account's value, so the journal's balances and any "
            "verdict are not those of the rebalance's trades."
        )
    if cerebro._tradingcal is not None and uses_calendar:
        yield (
            "addcalendar has no effect on the days of the rebalance. Name the exchange in the "
            "strategy's parameter calendar, as in calendar='XLON'."
        )


def _has_sizer(strategy: bt.Strategy) -> bool:
    """Whether the user set one. Every strategy starts with a FixedSize of one share."""
    sizers = strategy.cerebro.sizers
    place = [other is strategy for other in strategy.cerebro.runningstrats].index(True)
    sizer = strategy.getsizer()
    is_default = type(sizer) is bt.sizers.FixedSize and sizer.p.stake == 1
    return None in sizers or place in sizers or not is_default


def _about_broker(strategy: bt.Strategy) -> Iterator[str]:
    broker = strategy.broker
    if not isinstance(broker, bt.brokers.BackBroker):
        return
    schemes = [broker.getcommissioninfo(feed) for feed in strategy.datas]
    if any(scheme.stocklike and scheme.p.mult != 1 for scheme in schemes):
        yield (
            "The commission scheme's mult multiplies a stock's gain only when it is sold, so the "
            "account's values are wrong. Leave mult at 1."
        )
    if (broker.p.slip_perc or broker.p.slip_fixed) and not broker.p.slip_open:
        yield (
            "The broker's slippage has no effect on the rebalance, which trades at the open. Set "
            "slip_open=True."
        )
