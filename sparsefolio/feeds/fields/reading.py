"""One table's fields. A fault in a column is a warning about that field, and stops nothing."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sparsefolio.errors import DataError
from sparsefolio.feeds.fields.dating import Dating, find_dating
from sparsefolio.feeds.fields.dimensions import one_dimension
from sparsefolio.feeds.tables.dates import holds_dates, holds_periods, looks_like_date
from sparsefolio.feeds.tables.header_row import is_number
from sparsefolio.feeds.tables.headers import (
    columns_option,
    find_roles,
    has_given_role,
    is_unnamed,
    role_of,
    written_name,
)
from sparsefolio.feeds.tables.numbers import find_mark, read_numbers
from sparsefolio.feeds.tables.table import MISSING, Column, Reading, Table, UnrelatedFileError
from sparsefolio.market.dated_values import ALWAYS, Reports
from sparsefolio.market.symbols import cannot_be_symbol, is_error_cell, listing, looks_like_ticker
from sparsefolio.notices import Notice, grave, of_kind
from sparsefolio.settings.data import DataSettings

_CELLS_TO_JUDGE = 200
# Three decimals may be a thousand's digits, and 20240131.0 is a date that pandas has written.
_DECIMAL = re.compile(r"-?(?!\d{6,8}\.0$)\d+\.(\d\d?|\d{4,})")


@dataclass(frozen=True)
class TableFields:
    """`columns` has each field's name and rows, whose codes are positions in `symbols`."""

    table: Table
    symbols: list[str]
    columns: list[tuple[str, Reports]]
    dating: Dating
    dimension: list[str]
    reading: Reading
    notes: list[Notice]


def read_fields(table: Table, settings: DataSettings) -> TableFields:
    """A long table, one stock's table, or one field's table of dates × symbols."""
    table, dimension, notes = one_dimension(table, settings)
    contents = [_content(table, at) for at in range(len(table.headers))]
    symbol_at = _symbol_column(table, contents)
    if symbol_at is None:
        codes, symbols = np.zeros(len(table.column(0)), np.int32), [_own_symbol(table, contents)]
    else:
        codes, symbols = table.texts(symbol_at)
    is_wide = symbol_at is None and not symbols[0]
    dated = [at for at, content in enumerate(contents) if content == "date" and at != symbol_at]
    dating = find_dating(table, dated, codes.astype(np.intp), settings.date_order)
    if symbol_at is None and dating.days is None:
        raise _no_symbols(table, contents)
    names = _field_names(table, contents, (dating.at, symbol_at), is_wide, notes)
    positions = list(names)
    columns = _values(table, names, contents, settings, notes)
    owned = np.array([is_wide or bool(one and not cannot_be_symbol(one)) for one in symbols])[codes]
    kept = _placed_rows(table, dating, owned, columns, notes)
    days, periods = (
        np.full(len(codes), ALWAYS)[kept] if own is None else own.astype(np.int64)[kept]
        for own in (dating.days, dating.periods)
    )
    if is_wide:
        symbols, count = [written_name(table.headers[at]) for at in positions], len(positions)
        values = np.concatenate([columns[at][kept] for at in positions])
        owners = np.arange(count).repeat(len(days))
        fields = [
            (table.label, Reports(owners, np.tile(days, count), np.tile(periods, count), values))
        ]
    else:
        owners = codes[kept].astype(np.intp)
        fields = [
            (names[at], Reports(owners, days, periods, columns[at][kept])) for at in positions
        ]
    notes += [*table.warnings, *dating.notes, *_restatement_notes(table, dating)]
    every = [name for name, _ in fields]
    about = [note if note.fields else note.about(every) for note in of_kind("data", notes)]
    reading = _reading(table, contents, symbol_at, dating, positions, is_wide, dimension)
    return TableFields(table, symbols, fields, dating, dimension, reading, about)


def _field_names(
    table: Table, contents: list[str], keys: tuple[int | None, ...], is_wide: bool, notes: list[str]
) -> dict[int, str]:
    """The field that each column of values belongs to. `keys` hold the dates and the symbols."""
    headers = table.headers
    positions = [at for at, name in enumerate(headers) if not is_unnamed(name) and at not in keys]
    names = {at: written_name(headers[at]).strip() for at in positions if contents[at] != "blank"}
    if is_wide:
        words = {
            at: one
            for at, one in names.items()
            if contents[at] != "number" or cannot_be_symbol(one)
        }
        names = {at: table.label for at in names if at not in words}
        if left_out := listing([*words.values()]):
            notes.append(f"Columns of {table.name} without numbers were left out: {left_out}.")
    if not names:
        raise UnrelatedFileError(f"{table.name} has no named column of values. Check the export.")
    return names


