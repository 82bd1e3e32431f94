"""Cuts a Market into the windows that end on its decision days."""

import datetime as dt
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import compress
from typing import Any, NamedTuple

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
from sparsefolio.notices import Notice, of_kind
from sparsefolio.numerics.arrays import Bools, Floats
from sparsefolio.plugins.memo import Memo
from sparsefolio.selectors.window import Held, Window, window_start
from sparsefolio.settings.run import DelistingSettings, SelectSettings

HEDGE_MONTHS = 12
_DAY = pd.Timedelta(days=1)
# A factor is left out of a window if it lacks more than this share of the days.
_MOST_MISSING = 0.25


class _Screening(NamedTuple):
    """A window's sessions, the days × stocks log returns of all stocks, and the exclusions."""

    rows: slice
    returns: Floats
    exclusions: dict[str, Bools]


@dataclass(frozen=True)
class WindowRules:
    """The settings that decide which days and stocks a window has.

    A window is the `lookback` months that end with a period of the schedule. In the methods,
    `end` is a period's last calendar day, and `date` is the session on which it is decided.

    Attributes:
        history: How many months `window.ago` may reach back; None for as far as the data goes.
        refit: A Learner's schedule of refits. Its history is counted from the last refit.
        delisting: The account's settings that a Learner's training returns depend on.
        delay: The sessions from the first open after a decision to its trades.
        hedge: A symbol that is never eligible, and whose past year the decision looks at.
        weighting_lookback: The months in the weighting's own window, if it has one. It neither
            delays a run nor changes which stocks are eligible.
        may_be_short: Whether these rules make that window, which may lack days.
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
    weighting_lookback: int | None = None
    may_be_short: bool = False
    _recent: RecentReturns = field(default_factory=RecentReturns, compare=False, repr=False)

    @classmethod
    def of(
        cls,
        settings: SelectSettings,
        lookback: int | None = None,
        history: int | None = None,
        refit: Schedule | None = None,
        weighting_lookback: int | None = None,
    ) -> "WindowRules":
        """The rules of a run. The other arguments are what its plugins declare."""
        schedule: Schedule
        if settings.rebalance_months:
            schedule = AtMonthEnds(settings.rebalance_months)
        else:
            schedule = schedule_named(settings.rebalance)
        # Without history nothing learns, so runs that differ only in these can share their rules.
        delisting = {}
        if history != 0:
            delisting = settings.model_dump(include=set(DelistingSettings.model_fields))
        return cls(
            lookback=lookback or settings.lookback,
            schedule=schedule,
            seed=settings.seed,
            min_price=settings.min_price,
            min_dollar_volume=settings.min_dollar_volume,
            history=history,
            refit=refit,
            delisting=tuple(delisting.items()),
            delay=settings.delay,
            allow_stale=settings.allow_stale,
            hedge=settings.hedge,
            weighting_lookback=weighting_lookback,
        )

    @property
    def need(self) -> str:
        """The data that a decision needs before it, in words for a message."""
        history = f" and {self.history} months of history before it" if self.history else ""
        return f"a {self.lookback}-month window{history}"

    def period_end(self, date: pd.Timestamp) -> pd.Timestamp:
        """The last calendar day of the period that `date` is in."""
        return _period_end(self.schedule, date)

    def earlier(self, end: pd.Timestamp, months: int) -> tuple["WindowRules", pd.Timestamp]:
        """The rules and the last calendar day of the window that lies `months` before `end`.

        If no period ends on that day, a schedule slower than monthly gets a monthly window, and
        a weekly one gets the last week that had ended by then.
        """
        day = window_start(end, months) - _DAY
        if self.period_end(day) == day:
            return self, day
        if self.schedule.months > 1:
            return replace(self, schedule=Monthly()), day
        return self, pd.Timestamp(self.schedule.previous_end(day.date()))

    def refit_end(self, end: pd.Timestamp, refit: Schedule) -> pd.Timestamp:
        """The end of the latest period, up to `end`, in which a period of `refit` ended."""
        refit_period_end = refit.previous_end((end + _DAY).date())
        return self.period_end(pd.Timestamp(refit_period_end))

    def training_ends(self, market: Market, last: pd.Timestamp, months: int) -> list[pd.Timestamp]:
        """The period ends that bound a Learner's holding periods in the `months` up to `last`.

        They are in ascending order. A period in which the market never opened is left out.
        """
        earliest = window_start(last, months) - _DAY
        ends = [last]
        while True:
            previous = pd.Timestamp(self.schedule.previous_end(ends[0].date()))
            if previous < earliest:
                break
            ends.insert(0, previous)
        sessions_so_far = market.sessions.searchsorted(pd.DatetimeIndex(ends), "right")
        has_sessions = np.diff(sessions_so_far, prepend=-1) > 0
        # Periods before the data are kept, so that asking for their windows gives a clear error.
        is_before_data = sessions_so_far == 0
        return list(compress(ends, has_sessions | is_before_data))

    def history_start(self, day: dt.date) -> dt.date:
        """The first day that the decision in force on `day` can look at."""
        if self.delay:
            # No delay of so many sessions takes more calendar days than this.
            day -= dt.timedelta(days=self.delay * 3 // 2 + 5)
        end = pd.Timestamp(self.schedule.previous_end(day))
        longest = max(self.lookback, self.weighting_lookback or 0)
        first_day = window_start(self._earliest_end(end), longest)
        if self.hedge:
            first_day = min(first_day, window_start(end, HEDGE_MONTHS))
        return first_day.date()

    def decision_days(self, market: Market) -> pd.DatetimeIndex:
        """The periods' last sessions that have a whole window behind them."""
        days = self.schedule.last_sessions(market.sessions)
        for position, day in enumerate(days):
            if self.has_window(market, day):
                return days[position:]
        return days[:0]

    def has_window(self, market: Market, date: pd.Timestamp) -> bool:
        """Whether the data reaches back as far as the decision of `date` can look."""
        return self.covers(market, self._earliest_end(self.period_end(date)))

    def covers(self, market: Market, end: pd.Timestamp) -> bool:
        """Whether the sessions and the market factor reach back to the start of `end`'s window."""
        first_day = self._first_day(end).to_datetime64()
        first_row = int(market.sessions.to_numpy().searchsorted(first_day))
        if first_row == 0:
            # The window's first return needs the close before it.
            return False
        market_returns = market.factors.to_numpy()[: first_row + 1, 0]
        return not np.isnan(market_returns).all()

    def shortened_to_fit(self, market: Market, end: pd.Timestamp) -> "WindowRules":
        """The rules with the longest window up to theirs that the data covers, or of one month."""
        rules = self
        while rules.lookback > 1 and not rules.covers(market, end):
            rules = replace(rules, lookback=rules.lookback - 1)
        return rules

    def rows(self, market: Market, date: pd.Timestamp) -> slice:
        """The Market's rows of the window that ends on `date`."""
        sessions = market.sessions.to_numpy()
        first_day = self._first_day(self.period_end(date))
        first_row = int(sessions.searchsorted(first_day.to_datetime64()))
        stop_row = int(sessions.searchsorted(date.to_datetime64(), "right"))
        return slice(first_row, stop_row)

    def exclusions(self, market: Market, date: pd.Timestamp) -> dict[str, Bools]:
        """Each reason why stocks are not eligible, with a flag for each of the Market's stocks."""
        return self._screen(market, date).exclusions

    def eligible(self, market: Market, date: pd.Timestamp, row: int | None = None) -> pd.Index:
        """The stocks of the window that ends on `date`.

        If the data is too short for that window, they are the members of the index that have a
        close on `row`, which by default is the row of `date`.
        """
        if self.covers(market, self.period_end(date)):
            is_eligible = _is_eligible(self.exclusions(market, date))
        else:
            if row is None:
                row = int(market.sessions.searchsorted(date))
            is_eligible = ~np.isnan(market.close.to_numpy()[row, market.stock_columns])
            if market.members is not None:
                is_eligible = is_eligible & market.members.to_numpy()[row]
        return market.stock_index.take(np.flatnonzero(is_eligible))

    def window(self, market: Market, date: pd.Timestamp, memo: Memo | None = None) -> Window:
        """The window that a selector gets on the decision day `date`."""
        return self.window_from(Past(market, self, date, memo=memo or Memo()))

    def window_from(self, past: Past) -> Window:
        """The window of the eligible stocks that ends on `past.date`."""
        rows, returns, excluded = self._screen(past.market, past.date)
        stocks = past.market.stock_index
        if past.months_back == 0 and excluded[STALE].any():
            has_one_reason = np.sum(list(excluded.values()), axis=0) == 1
            past.usage.stale = tuple(stocks[excluded[STALE] & has_one_reason])
        is_eligible = _is_eligible(excluded)
        if not is_eligible.all():
            returns = returns.compress(is_eligible, axis=1)
            stocks = stocks[is_eligible]
        return self._window(past, rows, returns, stocks)

    def window_of_picks(
        self, market: Market, date: pd.Timestamp, picks: pd.Series, held: Held
    ) -> Window:
        """The window that a weighting gets. The picks are eligible, so nothing needs screening."""
        stocks = pd.Index(sorted(picks.index.tolist()), dtype=object)
        if self.weighting_lookback is not None:
            rules = replace(self, lookback=self.weighting_lookback, may_be_short=True)
            return rules._own_window_of_picks(Past(market, rules, date), stocks, picks, held)
        rows = self.rows(market, date)
        returns = log_returns(market, rows, market.columns_of(stocks))
        past = Past(market, self, date)
        return self._window(past, rows, returns, stocks, _scores=picks, _held=held)

    def _own_window_of_picks(
        self, past: Past, stocks: pd.Index, picks: pd.Series, held: Held
    ) -> Window:
        """A weighting's own window, without the days that the data or any of the picks lack."""
        market, end = past.market, self.period_end(past.date)
        fitting = self.shortened_to_fit(market, end)
        if fitting.lookback < self.lookback:
            past.note_short_window()
        rows = fitting.rows(market, past.date)
        returns = log_returns(market, rows, market.columns_of(stocks))
        window = fitting._window(past, rows, returns, stocks, _scores=picks, _held=held)
        has_gap = window.returns.isna().any(axis="columns")
        if has_gap.any():
            text = (
                f"the weighting's {self.lookback}-month window lacks the days on which a pick had "
                "no return, as before its listing"
            )
            past.usage.doubts.append(Notice(text, "weights"))
            window = replace(
                window, returns=window.returns[~has_gap], factors=window.factors[~has_gap]
            )
        return replace(window, _full_start=self._first_day(end))

    def _window(
        self, past: Past, rows: slice, returns: Floats, stocks: pd.Index, **for_weighting: Any
    ) -> Window:
        """Build a Window from the days × `stocks` log `returns`, less the risk-free rate.

        A factor that lacks over a quarter of the days is left out. So is any day that one of the
        other factors lacks.
        """
        market, date = past.market, past.date
        factors = market.factors.to_numpy()[rows]
        is_usable_factor, is_complete_day = _usable_factors(market, date, factors)
        risk_free = market.risk_free.to_numpy()[rows]
        if risk_free.any():
            returns = returns - np.log1p(risk_free)[:, None]
        if not is_complete_day.all():
            returns = returns[is_complete_day]
        days = market.sessions[rows][is_complete_day]
        factors = factors[is_complete_day][:, is_usable_factor]
        factor_names = market.factors.columns.astype(object)[is_usable_factor]
        table = pd.DataFrame(returns, days, stocks, copy=False)
        return Window(
            table,
            pd.DataFrame(factors, days, factor_names, copy=False),
            date,
            self.seed,
            _tables=WindowTables(market, rows, table, past.usage, is_earlier=past.months_back > 0),
            _period_end=self.period_end(date),
            _past=past,
            **for_weighting,
        )

    def notes(self, market: Market, window: Window) -> tuple[str, ...]:
        """Notes on the factors and days that `window` lacks, and on the options that screen it."""
        rows = self.rows(market, window.date)
        notes = [
            f"factor {name} was left out: it lacks over a quarter of the window's days"
            for name in market.factors.columns
            if name not in window.factors.columns
        ]
        if len(window.returns) < rows.stop - rows.start:
            notes.append("days on which a factor has no return were left out of the window")
        unknown = [symbol for symbol in self.allow_stale if not find_symbol(symbol, market.stocks)]
        if unknown:
            notes.append(f"--allow-stale names {listing(unknown)}, but the data has no such stock")
        if self.min_price:
            notes += price_level_notes(market, market.stock_index)
        return tuple(of_kind("factors", notes))

    def _first_day(self, end: pd.Timestamp) -> pd.Timestamp:
        return window_start(end, self.lookback)

    def _earliest_end(self, end: pd.Timestamp) -> pd.Timestamp:
        """The end of the earliest window that the decision at `end` can ask for."""
        if not self.history:
            return end
        if self.refit:
            end = self.refit_end(end, self.refit)
        _, earliest_end = self.earlier(end, self.history)
        return earliest_end

    def _screen(self, market: Market, date: pd.Timestamp) -> _Screening:
        rows = self.rows(market, date)
        if not self.covers(market, self.period_end(date)):
            raise DataError(
                f"The data begins too late for a {self.lookback}-month window that ends on "
                f"{date:%Y-%m-%d}: it needs the close before the window. Choose a later date."
            )
        returns, stale = self._recent.screened(market, rows)
        return _Screening(rows, returns, dict(exclusions(market, rows, returns, stale, self)))


def _is_eligible(excluded: dict[str, Bools]) -> Bools:
    return np.asarray(~np.any(list(excluded.values()), axis=0))


@lru_cache(maxsize=4096)
def _period_end(schedule: Schedule, date: pd.Timestamp) -> pd.Timestamp:
    return pd.Timestamp(schedule.end_of(date.date()))


def _usable_factors(market: Market, date: pd.Timestamp, factors: Floats) -> tuple[Bools, Bools]:
    """For the days × `factors` of a window: which factors to use, and which days have them all."""
    is_missing = np.isnan(factors)
    is_usable = is_missing.mean(axis=0) <= _MOST_MISSING
    if not is_usable[0]:
        raise DataError(
            f"The market factor {market.factors.columns[0]} lacks {is_missing[:, 0].sum()} of the "
            f"{len(factors)} returns in the window that ends on {date:%Y-%m-%d}. "
            "Fill in its data, or avoid that month with --start or --end."
        )
    is_complete_day = np.asarray(~is_missing[:, is_usable].any(axis=1))
    return is_usable, is_complete_day
