"""A window's bars and data, made from the Market when they are first asked for."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from sparsefolio.market.dated_values import day_number
from sparsefolio.market.market import Market
from sparsefolio.notices import (
    Notice,
    about_fields_read,
    grave,
)
from sparsefolio.selectors.window import BARS

# A few companies are always late with their reports.
_MOST_STALE = 0.1


class WindowTables(Mapping[str, pd.DataFrame]):
    """Gives nothing past the last of `rows`, and remembers in `read` what it gave."""

    def __init__(self, market: Market, rows: slice, stocks: pd.Index) -> None:
        self._market, self._rows, self._stocks = market, rows, stocks
        self._names = [name for name in BARS if getattr(market, name) is not None] + ["data"]
        self._notes: dict[str, list[str]] = {}
        self.read: dict[str, pd.DataFrame] = {}
        self.fields_read: set[str] = set()

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._names:
            raise KeyError(name)
        if name not in self.read:
            self._notes[name] = []
            self.read[name] = self._data() if name == "data" else self._bars(name)
        return self.read[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    @property
    def notes(self) -> list[Notice]:
        """What is doubtful about the tables that were read."""
        notes = (note for notes in self._notes.values() for note in notes)
        return about_fields_read(notes, self.fields_read)

    def _bars(self, name: str) -> pd.DataFrame:
        market, rows = self._market, self._rows
        columns = market.columns_of(self._stocks)
        close = market.close.to_numpy()[rows].take(columns, axis=1)
        values = getattr(market, name).to_numpy()[rows].take(columns, axis=1)
        if name == "open" and np.array_equal(values, close):
            text = "the data has no opens, so window.open repeats the closes"
            self._notes[name].append(Notice(text, "prices"))
        self._notes[name] += price_level_notes(market, self._stocks)
        # Dividing first makes the last close the quoted one to the last bit.
        level, last = market.price_level(rows.stop - 1, columns), close[-1]
        adjusted = values * (last / level) if name == "volume" else values / last * level
        return pd.DataFrame(adjusted, market.sessions[rows], self._stocks, copy=False)

    def _data(self) -> pd.DataFrame:
        day, table = day_number(self._market.sessions[self._rows.stop - 1]), {}
        for name, field in self._market.data.items():
            table[name], ages = field.as_of(day, self._stocks)
            known = np.sum(~np.isnan(ages))
            if not known:
                text = f"no eligible stock had a value of {name} yet"
                self._notes["data"].append(Notice(text, "data", fields=[name]))
            elif field.is_dated and np.sum(ages > field.stale_after) > _MOST_STALE * known:
                text = (
                    f"{name} was stale: over a tenth of its values were more than "
                    f"{field.stale_after:.0f} days old"
                )
                self._notes["data"].append(grave(text, "stale").about([name]))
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