def _content(table: Table, at: int) -> str:
    """blank, date, number or text, by what most of the column's first values are."""
    header, column = table.headers[at], table.column(at)
    role = role_of(header, "data")
    if role == "ignore" or (isinstance(column, np.ndarray) and pd.isna(column).all()):
        return "blank"
    may_be_dates = role in ("date", "published", "period") or is_unnamed(header)
    if isinstance(column, np.ndarray) and not may_be_dates:
        return "date" if column.dtype.kind == "M" else "number"
    if not may_be_dates and _has_decimal_points(column):
        return "number"
    texts = _filled(table.first_texts(at, _CELLS_TO_JUDGE)) or _filled(table.texts(at)[1])
    cells = [text for text in texts if not (is_error_cell(text) or text in ("inf", "-inf"))]
    if not cells:
        return "number" if texts else "blank"
    # A bare 202403 or 20240328 could be any number, so only its header makes it a date.
    if may_be_dates and (role or len(cells[0]) in (6, 8)):
        is_told = role and (has_given_role(header) or role_of(header) == "date")
        if is_told or looks_like_date(cells[0], counts=True) or holds_periods(table, at):
            return "date"
    is_spelled = not all(cell.isdigit() for cell in cells)
    if (is_spelled or all(map(looks_like_date, cells))) and holds_dates(table, at):
        return "date"
    return "number" if 2 * sum(map(is_number, cells)) >= len(cells) else "text"


def _has_decimal_points(column: Column) -> bool:
    """A quick look that settles most columns of numbers, of which a table may have thousands."""
    cells = [] if isinstance(column, np.ndarray) else column.drop_null()[:10].to_pylist()
    return 2 * sum(_DECIMAL.fullmatch(cell) is not None for cell in cells) > len(cells)


def _filled(texts: list[str]) -> list[str]:
    return [text for text in texts if text.casefold() not in MISSING][:_CELLS_TO_JUDGE]


def _symbol_column(table: Table, contents: list[str]) -> int | None:
    at = find_roles(table.headers, "data").get("symbol")
    # Among tickers, one may be spelled like a header, such as STOCK or CODE.
    if at is not None and (
        contents[at] != "number"
        or has_given_role(table.headers[at])
        or all(text.isdigit() for text in table.first_texts(at) if text)
    ):
        return at
    if "text" not in contents or _own_symbol(table, contents):
        return None
    first = contents.index("text")
    if is_unnamed(table.headers[first]):
        return first
    if "date" in contents and "number" in contents[:first] and _ticker_share(table, contents) == 1:
        # A column of notes beside tickers. With symbols in it, the dates would repeat.
        codes = table.texts(contents.index("date"))[0]
        if len(np.unique(codes)) == len(codes) and contents.count("number") > 1:
            return None
    raise _no_symbols(table, contents)


def _ticker_share(table: Table, contents: list[str]) -> float:
    names = [name for name, own in zip(table.headers, contents, strict=True) if own == "number"]
    return sum(name.isupper() and looks_like_ticker(name) for name in names) / max(len(names), 1)


def _own_symbol(table: Table, contents: list[str]) -> str:
    """The stock that a file such as AAPL_income.csv is named for, if its columns are fields."""
    name = table.label.replace(" ", "_").partition("_")[0]
    has_periods = {"published", "period"} & find_roles(table.headers, "data").keys()
    is_one_stock = (
        name.isupper() and looks_like_ticker(name) and _ticker_share(table, contents) < 0.5
    )
    return name if is_one_stock and (table.among_others or has_periods) else ""


def _no_symbols(table: Table, contents: list[str]) -> UnrelatedFileError:
    texts = [at for at, content in enumerate(contents) if content == "text"]
    likely = (at for at in texts if all(map(looks_like_ticker, table.first_texts(at)[:-1])))
    guess = next((table.headers[at] for at in likely if table.first_texts(at)[0].isupper()), "NAME")
    return UnrelatedFileError(
        f"{table.name} has no column of symbols among: "
        f"{listing([*map(written_name, table.headers)], 30)}. Name it, as in "
        f"{columns_option('symbol', guess)}."
    )


def _values(
    table: Table,
    names: dict[int, str],
    contents: list[str],
    settings: DataSettings,
    notes: list[str],
) -> dict[int, NDArray[Any]]:
    """Each column as floats or texts. A cell that cannot be read is blank, and adds to `notes`."""
    numeric = [at for at in names if contents[at] == "number"]
    marks = _decimal_marks(table, names, numeric, settings, notes)
    columns: dict[int, NDArray[Any]] = {}
    faults: dict[str, list[tuple[int, str, int]]] = {}
    for at, name in names.items():
        if at in marks:
            (numbers,) = read_numbers(table, [at], marks[at], optional=[at])
            columns[at] = np.where(np.isinf(numbers), np.nan, numbers.astype(np.float64))
            rows = np.flatnonzero(np.isnan(numbers))
            if not len(rows):
                continue
            codes, texts = table.take(rows).texts(at)
            bad = [text.casefold() not in MISSING or is_error_cell(text) for text in texts]
        else:
            codes, texts = table.texts(at)
            rows, bad = np.arange(len(codes)), [*map(is_error_cell, texts)]
            # NA and None are also a region and a rating, so only an empty cell is no value.
            known = [
                np.nan if is_bad or not one else one for one, is_bad in zip(texts, bad, strict=True)
            ]
            columns[at] = np.array(known, dtype=object)[codes]
        if len(found := np.flatnonzero(np.array(bad)[codes])):
            faults.setdefault(name, []).append(
                (int(rows[found[0]]), texts[codes[found[0]]], len(found))
            )
    for name, own in faults.items():
        (row, text, _), count = own[0], sum(count for _, _, count in own)
        more = f", like {count - 1:,} more of its cells" if count > 1 else ""
        message = f"{text!r} is no value of {name!r}, and counts as missing{more}."
        notes.append(Notice(str(table.error(row, message)), "data", fields=[name]))
    return columns


