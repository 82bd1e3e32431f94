"""Changes of ticker, so that a company stays the same member and the same holding."""

import csv
import re
from dataclasses import dataclass
from datetime import date
from functools import cache
from importlib.resources import files
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.dates import read_days
from sparsefolio.feeds.tables.files import read_one_table
from sparsefolio.feeds.tables.headers import plain_name
from sparsefolio.feeds.tables.table import Table, table_from_frame
from sparsefolio.market.symbols import listing, symbol_key
from sparsefolio.settings.data import SP500, DataSettings, DateOrder

_SIDES = {
    "old": re.compile(r"(old|from|previous|former)(ticker|symbol)?"),
    "new": re.compile(r"(new|to)(ticker|symbol)?"),
}
# Another member of the index has traded under these since the day of the change.
_REUSED_IN_SP500 = frozenset({"IR"})


@dataclass(frozen=True, order=True)
class Rename:
    """From `day` on, the company that was `old` trades as `new`."""

    day: date
    old: str
    new: str
    is_reused: bool = False


@dataclass(frozen=True)
class Renames:
    """Changes of ticker, oldest first."""

    changes: tuple[Rename, ...] = ()

    def current_symbol(self, symbol: str, since: date | None, until: date) -> str:
        """The ticker on `until` of what was called `symbol` on `since`.

        Without `since`, a ticker that is known to have passed to another company means that one.
        """
        steps = self.after(symbol, since, until)
        if not steps or (since is None and steps[0].is_reused):
            return symbol
        return steps[-1].new

    def after(self, symbol: str, since: date | None, until: date = date.max) -> list[Rename]:
        """The changes that followed for what was called `symbol` on `since`."""
        steps, day, key = [], _day_of(since or date.min), symbol_key(symbol)
        until = _day_of(until)
        for change in self.changes:
            # A company changes once a day at most, which lets two swap their tickers.
            if day < change.day <= until and symbol_key(change.old) == key:
                steps.append(change)
                day, key = change.day, symbol_key(change.new)
        return steps

    def before(self, symbol: str, until: date) -> list[Rename]:
        """The changes that led to what is called `symbol` on `until`, newest first."""
        steps: list[Rename] = []
        for change in reversed(self.changes):
            is_earlier = change.day < steps[-1].day if steps else change.day <= until
            if is_earlier and symbol_key(change.new) == symbol_key(
                steps[-1].old if steps else symbol
            ):
                steps.append(change)
        return steps


def load_renames(settings: DataSettings) -> Renames:
    """The changes in `--renames`, added to the built-in ones if the membership is sp500."""
    own = read_renames(settings.renames, settings)
    if not settings.uses_sp500 or (settings.renames or "").lower() == "none":
        return own
    mentioned = {symbol_key(change.old) for change in own.changes}
    kept = [change for change in sp500_renames().changes if symbol_key(change.old) not in mentioned]
    return Renames(tuple(sorted([*own.changes, *kept])))


def read_renames(
    source: str | PathLike[str] | pd.DataFrame | None, settings: DataSettings
) -> Renames:
    if isinstance(source, pd.DataFrame):
        return _from_table(table_from_frame(source, "`renames`"), settings.date_order)
    if not isinstance(source, str | PathLike | None):
        raise DataError(
            "`renames` must be a file, or a DataFrame with the columns date, old and new."
        )
    if source is None or str(source).lower() == "none":
        return Renames()
    if str(source).lower() == SP500:
        return sp500_renames()
    return _from_table(read_one_table(Path(source), settings.encoding), settings.date_order)


@cache
def sp500_renames() -> Renames:
    lines = files(__package__).joinpath("sp500_renames.csv").read_text("utf-8").splitlines()
    return Renames(
        tuple(
            Rename(date.fromisoformat(day), old, new, old in _REUSED_IN_SP500)
            for day, old, new, _ in csv.reader(lines[1:])
        )
    )


def _day_of(moment: date) -> date:
    """A Timestamp passes for a date, but cannot be compared with one."""
    return date(moment.year, moment.month, moment.day)


def _from_table(table: Table, order: DateOrder | None) -> Renames:
    names, sides = [plain_name(header) for header in table.headers], []
    for pattern in _SIDES.values():
        at = next((at for at, name in enumerate(names) if pattern.fullmatch(name)), None)
        if at is None:
            raise DataError(
                f"{table.name} is not a list of renames: its columns are {listing(table.headers)}. "
                "Use date,old,new."
            )
        codes, texts = table.texts(at)
        sides.append([texts[code].upper() for code in codes])
    changes: dict[tuple[date, str], Rename] = {}
    days = read_days(table, table.date_position(), order)
    for row, (day, old, new) in enumerate(zip(days, *sides, strict=True)):
        if np.isnat(day) and not (old or new):
            continue
        if np.isnat(day) or not (old and new):
            raise table.error(row, "a rename needs a date, an old and a new ticker. Fill them in.")
        change = Rename(day.item(), old, new)
        if changes.setdefault((change.day, symbol_key(old)), change).new != new:
            raise table.error(row, f"{old} gets two new tickers on {day}. Keep one.")
    return Renames(tuple(sorted(changes.values())))
