"""The aligned panel of daily bars that every source produces."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from sparsefolio.market.dated_values import DatedValues, day_number
from sparsefolio.market.dated_warnings import DatedWarning
from sparsefolio.market.symbols import is_volatility_index, is_yield
from sparsefolio.numerics.arrays import Floats, Ints
from sparsefolio.numerics.performance import sessions_per_year


@dataclass(frozen=True, eq=False)
class Market:
    """Adjusted daily bars with their factors, benchmark, risk-free rate and membership.

    Every table has one row per session, on the same ascending, naive, midnight index.
    Nothing in a row depends on later rows.

    Attributes:
        close: Sessions × sorted symbols, float64, adjusted for splits and dividends. Positive,
            or NaN where the symbol has no bar.
        open: Like `close`: the price at which the session's orders fill. Where a bar has no
            usable open, this is its close.
        volume: Like `close`, in adjusted shares, so that volume × close is the value traded.
            NaN where unknown; None when the source has no volumes.
        stocks: The sorted symbols that may be picked: no factor, benchmark or fund.
        factors: Daily log returns, the market first, with the risk-free rate already taken
            from those that need it. NaN where unknown.
        benchmark: The benchmark's level, named by its symbol. NaN where unknown.
        risk_free: The simple return of a riskless asset over each session.
        members: Sessions × `stocks`, true while in the index; None without membership.
        member_count: The index's size each session, with or without prices.
        warnings: What a reader of the results should know about the data.
        fund: The symbol to hold when nothing is picked.
        benchmark_lacks_dividends: Whether the benchmark is known to be a price index or a
            fund's unadjusted price.
        high, low: Like `close`; NaN where unknown, and None when the source has none.
        unadjusted: Like `close`, before dividends, and before later splits where those are
            known. None when the source has one close only.
        as_traded: The symbols whose `unadjusted`, or else `close`, is known to be the price
            that was paid on the day. The others may have later splits applied.
        data: The fields of `--data`.
        dividends: Whether a symbol's prices include dividends, for those where that is known.
    """

    close: pd.DataFrame
    open: pd.DataFrame
    volume: pd.DataFrame | None
    stocks: tuple[str, ...]
    factors: pd.DataFrame
    benchmark: pd.Series
    risk_free: pd.Series
    members: pd.DataFrame | None = None
    member_count: pd.Series | None = None
    warnings: tuple[str, ...] = ()
    fund: str | None = None
    benchmark_lacks_dividends: bool = False
    high: pd.DataFrame | None = None
    low: pd.DataFrame | None = None
    unadjusted: pd.DataFrame | None = None
    as_traded: frozenset[str] = frozenset()
    data: Mapping[str, DatedValues] = field(default_factory=dict)
    dividends: Mapping[str, bool] = field(default_factory=dict)

    @property
    def sessions(self) -> pd.DatetimeIndex:
        return cast(pd.DatetimeIndex, self.close.index)

    @cached_property
    def sessions_per_year(self) -> int:
        return sessions_per_year(self.sessions)

    @property
    def benchmark_label(self) -> str:
        """The benchmark's name, for a sentence that compares a return with its own."""
        if self.benchmark_lacks_dividends:
            return f"{self.benchmark.name} without dividends"
        return f"{self.benchmark.name}"

    @cached_property
    def stock_index(self) -> pd.Index:
        """`stocks` as an index of objects, which pandas searches faster than one of strings."""
        return pd.Index(self.stocks, dtype=object)

    @property
    def has_stocks(self) -> bool:
        """False if the prices hold only the benchmark, which is then listed as the one stock.

        That is enough to judge a track record.
        """
        return self.stocks != (self.benchmark.name,)

    @cached_property
    def funds(self) -> tuple[str, ...]:
        """The symbols besides the stocks that an account can hold, such as the market index."""
        stocks = set(self.stocks)
        others = (symbol for symbol in self.close.columns.tolist() if symbol not in stocks)
        return tuple(name for name in others if not (is_volatility_index(name) or is_yield(name)))

    @cached_property
    def stock_columns(self) -> Ints:
        """The positions of `stocks` in `close`, `open` and `volume`."""
        return self._look_up_columns(self.stock_index)

    def columns_of(self, symbols: pd.Index) -> Ints:
        """The symbols' positions in `close`, `open` and `volume`."""
        if symbols.is_(self.stock_index):
            return self.stock_columns
        return self._look_up_columns(symbols)

    def _look_up_columns(self, symbols: pd.Index) -> Ints:
        columns = map(self._column_by_symbol.__getitem__, symbols.tolist())
        return np.fromiter(columns, np.intp, len(symbols))

    @cached_property
    def _column_by_symbol(self) -> dict[str, int]:
        return {symbol: column for column, symbol in enumerate(self.close.columns.tolist())}

    @property
    def nbytes(self) -> int:
        """Roughly how many bytes are copied when the Market is sent to a worker."""
        tables = [value for value in vars(self).values() if isinstance(value, pd.DataFrame)]
        return sum(8 * table.size for table in tables)

    def with_tables(self, change: Callable[[Any], Any]) -> "Market":
        """A Market in which `change` has been applied to every table of sessions."""
        changed: dict[str, Any] = {}
        for attribute in fields(self):
            value = getattr(self, attribute.name)
            if isinstance(value, pd.DataFrame | pd.Series):
                changed[attribute.name] = change(value)
        return replace(self, **changed)

    def price_level(self, row: int, columns: Ints) -> Floats:
        """The closes of session `row` as they were quoted, or adjusted where that is unknown."""
        close: Floats = self.close.to_numpy()[row, columns]
        if self.unadjusted is None:
            return close
        quoted = self.unadjusted.to_numpy()[row, columns]
        return np.where(np.isnan(quoted), close, quoted)

    def warnings_between(self, first: pd.Timestamp, last: pd.Timestamp) -> list[str]:
        """The warnings that apply to these sessions. A dated one is reworded for them alone."""
        start, end = first.to_datetime64(), last.to_datetime64()
        texts = []
        for warning in self.warnings:
            text = warning.between(start, end) if isinstance(warning, DatedWarning) else warning
            if text:
                texts.append(text)
        return texts

    def fingerprint(self, until: pd.Timestamp | None = None, *, bars: bool = False) -> str:
        """A digest of every number that a run up to the session `until` can depend on.

        Highs, lows and unadjusted closes count only for a run that read its windows' `bars`.
        """
        stop = None if until is None else self.sessions.searchsorted(until, "right")
        rows = slice(stop)
        digest = hashlib.sha256(repr((self.stocks, list(self.close.columns))).encode())
        digest.update(self.sessions[rows].to_numpy().astype("datetime64[D]").tobytes())
        for name, values_by_day in sorted(self.data.items()):
            last_day = day_number(self.sessions[rows][-1])
            digest.update(f"{name} {values_by_day.digest(last_day)}".encode())
        tables: list[pd.DataFrame | pd.Series | None] = [
            self.close,
            self.open,
            self.volume,
            self.factors,
            self.benchmark,
            self.risk_free,
            self.members,
        ]
        if bars:
            tables += [self.high, self.low, self.unadjusted]
        for table in tables:
            if table is not None:
                # Single precision hides the last-bit differences between machines' logarithms.
                values = np.array(table.to_numpy()[rows].T, dtype=np.float32, order="C")
                # NaN has many bit patterns, which must all hash alike.
                values[np.isnan(values)] = np.nan
                digest.update(values.data)
        return digest.hexdigest()[:32]
