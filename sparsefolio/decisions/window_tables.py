"""A window's bars and data, made from the Market when they are first asked for."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sparsefolio.market.dated_values import day_number
from sparsefolio.market.market import Market
from sparsefolio.notices import (
    Notice,
    about_fields_read,
    grave,
)
from sparsefolio.selectors.window import BARS, Window

# A few companies are always late with their reports.
_MOST_STALE = 0.1


@dataclass
class Usage:
    """What a plugin has read of a window and its earlier ones, and what is doubtful about it."""

    tables: set[str] = field(default_factory=set)
    fields: set[str] = field(default_factory=set)
    doubts: list[str] = field(default_factory=list)
    stale: tuple[str, ...] = ()

    @property
    def read_bars(self) -> bool:
        return bool(self.tables - {"data"})

    @property
    def notes(self) -> list[Notice]:
        return about_fields_read(dict.fromkeys(self.doubts), self.fields)

    def add(self, other: "Usage", *, notes: bool = True) -> None:
        self.tables |= other.tables
        self.fields |= other.fields
        self.doubts += other.doubts if notes else []


class WindowTables(Mapping[str, pd.DataFrame]):
    """Gives nothing past the last of `rows`, and notes in `usage` what it gave."""

    def __init__(
        self, market: Market, rows: slice, returns: pd.DataFrame, usage: Usage, *, is_earlier: bool
    ) -> None:
        self._market, self._rows, self._returns = market, rows, returns
        self._stocks, self.usage, self._is_earlier = returns.columns, usage, is_earlier
        self._names = [name for name in BARS if getattr(market, name) is not None] + ["data"]
        self._made: dict[str, pd.DataFrame] = {}
        self.fields_read = usage.fields

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._names:
            raise KeyError(name)
        if name not in self._made:
            self.usage.tables.add(name)
            self._made[name] = self._data() if name == "data" else self._bars(name)
        return self._made[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def noting_in(self, usage: Usage) -> "WindowTables":
        return WindowTables(self._market, self._rows, self._returns, usage, is_earlier=False)

    def belong_to(self, window: Window) -> bool:
        """Whether `window` still has all the stocks and returns that these were made for."""
        own = self._returns if window._months is None else self._returns.tail(len(window.returns))
        return own.equals(window.returns)

    def _bars(self, name: str) -> pd.DataFrame:
        market, rows = self._market, self._rows
        columns = market.columns_of(self._stocks)
        close = market.close.to_numpy()[rows].take(columns, axis=1)
        values = getattr(market, name).to_numpy()[rows].take(columns, axis=1)
        if name == "open" and np.array_equal(values, close):
            text = "the data has no opens, so window.open repeats the closes"
            self.usage.doubts.append(Notice(text, "prices"))
        self.usage.doubts += price_level_notes(market, self._stocks)
        # Dividing first makes the last close the quoted one to the last bit.
        level, last = market.price_level(rows.stop - 1, columns), close[-1]
        adjusted = values * (last / level) if name == "volume" else values / last * level
        return pd.DataFrame(adjusted, market.sessions[rows], self._stocks, copy=False)

    def _data(self) -> pd.DataFrame:
        day, table = day_number(self._market.sessions[self._rows.stop - 1]), {}
        when = "in an earlier window, " * self._is_earlier
        for name, own in self._market.data.items():
            table[name], ages = own.as_of(day, self._stocks)
            known = np.sum(~np.isnan(ages))
            if not known:
                text = f"{when}no eligible stock had a value of {name} yet"
                self.usage.doubts.append(Notice(text, "data", fields=[name]))
            elif own.is_dated and np.sum(ages > own.stale_after) > _MOST_STALE * known:
                text = (
                    f"{when}{name} was stale: over a tenth of its values were more than "
                    f"{own.stale_after:.0f} days old"
                )
                self.usage.doubts.append(grave(text, "stale").about([name]))
        return pd.DataFrame(table, self._stocks)


def price_level_notes(market: Market, stocks: pd.Index) -> list[str]:
    if market.as_traded.issuperset(stocks):
        return []
    later = "splits" if market.unadjusted is not None else "splits and dividends"
    text = (
        f"price levels may know the future, as the data may have later {later} applied; one "
        "stock's price ratios and its value traded are not affected by splits"
    )
    return [Notice(text, "price-levels")]


def usage_of(window: Window) -> Usage:
    assert isinstance(window._tables, WindowTables)
    return window._tables.usage
