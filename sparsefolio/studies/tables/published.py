"""Published tables to put beside ours."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.files import open_documents
from sparsefolio.feeds.tables.header_row import NumberedRow, is_comment
from sparsefolio.feeds.tables.headers import plain_name
from sparsefolio.feeds.tables.numbers import read_numbers
from sparsefolio.feeds.tables.table import table_from_frame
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
    wanted = {plain_name(name): name for name in ("benchmark", *selectors)}
    named = {
        wanted[key]: at for at, name in enumerate(header) if (key := plain_name(name)) in wanted
    }
    if not named:
        raise DataError(f"{path} has none of the columns {', '.join(wanted.values())}. Add one.")
    numbers = read_numbers(table, list(named.values()), settings.decimal)
    cells["year"] = cells["year"].str.replace(r"[.,]0+$", "", regex=True)
    cells["metric"] = cells["metric"].str.replace(r"[ -]", "_", regex=True)
    seen: list[tuple[str, str, int]] = []
    for row, (weights, metric, year) in enumerate(cells[KEYS].to_numpy()):
        if weights not in _WEIGHTS or metric not in METRICS or not year.isdecimal():
            raise table.error(
                row,
                f"{weights}, {metric}, {year} is no row of the tables. The weights are "
                f"{' or '.join(_WEIGHTS)}, and the metrics {', '.join(METRICS)}.",
            )
        if (weights, metric, int(year)) in seen:
            raise table.error(row, f"{weights}, {metric}, {year} comes twice. Remove one.")
        seen.append((weights, metric, int(year)))
    columns = dict(zip(named, numbers, strict=True))
    return pd.DataFrame(columns, pd.MultiIndex.from_tuples(seen, names=KEYS))


def mean_absolute_errors(ours: pd.DataFrame, published: pd.DataFrame) -> pd.DataFrame:
    """By weights and metric, over the years and columns that both have."""
    errors = (ours - published.reindex_like(ours)).abs().dropna(axis="columns", how="all")
    return errors.groupby(KEYS[:2], sort=False).mean().dropna(how="all")


def _header_and_rows(path: Path, encoding: str | None) -> tuple[list[str], list[NumberedRow]]:
    for document in open_documents(path):
        content = document.content
        readings = [list(enumerate(content, 1))] if isinstance(content, list) else []
        if isinstance(content, bytes):
            text = as_utf8(content, document.name, encoding)[0]
            readings = [list(split_rows(text, delimiter)) for delimiter in DELIMITERS]
        for reading in readings:
            rows = [(line, [cell.strip().lower() for cell in row]) for line, row in reading]
            for at, (_, header) in enumerate(rows):
                if not set(KEYS) <= set(header):
                    continue
                # Titles, notes and totals have no year; a row with a mistyped one has a metric.
                year, metric = header.index("year"), header.index("metric")
                padded = [(line, row + [""] * len(header)) for line, row in rows[at + 1 :]]
                body = [
                    (line, row)
                    for line, row in padded
                    if (row[year].isdecimal() or row[metric] in METRICS) and not is_comment(row)
                ]
                if body:
                    return header, body
    raise DataError(
        f"{path} has no rows under the columns {', '.join(KEYS)}. Shape it like tables.csv."
    )
