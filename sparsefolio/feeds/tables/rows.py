"""Turning rows of text cells into a table, for sheets and for untidy text files."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.header_row import Header, NumberedRow, Row, is_comment
from sparsefolio.feeds.tables.headers import TableKind, find_roles
from sparsefolio.feeds.tables.table import Column, Table, UnrelatedFileError
from sparsefolio.market.symbols import is_error_cell, listing

_CELLS_PER_BATCH = 500_000


def no_header(name: str, kind: TableKind) -> UnrelatedFileError:
    if kind.keys and kind.name != "record":
        option = ",".join(f"{role}=NAME" for role in kind.keys)
        return UnrelatedFileError(
            f"{name} has no header row that names a date or a symbol. If it has other names for "
            f"them, give those with --columns {option}."
        )
    return UnrelatedFileError(
        f"{name} has no header row with dates below it. It needs a line of column names, such "
        "as Date,Open,Close, and then a row for each day."
    )


def footer_warnings(name: str, footer: Iterable[Row]) -> tuple[str, ...]:
    for row in footer:
        if sum(re.fullmatch(r"[-+$]?\d[\d.,]*", cell) is not None for cell in row) > 0:
            text = " ".join(filter(None, row))[:40]
            return (f"{name} ends with a row that has no date, which was left out: {text}",)
    return ()


def gather(
    name: str, rows: Iterable[NumberedRow], header: Header
) -> tuple[list[pa.ChunkedArray], Callable[[int], int], tuple[str, ...]]:
    """The columns of the data rows, each row's line number, and warnings."""
    width = len(header.names)
    has_prices = bool({"close", "adjusted"} & find_roles(header.names).keys())
    lines: list[int] = []
    short: list[int] = []
    failed: list[str] = []

    def checked() -> Iterator[Row]:
        for line, row in rows:
            if any(row) and is_error_cell(row[0]):
                if header.date_at == 0:
                    failed.append(f"line {line}")
                    continue
            elif not any(row) or is_comment(row) or row == header.written:
                continue
            # In a table of bars, a lost cell would move the volume under the close.
            if any(row[width:]) or (len(row) < width and has_prices and sum(map(bool, row)) > 2):
                raise DataError(
                    f"{name}, line {line}: the row has {len(row)} cells and the header {width}. "
                    "Restore the missing cell, or put quotes around a number that holds a comma."
                )
            if len(row) < width:
                short.append(line)
            lines.append(line)
            yield row[:width] + [""] * (width - len(row))

    remaining = checked()
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    while batch := list(islice(remaining, max(_CELLS_PER_BATCH // width, 64))):
        for column, cells in zip(chunks, zip(*batch, strict=True), strict=True):
            column.append(pa.array([cell or None for cell in cells], pa.string()))
    warning = f"{name} has rows with too few cells, read as blank at the end: line "
    warnings = [f"{warning}{short[0]}, and {len(short) - 1} more."] if short else []
    if failed:
        warnings.append(
            f"Rows of {name} that start with an error were left out: {listing(failed)}."
        )
    columns = [pa.chunked_array(column, pa.string()) for column in chunks]
    return columns, np.array(lines).item, tuple(warnings)


def text_table(
    name: str,
    label: str,
    header: Header,
    columns: Sequence[pa.ChunkedArray],
    line_of: Callable[[int], int],
    *,
    delimiter: str = "",
    warnings: tuple[str, ...] = (),
) -> Table:
    def column(position: int) -> Column:
        return pc.utf8_trim_whitespace(columns[position].cast(pa.large_string())).combine_chunks()

    def place(row: int) -> str:
        return f"line {line_of(row)}"

    return Table(
        name, header.names, column, place, label, header.owners, delimiter, warnings, header.written
    )
