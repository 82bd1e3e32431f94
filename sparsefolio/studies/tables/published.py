"""Published tables to put beside ours."""

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.files import open_documents
from sparsefolio.feeds.tables.header_row import NumberedRow, is_comment
from sparsefolio.feeds.tables.headers import plain_name
from sparsefolio.feeds.tables.numbers import read_numbers
from sparsefolio.feeds.tables.table import Table, table_from_frame
from sparsefolio.feeds.tables.text import DELIMITERS, as_utf8, split_rows
from sparsefolio.settings.data import DataSettings
from sparsefolio.studies.tables.conventions import METRICS
from sparsefolio.studies.tables.study import KEYS

_WEIGHTS = ("equal", "markowitz")


def read_published(path: Path, selectors: Sequence[str], settings: DataSettings) -> pd.DataFrame:
    """The benchmark's and these selectors' columns of a file in the shape of tables.csv."""
    header, rows = _header_and_rows(path, settings.encoding)
    cells = pd.DataFrame([row[: len(header)] for _, row in rows], columns=header)
    table = dataclasses.replace(
        table_from_frame(cells, str(path)), place=lambda row: f"line {rows[row][0]}"
    )
    positions = _column_positions(path, header, ["benchmark", *selectors])
    numbers = read_numbers(table, list(positions.values()), settings.decimal)
    # A spreadsheet may hold a year as 2006.0.
    cells["year"] = cells["year"].str.replace(r"[.,]0+$", "", regex=True)
    cells["metric"] = cells["metric"].str.replace(r"[ -]", "_", regex=True)
    return pd.DataFrame(dict(zip(positions, numbers, strict=True)), _checked_keys(cells, table))


def mean_absolute_errors(ours: pd.DataFrame, published: pd.DataFrame) -> pd.DataFrame:
    """The errors by weights and metric, over the years and columns that both tables have."""
    errors = (ours - published.reindex_like(ours)).abs().dropna(axis="columns", how="all")
    return errors.groupby(["weights", "metric"], sort=False).mean().dropna(how="all")


def _column_positions(path: Path, header: list[str], names: list[str]) -> dict[str, int]:
    """The position of each of `names` that the header has, however it is spelt there."""
    by_plain_name = {plain_name(name): name for name in names}
    positions = {
        by_plain_name[plain]: position
        for position, plain in enumerate(map(plain_name, header))
        if plain in by_plain_name
    }
    if not positions:
        wanted = ", ".join(by_plain_name.values())
        raise DataError(f"{path} has none of the columns {wanted}. Add one.")
    return positions


def _checked_keys(cells: pd.DataFrame, table: Table) -> pd.MultiIndex:
    """Each row's weights, metric and year, which must be known and must not repeat."""
    keys: list[tuple[str, str, int]] = []
    for row, (weights, metric, year) in enumerate(cells[KEYS].to_numpy()):
        if weights not in _WEIGHTS or metric not in METRICS or not year.isdecimal():
            raise table.error(
                row,
                f"{weights}, {metric}, {year} is no row of the tables. The weights are "
                f"{' or '.join(_WEIGHTS)}, and the metrics {', '.join(METRICS)}.",
            )
        if (weights, metric, int(year)) in keys:
            raise table.error(row, f"{weights}, {metric}, {year} comes twice. Remove one.")
        keys.append((weights, metric, int(year)))
    return pd.MultiIndex.from_tuples(keys, names=KEYS)


def _header_and_rows(path: Path, encoding: str | None) -> tuple[list[str], list[NumberedRow]]:
    """The first header in the file that has the KEYS and rows of figures, and those rows."""
    for reading in _readings(path, encoding):
        rows = [(line, [cell.strip().lower() for cell in row]) for line, row in reading]
        for position, (_, header) in enumerate(rows):
            if set(KEYS) <= set(header):
                body = _rows_of_figures(header, rows[position + 1 :])
                if body:
                    return header, body
    raise DataError(
        f"{path} has no rows under the columns {', '.join(KEYS)}. Shape it like tables.csv."
    )


def _readings(path: Path, encoding: str | None) -> Iterator[list[NumberedRow]]:
    """Each way to read the file as rows: every sheet of a workbook, or text by every delimiter."""
    for document in open_documents(path):
        if isinstance(document.content, list):
            yield list(enumerate(document.content, start=1))
        elif isinstance(document.content, bytes):
            text = as_utf8(document.content, document.name, encoding)[0]
            yield from [list(split_rows(text, delimiter)) for delimiter in DELIMITERS]


def _rows_of_figures(header: list[str], rows: list[NumberedRow]) -> list[NumberedRow]:
    """The rows that are not titles, notes or totals, padded to at least the header's length."""
    year = header.index("year")
    metric = header.index("metric")
    padded = [(line, row + [""] * len(header)) for line, row in rows]
    # A row with a mistyped year still has a metric. It is kept, so that the mistake is reported.
    return [
        (line, row)
        for line, row in padded
        if (row[year].isdecimal() or row[metric] in METRICS) and not is_comment(row)
    ]
