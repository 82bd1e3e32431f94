"""Finding the header and the footer among a text file's or a sheet's rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sparsefolio.feeds.tables.dates import looks_like_date
from sparsefolio.feeds.tables.headers import (
    BAR_ROLES,
    TableKind,
    find_roles,
    has_given_role,
    is_unnamed,
    plain_name,
    role_of,
    split_levels,
    with_roles,
    written_name,
)
from sparsefolio.market.symbols import is_error_cell, looks_like_ticker

Row = list[str]
NumberedRow = tuple[int, Row]
"""A row with its line number in the file."""

ROWS_SEARCHED = 100
_CELLS_SEARCHED = 24
_DATED_TITLE_ROWS = 5
# Names too common to mean a date, unless the cell below counts days or seconds.
_COUNTED_DAYS = frozenset({"time", "t", "unix", "epoch", "data", "day"})
_NUMBER = re.compile(r"(?i)\W*(?:(?:usd|eur|gbp)\W*)?\d[\d\W]*(?:e[-+]?\d+|[kmbt]|usd|eur|gbp)?")
_TELLING_ROLES = frozenset({"close", "adjusted", "return", "symbol", "add"})


@dataclass(frozen=True)
class Header:
    """A table's column names.

    Attributes:
        last_row: The position of the last header row; the data follows it.
        names: One for each column. The column of dates is called date, unless it is a start.
        owners: Each column's symbol, where a second header row gives one.
        written: The header row as it stands in the file.
        by_symbol: Whether no column is named as a date, so that `date_at` is that of symbols.
    """

    last_row: int
    date_at: int
    names: Row
    owners: Row | None
    written: Row
    by_symbol: bool = False

    @property
    def names_dates(self) -> bool:
        name = self.written[self.date_at]
        is_named = role_of(name) in ("date", "start") or role_of(name, "data") == "date"
        return self.by_symbol or is_named or has_given_role(self.names[self.date_at])

    def is_footer(self, row: Row) -> bool:
        """Whether a row at the end of the file is a note, a total or a blank."""
        cell = cell_at(row, self.date_at)
        if self.by_symbol:
            is_note = sum(map(bool, row)) == 1 and not looks_like_ticker(cell)
            return not any(row) or is_note or cell.casefold() == "total"
        if looks_like_date(cell, counts=True) or (not cell and _has_ticker(row, self.names)):
            return False
        # A row cut short or with a mistyped date must be reported, not dropped.
        if re.search(r"\d", cell) and len(row) >= len(self.names) and not _is_wordy(row):
            return False
        return re.fullmatch(r"\d[\d\s./:-]{4,}", cell) is None


def find_header(rows: Sequence[Row], kind: TableKind) -> Header | None:
    """The header among the first rows: it names a date or the kind's keys, or dates follow it."""
    header = _find_header([with_roles(row, kind.given) for row in rows], kind)
    return header and replace(header, written=[written_name(cell) for cell in header.written])


def _find_header(rows: Sequence[Row], kind: TableKind) -> Header | None:
    filled = [at for at, row in enumerate(rows) if any(row) and not is_comment(row)]
    fallback, dated_rows = None, 0
    for order, at in enumerate(filled):
        row = rows[at]
        if len(row) < 2:
            continue
        if _dated_cells(row, codes=False):
            dated_rows += 1
            if fallback and dated_rows > _DATED_TITLE_ROWS:
                break
            continue
        above = [rows[before] for before in filled[max(order - 2, 0) : order]]
        below = [rows[after] for after in filled[order + 1 : order + 3]]
        if header := _keyed_header(at, row, below, kind):
            return header
        roles = find_roles(row, kind.name)
        if (date_at := roles.get("date")) is not None:
            dated = [looks_like_date(cell_at(lower, date_at), counts=True) for lower in below]
            if dated == [False, True] and _is_wordy(below[0]) and not _has_ticker(below[0], row):
                return _header(filled[order + 1], date_at, row, [row, below[0]])
            if dated[:1] == [True] or _TELLING_ROLES & roles.keys():
                return _header(at, date_at, row, _levels(above, row))
        if fallback is None and below:
            fallback = _header_above_dates(at, row, above, below[0])
    return fallback


def _keyed_header(at: int, row: Row, below: list[Row], kind: TableKind) -> Header | None:
    """A row that names the kind's keys and no date, unless it is a title."""
    roles = find_roles(row, kind.name)
    # pandas leaves the header above an index of tickers blank.
    is_index = is_unnamed(row[0]) and all(re.fullmatch(r"[A-Z][A-Z.-]*", one[0]) for one in below)
    if is_index and all(row[1:]) and kind.name == "data":
        roles.setdefault("symbol", 0)
    if not (kind.keys and below and row[1]) or "date" in roles or set(kind.keys) - roles.keys():
        return None
    if any(below[0][len(row) :]) or ("date" in find_roles(below[0]) and _is_wordy(below[0])):
        return None
    return Header(at, roles[kind.keys[0]], row, None, row, by_symbol=True)


