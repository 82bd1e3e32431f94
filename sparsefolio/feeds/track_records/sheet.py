"""A record's table as columns of numbers in the order of time."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.dates import holds_dates
from sparsefolio.feeds.tables.headers import (
    columns_option,
    find_roles,
    has_given_role,
    is_unnamed,
    role_of,
    written_name,
)
from sparsefolio.feeds.tables.numbers import has_percent_signs, read_numbers
from sparsefolio.feeds.tables.table import MISSING, Table
from sparsefolio.feeds.track_records.names import Meaning, meaning_of, words_of
from sparsefolio.feeds.track_records.record import Notes
from sparsefolio.feeds.track_records.stamps import Stamps, read_stamps
from sparsefolio.settings.data import DataSettings

KIND = "record"
# A number, perhaps in a currency that cannot be read, as in "250 kr" or "SEK 250"
_AMOUNT = re.compile(r"(?:[^\W\d]{1,3}\.? )?[^\w\s]*\d[\d\s.,']*[^\w\s]*(?: ?[^\W\d]{1,3}\.?)?")
_ROLE_MEANINGS = {"paid_in": "deposit", "ignore": None, "weight": None}


@dataclass(frozen=True)
class Column:
    """A column of numbers.

    Attributes:
        at: Its position in the table.
        given: The role that `--columns` gives it.
        meaning: What that role says, or else its name.
    """

    at: int
    name: str
    given: str | None
    meaning: Meaning | None
    is_percent: bool

    @classmethod
    def of(cls, table: Table, at: int) -> "Column":
        header = table.headers[at]
        name, role = written_name(header), role_of(header, KIND)
        given = role if has_given_role(header) else None
        meaning = meaning_of(name)
        if given or (meaning is None and role in ("value", "return", "deposit", "withdrawal")):
            meaning = cast("Meaning | None", _ROLE_MEANINGS.get(role or "", role))
        is_percent = "%" in name or has_percent_signs(table, at)
        return cls(at, name, given, meaning, is_percent)

    @property
    def label(self) -> str:
        return f"column {self.at + 1}" if is_unnamed(self.name) else self.name

    @property
    def words(self) -> str:
        return words_of(self.name)

    def named_as(self, role: str) -> str:
        """The flag that gives it a role."""
        return columns_option(role, self.name)


@dataclass(frozen=True, eq=False)
class Sheet:
    """A dated table. A cell that is no number is blank, until `checked` has seen its column.

    Attributes:
        columns: The columns of numbers, less the `ignored` ones.
        cells: The numbers in the table's own order of rows, under the columns' positions.
    """

    table: Table
    settings: DataSettings
    date_at: int
    symbol_at: int | None
    stamps: Stamps
    columns: Sequence[Column]
    ignored: Sequence[Column]
    cells: pd.DataFrame

    @classmethod
    def of(cls, table: Table, settings: DataSettings, notes: Notes) -> "Sheet":
        roles = find_roles(table.headers, KIND)
        date_at = roles.get("date", table.date_position())
        stamps = read_stamps(table, date_at, settings, notes)
        beside = [at for at in range(len(table.headers)) if at != date_at]
        cells = _cells(table, beside, settings, strict=())
        symbol_at = roles.get("symbol")
        if symbol_at is not None and _holds_amounts(table, symbol_at, cells, stamps):
            symbol_at = None
        beside = [at for at in beside if at != symbol_at]
        columns = [
            Column.of(table, at)
            for at in beside
            if len(beside) == 1 or holds_numbers(table, at, cells[at])
        ]
        ignored = [column for column in columns if column.given == "ignore"]
        used = [column for column in columns if column.given != "ignore"]
        if not used:
            raise DataError(f"{table.name} has no column of numbers beside its dates.")
        return cls(table, settings, date_at, symbol_at, stamps, used, ignored, cells)

    @property
    def name(self) -> str:
        return self.table.name

    def meaning(self, *meanings: Meaning) -> list[Column]:
        return [column for column in self.columns if column.meaning in meanings]

    def text_positions(self) -> list[int]:
        taken = {self.date_at, *(column.at for column in (*self.columns, *self.ignored))}
        headers = enumerate(self.table.headers)
        return [at for at, name in headers if at not in taken and role_of(name, KIND) != "ignore"]

    def checked(self, columns: Sequence[Column]) -> "Sheet":
        """The sheet once every cell of these columns has proved a dated number or a blank."""
        strict = [column.at for column in columns]
        positions = [int(at) for at in self.cells.columns]
        cells = _cells(self.table, positions, self.settings, strict)
        numbers = cells[strict].to_numpy()
        is_undated = self.stamps.days.isna() & ~np.isnan(numbers).all(axis=1)
        is_faulty = is_undated | np.isinf(numbers).any(axis=1)
        if is_faulty.any():
            raise self.table.error(int(is_faulty.argmax()), "a value has no date, or is infinite.")
        return replace(self, cells=cells)

    def with_cells(self, column: Column, numbers: pd.Series) -> "Sheet":
        cells = self.cells.copy()
        cells[column.at] = numbers
        return replace(self, cells=cells)

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The cells by (day, moment). Of rows for one moment, the one that counts comes last."""
        index = pd.MultiIndex.from_arrays([self.stamps.days, self.stamps.moments])
        rows = self.cells.set_axis(index)[self.stamps.days.notna()]
        if self.settings.duplicates == "first":
            rows = rows.iloc[::-1]
        order = np.argsort(rows.index.get_level_values(1).to_numpy(), kind="stable")
        return rows.iloc[order].replace([np.inf, -np.inf], np.nan)

    @cached_property
    def is_intraday(self) -> bool:
        return self.stamps.moments.nunique() > self.stamps.days.nunique()

    def closing(self, column: Column) -> pd.Series:
        """Each day's last number, on the days that have one."""
        return self.rows[column.at].dropna().groupby(level=0).last()

    def summed(self, column: Column) -> pd.Series:
        """The sum of each day's numbers, on the days that have one."""
        return self.rows[column.at].dropna().groupby(level=0).sum()

    def by_moment(self, column: Column) -> pd.Series:
        """One number for each moment, under its day."""
        return self.rows[column.at].dropna().groupby(level=[0, 1]).last().droplevel(1)

    def require_one_row_a_moment(self, columns: Sequence[Column]) -> None:
        rows = self.rows[[column.at for column in columns]]
        if self.settings.duplicates or rows.index.is_unique:
            return
        differs = rows.groupby(level=[0, 1]).nunique().max(axis="columns").droplevel(1) > 1
        if not differs.any():
            return
        days = self.stamps.days.dropna()
        order, latest = ("newest", "first") if days[0] > days[-1] else ("oldest", "last")
        raise DataError(
            f"{self.name} has different rows for {differs.idxmax():%Y-%m-%d}, and no times to "
            f"order them by. If they are of one account, {order} first, say --duplicates {latest} "
            "to use each day's latest. If they are of several, keep the rows of one."
        )


