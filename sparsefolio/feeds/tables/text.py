"""Delimited text as a table, in any encoding and with any delimiter."""

import codecs
import csv
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.dates import looks_like_date
from sparsefolio.feeds.tables.header_row import ROWS_SEARCHED, Header, NumberedRow, Row, find_header
from sparsefolio.feeds.tables.headers import GivenRoles, TableKind
from sparsefolio.feeds.tables.limits import MAX_COLUMNS, MAX_LINE_BYTES, check_limit
from sparsefolio.feeds.tables.rows import footer_warnings, gather, no_header, text_table
from sparsefolio.feeds.tables.side_by_side import stacked_table
from sparsefolio.feeds.tables.table import Table, UnrelatedFileError
from sparsefolio.market.symbols import ERROR_CELL

DELIMITERS = (",", ";", "\t", "|")

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LINE = re.compile(rb"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_FIRST_LINES = 8


def as_utf8(content: bytes, name: str, encoding: str | None) -> tuple[bytes, tuple[str, ...]]:
    """Text as UTF-8 without byte-order marks, and a warning if its code page was assumed."""
    codec = next((codec for mark, codec in _MARKS.items() if content.startswith(mark)), None)
    start = content[:400]
    if codec is None and b"\0" in start:
        even, odd = start[::2].count(0), start[1::2].count(0)
        if abs(even - odd) < len(start) // 4:
            raise UnrelatedFileError(f"{name} is not text, Parquet or xlsx. Save it as CSV.")
        codec = "utf-16-be" if even > odd else "utf-16-le"
    warnings: tuple[str, ...] = ()
    try:
        if codec or not _is_utf8(content):
            text = content.decode(codec or encoding or "cp1252")
            if not codec and not encoding and re.search(r"[^\W\x00-\x7f]", text):
                warnings = (f"{name} was read as cp1252. If names look wrong, give --encoding.",)
            content = text.encode()
    except LookupError as error:
        raise DataError(f"--encoding {encoding} is unknown. Try cp1252 or cp1251.") from error
    except UnicodeError as error:
        raise DataError(
            f"{name} cannot be decoded: {error}. Name its code page with --encoding, or save it "
            "as UTF-8."
        ) from error
    # Joined files keep each part's mark, and DOS tools end a file with Ctrl-Z.
    return content.replace(codecs.BOM_UTF8, b"").rstrip(b"\x1a\0"), warnings


def _is_utf8(content: bytes) -> bool:
    try:
        return content.isascii() or bool(content.decode())
    except UnicodeDecodeError:
        return False


def split_rows(
    content: bytes, delimiter: str, start: int = 0, end: int | None = None
) -> Iterator[NumberedRow]:
    """Trimmed cells, with line numbers that count from `start`."""
    lines = (
        line[0].decode()
        for line in _LINE.finditer(content, start, len(content) if end is None else end)
    )
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, [cell.strip() for cell in row]
    except csv.Error as error:
        raise UnrelatedFileError(f"a cell near line {reader.line_num} never ends") from error


def delimited_table(
    content: bytes, name: str, label: str, encoding: str | None, kind: TableKind
) -> Table:
    content, warnings = as_utf8(content, name, encoding)
    if not content or content.isspace():
        raise UnrelatedFileError(f"{name} is empty. Check that the download or export worked.")
    if len(content) > MAX_LINE_BYTES and not re.search(rb"[\r\n]", content[:MAX_LINE_BYTES]):
        raise UnrelatedFileError(f"{name} starts with a line too long for a table. Save it as CSV.")
    if kind.name == "prices" and (stacked := _stacked(content, name, kind.given)):
        return replace(stacked, label=label, warnings=warnings + stacked.warnings)
    delimiter, header, header_line = _sniff(content, name, kind)
    check_limit(name, len(header.names), MAX_COLUMNS, "columns")
    written = next(islice(_LINE.finditer(content), header_line - 1, None))
    start = written.end()
    end, footer = _before_footer(content, start, delimiter, header)
    warnings += footer_warnings(name, footer)

    def numbered() -> Iterator[NumberedRow]:
        try:
            for line, row in split_rows(content, delimiter, start, end):
                yield line + header_line, row
        except UnrelatedFileError as error:
            raise DataError(
                f"{name} has a quotation mark that is never closed. Remove it."
            ) from error

    # Every column may have a fault to report, so the lines are counted only once.
    counted: list[int] = []
    uncounted = (line for line, cells in numbered() if cells)

    def line_of(row: int) -> int:
        counted.extend(islice(uncounted, max(row + 1 - len(counted), 0)))
        return counted[row]

    columns = _read_tidy(memoryview(content)[start:end], delimiter, header)
    if columns is None:
        content = content[:start] + _without_asides(content[start:end], written[0])
        end = len(content)
        columns = _read_tidy(memoryview(content)[start:end], delimiter, header)
    lines: Callable[[int], int] = line_of
    if columns is None:
        columns, lines, padded = gather(name, numbered(), header)
        warnings += padded
        if padded and not content[:end].endswith((b"\n", b"\r")):
            _refuse_cut_off(name, list(numbered()), header)
    if content.find(b'"', start, end) >= 0:
        _refuse_swallowed_rows(name, columns, delimiter)
    return text_table(name, label, header, columns, lines, delimiter=delimiter, warnings=warnings)


def _stacked(content: bytes, name: str, given: GivenRoles) -> Table | None:
    delimiter = max(DELIMITERS, key=lambda mark: content.count(mark.encode(), 0, 4096))
    for mark in dict.fromkeys(
        [delimiter, *(mark for mark in ";\t" if mark.encode() in content[:4096])]
    ):
        rows = partial(split_rows, content, mark)
        with suppress(UnrelatedFileError):
            head = [row for _, row in islice(rows(), _FIRST_LINES + 2)]
            if table := stacked_table(name, head, rows, given, mark):
                return table
    return None


def _sniff(content: bytes, name: str, kind: TableKind) -> tuple[str, Header, int]:
    """The delimiter that yields the best header, with that header and its last line."""
    for count in (_FIRST_LINES, ROWS_SEARCHED):
        found = []
        for delimiter in DELIMITERS:
            head: list[NumberedRow] = []
            with suppress(UnrelatedFileError):
                head.extend(islice(split_rows(content, delimiter), count))
            header = find_header([row for _, row in head], kind)
            # A title can pass for a header that does not name its dates, so look further then.
            if header and (header.names_dates or count == ROWS_SEARCHED):
                found.append((delimiter, header, head[header.last_row][0]))
        if found:
            return max(found, key=lambda option: (option[1].names_dates, len(option[1].names)))
    raise no_header(name, kind)


def _before_footer(
    content: bytes, start: int, delimiter: str, header: Header
) -> tuple[int, list[Row]]:
    """Where the data ends, and the rows after it."""
    end = len(content)
    footer: list[Row] = []
    while end > start:
        newline = content.rfind(b"\n", start, end - 1)
        begin = max(newline, content.rfind(b"\r", max(newline, start), end - 2), start - 1) + 1
        row = next(split_rows(content, delimiter, begin, end), (0, []))[1]
        if not header.is_footer(row):
            return end, footer
        if any(row):
            footer.append(row)
        if len(footer) > ROWS_SEARCHED:
            break
        end = begin
    # With no dated row in sight, these rows are the data, and their dates will be refused.
    return len(content), []


def _without_asides(body: bytes, header_line: bytes) -> bytes:
    """Empty the comments and the repeated headers of joined files. Line numbers stay the same."""
    comment = rf"(?!{ERROR_CELL})#[^\r\n]*".encode()
    aside = rb"(?m)^(?:%b|[ \t]+|%b)(?=\r?$)" % (comment, re.escape(header_line.rstrip()))
    return re.sub(aside, b"", body)


def _read_tidy(body: memoryview, delimiter: str, header: Header) -> list[pa.ChunkedArray] | None:
    """The columns, read at Arrow's speed; None if the rows need to be looked at one by one."""
    # Arrow does not see a quotation mark that follows a space.
    if re.search(re.escape(delimiter.encode()) + rb' +"', body[:MAX_LINE_BYTES]):
        return None
    names = [str(at) for at in range(len(header.names))]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            arrow_csv.ReadOptions(column_names=names, block_size=MAX_LINE_BYTES),
            arrow_csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
    except pa.ArrowInvalid:
        return None
    first = pc.unique(table.column(0)).drop_null()
    untidy = pc.or_(pc.starts_with(first, "#"), pc.equal(first, header.written[0]))
    dates = table.column(header.date_at)
    if not len(dates) or pc.any(untidy).as_py():
        return None
    if pc.any(pc.equal(dates, header.written[header.date_at])).as_py():
        return None
    return list(table.columns)


def _refuse_swallowed_rows(name: str, columns: list[pa.ChunkedArray], delimiter: str) -> None:
    """A quotation mark that is left open makes one cell of the rows that follow it."""
    for column in columns:
        for cell in column.filter(pc.match_substring(column, "\n")).to_pylist():
            first, _, rest = cell.partition("\n")
            if rest.count(delimiter) >= len(columns) - 1:
                raise DataError(
                    f"{name} has a quotation mark that is never closed, before {first[:40]!r}. "
                    "Remove it."
                )


def _refuse_cut_off(name: str, rows: list[NumberedRow], header: Header) -> None:
    line, last = rows[-1]
    if len(last) < len(header.names) and not looks_like_date(last[-1]):
        raise DataError(
            f"{name}, line {line}: the file ends in the middle of a row. Download it again, or "
            "remove that row."
        )