def _decimal_marks(
    table: Table,
    names: dict[int, str],
    numeric: list[int],
    settings: DataSettings,
    notes: list[str],
) -> dict[int, str]:
    """Each column's own mark, or else the one that most of the others show."""
    marks: dict[int, str | None] = dict.fromkeys(numeric, settings.decimal)
    doubts: dict[int, DataError] = {}
    for at in () if settings.decimal else numeric:
        if _has_decimal_points(column := table.column(at)):
            marks[at] = "point"
        elif not isinstance(column, np.ndarray):
            try:
                marks[at] = find_mark(table, {at: column})
            except DataError as error:
                doubts[at] = error
    shown = Counter(filter(None, marks.values())).most_common(1)
    if doubts and not shown:
        doubted, first = {names[at] for at in doubts}, next(iter(doubts.values()))
        if doubted == set(names.values()):
            raise first
        notes.append(grave(f"{first} A decimal point was assumed.", "data").about(doubted))
    return {at: mark or (shown[0][0] if shown else "point") for at, mark in marks.items()}


def _placed_rows(
    table: Table,
    dating: Dating,
    owned: NDArray[np.bool_],
    columns: dict[int, NDArray[Any]],
    notes: list[str],
) -> NDArray[np.intp]:
    """The rows that have a symbol and, in a dated table, a day from which they were known."""
    undated = np.zeros_like(owned) if dating.days is None else np.isnat(dating.days)
    unplaced = np.flatnonzero(undated | ~owned)
    filled = unplaced[~np.all([pd.isna(one[unplaced]) for one in columns.values()], axis=0)]
    at = dating.at
    is_plain = at is not None and role_of(table.headers[at], "data") in ("date", None)
    if at is not None and is_plain and dating.period_at is None:
        lacking = table.take(filled[undated[filled]])
        for row, cell in enumerate(lacking.cells(at)):
            if not is_error_cell(cell):
                raise lacking.error(row, "a value has no date. Export the table again.")
    reasons = {
        "a symbol": filled[~owned[filled]],
        "a usable day of publication": filled[owned[filled]],
    }
    notes += [
        f"{len(rows):,} of the rows of {table.name} lack {what}, and were left out. The first is "
        f"{table.place(int(rows[0]))}."
        for what, rows in reasons.items()
        if len(rows)
    ]
    return np.flatnonzero(owned & ~undated)


def _restatement_notes(table: Table, dating: Dating) -> Iterator[str]:
    at = find_roles(table.headers, "data").get("restated")
    if at is not None and dating.at is not None:
        pairs = zip(table.cells(at), table.cells(dating.at), strict=True)
        if count := sum(restated not in ("", published) for restated, published in pairs):
            yield (
                f"{count:,} of the rows of {table.name} have a later {table.headers[at]!r}, so "
                "their figures may differ from those first reported. "
                f"{columns_option('published', table.headers[at])} waits for that day."
            )


def _reading(
    table: Table,
    contents: list[str],
    symbol_at: int | None,
    dating: Dating,
    fields: list[int],
    is_wide: bool,
    dimension: list[str],
) -> Reading:
    when = "period's end, taken as the day known" if dating.is_period_end else "day of publication"
    uses = {symbol_at: "symbol", dating.period_at: "period's end", dating.at: when}
    columns = [(written_name(table.headers[at]), uses[at]) for at in uses if at is not None]
    groups: dict[str, list[str]] = {}
    read = set(fields)
    for at, header in enumerate(table.headers):
        use = "numbers" if contents[at] == "number" else "text"
        use = (
            "not read" if at not in read else f"one stock's {table.label} each" if is_wide else use
        )
        if at not in uses and not is_unnamed(header):
            groups.setdefault(use, []).append(written_name(header))
    columns += [(listing(names, 4), use) for use, names in groups.items()]
    layout = "wide" if is_wide else "one symbol" if symbol_at is None else "long"
    extras = ["without dates"] * (dating.days is None) + dimension
    return Reading(", ".join([layout, *extras]), tuple(columns))
