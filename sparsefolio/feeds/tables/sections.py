"""Finding each table in a statement or a list, among its titles, notes and other tables."""

import re
from collections.abc import Iterator, Sequence

import pyarrow as pa

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.dates import looks_like_date
from sparsefolio.feeds.tables.header_row import NumberedRow, Row, cell_at, is_comment, is_number
from sparsefolio.feeds.tables.headers import TableKind, with_roles
from sparsefolio.feeds.tables.limits import MAX_COLUMNS, MAX_STATEMENT_CELLS, check_limit
from sparsefolio.feeds.tables.table import MISSING, Column, Table
from sparsefolio.market.symbols import is_error_cell

# Interactive Brokers' Flex queries can open and close each file, account and section with these.
_FLEX_TRAILERS = frozenset({"BOF", "BOA", "BOS", "EOS", "EOA", "EOF"})


def find_sections(
    name: str, rows: Sequence[NumberedRow], kind: TableKind, delimiter: str = ""
) -> Iterator[Table]:
    """Each table, labelled with the title above it. Rows above any header have blank names."""
    header: Row = []
    roles: dict[str, int] = {}
    title = ""
    body: list[NumberedRow] = []
    is_flex = kind.name == "holdings" and bool(rows) and rows[0][1][:1] == ["BOF"]
    for line, row in rows:
        if not any(row) or (is_comment(row) and not is_error_cell(row[0])):
            continue
        if is_flex and row[0] in _FLEX_TRAILERS:
            continue
        if not _is_header(row, kind, roles):
            body.append((line, row))
            continue
        above = [*filter(None, body[-1][1])] if body else []
        # A title stands apart from the rows before it, unlike a ticker that lacks its shares.
        if len(above) == 1 and len(body) > 1 and body[-1][0] > body[-2][0] + 1:
            body.pop()
        if header or body:
            yield _section(name, title, with_roles(header, kind.given), body, delimiter)
        header, roles, body = row, kind.roles(row), []
        title = above[0] if len(above) == 1 else ""
    if header or body:
        yield _section(name, title, with_roles(header, kind.given), body, delimiter)


def _is_header(row: Row, kind: TableKind, current: dict[str, int]) -> bool:
    """`current` has the roles of the table that the row would otherwise belong to."""
    words = [cell for cell in row if cell.casefold() not in MISSING]
    if any(is_number(cell) or (re.search(r"\d", cell) and looks_like_date(cell)) for cell in words):
        return False
    # Interactive Brokers marks the header of each section.
    if (
        set(kind.keys) <= kind.roles(row).keys()
        or cell_at(row, 1) == "Header"
        or row[0] == "HEADER"
    ):
        return True
    if len(words) < 2 or "shares" not in kind.keys:
        return False
    if not set(kind.keys) <= current.keys():
        return "symbol" in kind.roles(row) or (not current and len(words) > 2)
    # Another table has a word where these shares stand, and no ticker beside it.
    symbol, shares = (cell_at(row, current[role]) for role in kind.keys)
    is_word = shares.casefold() not in MISSING and not is_error_cell(shares)
    return is_word and (not symbol.isupper() or "symbol" in kind.roles(row))


def _section(name: str, title: str, header: Row, body: list[NumberedRow], delimiter: str) -> Table:
    width = len(header) or max(len(row) for _, row in body)
    check_limit(name, width, MAX_COLUMNS, "columns")
    check_limit(name, width * len(body), MAX_STATEMENT_CELLS, "cells")
    too_long = [(line, row) for line, row in body if any(map(is_number, row[width:]))]

    def column(position: int) -> Column:
        # A table that nobody reads may be as untidy as it likes.
        if too_long:
            line, row = too_long[0]
            raise DataError(
                f"{name}, line {line}: the row has {len(row)} cells and the header {width}. "
                "Put quotes around a number that holds a comma."
            )
        cells = (cell_at(row, position).strip("\u200b") for _, row in body)
        return pa.array([cell or None for cell in cells], pa.large_string())

    def place(row: int) -> str:
        return f"line {body[row][0]}" if body else "its header"

    return Table(name, header or [""] * width, column, place, title, delimiter=delimiter)
