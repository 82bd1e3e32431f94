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
    """The broker that `spec` names. A class or function is called with the settings it takes."""
    name = name_of(spec)
    target = find_broker(spec)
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
    """A broker plugin whose answers are checked, with defaults for its optional methods.

    Prices and bars come back under the symbols as the caller spelt them.
    """

    name: str
    target: Any
    exchange: str

    def has(self, method: str) -> bool:
        return callable(getattr(self.target, method, None))

    @property
    def has_client_ids(self) -> bool:
        declared = getattr(self.target, "has_client_ids", True)
        if not isinstance(declared, bool):
            raise PluginError(f"{self.name}.has_client_ids must be an attribute, True or False.")
        return declared

    def account(self) -> tuple[str, float]:
        return self._ask("account", _id_and_cash)

    def positions(self) -> dict[str, float]:
        return self._ask("positions", _numbers_by_symbol)

    def prices(self, symbols: Iterable[str]) -> dict[str, float]:
        return self._by_symbol("prices", _usable_prices, symbols)

    def look_up(self, client_id: str) -> OrderReport | None:
        """The order's report, or None if the order surely does not exist."""
        # Without client ids, a broker cannot be sure that it lacks an order.
        if_absent = None if self.has_client_ids else OrderReport(UNKNOWN)
        if not self.has("look_up"):
            return if_absent

        def checked(answer: Any) -> OrderReport | None:
            return if_absent if answer is None else _report(answer)

        return self._ask("look_up", checked, client_id)

    def submit(self, client_id: str, symbol: str, shares: float) -> OrderReport:
        """Place the order. It is tried only once, as a second attempt could double it."""
        return self._once("submit", _report, client_id, symbol, shares)

    def corporate_actions(
        self, symbols: Iterable[str], first: dt.date, last: dt.date
    ) -> list[CorporateAction]:
        asked = sorted(symbols)
        if not (asked and self.has("corporate_actions")):
            return []
        actions = self._ask(
            "corporate_actions", lambda rows: [_action(row) for row in rows], asked, first, last
        )
        keys = set(map(symbol_key, asked))
        return [
            action
            for action in actions
            if symbol_key(action.symbol) in keys and first <= action.date <= last
        ]

    def filled_orders(self, since: dt.date) -> list[FilledOrder]:
        if not self.has("filled_orders"):
            return []
        return self._ask("filled_orders", lambda rows: sorted(map(_filled_order, rows)), since)

    def bars(
        self, symbols: Iterable[str], first: dt.date, last: dt.date
    ) -> dict[str, pd.DataFrame]:
        def checked(frames: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
            bars_by_symbol = {}
            for symbol, frame in frames.items():
                finished_bars = _bars(frame).loc[: pd.Timestamp(last)]
                if len(finished_bars):
                    bars_by_symbol[symbol] = finished_bars
            return bars_by_symbol

        return self._by_symbol("bars", checked, symbols, first, last)

    def clock(self) -> calendar.Clock:
        if not self.has("clock"):
            return calendar.clock(calendar.now(), self.exchange)

        def in_exchange_time(clock: Any) -> calendar.Clock:
            now, is_open, *next_times = clock
            if any(moment.tzinfo is None for moment in (now, *next_times)):
                raise ValueError("its times need a time zone")
            zone = calendar.time_zone(self.exchange)
            next_times = [moment.astimezone(zone) for moment in next_times]
            return calendar.Clock(now.astimezone(zone), is_open, *next_times)

        return self._ask("clock", in_exchange_time)

    def free_cash(self, of_others: float = 0.0) -> float:
        """The cash, less the larger of other people's cash and what open orders will take."""
        reserved = self._ask("reserved_cash", _number) if self.has("reserved_cash") else 0.0
        _, cash = self.account()
        return cash - max(reserved, of_others)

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
        """Ask about `symbols`, and give the answers under the caller's spellings."""
        # Of two spellings of one symbol, the first is kept.
        spellings = {symbol_key(symbol): symbol for symbol in reversed(list(symbols))}
        if not spellings:
            return {}
        answers = self._ask(method, check, sorted(spellings.values()), *more)
        by_key = {symbol_key(symbol): answer for symbol, answer in answers.items()}
        return {spellings[key]: answer for key, answer in by_key.items() if key in spellings}

    def _ask(self, method: str, check: Callable[[Any], _Answer], *arguments: object) -> _Answer:
        """Make a request that is safe to repeat, backing off while it fails."""
        for attempt in range(ATTEMPTS - 1):
            try:
                return self._once(method, check, *arguments)
            except NoAnswerError as error:
                # Without a cause, the broker raised it itself, and has already retried.
                if error.__cause__ is None:
                    raise
                back_off(attempt, error)
        return self._once(method, check, *arguments)

    def _once(self, method: str, check: Callable[[Any], _Answer], *arguments: object) -> _Answer:
        """Call the broker's method, and pass its answer through `check`, which may raise."""
        try:
            answer = getattr(self.target, method)(*arguments)
            if inspect.isgenerator(answer):
                answer = list(answer)
        except SparsefolioError:
            raise
        except Exception as error:
            is_file_error = isinstance(error, FileNotFoundError | PermissionError)
            if isinstance(error, OSError) and not is_file_error:
                # Only the type is shown, as the text of a network error can hold an API key.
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
    needed = list(REQUIRED)
    if not getattr(target, "has_client_ids", True):
        needed.remove("look_up")
    lacking = [method for method in needed if not callable(getattr(target, method, None))]
    if lacking:
        raise PluginError(
            f"{name} is no broker: it lacks {', '.join(lacking)}. A broker has the methods "
            f"{', '.join(REQUIRED)}."
        )


def _number(value: Any) -> float:
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"{value} is not a number")
    return number


