"""Numbers as people read them, and data as CSV and JSON."""

import csv
import datetime as dt
import io
import json
import math
from pathlib import Path
from typing import Any

import pandas as pd

from sparsefolio.numerics.formats import NO_FIGURE, number, percent, probability, signed

__all__ = ["NO_FIGURE", "number", "percent", "probability", "signed"]


def csv_text(table: pd.DataFrame) -> str:
    """Numbers in full. Text that a spreadsheet would run as a formula gets a leading quote."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(table.columns)
    writer.writerows(zip(*(_cells(column) for _, column in table.items()), strict=True))
    return text.getvalue()


def _cells(column: pd.Series) -> list[object]:
    """A column's cells as pandas would write them. This takes a third of its time."""
    cells = column.to_numpy()
    if column.dtype.kind == "M":
        cells = cells.astype("datetime64[D]").astype(str)
    cells = cells.astype(object)
    cells[column.isna().to_numpy()] = ""
    return list(map(_defused, cells) if column.dtype.kind == "O" else cells)


def read_csv(path: Path) -> pd.DataFrame:
    """The table that `write_csv` wrote."""
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    # Arrow reads every float back to the last bit, whatever the version of pandas.
    texts = dict.fromkeys(("symbol", "event", "detail", "field", "part"), pa.string())
    types = {"date": pa.timestamp("ns"), **texts}
    read = arrow_csv.read_csv(
        path,
        parse_options=arrow_csv.ParseOptions(newlines_in_values=True),
        convert_options=arrow_csv.ConvertOptions(column_types=types, null_values=[""]),
    )
    blank = {field.name: float for field in read.schema if pa.types.is_null(field.type)}
    table: pd.DataFrame = read.to_pandas().astype(blank)
    for name in texts.keys() & set(table.columns):
        table[name] = table[name].str.replace(r"^'([-=+@\t\r])", r"\1", regex=True)
    return table


def write_csv(table: pd.DataFrame, path: Path) -> None:
    path.write_bytes(csv_text(table).encode())


def json_text(content: Any) -> str:
    """Strict JSON, in which a figure that does not exist is null."""
    return json.dumps(without_nan(content), indent=2, allow_nan=False, default=_date_text) + "\n"


def _date_text(value: object) -> str:
    if not isinstance(value, dt.date):
        raise TypeError(f"A {type(value).__name__} cannot be written as JSON.")
    return value.isoformat()


def _defused(cell: object) -> object:
    is_formula = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if is_formula else cell


def without_nan(value: Any) -> Any:
    """Nested dictionaries and lists, with None in place of each number that is not finite."""
    if isinstance(value, dict):
        return {key: without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
