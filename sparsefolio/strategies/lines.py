"""Keeps the future out of the lines of Backtrader's feeds and indicators.

A preloaded line is an array of all its values, with an index to the current one. Backtrader does
not check that index, so reading before the first bar wraps around to the last bars of the run.
"""

import array
import functools
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import backtrader as bt


def indicators_of(owner: Any) -> list[Any]:
    """The indicators and line operations that a strategy or an indicator has made itself."""
    return list(owner.getindicators())


def all_indicators(owner: Any) -> Iterator[Any]:
    """`indicators_of` the owner, and of each of those in turn."""
    for indicator in indicators_of(owner):
        yield indicator
        yield from all_indicators(indicator)


def lines_of(source: Any) -> list[Any]:
    """The single lines of a feed, an indicator or a line operation."""
    return list(source.lines)


def clock_of(source: Any) -> Any:
    """The feed, or else the strategy, that has one bar for each value of `source`."""
    while not isinstance(source, bt.AbstractDataBase | bt.Strategy):
        if isinstance(source, bt.LineSeriesStub):
            source = source.lines[0]
        elif hasattr(source, "_clock"):
            source = source._clock
        else:
            source = source._owner
    return source


def needs_bar_by_bar(strategy: bt.Strategy) -> bool:
    """Whether Backtrader's `runonce` would fail on the strategy's indicators, or get them wrong.

    It fails if a feed is shorter than an indicator's period. It also combines lines by their row
    and not by their date, which pairs a late listing's first bar with the first bar of the run.
    """
    for indicator in all_indicators(strategy):
        clock = clock_of(indicator)
        if clock is strategy or clock.buflen() < indicator._minperiod:
            return True
        if any(other.datetime.array != clock.datetime.array for other in other_feeds(indicator)):
            return True
    return False


def other_feeds(indicator: Any) -> list[Any]:
    """The clocks of the indicator's inputs, apart from its own."""
    clock = clock_of(indicator)
    inputs = indicator._datas if isinstance(indicator, bt.LineActions) else indicator.datas
    return [other for other in map(clock_of, inputs) if other is not clock]


class _NoPrice(float):
    """NaN, except that no shares are worth nothing at it.

    Backtrader's broker values even an empty position as its size times the close.
    """

    def __mul__(self, other: float) -> float:
        return 0.0 if other == 0 else math.nan

    __rmul__ = __mul__


_NO_PRICE = _NoPrice("nan")


def _guarded_value(line: Any, ago: int) -> Any:
    """A line's `[ago]`, which is NaN before its first bar."""
    if line.lencount + ago > 0:
        return line.array[line.idx + ago]
    return math.nan if line.lencount else _NO_PRICE


def _guarded_values(line: Any, ago: int = 0, size: int = 1) -> Any:
    """A line's `get`. It is empty if it would begin before the first bar, as users expect."""
    if line.lencount + ago < size:
        return array.array("d")
    return bt.LineBuffer.get(line, ago, size)


@functools.cache
def _guarded_class(line_class: Any) -> Any:
    members = {"__getitem__": _guarded_value, "get": _guarded_values, "_plain_class": line_class}
    metaclass = type(line_class)
    return metaclass(line_class.__name__, (line_class,), members)


def guard(strategy: bt.Strategy) -> None:
    """Make the strategy's feeds and indicators read as NaN before their first bar."""
    for line in _value_lines(strategy):
        if not hasattr(line, "_plain_class"):
            line.__class__ = _guarded_class(line.__class__)


def unguard(strategy: bt.Strategy) -> None:
    """Give the lines their own classes back, without which optstrategy cannot pickle them."""
    for line in _value_lines(strategy):
        line.__class__ = getattr(line, "_plain_class", type(line))


def _value_lines(strategy: bt.Strategy) -> Iterator[Any]:
    for feed in strategy.datas:
        # Backtrader cannot turn NaN into a date.
        yield from (line for line in lines_of(feed) if line is not feed.lines.datetime)
    for indicator in all_indicators(strategy):
        yield from lines_of(indicator)


@contextmanager
def set_back(lengths: Iterable[tuple[Any, int]]) -> Iterator[None]:
    """Within the block, each line has only its first so many values, and `[0]` is the last."""
    saved = []
    try:
        for line, length in lengths:
            saved.append((line, line.array, line.idx, line.lencount))
            line.array = line.array[:length]
            line.lencount = len(line.array)
            line.idx = line.lencount - 1
        yield
    finally:
        for line, values, index, length in reversed(saved):
            line.array = values
            line.idx = index
            line.lencount = length