def _id_and_cash(account: Any) -> tuple[str, float]:
    return str(account[0]), _number(account[1])


def _numbers_by_symbol(given: Mapping[str, Any]) -> dict[str, float]:
    return {str(symbol): _number(value) for symbol, value in given.items()}


def _usable_prices(prices: Mapping[str, Any]) -> dict[str, float]:
    """A price that is missing, not above zero or not finite is left out."""
    return {
        symbol: float(price)
        for symbol, price in prices.items()
        if price and 0 < float(price) < math.inf
    }


def _lot_size(value: Any) -> int:
    shares = _number(value)
    if shares < 1 or not shares.is_integer():
        raise ValueError("a lot is a whole number of shares, at least 1")
    return int(shares)


def _day(value: Any) -> dt.date:
    return dt.date.fromisoformat(str(value)[:10])


def _report(given: Any) -> OrderReport:
    if not isinstance(given, OrderReport):
        raise TypeError("it is no OrderReport")
    filled = abs(_number(given.filled or 0))
    price = _number(given.price or 0)
    if filled and price <= 0:
        raise ValueError("a fill needs its price")
    status = given.status.lower().replace("cancelled", "canceled")
    if status == "filled" and not filled:
        raise ValueError("a filled order needs its shares")
    return OrderReport(status, filled, price, _number(given.commission or 0), str(given.reason))


def _action(given: CorporateAction) -> CorporateAction:
    shares = _numbers_by_symbol(given.shares)
    if min([_number(given.cash), *shares.values()]) < 0:
        raise ValueError("shares and cash cannot be negative")
    shares = {symbol: ratio for symbol, ratio in shares.items() if ratio}
    return CorporateAction(str(given.symbol), _day(given.date), shares, float(given.cash))


def _filled_order(given: FilledOrder) -> FilledOrder:
    return FilledOrder(
        client_id=str(given.client_id or ""),
        date=_day(given.date),
        symbol=str(given.symbol),
        shares=_number(given.shares),
        price=_number(given.price),
        commission=_number(given.commission),
    )


def _bars(frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.rename(columns=lambda name: name.lower().replace(" ", "_"))
    lacking = {"close", "adj_close"} - set(frame.columns)
    if lacking:
        raise ValueError(f"it lacks the column {min(lacking)}")
    if not isinstance(frame.index, pd.DatetimeIndex):
        raise TypeError("its index must be a DatetimeIndex")
    return frame.set_axis(frame.index.tz_localize(None).normalize()).sort_index()
