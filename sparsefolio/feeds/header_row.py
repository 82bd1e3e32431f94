"""Finding the header and the footer among a text file's or a sheet's rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from sparsefolio.feeds.dates import looks_like_date
from sparsefolio.feeds.headers import find_roles, role_of, split_levels

Row = list[str]

ROWS_SEARCHED = 100
_CELLS_SEARCHED = 24
_TELLING_ROLES = frozenset({"close", "adjusted", "return", "symbol", "add"})


@dataclass(frozen=True)
class Header:
    """A table's column names.

    Attributes:
        last_row: The position of the last header row; the data follows it.
        names: One for each column. The column of dates is called date, unless it is a start.
        owners: Each column's symbol, where a second header row gives one.
        written: The header row as it stands in the file.
    """

    last_row: int
    date_at: int
    names: Row
    owners: Row | None
    written: Row

    @property
    def names_dates(self) -> bool:
        return role_of(self.written[self.date_at]) in ("date", "start")

    def is_footer(self, row: Row) -> bool:
        """Whether a row at the end of the file is a note, a total or a blank."""
        cell = row[self.date_at] if self.date_at < len(row) else ""
        if looks_like_date(cell, counts=True):
            return False
        # A row cut short or with a mistyped date must be reported, not dropped.
        return re.fullmatch(r"\d[\d\s./:-]{4,}", cell) is None


def find_header(rows: Sequence[Row]) -> Header | None:
    """The header among the first rows: the row that names a date, or that the dates follow."""
    filled = [at for at, row in enumerate(rows) if any(row) and not is_comment(row)]
    fallback = None
    for order, at in enumerate(filled):
        row = rows[at]
        if len(row) < 2 or any(map(looks_like_date, _without_codes(row))):
            continue
        roles = find_roles(row)
        below = rows[filled[order + 1]] if order + 1 < len(filled) else []
        above = [rows[before] for before in filled[max(order - 2, 0) : order]]
        named = roles.get(
            "start" if "start" in roles and "symbol" in roles and "close" not in roles else "date"
        )
        dated = [n for n, cell in enumerate(below[:_CELLS_SEARCHED]) if looks_like_date(cell)]
        if named is not None and len(below) > named and looks_like_date(below[named], counts=True):
            return _header(at, named, row, above)
        if named is not None and _TELLING_ROLES & roles.keys() and not _is_second_level(row, below):
            return _header(at, named, row, above)
        if dated and dated[0] < len(row) and fallback is None and sum(map(bool, below)) > 1:
            fallback = _header(
                at, max(dated, key=lambda n: (not below[n].isdigit(), -n)), row, above
            )
    return fallback


def is_comment(row: Row) -> bool:
    return (
        bool(row)
        and row[0].startswith("#")
        and not any(map(role_of, row[1:]))
        and row[0][:3] != "#N/"
    )


def _without_codes(row: Row) -> Row:
    """The cells in front, less six-digit numbers: those are tickers in some markets."""
    return [cell for n, cell in enumerate(row[:_CELLS_SEARCHED]) if n == 0 or len(cell) != 6]


def _is_second_level(row: Row, below: Row) -> bool:
    no_numbers = not any(re.search(r"\d[.,/-]\d|^\d+$", cell) for cell in below[:_CELLS_SEARCHED])
    return len(row) == len(below) and no_numbers and split_levels(row, below) is not None


def _header(at: int, date_at: int, row: Row, above: list[Row]) -> Header:
    # yfinance writes fields, tickers, and then a row that names only the dates.
    levels = [*above, row][-2:] if sum(map(bool, row)) > 1 else above
    names, owners = list(row), None
    if len(levels) == 2 and (split := _two_levels(levels[0], levels[1], date_at)):
        names, owners = split
    if date_at < len(names) and role_of(names[date_at]) != "start":
        names[date_at] = "date"
    return Header(at, date_at, names, owners, row)


def _two_levels(upper: Row, lower: Row, date_at: int) -> tuple[Row, Row] | None:
    upper = [*upper, *[""] * (len(lower) - len(upper))]
    first = date_at + 1
    if len(upper) != len(lower) or first >= len(lower) or not upper[first]:
        return None
    is_full = all(upper[first:]) and role_of(upper[0]) in ("symbol", "close", "date", None)
    if not is_full and upper[0] and role_of(upper[0]) not in ("symbol", "close"):
        return None
    # A spreadsheet merges equal neighbours, which leaves all but the first of them blank.
    for at in range(first + 1, len(upper)):
        upper[at] = upper[at] or upper[at - 1]
    split = split_levels(upper[first:], lower[first:])
    if split is None or any(" " in owner for owner in split[1]):
        return None
    return [""] * first + split[0], [""] * first + split[1]
