"""Numbers as people read them, and data as CSV and JSON."""

import json
import math
from pathlib import Path
from typing import Any

import pandas as pd

NO_FIGURE = "-"


def percent(value: float | None, digits: int = 1) -> str:
    return _formatted(value, f"z,.{digits}%")


def signed(fraction: float | None) -> str:
    return _formatted(fraction, "+z,.1%")


def number(value: float | None, digits: int = 2) -> str:
    return _formatted(value, f"z,.{digits}f")


def probability(value: float | None) -> str:
    return "<0.001" if value is not None and value < 0.001 else number(value, 3)


def csv_text(table: pd.DataFrame) -> str:
    """Numbers in full. Text that a spreadsheet would run as a formula gets a leading quote."""
    safe = table.copy()
    for name, column in table.items():
        if column.dtype.kind == "O":
            safe[name] = column.map(_defused)
    return safe.to_csv(index=False, date_format="%Y-%m-%d", lineterminator="\n")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    path.write_bytes(csv_text(table).encode())


def json_text(content: Any) -> str:
    """Strict JSON, in which a figure that does not exist is null."""
    return json.dumps(_without_nan(content), indent=2, allow_nan=False) + "\n"


def _formatted(value: float | None, style: str) -> str:
    return NO_FIGURE if value is None or not math.isfinite(value) else format(value, style)


def _defused(cell: object) -> object:
    is_formula = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if is_formula else cell


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
