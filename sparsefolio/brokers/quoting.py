"""What the strategy asks of a broker beyond Backtrader's own interface."""

from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

import backtrader as bt
import numpy as np

from sparsefolio.brokers.costs import Quotes
from sparsefolio.brokers.fills import book_fill
from sparsefolio.errors import SettingsError
from sparsefolio.numerics.arrays import Bools, Floats


@runtime_checkable
class QuotingBroker(Protocol):
    """Prices trades before they are placed, so that no buy is refused for lack of cash."""

    def quote(self, feeds: Sequence[Any], prices: Floats, has_bar: Bools) -> Quotes:
        """Today's terms for these feeds, whose opens or last closes are `prices`."""

    def cash_after_sales(self, proceeds: float) -> tuple[float, bool]:
        """The cash once the sales just placed have ended, and whether all filled whole.

        `proceeds` is what they were quoted.
        """

    def write_off(self, owner: bt.Strategy, feed: Any, price: float) -> None:
        """Turn a delisted holding into cash at `price`, free of costs."""

    def pay_interest(self, amount: float) -> None:
        """Add a session's interest, less its borrow fee, to the cash."""


def fills_at_the_open(broker: bt.BrokerBase) -> bool:
    return isinstance(broker, bt.brokers.BackBroker | QuotingBroker)


def quoting_broker(broker: bt.BrokerBase) -> QuotingBroker:
    return broker if isinstance(broker, QuotingBroker) else BackBrokerAdapter(broker)


class BackBrokerAdapter:
    """Quotes for Backtrader's own broker, with the commission and slippage set on it."""

    def __init__(self, broker: bt.BrokerBase) -> None:
        unsupported = {
            "cheat-on-close": broker.p.coc,
            "a volume filler": broker.p.filler is not None,
            "slip_match=False": not broker.p.slip_match,
        }
        turned_on = [setting for setting, is_on in unsupported.items() if is_on]
        if turned_on:
            verb, pronoun = ("prevents", "it") if len(turned_on) == 1 else ("prevent", "them")
            raise SettingsError(
                f"MonthlyRebalance fills whole orders at the open, which {' and '.join(turned_on)} "
                f"{verb}. Turn {pronoun} off on the broker."
            )
        broker.set_coo(True)
        # The check at submission would refuse buys that the day's sales pay for.
        broker.set_checksubmit(False)
        self._broker = broker

    def check_short_sales(self, borrow_bps: float) -> None:
        if not self._broker.p.shortcash:
            raise SettingsError("Short sales need Backtrader's default, set_shortcash(True).")
        if borrow_bps and any(scheme.p.interest for scheme in self._broker.comminfo.values()):
            raise SettingsError(
                "The broker's commission scheme charges interest on short positions, so they "
                "would pay twice. Pass borrow_bps=0, or leave the scheme's interest out."
            )

    def quote(self, feeds: Sequence[Any], prices: Floats, has_bar: Bools) -> Quotes:
        def outlay(shares: Floats) -> Floats:
            orders = zip(feeds, shares, strict=True)
            return np.array([self._outlay(feed, size) for feed, size in orders])

        return Quotes(prices, np.where(has_bar, np.inf, 0.0), outlay)

    def cash_after_sales(self, proceeds: float) -> tuple[float, bool]:
        return float(self._broker.getcash()) + proceeds, True

    def write_off(self, owner: bt.Strategy, feed: Any, price: float) -> None:
        settle_for_cash(self._broker, owner, feed, price)

    def pay_interest(self, amount: float) -> None:
        self._broker.cash += amount

    def _outlay(self, feed: Any, shares: float) -> float:
        if not shares:
            return 0.0
        broker = self._broker
        scheme = broker.getcommissioninfo(feed)
        if not scheme.stocklike or scheme.get_leverage() != 1:
            raise SettingsError(
                f"The commission scheme treats {feed._name} as a future or gives leverage. "
                "Pass stocklike=True and leave leverage at 1."
            )
        if shares > 0:
            price = broker._slip_up(feed.high[0], feed.open[0], doslip=broker.p.slip_open)
        else:
            price = broker._slip_down(feed.low[0], feed.open[0], doslip=broker.p.slip_open)
        if np.isnan(price):
            raise SettingsError(
                f"Slippage needs a high and a low for {feed._name}. Add them, or pass "
                "slip_out=True to the broker."
            )
        return float(shares * price + scheme.getcommission(shares, price))


def settle_for_cash(broker: bt.BrokerBase, owner: bt.Strategy, feed: Any, price: float) -> None:
    """Close a position in a BackBroker as a completed order, although the feed has no bar."""
    position = broker.getposition(feed)
    size = position.size
    order_class = bt.SellOrder if size > 0 else bt.BuyOrder
    order = order_class(owner=owner, data=feed, size=abs(size))
    order.addinfo(delisting=True)
    order.addcomminfo(broker.getcommissioninfo(feed))
    broker.cash += size * price
    today = max(data.datetime[0] for data in owner.datas if len(data))
    book_fill(order, position, today, -size, price, 0.0)
    broker.notify(order)
