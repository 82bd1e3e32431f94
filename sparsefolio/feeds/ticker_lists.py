"""Reading the tickers to download: typed, or in a file."""

import re
from collections.abc import Iterable
from pathlib import Path

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.finding import find_tables
from sparsefolio.feeds.tables.header_row import is_number
from sparsefolio.feeds.tables.headers import find_roles
from sparsefolio.feeds.tables.table import Table
from sparsefolio.market.symbols import is_error_cell, looks_like_ticker
from sparsefolio.settings.data import DataSettings

_FILE_NAME = re.compile(r".*\.(csv|tsv|txt|xlsx|gz|zip)|.*[/\\].{2,}", re.IGNORECASE)


def read_tickers(entries: Iterable[str], settings: DataSettings | None = None) -> list[str]:
    """The distinct tickers in upper case. Each entry is a file, or tickers with spaces between."""
    tickers: set[str] = set()
    for entry in entries:
        if _FILE_NAME.fullmatch(entry) or Path(entry).is_file():
            tickers |= _listed(entry, settings or DataSettings())
        else:
            tickers |= {_checked(name, "--tickers") for name in entry.split()}
    return sorted(tickers)


def tickers_in(table: Table, position: int) -> set[str]:
    """The tickers in a column, less its error cells, and the notes and totals at its end."""
    cells = table.cells(position)
    while cells and (not cells[-1] or cells[-1].lower() == "total" or _is_words(cells[-1])):
        cells.pop()
    return {
        _checked(cell, f"{table.name}, {table.place(row)}")
        for row, cell in enumerate(cells)
        if cell and not is_error_cell(cell)
    }


def _is_words(text: str) -> bool:
    return " " in text and not text.isupper()


def _checked(name: str, where: str) -> str:
    # A word such as Apple is a company's name or a title.
    joined = re.sub(r" (?=[A-Z]$)", ".", name)
    if not looks_like_ticker(joined) or name not in (name.upper(), name.lower()):
        raise DataError(
            f"{where}: {name!r} is not a ticker. List only tickers, or name their column with "
            "--columns symbol=NAME."
        )
    return joined.upper()


def _listed(path: str, settings: DataSettings) -> set[str]:
    tables = find_tables(path, "tickers", settings)
    columns = [(table, find_roles(table.headers, "tickers").get("symbol")) for table in tables]
    named = [tickers_in(table, at) for table, at in columns if at is not None]
    found = set().union(*(named or map(_bare_tickers, tables)))
    if not found:
        raise DataError(f"{path} lists no tickers. Put one on each line.")
    return found


def _bare_tickers(table: Table) -> set[str]:
    tickers = set()
    columns = map(table.cells, range(len(table.headers)))
    for row, cells in enumerate(zip(*columns, strict=True)):
        text = ",".join(cells).partition("#")[0]
        # Spaces separate tickers, but not the words of a name.
        marks = r"[,;|\s]+" if text in (text.upper(), text.lower()) else r"\s*,\s*"
        names = [name for name in re.split(marks, text.strip()) if name]
        # Weights, counts or dates may follow a ticker.
        if names and not is_number(names[0]) and all(map(_is_figure, names[1:])):
            names = names[:1]
        tickers |= {_checked(name, f"{table.name}, {table.place(row)}") for name in names}
    return tickers


def _is_figure(text: str) -> bool:
    return is_number(text) and not text[-1].isalpha()