def _holds_amounts(table: Table, at: int, cells: pd.DataFrame, stamps: Stamps) -> bool:
    """A column called Stock may hold the stocks' worth. But some tickers are whole numbers."""
    if has_given_role(table.headers[at]) or at not in cells or cells[at].isna().all():
        return False
    has_weights = "weight" in find_roles(table.headers, KIND)
    is_one_row_each = stamps.moments.dropna().is_unique and not has_weights
    return is_one_row_each and holds_numbers(table, at, cells[at])


def holds_numbers(table: Table, at: int, numbers: pd.Series) -> bool:
    """Whether a column is meant for numbers. A blank one is, if it has a name."""
    header = table.headers[at]
    role = role_of(header, KIND)
    if has_given_role(header) and role != "ignore":
        return role not in ("date", "symbol")
    if numbers.notna().all() and role != "date":
        return True
    filled = filled_cells(table, at)
    if not filled:
        return not is_unnamed(header)
    # An amount such as 45123.25 reads as a spreadsheet's day too, so only a name makes it one.
    if (role == "date" or numbers.count() == 0) and holds_dates(table, at):
        return False
    words = [cell for cell in filled if not _AMOUNT.fullmatch(cell)]
    if 2 * max(numbers.count(), len(filled) - len(words)) >= len(filled):
        return True
    # One number among many words is a note. But under a name such as Deposit, words are faults.
    is_expected = role not in (None, "symbol") or meaning_of(header) in ("deposit", "withdrawal")
    return len(words) < len(filled) and (is_expected or len(set(words)) == 1)


def filled_cells(table: Table, at: int) -> list[str]:
    return [cell for cell in table.cells(at) if cell.casefold() not in MISSING]


def _cells(
    table: Table, positions: Sequence[int], settings: DataSettings, strict: Collection[int]
) -> pd.DataFrame:
    optional = set(positions) - set(strict)
    numbers = read_numbers(table, positions, settings.decimal, optional=optional)
    return pd.DataFrame(dict(zip(positions, numbers, strict=True)), dtype=np.float64)
