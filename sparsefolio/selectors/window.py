"""The read-only view of the past that selectors and weights receive."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property, lru_cache, partial
from typing import Any, Protocol

import numpy as np
import pandas as pd

from sparsefolio.errors import DataError, SettingsError
from sparsefolio.selectors.field_table import FieldTable

BARS = ("open", "high", "low", "close", "volume")


@dataclass(eq=False)
class Held:
    """Each holding's share of equity, and whether a weighting has read them.

    Attributes:
        invested: The share of equity that the weighting is asked to divide.
        is_short: Whether the picks will be sold short. Their holdings are then shown as positive.
    """

    weights: Mapping[str, float] = field(default_factory=dict)
    invested: float = 1.0
    was_read: bool = False
    is_short: bool = False


class Earlier(Protocol):
    """Makes a window's earlier windows."""

    def ago(self, months: int) -> "Window": ...

    def data_ago(self, months: int, symbols: pd.Index) -> pd.DataFrame: ...

    def renamed(self, names: Mapping[str, str]) -> "Earlier": ...


@dataclass(frozen=True, eq=False)
class Window:
    """What was known of the eligible stocks on the decision day.

    `returns` is days × stocks and `factors` is days × factors, the market first. Both are daily
    log returns less the risk-free rate, without gaps. Every other table takes its days and its
    stocks from `returns`, so a subset of a window is consistent. All tables are copies.
    """

    returns: pd.DataFrame
    factors: pd.DataFrame
    date: pd.Timestamp
    seed: int = 0
    _: KW_ONLY
    _tables: Mapping[str, Any] = field(default_factory=dict, repr=False)
    _scores: pd.Series | None = field(default=None, repr=False)
    _period_end: pd.Timestamp | None = field(default=None, repr=False)
    _held: Held | None = field(default=None, repr=False)
    _past: Earlier | None = field(default=None, repr=False)
    _months: int | None = field(default=None, repr=False)
    # Where a weighting's own window would begin if the data and the picks had all of its days.
    _full_start: pd.Timestamp | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "returns", _read_only_copy(self.returns))
        object.__setattr__(self, "factors", _read_only_copy(self.factors))

    def __reduce__(self) -> tuple[Any, tuple[()]]:
        # Unpickled arrays are writable, so a worker process builds its window anew.
        arguments = {member.name: getattr(self, member.name) for member in fields(self)}
        # Earlier windows are not sent along, because making them needs the whole Market.
        arguments |= {"_tables": dict(self._tables), "_past": None}
        return partial(Window, **arguments), ()

    @cached_property
    def open(self) -> pd.DataFrame:
        return self._bars("open")

    @cached_property
    def high(self) -> pd.DataFrame:
        return self._bars("high")

    @cached_property
    def low(self) -> pd.DataFrame:
        return self._bars("low")

    @cached_property
    def close(self) -> pd.DataFrame:
        """Adjusted as of the decision day, like the other bars: the last row is as quoted."""
        return self._bars("close")

    @cached_property
    def volume(self) -> pd.DataFrame:
        """In shares, adjusted so that volume × close is the value traded."""
        return self._bars("volume")

    @cached_property
    def data(self) -> pd.DataFrame:
        """Stocks × the fields of `--data`: the latest values known on the day, or NaN."""
        known: pd.DataFrame = self._tables.get("data", pd.DataFrame())
        read: set[str] = getattr(self._tables, "fields_read", set())
        return FieldTable.of(known.reindex(self.returns.columns).copy(), read)

    @property
    def scores(self) -> pd.Series:
        """For a weighting: the picks' scores."""
        if self._scores is None:
            raise SettingsError("window.scores is for weightings; a selector makes the scores.")
        return self._scores.reindex(self.returns.columns).copy()

    @property
    def held(self) -> pd.Series:
        """For a weighting: every holding's share of equity at the day's close, picked or not.

        A weight that is returned unchanged means no trade in that stock.
        """
        if self._held is None:
            raise SettingsError(
                "window.held is for weightings, as scores are made before any trade. To favour "
                "the stocks already picked, use --keep."
            )
        self._held.was_read = True
        symbols = sorted(self._held.weights)
        weights = [self._held.weights[symbol] for symbol in symbols]
        return pd.Series(weights, pd.Index(symbols, dtype=object), dtype=np.float64)

    @property
    def period_end(self) -> pd.Timestamp:
        """The last calendar day of the period that has just ended."""
        return self._period_end or self.date + pd.offsets.MonthEnd(0)

    def only(self, symbols: Iterable[str] | pd.Series) -> "Window":
        """The same window with those of its stocks that are listed, or that pass a screen."""
        if isinstance(symbols, pd.Series) and symbols.dtype.kind == "b":
            symbols = symbols[symbols].index
        elif isinstance(symbols, pd.Series) and symbols.dtype.kind in "iuf":
            symbols = symbols.index
        listed = [symbols] if isinstance(symbols, str) else list(symbols)
        if not all(isinstance(symbol, str) for symbol in listed):
            raise SettingsError("window.only takes symbols, or a boolean Series by symbol.")
        wanted = set(listed)
        columns = [
            column
            for column, symbol in enumerate(self.returns.columns.tolist())
            if symbol in wanted
        ]
        return replace(self, returns=self.returns.take(columns, axis=1))

    def last(self, months: int) -> "Window":
        """The same stocks over the window's last months. `date` and `data` stay today's."""
        if not isinstance(months, int | np.integer) or months < 1:
            raise SettingsError(f"window.last takes a whole number of months, not {months!r}.")
        days = self.returns.index
        start = window_start(self.period_end, months)
        # A window's first days may be holidays, or lack a factor.
        if (self._full_start or days[0]) > start + pd.Timedelta(days=20):
            raise SettingsError(
                f"{months} months were asked of a window that begins on {days[0]:%Y-%m-%d}. "
                f"Give your function or class the attribute lookback_months = {months}."
            )
        first = int(days.searchsorted(start))
        return replace(
            self,
            returns=self.returns.iloc[first:],
            factors=self.factors.iloc[first:],
            _months=int(months),
            _full_start=None if self._full_start is None else start,
        )

    def ago(self, months: int) -> "Window":
        """The window of the same length, exactly as it stood so many months earlier.

        It has that day's eligible stocks, adjustments and `data`. For the earlier values of
        today's stocks, use `data_ago`. A selector says how far it reaches with the attribute
        `history_months`.
        """
        _check_months_back("ago", months)
        if not months:
            return self
        earlier = self._past_for("ago").ago(int(months))
        return earlier.last(self._months) if self._months else earlier

    def data_ago(self, months: int) -> pd.DataFrame:
        """This window's stocks × the fields of `--data`, as known so many months earlier.

        Unlike `ago(months).data`, it includes stocks that were not eligible then, such as those
        that have joined the index since. It needs `history_months`, as `ago` does.
        """
        _check_months_back("data_ago", months)
        if not months:
            return self.data
        return self._past_for("data_ago").data_ago(int(months), self.returns.columns)

    def _past_for(self, method: str) -> Earlier:
        if self._past is None:
            raise SettingsError(
                "This window was made by hand or sent from another process, so it has no past. "
                f"Call {method} on the window that the selector got, or on one from "
                "sparsefolio.window."
            )
        return self._past

    def rng(self) -> np.random.Generator:
        """A fresh generator that depends on the run's seed and the decision day alone."""
        return np.random.default_rng([self.seed, self.date.toordinal()])

    def _renamed(self, names: Mapping[str, str]) -> "Window":
        """Each stock's history, earlier windows included, under the symbol that `names` gives."""

        def renamed(table: Any, axis: int) -> Any:
            return table.rename(names, axis=axis).sort_index(axis=axis)

        # The symbols are the rows of `data`, and the columns of every other table.
        tables = {
            name: renamed(table, axis=0 if name == "data" else 1)
            for name, table in self._tables.items()
        }
        return replace(
            self,
            returns=renamed(self.returns, axis=1),
            _tables=tables,
            _scores=None if self._scores is None else renamed(self._scores, axis=0),
            _past=None if self._past is None else self._past.renamed(names),
        )

    def _advice(self, error: BaseException) -> str:
        """A hint that lists the fields, if a plugin read `data` and then failed on a name."""
        if not (self._has_read_data and isinstance(error, KeyError | AttributeError | NameError)):
            return ""
        names = ", ".join(self.data.columns)
        return f"window.data has {names}." if names else "window.data is empty: give --data FILE."

    @property
    def _has_read_data(self) -> bool:
        """Whether `data` was read, of this window or of an earlier one."""
        # cached_property stores its value in the instance on first use.
        if "data" in vars(self):
            return True
        usage = getattr(self._past, "usage", None)
        return usage is not None and "data" in usage.tables

    def _bars(self, name: str) -> pd.DataFrame:
        table = self._tables.get(name)
        if table is None:
            raise DataError(
                f"window.{name} needs prices with a {name} column, and these have none."
            )
        return _read_only_copy(table.reindex(self.returns.index, columns=self.returns.columns))


def _check_months_back(method: str, months: object) -> None:
    if isinstance(months, bool) or not isinstance(months, int | np.integer):
        raise SettingsError(f"window.{method} takes a whole number of months, not {months!r}.")
    if months < 0:
        raise SettingsError(
            f"window.{method}({months}) would be the future. Count months back from 0, as in "
            f"window.{method}({-months}). To learn from later returns, use sparsefolio.Learner."
        )


@lru_cache(maxsize=4096)
def window_start(period_end: pd.Timestamp, months: int) -> pd.Timestamp:
    """The first calendar day of so many months that end with `period_end`."""
    return period_end + pd.Timedelta(days=1) - pd.DateOffset(months=int(months))


def _read_only_copy(frame: pd.DataFrame) -> pd.DataFrame:
    values = np.array(frame.to_numpy(), dtype=np.float64, order="C")
    values.flags.writeable = False
    # A slice of an index is a view, whose base would show the sessions still to come.
    days = frame.index.copy(deep=True)
    return pd.DataFrame(values, index=days, columns=frame.columns.view(), copy=False)
