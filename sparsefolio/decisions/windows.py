"""Cuts a Market into the windows that end on its decision days."""

import datetime as dt
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from sparsefolio.decisions.eligibility import STALE, exclusions
from sparsefolio.decisions.past import Past
from sparsefolio.decisions.recent_returns import RecentReturns, log_returns
from sparsefolio.decisions.schedule import AtMonthEnds, Monthly, Schedule, schedule_named
from sparsefolio.decisions.window_tables import WindowTables, price_level_notes
from sparsefolio.errors import DataError
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import find_symbol, listing
from sparsefolio.notices import (
    of_kind,
)
from sparsefolio.numerics.arrays import Bools, Floats
from sparsefolio.plugins.memo import Memo
from sparsefolio.selectors.window import Held, Window, window_start
from sparsefolio.settings.run import DelistingSettings, SelectSettings

HEDGE_MONTHS = 12
_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class WindowRules:
    """A window is the `lookback` months that end with a period of the schedule.

    Attributes:
        history: How many months `window.ago` may reach back; None for as far as the data goes.
        refit: For a Learner, whose history is counted from its last refit.
        delisting: The account's settings that a Learner's training returns depend on.
        delay: The sessions from the first open after a decision to its trades.
        hedge: A symbol that is never eligible, and whose past year the decision looks at.
    """

    lookback: int = 1
    schedule: Schedule = field(default_factory=Monthly)
    seed: int = 0
    min_price: float = 0.0
    min_dollar_volume: float = 0.0
    history: int | None = None
    refit: Schedule | None = None
    delisting: tuple[tuple[str, Any], ...] = ()
    delay: int = 0
    allow_stale: tuple[str, ...] = ()
    hedge: str | None = None
    _recent: RecentReturns = field(default_factory=RecentReturns, compare=False, repr=False)

    @classmethod
    def of(
        cls,
        settings: SelectSettings,
        lookback: int | None = None,
        history: int | None = None,
        refit: Schedule | None = None,
    ) -> "WindowRules":
        months = settings.rebalance_months
        delisting = settings.model_dump(include={*DelistingSettings.model_fields})
        return cls(
            lookback or settings.lookback,
            AtMonthEnds(months) if months else schedule_named(settings.rebalance),
            settings.seed,
            settings.min_price,
            settings.min_dollar_volume,
            history,
            refit,
            tuple(delisting.items()) if history != 0 else (),
            settings.delay,
            settings.allow_stale,
            settings.hedge,
        )

    @property
    def need(self) -> str:
        """In words, what must lie before a decision."""
        history = f" and {self.history} months of history before it" if self.history else ""
        return f"a {self.lookback}-month window{history}"

    def period_end(self, date: pd.Timestamp) -> pd.Timestamp:
        return _period_end(self.schedule, date)

    def earlier(self, end: pd.Timestamp, months: int) -> tuple["WindowRules", pd.Timestamp]:
        """The last end of a period that lies so many months before `end`, and its rules.

        Between the decisions of a slower schedule, it is a month's end.
        """
        day = window_start(end, months) - _DAY
        if self.period_end(day) == day:
            return self, day
        if self.schedule.months > 1:
            return replace(self, schedule=Monthly()), day
        return self, pd.Timestamp(self.schedule.previous_end(day.date()))

    def refit_end(self, end: pd.Timestamp, refit: Schedule) -> pd.Timestamp:
        """The end of the latest period, up to `end`, in which a period of `refit` ended."""
        return self.period_end(pd.Timestamp(refit.previous_end((end + _DAY).date())))

    def training_ends(self, market: Market, last: pd.Timestamp, months: int) -> list[pd.Timestamp]:
        """The ends of the periods with a session in so many months up to `last`, and one before."""
        first, ends = window_start(last, months) - _DAY, [last]
        while (end := pd.Timestamp(self.schedule.previous_end(ends[-1].date()))) >= first:
            ends.append(end)
        rows = market.sessions.searchsorted(pd.DatetimeIndex(ends), "right")
        is_empty = np.append(np.diff(rows) == 0, False) & (rows > 0)
        return [end for end, skip in zip(ends, is_empty, strict=True) if not skip][::-1]

    def history_start(self, day: dt.date) -> dt.date:
        """The first day that the decision in force on `day` can look at."""
        # No delay of so many sessions takes more calendar days than this.
        waited = dt.timedelta(days=self.delay * 3 // 2 + 5 if self.delay else 0)
        end = pd.Timestamp(self.schedule.previous_end(day - waited))
        first = self._first_day(self._earliest(end))
        return (min(first, window_start(end, HEDGE_MONTHS)) if self.hedge else first).date()

    def decision_days(self, market: Market) -> pd.DatetimeIndex:
        """The periods' last sessions that have a whole window behind them."""
        ends = self.schedule.last_sessions(market.sessions)
        whole = (at for at, day in enumerate(ends) if self.has_window(market, day))
        return ends[next(whole, len(ends)) :]

    def has_window(self, market: Market, date: pd.Timestamp) -> bool:
        """Whether the data reaches back as far as the decision of `date` can look."""
        return self.covers(market, self._earliest(self.period_end(date)))

    def covers(self, market: Market, end: pd.Timestamp) -> bool:
        """Whether the stocks and the market reach back to the start of the window to `end`."""
        first = int(market.sessions.to_numpy().searchsorted(self._first_day(end).to_datetime64()))
        return first > 0 and not np.isnan(market.factors.to_numpy()[: first + 1, 0]).all()

    def rows(self, market: Market, date: pd.Timestamp) -> slice:
        days, start = market.sessions.to_numpy(), self._first_day(self.period_end(date))
        first = int(days.searchsorted(start.to_datetime64()))
        return slice(first, int(days.searchsorted(date.to_datetime64(), "right")))

    def exclusions(self, market: Market, date: pd.Timestamp) -> dict[str, Bools]:
        """Each reason why stocks are not eligible, with a flag for each of the Market's stocks."""
        return self._screened(market, date)[2]

    def eligible(self, market: Market, date: pd.Timestamp, row: int | None = None) -> pd.Index:
        """The stocks of the window that ends on `date`.

        Where the data is too short for that, it is the members with a close then, or on `row`.
        """
        if self.covers(market, self.period_end(date)):
            is_excluded = np.any([*self.exclusions(market, date).values()], axis=0)
            return market.stock_index.take(np.flatnonzero(~is_excluded))
        row = int(market.sessions.searchsorted(date)) if row is None else row
        is_priced = ~np.isnan(market.close.to_numpy()[row, market.stock_columns])
        is_member = True if market.members is None else market.members.to_numpy()[row]
        return market.stock_index.take(np.flatnonzero(is_priced & is_member))

    def window(self, market: Market, date: pd.Timestamp, memo: Memo | None = None) -> Window:
        """What a selector sees."""
        return self.window_from(Past(market, self, date, memo=memo or Memo()))

    def window_from(self, past: Past) -> Window:
        rows, returns, excluded = self._screened(past.market, past.date)
        eligible = ~np.any(list(excluded.values()), axis=0)
        stocks = past.market.stock_index
        if not past.used and excluded[STALE].any():
            is_only_reason = np.sum(list(excluded.values()), axis=0) == 1
            past.usage.stale = tuple(stocks[excluded[STALE] & is_only_reason])
        if not eligible.all():
            returns, stocks = returns.compress(eligible, axis=1), stocks[eligible]
        return self._window(past, rows, returns, stocks)

    def window_of_picks(
        self, market: Market, date: pd.Timestamp, picks: pd.Series, held: Held
    ) -> Window:
        """What a weighting sees. The picks are eligible, so nothing needs screening."""
        rows, stocks = self.rows(market, date), pd.Index(sorted(picks.index.tolist()), dtype=object)
        returns = log_returns(market, rows, market.columns_of(stocks))
        past = Past(market, self, date)
        return self._window(past, rows, returns, stocks, _scores=picks, _held=held)

    def _window(
        self, past: Past, rows: slice, returns: Floats, stocks: pd.Index, **for_weighting: Any
    ) -> Window:
        """Days that a factor lacks are left out, and so is a factor that lacks over a quarter."""
        market, date = past.market, past.date
        factors = market.factors.to_numpy()[rows]
        usable, days = _usable_factors(market, date, factors)
        if (risk_free := market.risk_free.to_numpy()[rows]).any():
            returns = returns - np.log1p(risk_free)[:, None]
        index, names = market.sessions[rows][days], market.factors.columns.astype(object)[usable]
        table = pd.DataFrame(returns if days.all() else returns[days], index, stocks, copy=False)
        return Window(
            table,
            pd.DataFrame(factors[days][:, usable], index, names, copy=False),
            date,
            self.seed,
            _tables=WindowTables(market, rows, table, past.usage, is_earlier=past.used > 0),
            _period_end=self.period_end(date),
            _past=past,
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
        if unknown := [s for s in self.allow_stale if not find_symbol(s, market.stocks)]:
            notes.append(f"--allow-stale names {listing(unknown)}, but the data has no such stock")
        if self.min_price:
            notes += price_level_notes(market, market.stock_index)
        return tuple(of_kind("factors", notes))

    def _first_day(self, end: pd.Timestamp) -> pd.Timestamp:
        return window_start(end, self.lookback)

    def _earliest(self, end: pd.Timestamp) -> pd.Timestamp:
        """The end of the earliest window that the decision at `end` can ask for."""
        if not self.history:
            return end
        since = self.refit_end(end, self.refit) if self.refit else end
        return self.earlier(since, self.history)[1]

    def _screened(
        self, market: Market, date: pd.Timestamp
    ) -> tuple[slice, Floats, dict[str, Bools]]:
        rows = self.rows(market, date)
        if not self.covers(market, self.period_end(date)):
            raise DataError(
                f"The data begins too late for a {self.lookback}-month window that ends on "
                f"{date:%Y-%m-%d}: it needs the close before the window. Choose a later date."
            )
        returns, stale = self._recent.screened(market, rows)
        return rows, returns, dict(exclusions(market, rows, returns, stale, self))


@lru_cache(maxsize=4096)
def _period_end(schedule: Schedule, date: pd.Timestamp) -> pd.Timestamp:
    return pd.Timestamp(schedule.end_of(date.date()))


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
