"""A Series or DataFrame, put in the shape that a file of it would have."""

from typing import Any

import pandas as pd

from sparsefolio.feeds.tables.headers import find_roles
from sparsefolio.feeds.track_records.sheet import KIND

_WITH_ZONE = "%Y-%m-%d %H:%M:%S.%f%z"


def as_frame(source: Any) -> Any:
    """Anything else, such as a path, is returned as it is."""
    if isinstance(source, pd.Series):
        name = str(source.name or "amount") if source.index.nlevels == 1 else "weight"
        source = source.to_frame(name)
    if not isinstance(source, pd.DataFrame):
        return source
    if isinstance(source.index, pd.PeriodIndex):
        return source.set_axis(source.index.to_timestamp(how="end").normalize())
    is_grid = "jan" in find_roles([str(name) for name in source.columns], KIND)
    if is_grid and not isinstance(source.index, pd.RangeIndex):
        return source.rename_axis("year")
    return _with_zones_written(source)


def _with_zones_written(frame: pd.DataFrame) -> pd.DataFrame:
    """A table keeps only the clock of a stamp, and UTC must be told from an exchange's time."""
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.tz:
        return frame.set_axis(frame.index.strftime(_WITH_ZONE).rename("date"))
    has_dates = isinstance(frame.index, pd.DatetimeIndex)
    zoned = [name for name, kind in frame.dtypes.items() if isinstance(kind, pd.DatetimeTZDtype)]
    if has_dates or not zoned:
        return frame
    frame = frame.copy()
    frame[zoned[0]] = frame[zoned[0]].dt.strftime(_WITH_ZONE)
    if "date" in find_roles([str(name) for name in frame.columns], KIND):
        return frame
    return frame.rename(columns={zoned[0]: "date"})
