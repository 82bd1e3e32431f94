"""Factors that come as return series, such as Fama and French's."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from sparsefolio.errors import DataError
from sparsefolio.feeds.series import read_series
from sparsefolio.feeds.tables.headers import plain_name
from sparsefolio.feeds.tables.numbers import has_percent_signs
from sparsefolio.feeds.tables.table import Table
from sparsefolio.settings.data import DataSettings

# A factor's typical daily move is 0.1% to 1%, so its size tells percent from fractions.
_LARGEST_FRACTION = 0.02
_SMALLEST_PERCENT = 0.05
_MARKET_NAME = re.compile(r"(excess)?(mkt|market|rm)(rf|excess)?(ret|returns?)?")
_FRENCH_NAMES = {
    plain_name(name): name for name in ("Mkt-RF", "SMB", "HML", "RMW", "CMA", "Mom", "RF")
}


def is_market_series(name: str) -> bool:
    return _MARKET_NAME.fullmatch(plain_name(name)) is not None


def is_excess_market(name: str) -> bool:
    """Whether the name says that the risk-free rate is already taken off, as in Mkt-RF."""
    return re.search(r".rf$|excess", plain_name(name)) is not None


def riskless_column(names: Iterable[str]) -> str | None:
    return next((name for name in names if plain_name(name) == "rf"), None)


def read_factor_returns(tables: Sequence[Table], settings: DataSettings) -> pd.DataFrame:
    """Days × series of simple returns, as fractions."""
    columns: dict[str, pd.Series] = {}
    for table in tables:
        for label, series in _read_fractions(table, settings).items():
            name = _FRENCH_NAMES.get(plain_name(str(label)), str(label))
            if name in columns and name != "RF":
                raise DataError(f"{table.name} repeats the factor {name}. Keep only one of them.")
            columns.setdefault(name, series)
    return pd.concat(columns, axis=1, sort=True)


def _read_fractions(table: Table, settings: DataSettings) -> pd.DataFrame:
    positions = table.value_positions()
    frame = read_series(table, positions, settings)
    risky = frame.drop(columns=riskless_column(frame.columns) or [])
    if risky.empty:
        raise DataError(f"{table.name} has a rate but no factor. Give it with --risk-free.")
    for name, series in risky.items():
        if series.count() >= 20 and series.min() > 0:
            raise DataError(
                f"{name} in {table.name} is never negative, so it seems to hold prices, not "
                "returns. Give index prices with --prices, and name them in --factors."
            )
    moves = np.abs(risky.to_numpy())
    typical = float(np.median(moves[moves > 0])) if (moves > 0).any() else 0.0
    unit = "percent" if has_percent_signs(table, positions[0]) else settings.factor_unit
    if unit is None and _LARGEST_FRACTION < typical < _SMALLEST_PERCENT:
        raise DataError(
            f"The returns in {table.name} could be percent or fractions: a typical one is "
            f"{typical:.3f}. Say which with --factor-unit percent or --factor-unit fraction."
        )
    if unit == "percent" or (unit is None and typical >= _SMALLEST_PERCENT):
        frame = frame / 100
    for name, series in frame.items():
        if series.min() <= -1:
            raise DataError(
                f"{name} in {table.name} loses {-series.min():.0%} on {series.idxmin():%Y-%m-%d}. "
                "Correct the value, or say --factor-unit percent if the file is in percent."
            )
    return frame
