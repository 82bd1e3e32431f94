"""Finds a broker plugin, and checks every answer before a ledger relies on it."""

import datetime as dt
import inspect
import math
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import redirect_stdout
from dataclasses import dataclass
from typing import Any, TypeVar

import pandas as pd

from sparsefolio.brokers.interface import (
    ATTEMPTS,
    CorporateAction,
    FilledOrder,
    NoAnswerError,
    OrderReport,
    back_off,
)
from sparsefolio.brokers.order import UNKNOWN
from sparsefolio.errors import PluginError, SparsefolioError
from sparsefolio.market import calendar
from sparsefolio.market.symbols import symbol_key
from sparsefolio.plugins.configuring import name_of
from sparsefolio.plugins.loading import describe, load
from sparsefolio.settings.paper import BrokerSettings

REQUIRED = ("account", "positions", "prices", "submit", "look_up")
OPTIONAL = (
    "corporate_actions",
    "filled_orders",
    "bars",
    "clock",
    "reserved_cash",
    "takes_fractions",
    "lot_size",
)
_Answer = TypeVar("_Answer")


def find_broker(spec: str) -> Any:
    """The class, function or instance that `spec` names."""
    target = load("brokers", spec)
    if not inspect.isfunction(target):
        _require_methods(name_of(spec), target)
    return target


def open_broker(spec: str, settings: BrokerSettings) -> "CheckedBroker":
    """A class or function gets those of the broker's settings that it has arguments for."""
    name, target = name_of(spec), find_broker(spec)
    if inspect.isclass(target) or inspect.isfunction(target):
        wanted = inspect.signature(target).parameters.keys() & BrokerSettings.model_fields.keys()
        try:
            with redirect_stdout(sys.stderr):
                target = target(**{key: getattr(settings, key) for key in wanted})
        except SparsefolioError:
            raise
        except Exception as error:
            raise PluginError(f"{name} could not be set up: {describe(error)}") from error
        _require_methods(name, target)
    return CheckedBroker(str(getattr(target, "name", name)), target, settings.calendar)


