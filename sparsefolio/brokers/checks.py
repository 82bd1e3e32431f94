"""Tries a broker's methods, without placing an order."""

import datetime as dt
import inspect
import uuid
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

from sparsefolio.brokers.interface import FilledOrder
from sparsefolio.brokers.order import UNKNOWN, ledger_of
from sparsefolio.brokers.registry import OPTIONAL, CheckedBroker
from sparsefolio.errors import PluginError, SparsefolioError
from sparsefolio.market import calendar

_MONTH = dt.timedelta(days=30)
_IF_ABSENT = {
    "corporate_actions": "splits, renames and mergers will need `paper resolve`",
    "filled_orders": "other trades in the strategy's stocks will need `paper resolve`",
    "bars": "bars come from --prices or --tickers",
    "clock": "this machine's clock and --calendar are used",
    "reserved_cash": "all the cash counts as free",
    "takes_fractions": "only whole shares are bought",
    "lot_size": "any whole number of shares is ordered",
}


class MethodCheck(NamedTuple):
    status: Literal["ok", "FAIL", "-", "yes", "no", "?"]
    method: str
    detail: str


def run_checks(broker: CheckedBroker, symbol: str | None) -> Iterator[MethodCheck]:
    """Try each method, on `symbol` or else on a stock that the account holds."""
    trials = _Trials(broker, symbol)
    checks: dict[str, Callable[[], str]] = {
        "account": trials.account,
        "positions": trials.positions,
        "prices": trials.prices,
        "look_up": trials.look_up,
        "submit": trials.submit,
        "corporate_actions": trials.corporate_actions,
        "filled_orders": trials.filled_orders,
        "bars": trials.bars,
        "clock": trials.clock,
        "reserved_cash": trials.reserved_cash,
        "takes_fractions": trials.takes_fractions,
        "lot_size": trials.lot_size,
    }
    for method, attempt in checks.items():
        if method in OPTIONAL and not broker.has(method):
            yield MethodCheck("-", method, f"absent, so {_IF_ABSENT[method]}")
            continue
        try:
            yield MethodCheck("ok", method, attempt())
        except SparsefolioError as error:
            yield MethodCheck("FAIL", method, str(error))


class _Trials:
    """Each method tries the broker's method of the same name. It describes the answer or raises."""

    def __init__(self, broker: CheckedBroker, symbol: str | None) -> None:
        self._broker = broker
        self._symbol = symbol or "SPY"
        self._is_symbol_given = bool(symbol)
        self._today = calendar.now().date()

    def account(self) -> str:
        account_id, cash = self._broker.account()
        second_id, _ = self._broker.account()
        if account_id != second_id:
            raise PluginError("the account's id changes from one call to the next")
        return f"{cash:,.2f} in cash"

    def positions(self) -> str:
        """Unless a symbol was given, the later trials use one of the stocks held."""
        held = self._broker.positions()
        if held and not self._is_symbol_given:
            self._symbol = min(held)
        return f"{len(held)} held"

    def prices(self) -> str:
        price = self._broker.prices([self._symbol]).get(self._symbol)
        if not price:
            return f"{self._symbol} has no price today"
        return f"{self._symbol} at {price:,.4f}"

    def look_up(self) -> str:
        report = self._broker.look_up(_unused_id())
        if report is None:
            return "an unknown order gives None"
        if report.status != UNKNOWN:
            raise PluginError("it must give None for an order that was never placed")
        return "it cannot tell of an unknown order"

    def submit(self) -> str:
        try:
            inspect.signature(self._broker.target.submit).bind("id", self._symbol, 1.0)
        except TypeError as error:
            raise PluginError(f"it must take (client_id, symbol, shares): {error}") from None
        return "it takes the right arguments, and was not called"

    def corporate_actions(self) -> str:
        year_ago = self._today - 12 * _MONTH
        actions = self._broker.corporate_actions([self._symbol], year_ago, self._today)
        return f"{len(actions)} in a year"

    def filled_orders(self) -> str:
        return f"{len(self._broker.filled_orders(self._today - _MONTH))} in a month"

    def bars(self) -> str:
        last = calendar.last_settled_session(calendar.now(), self._broker.exchange)
        bars = self._broker.bars([self._symbol], last - _MONTH, last)
        if not bars:
            raise PluginError(f"there are none for {self._symbol}; name another with --symbol")
        return f"{len(bars[self._symbol])} for {self._symbol} in the last month"

    def clock(self) -> str:
        return "the exchange is open" if self._broker.clock().is_open else "the exchange is closed"

    def reserved_cash(self) -> str:
        return f"{self._broker.free_cash():,.2f} is free"

    def takes_fractions(self) -> str:
        return "yes" if self._broker.takes_fractions(self._symbol) else "no"

    def lot_size(self) -> str:
        return f"{self._symbol} trades in lots of {self._broker.lot_size(self._symbol)}"


def safeguards(broker: CheckedBroker) -> Iterator[MethodCheck]:
    """Which of paper trading's safeguards work with a broker that has passed its checks."""
    today = calendar.last_opened_session(calendar.now(), broker.exchange)
    earlier_orders = [order for order in broker.filled_orders(today - _MONTH) if order.date < today]
    yield _settles_unanswered_orders(broker)
    yield _adopts_later_orders(broker, earlier_orders)
    yield _knows_other_trades(broker, earlier_orders)


def _settles_unanswered_orders(broker: CheckedBroker) -> MethodCheck:
    name = "an order that got no answer is settled at once"
    if broker.look_up(_unused_id()) is None:
        return MethodCheck("yes", name, "by look_up and the shares")
    return MethodCheck("no", name, "unless its shares show, it waits for the next session")


def _adopts_later_orders(broker: CheckedBroker, earlier_orders: list[FilledOrder]) -> MethodCheck:
    name = "a restored ledger adopts its later orders"
    cure = "`paper resolve --adopt` is needed"
    if any(ledger_of(order.client_id) for order in earlier_orders):
        return MethodCheck("yes", name, "orders of earlier days are listed with their ids")
    if broker.has_client_ids:
        return MethodCheck("?", name, f"only if orders of earlier days are found; otherwise {cure}")
    return MethodCheck("no", name, f"there are no client ids, so {cure}")


def _knows_other_trades(broker: CheckedBroker, earlier_orders: list[FilledOrder]) -> MethodCheck:
    name = "other people's trades are known by their orders"
    if earlier_orders:
        return MethodCheck("yes", name, "filled_orders reaches back to earlier days")
    if broker.has("filled_orders"):
        return MethodCheck("?", name, "filled_orders gave no order of an earlier day")
    return MethodCheck("no", name, "do not trade a stock while the strategy has an order in it")


def _unused_id() -> str:
    return f"sf{uuid.uuid4().hex[:18]}"