def _header_above_dates(at: int, row: Row, above: list[Row], below: Row) -> Header | None:
    cells = [cell for cell in _dated_cells(below, codes=True) if cell < len(row)] or [
        cell
        for cell, name in enumerate(row[:_CELLS_SEARCHED])
        if plain_name(name) in _COUNTED_DAYS and looks_like_date(cell_at(below, cell), counts=True)
    ]
    if not cells or sum(map(bool, below)) < 2:
        return None
    # A spelled date is surer than digits alone, which may be an identifier.
    date_at = min(cells, key=lambda cell: below[cell].isdigit())
    has_units = bool(above) and _is_units(above[-1], row, date_at)
    return _header(at, date_at, above[-1] if has_units else row, _levels(above, row))


def is_number(cell: str) -> bool:
    """Whether it is digits with any signs, marks and units, as numbers and most dates are."""
    return _NUMBER.fullmatch(cell) is not None


def is_comment(row: Row) -> bool:
    first = row[0] if row else ""
    return first.startswith("#") and not first.startswith("#N/") and not any(map(role_of, row[1:]))


def cell_at(row: Row, at: int) -> str:
    return row[at] if at < len(row) else ""


def _dated_cells(row: Row, *, codes: bool) -> list[int]:
    """Where dates are. Past the first cell, six digits may be a ticker instead of a month."""
    cells = enumerate(row[:_CELLS_SEARCHED])
    return [
        at
        for at, cell in cells
        if looks_like_date(cell) and (codes or at == 0 or not re.fullmatch(r"\d{6}", cell))
    ]


def _has_ticker(row: Row, names: Row) -> bool:
    """Whether a row as wide as the header has a ticker in the column of symbols."""
    at = find_roles(names).get("symbol")
    if at is None or len(row) < len(names):
        return False
    return row[at].isupper() and looks_like_ticker(row[at]) and row[at] != "TOTAL"


def _is_wordy(row: Row) -> bool:
    """Whether a row has no number or date, like one of units or of tickers."""
    return not any(re.fullmatch(r"\W*\d[\d\W]*(e-\d+)?", cell) for cell in row[:_CELLS_SEARCHED])


def _is_units(upper: Row, lower: Row, date_at: int) -> bool:
    """Whether `lower` gives units for the names in `upper`: units repeat, and names do not."""
    names, units = upper[date_at + 1 :], lower[date_at + 1 :]
    if len(names) == len(units):
        # A series that the vendor could not deliver has neither.
        pairs = [pair for pair in zip(names, units, strict=True) if any(pair)]
        names, units = [name for name, _ in pairs], [unit for _, unit in pairs]
    distinct = all(names) and len(set(names)) == len(names)
    return len(names) == len(units) > len(set(units)) and distinct


def _levels(above: list[Row], row: Row) -> list[Row]:
    """The two rows that might hold fields and tickers."""
    # yfinance writes those two, and then a row that names only the dates.
    if 2 * sum(map(bool, row)) <= len(row):
        return above
    # Bloomberg describes each field in a row between the tickers and the fields.
    is_described = len(above) == 2 and all(
        role_of(cell) in BAR_ROLES or is_error_cell(cell) for cell in (cell_at(above[1], 1), row[1])
    )
    return [*(above[:1] if is_described else above[-1:]), row]


def _header(last_row: int, date_at: int, row: Row, levels: list[Row]) -> Header:
    names, owners = _two_levels(levels, date_at) or (list(row), None)
    if owners is None and sum(map(bool, row)) == 1 and [*map(len, levels)] == [len(row)] * 2:
        # The two rows above have names that we do not know, which messages should show.
        names = [
            own or "_".join(filter(None, pair)) for own, *pair in zip(row, *levels, strict=True)
        ]
    if role_of(names[date_at]) != "start" and not has_given_role(names[date_at]):
        names[date_at] = "date"
    return Header(last_row, date_at, names, owners, row)


def _two_levels(levels: list[Row], date_at: int) -> tuple[Row, Row] | None:
    width = max(map(len, levels), default=0)
    if len(levels) != 2 or width <= date_at:
        return None
    upper, lower = ([*row, *[""] * (width - len(row))] for row in levels)
    is_labelled = "symbol" in (role_of(upper.pop(date_at)), role_of(lower.pop(date_at)))
    is_labelled |= cell_at(upper, 0).endswith((" Equity", " Index"))
    # A spreadsheet merges equal neighbours, which leaves all but the first of them blank.
    for at in range(1, len(upper)):
        upper[at] = upper[at] or upper[at - 1]
    split = split_levels(upper, lower)
    if split is None:
        return None
    fields, owners = split
    # Otherwise the second row is a title, or gives units.
    if not is_labelled and (len(set(fields)) == len(fields) or not all(owners)):
        return None
    fields.insert(date_at, "")
    owners.insert(date_at, "")
    return fields, owners
