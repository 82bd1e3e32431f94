"""Dated weights, traded through the engine as they are given."""

import bisect
import dataclasses
import datetime as dt
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sparsefolio.accounts.run_warnings import event_warnings
from sparsefolio.accounts.simulation import simulate
from sparsefolio.decisions.configuring import policies_of
from sparsefolio.decisions.period import Period, period_on
from sparsefolio.decisions.policy import Decision, Policy, Selection
from sparsefolio.decisions.schedule import Schedule
from sparsefolio.errors import DataError
from sparsefolio.feeds.track_records import TrackRecord
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import find_symbol, listing, symbol_key
from sparsefolio.notices import Notice, grave, gravest_first
from sparsefolio.records.backtest import judge_plans
from sparsefolio.records.values import Record, judge_values
from sparsefolio.settings.run import RunSettings
from sparsefolio.verdict.holding_periods import period_bounds
from sparsefolio.verdict.lead import FEWEST_PERIODS
from sparsefolio.verdict.research import Research, logged_settings
from sparsefolio.verdict.result import Result

_DAY = dt.timedelta(days=1)
# Weights that were rounded to a few digits can add up to a little more than 1.
_ROUNDING = 0.01
_UNCHECKED = "that the weights were known on their dates, or how they were chosen"


@dataclass(frozen=True)
class AfterDays(Schedule):
    """A period begins after each of these days."""

    days: tuple[dt.date, ...]
    unit = "rebalance"

    def __hash__(self) -> int:
        return hash((self.days[0], len(self.days)))

    @property
    def months(self) -> int:
        gaps = np.diff([day.toordinal() for day in self.days])
        return int(gaps.max(initial=0)) // 28 + 1

    def start_of(self, day: dt.date) -> dt.date:
        at = bisect.bisect_left(self.days, day)
        return self.days[at - 1] + _DAY if at else dt.date.min

    def end_of(self, day: dt.date) -> dt.date:
        at = bisect.bisect_left(self.days, day)
        return self.days[at] if at < len(self.days) else day


@dataclass(frozen=True)
class GivenWeights(Policy):
    """A policy whose decisions are all made."""

    decisions: Mapping[pd.Timestamp, Decision] = field(default_factory=dict)
    label: str = ""

    @property
    def name(self) -> str:
        return self.label

    def decide(
        self,
        market: Market,
        selection: Selection,
        previous: Collection[str] = (),
        held: Mapping[str, float] | None = None,
        previous_shorts: Collection[str] = (),
    ) -> Decision:
        return self.decisions[selection.date]


def judge_weights(
    market: Market,
    name: str,
    record: TrackRecord,
    settings: RunSettings,
    research: Research,
) -> Result:
    """Each row of weights is decided at that day's close."""
    table, remarks = _in_the_market(market, pd.DataFrame(record.table), settings.exclude)
    period = _period(market, pd.DatetimeIndex(table.index), *research.span(settings))
    (plain,) = policies_of(settings, "all", "equal")
    schedule = AfterDays(tuple(day.date() for day in table.index))
    rules = dataclasses.replace(plain.windows, schedule=schedule)
    days = list(period.decision_days)
    decisions = {
        day: _decision(market, day, row, rules.eligible(market, day))
        for day, (_, row) in zip(days, table.loc[days].iterrows(), strict=True)
    }
    exposure = (1.0, float((table < 0).any(axis=None)))
    policy = GivenWeights(
        plain.selector,
        plain.weighting,
        plain.size,
        rules,
        exposure=exposure,
        doubts=(Notice(f"we could not check {_UNCHECKED}", "scores"),),
        decisions=decisions,
        label=name,
    )
    selections = [Selection(day, made.scores) for day, made in decisions.items()]
    account, made = simulate(market, policy, selections, period, settings)
    what = f"{record.what} on {len(decisions):,} dates, each traded at the next open"
    warnings, lengths = [*remarks, *record.warnings], np.diff(period_bounds(period))
    quiet = settings.model_copy(update={"chance": 0, "jobs": 1})
    if len(lengths) >= FEWEST_PERIODS and lengths.max() <= 2 * np.median(lengths):
        result = judge_plans(market, [(policy, period, made, account)], quiet, research)
    else:
        # Few or uneven holding periods make no series to test, so calendar months do.
        equity, options = account.equity["equity"], logged_settings(settings)
        invested = 1 - account.equity["cash"] / equity.shift()
        known = dataclasses.replace(account, equity=account.equity.assign(value=equity))
        own = Record(name, equity, what, _UNCHECKED, invested, known, options=options)
        result = judge_values(market, own, quiet, research)
        warnings += event_warnings(name, account)
    return dataclasses.replace(
        result,
        warnings=gravest_first([*warnings, *result.warnings]),
        record=result.record | {"judged": f"taken as {what}", "weights": "given"},
    )


def _in_the_market(
    market: Market, weights: pd.DataFrame, excluded: Collection[str]
) -> tuple[pd.DataFrame, list[str]]:
    """By the Market's symbols, and by the last session up to each date."""
    weights, sessions, warnings = weights.loc[:, weights.any()], market.sessions, []
    if (net := weights.sum(axis="columns")).max() > 1 + _ROUNDING:
        raise DataError(
            f"The weights of {net.idxmax():%Y-%m-%d} add up to {net.max():.4g}, and the account "
            "cannot borrow. To judge a levered account, give its values instead."
        )
    if left_out := [name for name in weights.columns if find_symbol(name, excluded)]:
        text = f"The weights of {listing(left_out)} were excluded, and their money stayed in cash."
        warnings.append(grave(text, "weights"))
    weights = weights.drop(columns=left_out)
    known = {symbol_key(symbol): symbol for symbol in (*market.stocks, *market.funds)}
    if unknown := [name for name in weights.columns if symbol_key(name) not in known]:
        raise DataError(
            f"The weights name symbols without prices: {listing(unknown, 20)}. Add their prices, "
            "or name them in --exclude to keep their money in cash."
        )
    weights = weights.T.groupby([known[symbol_key(name)] for name in weights.columns]).sum().T
    rows = sessions.searchsorted(pd.DatetimeIndex(weights.index), "right") - 1
    if (rows < 0).any():
        text = f"The weights begin before the prices, which do on {sessions[0]:%Y-%m-%d}."
        warnings.append(grave(f"{text} Only the days of both were judged.", "calendar"))
    weights = weights.set_axis(sessions[np.maximum(rows, 0)])
    return weights[~weights.index.duplicated(keep="last")], list(warnings)


def _period(
    market: Market, days: pd.DatetimeIndex, start: dt.date | None, end: dt.date | None
) -> Period:
    """The last weights are held to the end of the prices, or to `end`."""
    sessions = market.sessions
    period = period_on(sessions, days, sessions.get_indexer(days) + 1, start, end)
    if period is None:
        raise DataError(
            "No session follows the first weights, within --start, --end and any seal. The prices "
            f"run from {sessions[0]:%Y-%m-%d} to {sessions[-1]:%Y-%m-%d}."
        )
    return period


def _decision(market: Market, day: pd.Timestamp, row: pd.Series, eligible: pd.Index) -> Decision:
    weights = row[row != 0].sort_values(ascending=False, kind="stable")
    weights = weights.set_axis(weights.index.astype(object)).rename(None)
    funds = {symbol: float(weights[symbol]) for symbol in market.funds if symbol in weights}
    return Decision(day, weights.drop([*funds]) * np.nan, weights, eligible, (), funds=funds)
