"""Changes of ticker, so that a company stays the same member and the same holding."""

import csv
from dataclasses import dataclass
from datetime import date
from functools import cache
from importlib.resources import files
from os import PathLike

import numpy as np
import pandas as pd

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.dates import holds_dates, read_days
from sparsefolio.feeds.tables.finding import find_table
from sparsefolio.feeds.tables.headers import find_roles, written_name
from sparsefolio.feeds.tables.table import Table
from sparsefolio.market.symbols import cannot_be_symbol, listing, symbol_key
from sparsefolio.settings.data import SP500, DataSettings, DateOrder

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
    name = str(source).lower() if isinstance(source, str | PathLike | None) else ""
    if name in ("none", SP500):
        return sp500_renames() if name == SP500 else Renames()
    return _from_table(find_table(source, "renames", settings), settings.date_order)


@cache
def sp500_renames() -> Renames:
    lines = files("sparsefolio.feeds").joinpath("sp500_renames.csv").read_text("utf-8").splitlines()
    return Renames(
        tuple(
            Rename(date.fromisoformat(day), old, new, old in _REUSED_IN_SP500)
            for day, old, new, _ in csv.reader(lines[1:])
        )
    )


def _day_of(moment: date) -> date:
    """A Timestamp passes for a date, but cannot be compared with one."""
    return date(moment.year, moment.month, moment.day)


def _first_dates(table: Table) -> int:
    return next((at for at in range(len(table.headers)) if holds_dates(table, at)), 0)


def _from_table(table: Table, order: DateOrder | None) -> Renames:
    roles = find_roles(table.headers, "renames")
    if not {"old", "new"} <= roles.keys():
        raise DataError(
            f"{table.name} is not a list of renames: its columns are "
            f"{listing([*map(written_name, table.headers)])}. Use date,old,new, or name them "
            "with --columns date=NAME,old=NAME,new=NAME."
        )
    sides = [
        ["" if cannot_be_symbol(cell) else cell.upper() for cell in table.cells(roles[side])]
        for side in ("old", "new")
    ]
    changes: dict[tuple[date, str], Rename] = {}
    days = read_days(table, roles["date"] if "date" in roles else _first_dates(table), order)
    for row, (day, old, new) in enumerate(zip(days, *sides, strict=True)):
        if np.isnat(day) and not (old or new):
            continue
        if np.isnat(day) or not (old and new):
            raise table.error(row, "a rename needs a date, an old and a new ticker. Fill them in.")
        change = Rename(day.item(), old, new)
        if changes.setdefault((change.day, symbol_key(old)), change).new != new:
            raise table.error(row, f"{old} gets two new tickers on {day}. Keep one.")
    return Renames(tuple(sorted(changes.values())))
