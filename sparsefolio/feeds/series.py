"""Tables of dated series that are not prices: factor returns and interest rates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.dates import DAY, Days, read_days, typical_spacing
from sparsefolio.feeds.tables.numbers import read_numbers
from sparsefolio.feeds.tables.table import Table
from sparsefolio.numerics.arrays import Floats
from sparsefolio.settings.data import DataSettings

_FRENCH_MISSING = (-99.99, -999.0)


def read_series(table: Table, positions: Sequence[int], settings: DataSettings) -> pd.DataFrame:
    """The columns at `positions`, with one row a day in order."""
    days = read_days(table, table.date_position(), settings.date_order)
    if not positions:
        raise DataError(f"{table.name} has no named column beside its dates. Add a header row.")
    values = np.column_stack(read_numbers(table, positions, settings.decimal)).astype(np.float64)
    values[np.isin(values.round(2), _FRENCH_MISSING) | np.isinf(values)] = np.nan
    filled = ~np.isnan(values).all(axis=1)
    for row in np.flatnonzero(filled & np.isnat(days))[:1]:
        raise table.error(int(row), "a value has no date. Add it, or remove the row.")
    if not filled.any():
        raise DataError(f"{table.name} has no values. Check that the download or export worked.")
    names = [table.headers[at] for at in positions]
    frame = pd.DataFrame(values[filled], index=pd.DatetimeIndex(days[filled]), columns=names)
    if frame.index.has_duplicates:
        conflicts = frame.groupby(level=0).nunique().max(axis=1).loc[lambda count: count > 1]
        if len(conflicts) and settings.duplicates is None:
            raise DataError(
                f"{table.name} has conflicting duplicate rows for {conflicts.index[0]:%Y-%m-%d}. "
                "Keep one, or choose with --duplicates first or --duplicates last."
            )
        frame = frame[~frame.index.duplicated(keep=settings.duplicates or "first")]
    frame = frame.sort_index()
    spacing = typical_spacing(days_of(frame))
    if spacing > 4:
        raise DataError(
            f"The rows of {table.name} are about {spacing:.0f} days apart, and daily data is "
            "needed. Use the daily edition of the file."
        )
    return frame


def days_of(series: pd.Series | pd.DataFrame) -> Days:
    return series.index.to_numpy().astype(DAY)


def returns_per_session(returns: pd.Series, sessions: Days) -> Floats:
    """Simple daily returns on the sessions; those of other days join the next session's."""
    returns = returns.dropna()
    days = days_of(returns)
    slots = np.searchsorted(sessions, days)
    inside = (days >= sessions[0]) & (days <= sessions[-1])
    growth = np.log1p(returns.to_numpy(dtype=np.float64))
    summed = np.bincount(slots[inside], growth[inside], minlength=len(sessions))
    return np.where(np.isin(sessions, days), np.expm1(summed), np.nan)
