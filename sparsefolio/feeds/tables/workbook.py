"""The sheets of an xlsx workbook as tables."""

import io
import warnings
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import Any

from sparsefolio.errors import DataError, MissingExtraError
from sparsefolio.feeds.tables.header_row import ROWS_SEARCHED, Row, find_header
from sparsefolio.feeds.tables.headers import TableKind
from sparsefolio.feeds.tables.limits import MAX_SHEET_CELLS, check_limit
from sparsefolio.feeds.tables.rows import footer_warnings, gather, no_header, text_table
from sparsefolio.feeds.tables.side_by_side import stacked_table
from sparsefolio.feeds.tables.table import Table


def read_sheets(content: bytes, name: str) -> dict[str, list[Row]]:
    """The cells of each visible sheet that has any, as text."""
    try:
        import openpyxl
    except ImportError as error:
        raise MissingExtraError(f"Reading {name}", "excel") from error
    try:
        # openpyxl warns of styles and extensions, which do not matter to values.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            sheets = {sheet.title: list(_rows(sheet, name)) for sheet in visible}
    except (DataError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook fails in its zip, its XML or its schema.
        raise DataError(f"{name} is a damaged workbook ({error}). Save it again.") from error
    return {title: rows for title, rows in sheets.items() if any(map(any, rows))}


def sheet_table(rows: list[Row], name: str, label: str, kind: TableKind) -> Table:
    width = max(map(len, rows))
    rows = [row + [""] * (width - len(row)) for row in rows]
    if kind.name == "prices" and (
        stacked := stacked_table(name, rows[:10], lambda: enumerate(rows, 1), kind.given)
    ):
        return stacked
    header = find_header(rows[:ROWS_SEARCHED], kind)
    if header is None:
        raise no_header(name, kind)
    start, end = header.last_row + 1, len(rows)
    while end > start and header.is_footer(rows[end - 1]):
        end -= 1
    end = end if end > start else len(rows)
    columns, line_of, warnings = gather(name, enumerate(rows[start:end], start + 1), header)
    warnings += footer_warnings(name, rows[end:])
    return text_table(name, label, header, columns, line_of, warnings=warnings)


def _rows(sheet: Any, name: str) -> Iterator[Row]:
    # Some programs record a size that is far too small or too large.
    sheet.reset_dimensions()
    width = 0
    for count, cells in enumerate(sheet.iter_rows(), start=1):
        row = [_text(cell) for cell in cells]
        while row and not row[-1]:
            row.pop()
        width = max(width, len(row))
        check_limit(name, count * width, MAX_SHEET_CELLS, "cells or more")
        yield row


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, date):
        return f"{value:%Y-%m-%d}"
    if isinstance(value, str | bool) or not isinstance(value, int | float):
        return str(value).strip()
    percent = "%" in (cell.number_format or "")
    number = Decimal(repr(value)).scaleb(2 * percent)
    # 1234e-3 reads the same whichever decimal mark the sheet's text cells use.
    places = max(-int(number.normalize().as_tuple().exponent), 0)
    return f"{int(number.scaleb(places))}{f'e-{places}' * (places > 0)}{'%' * percent}"
