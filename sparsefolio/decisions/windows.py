"""Cuts a Market into the windows that end on its decision days."""

import datetime as dt
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from sparsefolio.decisions.eligibility import exclusions
from sparsefolio.decisions.schedule import Monthly, Schedule, schedule_named
from sparsefolio.decisions.window_tables import WindowTables, price_level_notes
from sparsefolio.errors import DataError
from sparsefolio.market.market import Market
from sparsefolio.notices import (
    of_kind,
)
from sparsefolio.numerics.arrays import Bools, Floats, Ints
from sparsefolio.selectors.window import Held, Window, window_start
from sparsefolio.settings.run import SelectionSettings


@dataclass(frozen=True)
class WindowRules:
    """A window is the `lookback` months that end with a period of the schedule."""

    lookback: int = 1
    schedule: Schedule = field(default_factory=Monthly)
    seed: int = 0
    min_price: float = 0.0
    min_dollar_volume: float = 0.0

    @classmethod
    def of(cls, settings: SelectionSettings, lookback: int | None = None) -> "WindowRules":
        return cls(
            lookback or settings.lookback,
            schedule_named(settings.rebalance),
            settings.seed,
            settings.min_price,
            settings.min_dollar_volume,
        )

    def history_start(self, day: dt.date) -> dt.date:
        """The first day of the window behind the decision that is in force on `day`."""
        return window_start(pd.Timestamp(self.schedule.previous_end(day)), self.lookback).date()

    def decision_days(self, market: Market) -> pd.DatetimeIndex:
        """The periods' last sessions that have a whole window behind them."""
        ends = self.schedule.last_sessions(market.sessions)
        whole = (at for at, day in enumerate(ends) if self.has_window(market, day))
        return ends[next(whole, len(ends)) :]

    def has_window(self, market: Market, date: pd.Timestamp) -> bool:
        """Whether the stocks' and the market's history reach back to the window's start."""
        return _is_covered(market, self.rows(market, date))

    def rows(self, market: Market, date: pd.Timestamp) -> slice:
        days, start = market.sessions.to_numpy(), window_start(self._end(date), self.lookback)
        first = int(days.searchsorted(start.to_datetime64()))
        return slice(first, int(days.searchsorted(date.to_datetime64(), "right")))

    def exclusions(self, market: Market, date: pd.Timestamp) -> dict[str, Bools]:
        """Each reason why stocks are not eligible, with a flag for each of the Market's stocks."""
        return self._screened(market, date)[2]

    def window(self, market: Market, date: pd.Timestamp) -> Window:
        """What a selector sees."""
        rows, returns, excluded = self._screened(market, date)
        eligible = ~np.any(list(excluded.values()), axis=0)
        return self._window(market, date, rows, returns[:, eligible], market.stock_index[eligible])

    def window_of_picks(
        self, market: Market, date: pd.Timestamp, picks: pd.Series, held: Held
    ) -> Window:
        """What a weighting sees. The picks are eligible, so nothing needs screening."""
        rows, stocks = self.rows(market, date), pd.Index(sorted(picks.index.tolist()), dtype=object)
        returns = _log_returns(market, rows, market.columns_of(stocks))
        return self._window(market, date, rows, returns, stocks, _scores=picks, _held=held)

    def _window(
        self,
        market: Market,
        date: pd.Timestamp,
        rows: slice,
        returns: Floats,
        stocks: pd.Index,
        **for_weighting: Any,
    ) -> Window:
        """Days that a factor lacks are left out, and so is a factor that lacks over a quarter."""
        factors = market.factors.to_numpy()[rows]
        usable, days = _usable_factors(market, date, factors)
        excess = returns - np.log1p(market.risk_free.to_numpy()[rows])[:, None]
        index, names = market.sessions[rows][days], market.factors.columns.astype(object)[usable]
        return Window(
            pd.DataFrame(excess[days], index, stocks, copy=False),
            pd.DataFrame(factors[days][:, usable], index, names, copy=False),
            date,
            self.seed,
            _tables=WindowTables(market, rows, stocks),
            _period_end=self._end(date),
            **for_weighting,
        )

    def notes(self, market: Market, window: Window) -> tuple[str, ...]:
        """What `window` had to leave out."""
        rows = self.rows(market, window.date)
        notes = [
            f"factor {name} was left out: it lacks over a quarter of the window's days"
            for name in market.factors.columns
            if name not in window.factors.columns
        ]
        if len(window.returns) < rows.stop - rows.start:
            notes.append("days on which a factor has no return were left out of the window")
        if self.min_price:
            notes += price_level_notes(market, market.stock_index)
        return tuple(of_kind("factors", notes))

    def _end(self, date: pd.Timestamp) -> pd.Timestamp:
        return _period_end(self.schedule, date)

    def _screened(
        self, market: Market, date: pd.Timestamp
    ) -> tuple[slice, Floats, dict[str, Bools]]:
        rows = self.rows(market, date)
        if not _is_covered(market, rows):
            raise DataError(
                f"The data begins too late for a {self.lookback}-month window that ends on "
                f"{date:%Y-%m-%d}: it needs the close before the window. Choose a later date."
            )
        returns = _log_returns(market, rows, market.stock_columns)
        limits = self.min_price, self.min_dollar_volume
        return rows, returns, dict(exclusions(market, rows, returns, *limits))


@lru_cache(maxsize=4096)
def _period_end(schedule: Schedule, date: pd.Timestamp) -> pd.Timestamp:
    return pd.Timestamp(schedule.end_of(date.date()))


def _log_returns(market: Market, rows: slice, columns: Ints) -> Floats:
    closes = market.close.to_numpy()[rows.start - 1 : rows.stop][:, columns]
    return np.asarray(np.log(closes[1:] / closes[:-1]))


def _is_covered(market: Market, rows: slice) -> bool:
    return rows.start > 0 and not np.isnan(market.factors.to_numpy()[: rows.start + 1, 0]).all()


def _usable_factors(market: Market, date: pd.Timestamp, factors: Floats) -> tuple[Bools, Bools]:
    missing = np.isnan(factors)
    usable = missing.mean(axis=0) <= 0.25
    if not usable[0]:
        raise DataError(
            f"The market factor {market.factors.columns[0]} lacks {missing[:, 0].sum()} of the "
            f"{len(factors)} returns in the window that ends on {date:%Y-%m-%d}. "
            "Fill in its data, or avoid that month with --start or --end."
        )
    return usable, np.asarray(~missing[:, usable].any(axis=1))
