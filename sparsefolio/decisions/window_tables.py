"""A window's bars and data, made from the Market when they are first asked for."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sparsefolio.market.dated_values import DatedValues, day_number
from sparsefolio.market.market import Market
from sparsefolio.notices import Notice, about_fields_read, grave
from sparsefolio.numerics.arrays import Floats
from sparsefolio.selectors.window import BARS, Window

# A few companies are always late with their reports, so this share of values may be stale.
_MOST_STALE = 0.1


@dataclass
class Usage:
    """What a plugin has read of a window and its earlier ones, and what is doubtful about it.

    Attributes:
        tables: The names of the tables that were read, such as "close" or "data".
        fields: The fields of `--data` that were read.
        doubts: Warnings about the tables that were read.
        stale: The stocks that the decision day's window left out only for their stale prices.
    """

    tables: set[str] = field(default_factory=set)
    fields: set[str] = field(default_factory=set)
    doubts: list[str] = field(default_factory=list)
    stale: tuple[str, ...] = ()

    @property
    def read_bars(self) -> bool:
        return bool(self.tables - {"data"})

    @property
    def notes(self) -> list[Notice]:
        """Each doubt once, without those about fields that nobody read."""
        return about_fields_read(dict.fromkeys(self.doubts), self.fields)

    def add(self, other: "Usage", *, notes: bool = True) -> None:
        """Include what `other` has read, and with `notes` also its doubts."""
        self.tables |= other.tables
        self.fields |= other.fields
        if notes:
            self.doubts += other.doubts


class WindowTables(Mapping[str, pd.DataFrame]):
    """A window's tables by name: days × stocks for each part of a bar, and stocks × fields of data.

    They hold nothing from after the last of `rows`. Each one that is read is recorded in `usage`.
    `is_earlier` says that the window came from `window.ago`, which its warnings then mention.
    """

    def __init__(
        self, market: Market, rows: slice, returns: pd.DataFrame, usage: Usage, *, is_earlier: bool
    ) -> None:
        self._market = market
        self._rows = rows
        self._returns = returns
        self._stocks = returns.columns
        self._is_earlier = is_earlier
        self.usage = usage
        self._names = [name for name in BARS if getattr(market, name) is not None] + ["data"]
        self._cache: dict[str, pd.DataFrame] = {}
        self.fields_read = usage.fields

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._names:
            raise KeyError(name)
        if name not in self._cache:
            self.usage.tables.add(name)
            self._cache[name] = self._data() if name == "data" else self._bars(name)
        return self._cache[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def recording_in(self, usage: Usage) -> "WindowTables":
        """The same tables, with what is read of them recorded in another Usage."""
        return WindowTables(self._market, self._rows, self._returns, usage, is_earlier=False)

    def belong_to(self, window: Window) -> bool:
        """Whether `window` still has all the stocks and returns that these were made for."""
        returns = self._returns
        if window._months is not None:
            returns = returns.tail(len(window.returns))
        return returns.equals(window.returns)

    def _bars(self, name: str) -> pd.DataFrame:
        """One part of the bars, adjusted so that the last close is the one quoted on that day."""
        market, rows = self._market, self._rows
        columns = market.columns_of(self._stocks)
        close = market.close.to_numpy()[rows].take(columns, axis=1)
        values = getattr(market, name).to_numpy()[rows].take(columns, axis=1)
        if name == "open" and np.array_equal(values, close):
            text = "the data has no opens, so window.open repeats the closes"
            self.usage.doubts.append(Notice(text, "prices"))
        self.usage.doubts += price_level_notes(market, self._stocks)
        quoted_close = market.price_level(rows.stop - 1, columns)
        last_close = close[-1]
        if name == "volume":
            adjusted = values * (last_close / quoted_close)
        else:
            # Dividing first makes the last close the quoted one to the last bit.
            adjusted = values / last_close * quoted_close
        return pd.DataFrame(adjusted, market.sessions[rows], self._stocks, copy=False)

    def _data(self) -> pd.DataFrame:
        """Stocks × fields: the latest values that were public on the window's last day."""
        day = day_number(self._market.sessions[self._rows.stop - 1])
        columns = {}
        for name, dated_values in self._market.data.items():
            columns[name], ages = dated_values.as_of(day, self._stocks)
            self._check_ages(name, dated_values, ages)
        return pd.DataFrame(columns, self._stocks)

    def _check_ages(self, name: str, dated_values: DatedValues, ages: Floats) -> None:
        """Record a doubt if a field has no values yet, or many old ones. `ages` are in days."""
        prefix = "in an earlier window, " if self._is_earlier else ""
        known_count = np.sum(~np.isnan(ages))
        if not known_count:
            text = f"{prefix}no eligible stock had a value of {name} yet"
            self.usage.doubts.append(Notice(text, "data", fields=[name]))
            return
        if not dated_values.is_dated:
            return
        stale_count = np.sum(ages > dated_values.stale_after)
        if stale_count > _MOST_STALE * known_count:
            text = (
                f"{prefix}{name} was stale: over a tenth of its values were more than "
                f"{dated_values.stale_after:.0f} days old"
            )
            self.usage.doubts.append(grave(text, "stale").about([name]))


def price_level_notes(market: Market, stocks: pd.Index) -> list[str]:
    """A warning, unless the prices of all `stocks` are known to be those paid on the day."""
    if market.as_traded.issuperset(stocks):
        return []
    adjustments = "splits" if market.unadjusted is not None else "splits and dividends"
    text = (
        f"price levels may know the future, as the data may have later {adjustments} applied; "
        "one stock's price ratios and its value traded are not affected by splits"
    )
    return [Notice(text, "price-levels")]


def usage_of(window: Window) -> Usage:
    """What has been read of a window that was cut from a Market."""
    assert isinstance(window._tables, WindowTables)
    return window._tables.usage