@dataclass(frozen=True)
class CheckedBroker:
    """A plugin with all the optional methods filled in. Answers keep the caller's spelling."""

    name: str
    target: Any
    exchange: str

    def has(self, method: str) -> bool:
        return callable(getattr(self.target, method, None))

    @property
    def has_client_ids(self) -> bool:
        if not isinstance(said := getattr(self.target, "has_client_ids", True), bool):
            raise PluginError(f"{self.name}.has_client_ids must be an attribute, True or False.")
        return said

    def account(self) -> tuple[str, float]:
        return self._ask("account", lambda pair: (str(pair[0]), _number(pair[1])))

    def positions(self) -> dict[str, float]:
        return self._ask("positions", lambda held: {str(s): _number(n) for s, n in held.items()})

    def prices(self, symbols: Iterable[str]) -> dict[str, float]:
        def known(prices: Mapping[str, Any]) -> dict[str, float]:
            return {s: float(p) for s, p in prices.items() if p and 0 < float(p) < math.inf}

        return self._by_symbol("prices", known, symbols)

    def look_up(self, client_id: str) -> OrderReport | None:
        """Without client ids, a broker cannot be sure that it lacks an order."""
        absent = None if self.has_client_ids else OrderReport(UNKNOWN)
        if not self.has("look_up"):
            return absent
        return self._ask("look_up", lambda got: absent if got is None else _report(got), client_id)

    def submit(self, client_id: str, symbol: str, shares: float) -> OrderReport:
        """One attempt, since it is not safe to repeat."""
        return self._once("submit", _report, client_id, symbol, shares)

    def corporate_actions(
        self, symbols: Iterable[str], first: dt.date, last: dt.date
    ) -> list[CorporateAction]:
        asked = sorted(symbols)
        if not (asked and self.has("corporate_actions")):
            return []
        keys = set(map(symbol_key, asked))
        found = self._ask(
            "corporate_actions", lambda rows: [*map(_action, rows)], asked, first, last
        )
        return [a for a in found if symbol_key(a.symbol) in keys and first <= a.date <= last]

    def filled_orders(self, since: dt.date) -> list[FilledOrder]:
        if not self.has("filled_orders"):
            return []
        return self._ask("filled_orders", lambda rows: sorted(map(_filled_order, rows)), since)

    def bars(
        self, symbols: Iterable[str], first: dt.date, last: dt.date
    ) -> dict[str, pd.DataFrame]:
        def finished(frames: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
            cut = {s: _bars(frame).loc[: pd.Timestamp(last)] for s, frame in frames.items()}
            return {symbol: frame for symbol, frame in cut.items() if len(frame)}

        return self._by_symbol("bars", finished, symbols, first, last)

    def clock(self) -> calendar.Clock:
        if not self.has("clock"):
            return calendar.clock(calendar.now(), self.exchange)

        def local(clock: Any) -> calendar.Clock:
            now, is_open, *times = clock
            if any(moment.tzinfo is None for moment in (now, *times)):
                raise ValueError("its times need a time zone")
            zone = calendar.time_zone(self.exchange)
            return calendar.Clock(
                now.astimezone(zone), is_open, *(t.astimezone(zone) for t in times)
            )

        return self._ask("clock", local)

    def free_cash(self, of_others: float = 0.0) -> float:
        """Cash, less other people's, or less what their open orders will take if that is more."""
        reserved = self._ask("reserved_cash", _number) if self.has("reserved_cash") else 0.0
        return self.account()[1] - max(reserved, of_others)

    def takes_fractions(self, symbol: str) -> bool:
        return self.has("takes_fractions") and self._ask("takes_fractions", bool, symbol)

    def lot_size(self, symbol: str) -> int:
        return self._ask("lot_size", _lot_size, symbol) if self.has("lot_size") else 1

    def _by_symbol(
        self,
        method: str,
        check: Callable[[Any], dict[str, _Answer]],
        symbols: Iterable[str],
        *more: object,
    ) -> dict[str, _Answer]:
        names = {symbol_key(symbol): symbol for symbol in reversed(list(symbols))}
        found = self._ask(method, check, sorted(names.values()), *more) if names else {}
        return {names[key]: v for s, v in found.items() if (key := symbol_key(s)) in names}

    def _ask(self, method: str, check: Callable[[Any], _Answer], *arguments: object) -> _Answer:
        """Make a request that is safe to repeat, backing off while it fails."""
        for attempt in range(ATTEMPTS - 1):
            try:
                return self._once(method, check, *arguments)
            except NoAnswerError as error:
                # A broker that raises this itself has its own retries behind it.
                if error.__cause__ is None:
                    raise
                back_off(attempt, error)
        return self._once(method, check, *arguments)

    def _once(self, method: str, check: Callable[[Any], _Answer], *arguments: object) -> _Answer:
        try:
            answer = getattr(self.target, method)(*arguments)
            answer = list(answer) if inspect.isgenerator(answer) else answer
        except SparsefolioError:
            raise
        except Exception as error:
            is_file = isinstance(error, FileNotFoundError | PermissionError)
            if isinstance(error, OSError) and not is_file:
                # Only its type: the text of a network error can hold a key.
                raise NoAnswerError(self.name, type(error).__name__) from error
            raise PluginError(f"{self.name}.{method} failed: {describe(error)}") from error
        try:
            return check(answer)
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise PluginError(
                f"{self.name}.{method} gave an answer that cannot be used ({error}): "
                f"{repr(answer)[:200]}. docs/brokers.md says what it must give."
            ) from None


def _require_methods(name: str, target: Any) -> None:
    needed = [m for m in REQUIRED if m != "look_up" or getattr(target, "has_client_ids", True)]
    if lacking := [method for method in needed if not callable(getattr(target, method, None))]:
        raise PluginError(
            f"{name} is no broker: it lacks {', '.join(lacking)}. A broker has the methods "
            f"{', '.join(REQUIRED)}."
        )


def _number(value: Any) -> float:
    if not math.isfinite(number := float(value)):
        raise ValueError(f"{value} is not a number")
    return number


def _lot_size(value: Any) -> int:
    if _number(value) < 1 or _number(value) % 1:
        raise ValueError("a lot is a whole number of shares, at least 1")
    return int(_number(value))


def _day(value: Any) -> dt.date:
    return dt.date.fromisoformat(str(value)[:10])


def _report(given: Any) -> OrderReport:
    if not isinstance(given, OrderReport):
        raise TypeError("it is no OrderReport")
    filled, price = abs(_number(given.filled or 0)), _number(given.price or 0)
    if filled and price <= 0:
        raise ValueError("a fill needs its price")
    status = given.status.lower().replace("cancelled", "canceled")
    if status == "filled" and not filled:
        raise ValueError("a filled order needs its shares")
    return OrderReport(status, filled, price, _number(given.commission or 0), str(given.reason))


def _action(given: CorporateAction) -> CorporateAction:
    shares = {str(symbol): _number(ratio) for symbol, ratio in given.shares.items()}
    if min([_number(given.cash), *shares.values()]) < 0:
        raise ValueError("shares and cash cannot be negative")
    shares = {symbol: ratio for symbol, ratio in shares.items() if ratio}
    return CorporateAction(str(given.symbol), _day(given.date), shares, float(given.cash))


def _filled_order(given: FilledOrder) -> FilledOrder:
    figures = map(_number, (given.shares, given.price, given.commission))
    return FilledOrder(str(given.client_id or ""), _day(given.date), str(given.symbol), *figures)


def _bars(frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.rename(columns=lambda name: name.lower().replace(" ", "_"))
    if lacking := {"close", "adj_close"} - set(frame.columns):
        raise ValueError(f"it lacks the column {min(lacking)}")
    if not isinstance(frame.index, pd.DatetimeIndex):
        raise TypeError("its index must be a DatetimeIndex")
    return frame.set_axis(frame.index.tz_localize(None).normalize()).sort_index()
