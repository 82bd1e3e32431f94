"""A fact sheet's grid of years and months."""

import re

import numpy as np
import pandas as pd

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.headers import find_roles, plain_name
from sparsefolio.feeds.tables.numbers import read_numbers
from sparsefolio.feeds.tables.table import Table
from sparsefolio.feeds.track_records import series
from sparsefolio.feeds.track_records.record import Notes, TrackRecord
from sparsefolio.feeds.track_records.sheet import KIND, Column, holds_numbers
from sparsefolio.settings.data import DataSettings
from sparsefolio.settings.run import RecordKind

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YEARLY = re.compile(r"\b(ytd|itd|year|yr|annual\w*|yearly|total|fy|eoy|fund)\b")


def is_grid(table: Table) -> bool:
    return {"jan", "dec"} <= find_roles(table.headers, KIND).keys()


def read_grid(
    table: Table, kind: RecordKind | None, settings: DataSettings, notes: Notes
) -> tuple[pd.Series, RecordKind, series.Hints]:
    """The numbers by month's end, and what they are."""
    first = find_roles(table.headers, KIND)["jan"]
    positions = list(range(first, first + 12))
    if tuple(plain_name(name)[:3] for name in table.headers[first : first + 12]) != _MONTHS:
        raise DataError(f"{table.name} should have the twelve months in order, after the year.")
    numbers = _by_month(table, positions, settings).dropna()
    series.require_two_numbers(table.name, numbers)
    hints = series.Hints("return", any(Column.of(table, at).is_percent for at in positions))
    kind = kind or series.evident_kind(numbers, hints)
    if kind is None and numbers.min() > 20:
        raise DataError(f"{table.name} seems to hold values, not returns. Say --kind values.")
    if kind is None:
        raise series.unclear(table.name, numbers, hints)
    _report_other_columns(table, positions, settings, notes)
    return numbers, kind, hints


def record_of_returns(
    name: str, numbers: pd.Series, kind: RecordKind, hints: series.Hints, notes: Notes
) -> TrackRecord:
    growth, what = series.compounded(name, numbers, kind, hints, notes)
    return TrackRecord(*series.without_flat_start(growth, what))


def _by_month(table: Table, positions: list[int], settings: DataSettings) -> pd.Series:
    years = pd.to_numeric(pd.Series(table.cells(0)).str.extract(r"^(\d{4})\b")[0])
    numbers = np.column_stack(read_numbers(table, positions, settings.decimal))
    is_faulty = (years.isna() | years.duplicated()).to_numpy() & ~np.isnan(numbers).all(axis=1)
    if is_faulty.any():
        raise table.error(
            int(is_faulty.argmax()), "each row of a grid of months must begin with a new year."
        )
    ends = [
        pd.Period(year=int(year), month=month, freq="M").end_time.normalize()
        for year in years.dropna()
        for month in range(1, 13)
    ]
    return pd.Series(numbers[years.notna()].ravel(), pd.DatetimeIndex(ends)).sort_index()


def _report_other_columns(
    table: Table, months: list[int], settings: DataSettings, notes: Notes
) -> None:
    others = [at for at in range(1, len(table.headers)) if at not in months]
    numbers = read_numbers(table, others, settings.decimal, optional=others)
    unused = []
    for at, cells in zip(others, numbers, strict=True):
        if not holds_numbers(table, at, pd.Series(cells)):
            continue
        column = Column.of(table, at)
        if column.given or column.meaning or _YEARLY.search(column.words):
            unused.append(column.label)
        else:
            cure = f"say {column.named_as('ignore')}" if column.name else "delete it"
            notes.withhold_pass(
                f"the column {column.label} was not understood (if it does not matter, {cure})"
            )
    if unused:
        notes.warn(f"Only the months of {table.name} were used, and not {', '.join(unused)}.")
