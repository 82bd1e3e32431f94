"""Reading the tickers to download: typed, or in a file."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.files import Document, open_documents
from sparsefolio.feeds.tables.header_row import ROWS_SEARCHED, Row
from sparsefolio.feeds.tables.headers import plain_name
from sparsefolio.feeds.tables.rows import NumberedRow
from sparsefolio.feeds.tables.table import UnrelatedFileError
from sparsefolio.feeds.tables.text import DELIMITERS, as_utf8, split_rows
from sparsefolio.market.symbols import looks_like_ticker

_FILE_NAME = re.compile(r".*\.(csv|tsv|txt|xlsx|gz|zip)|.*[/\\].{2,}", re.IGNORECASE)
_HEADERS = {"symbol", "symbols", "ticker", "tickers", "tickersymbol"}


def read_tickers(entries: Iterable[str], encoding: str | None = None) -> list[str]:
    """The distinct tickers in upper case. Each entry is a file, or tickers with spaces between."""
    tickers: set[str] = set()
    for entry in entries:
        if _FILE_NAME.fullmatch(entry) or Path(entry).is_file():
            found = {
                name for part in open_documents(Path(entry)) for name in _listed(part, encoding)
            }
            if not found:
                raise DataError(f"{entry} lists no tickers. Put one on each line.")
            tickers |= found
        else:
            tickers |= {_checked(name, "--tickers") for name in entry.split()}
    return sorted(tickers)


def _checked(name: str, where: str) -> str:
    # A word such as Apple is a company's name or a title.
    if not looks_like_ticker(name) or name not in (name.upper(), name.lower()):
        raise DataError(
            f"{where}: {name!r} is not a ticker. List only tickers, or head their column Symbol."
        )
    return name.upper()


def _listed(document: Document, encoding: str | None) -> Iterator[str]:
    rows = [
        (line, row) for line, row in _rows(document, encoding) if any(row) and row[0][:1] != "#"
    ]
    for order, (_, header) in enumerate(rows[:ROWS_SEARCHED]):
        if (at := _ticker_column(header)) is not None:
            body = [(line, row) for line, row in rows[order + 1 :] if row != header]
            while body and _is_note(body[-1][1], header, at):
                body.pop()
            cells = [(line, cell) for line, row in body for cell in row[at : at + 1]]
            break
    else:
        cells = [(line, name) for line, row in rows for name in _bare_tickers(row)]
    return (_checked(cell, f"{document.name}, line {line}") for line, cell in cells if cell)


def _ticker_column(row: Row) -> int | None:
    return next((at for at, cell in enumerate(row) if plain_name(cell) in _HEADERS), None)


def _is_note(row: Row, header: Row, at: int) -> bool:
    """Whether a last row is a sentence or a total, and no ticker."""
    cell = row[at] if at < len(row) else ""
    return (
        not cell
        or " " in cell
        or cell.lower() == "total"
        or (len(header) > 1 and len(row) == 1 and at > 0)
    )


def _bare_tickers(row: Row) -> Row:
    text = ",".join(row).partition("#")[0]
    # Spaces separate tickers, but not the words of a name.
    if text in (text.upper(), text.lower()):
        return re.split(r"[,;|\s]+", text)
    return [cell.strip() for cell in text.split(",")]


def _rows(document: Document, encoding: str | None) -> list[NumberedRow]:
    content = document.content
    if isinstance(content, list):
        return list(enumerate(content, start=1))
    if isinstance(content, Path):
        raise DataError(f"{document.name} is a Parquet file. List the tickers in a text file.")
    text, _ = as_utf8(content, document.name, encoding)
    try:
        options = [list(split_rows(text, delimiter)) for delimiter in DELIMITERS]
    except UnrelatedFileError as error:
        raise DataError(f"{document.name} is not a list of tickers: {error}.") from error

    def header_width(rows: list[NumberedRow]) -> int:
        return max(
            (len(row) for _, row in rows[:ROWS_SEARCHED] if _ticker_column(row) is not None),
            default=0,
        )

    return max(options, key=header_width)
