"""Tries a broker's methods, without placing an order."""

import datetime as dt
import inspect
import uuid
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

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
}


class MethodCheck(NamedTuple):
    status: Literal["ok", "FAIL", "-"]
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
        if broker.look_up(f"sf-check-{uuid.uuid4().hex[:8]}") is not None:
            raise PluginError("it must give None for an order that was never placed")
        return "an unknown order gives None"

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
    }
    for method, attempt in checks.items():
        if method in OPTIONAL and not broker.has(method):
            yield MethodCheck("-", method, f"absent, so {_WITHOUT[method]}")
            continue
        try:
            yield MethodCheck("ok", method, attempt())
        except SparsefolioError as error:
            yield MethodCheck("FAIL", method, str(error))
