"""Tries a broker's methods, without placing an order."""

import datetime as dt
import inspect
import uuid
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

from sparsefolio.brokers.order import UNKNOWN, ledger_of
from sparsefolio.brokers.registry import OPTIONAL, CheckedBroker
from sparsefolio.errors import PluginError, SparsefolioError
from sparsefolio.market import calendar

_MONTH = dt.timedelta(days=30)
_WITHOUT = {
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
    today, asked = calendar.now().date(), [symbol or "SPY"]

    def account() -> str:
        first, second = broker.account(), broker.account()
        if first[0] != second[0]:
            raise PluginError("the account's id changes from one call to the next")
        return f"{first[1]:,.2f} in cash"

    def positions() -> str:
        held = broker.positions()
        asked[:] = asked if symbol or not held else [min(held)]
        return f"{len(held)} held"

    def prices() -> str:
        found = broker.prices(asked).get(asked[0])
        return f"{asked[0]} at {found:,.4f}" if found else f"{asked[0]} has no price today"

    def look_up() -> str:
        report = broker.look_up(_unused_id())
        if report and report.status != UNKNOWN:
            raise PluginError("it must give None for an order that was never placed")
        return "it cannot tell of an unknown order" if report else "an unknown order gives None"

    def submit() -> str:
        try:
            inspect.signature(broker.target.submit).bind("id", asked[0], 1.0)
        except TypeError as error:
            raise PluginError(f"it must take (client_id, symbol, shares): {error}") from None
        return "it takes the right arguments, and was not called"

    def bars() -> str:
        last = calendar.last_settled_session(calendar.now(), broker.exchange)
        found = broker.bars(asked, last - _MONTH, last)
        if not found:
            raise PluginError(f"there are none for {asked[0]}; name another with --symbol")
        return f"{len(found[asked[0]])} for {asked[0]} in the last month"

    checks: dict[str, Callable[[], str]] = {
        "account": account,
        "positions": positions,
        "prices": prices,
        "look_up": look_up,
        "submit": submit,
        "corporate_actions": lambda: (
            f"{len(broker.corporate_actions(asked, today - 12 * _MONTH, today))} in a year"
        ),
        "filled_orders": lambda: f"{len(broker.filled_orders(today - _MONTH))} in a month",
        "bars": bars,
        "clock": lambda: f"the exchange is {'open' if broker.clock().is_open else 'closed'}",
        "reserved_cash": lambda: f"{broker.free_cash():,.2f} is free",
        "takes_fractions": lambda: f"{'yes' if broker.takes_fractions(asked[0]) else 'no'}",
        "lot_size": lambda: f"{asked[0]} trades in lots of {broker.lot_size(asked[0])}",
    }
    for method, attempt in checks.items():
        if method in OPTIONAL and not broker.has(method):
            yield MethodCheck("-", method, f"absent, so {_WITHOUT[method]}")
            continue
        try:
            yield MethodCheck("ok", method, attempt())
        except SparsefolioError as error:
            yield MethodCheck("FAIL", method, str(error))


def safeguards(broker: CheckedBroker) -> Iterator[MethodCheck]:
    """What the answers of a broker that passed its checks allow."""
    today = calendar.last_opened_session(calendar.now(), broker.exchange)
    earlier = [order for order in broker.filled_orders(today - _MONTH) if order.date < today]
    ours = [order.client_id for order in earlier if ledger_of(order.client_id)]
    name = "an order that got no answer is settled at once"
    if broker.look_up(_unused_id()):
        yield MethodCheck("no", name, "unless its shares show, it waits for the next session")
    else:
        yield MethodCheck("yes", name, "by look_up and the shares")
    name, cure = "a restored ledger adopts its later orders", "`paper resolve --adopt` is needed"
    if ours:
        yield MethodCheck("yes", name, "orders of earlier days are listed with their ids")
    elif broker.has_client_ids:
        yield MethodCheck("?", name, f"only if orders of earlier days are found; otherwise {cure}")
    else:
        yield MethodCheck("no", name, f"there are no client ids, so {cure}")
    name = "other people's trades are known by their orders"
    if earlier:
        yield MethodCheck("yes", name, "filled_orders reaches back to earlier days")
    elif broker.has("filled_orders"):
        yield MethodCheck("?", name, "filled_orders gave no order of an earlier day")
    else:
        yield MethodCheck("no", name, "do not trade a stock while the strategy has an order in it")


def _unused_id() -> str:
    return f"sf{uuid.uuid4().hex[:18]}"
