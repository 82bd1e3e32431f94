"""The verdict on dated weights, which are traded as they are given."""

import bisect
import dataclasses
import datetime as dt
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sparsefolio.accounts.account import Account
from sparsefolio.accounts.run_warnings import event_warnings
from sparsefolio.accounts.simulation import simulate
from sparsefolio.decisions.configuring import policies_of
from sparsefolio.decisions.period import Period, period_on
from sparsefolio.decisions.policy import Decision, Policy, Selection
from sparsefolio.decisions.schedule import Monthly, Quarterly, Schedule, Weekly, Yearly
from sparsefolio.errors import DataError
from sparsefolio.feeds.track_records import TrackRecord
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import find_symbol, listing, symbol_key
from sparsefolio.notices import grave, gravest_first
from sparsefolio.records.backtest import TradedPolicy, result_of_runs
from sparsefolio.records.values import AccountHistory, result_of_history
from sparsefolio.settings.run import RunSettings
from sparsefolio.verdict.holding_periods import period_bounds
from sparsefolio.verdict.lead import FEWEST_PERIODS
from sparsefolio.verdict.record import unchecked
from sparsefolio.verdict.research import Research, logged_settings
from sparsefolio.verdict.result import Result
from sparsefolio.verdict.rival import Positions

_DAY = dt.timedelta(days=1)
# Weights that were rounded to a few digits can add up to a little more than 1.
_ROUNDING = 0.01
_UNCHECKED = unchecked("that the weights were known on their dates, or how they were chosen")


@dataclass(frozen=True)
class AfterDays(Schedule):
    """A schedule in which a period begins after each of these days."""

    days: tuple[dt.date, ...]
    unit = "rebalance"

    def __hash__(self) -> int:
        # Schedules are keys of caches, and hashing thousands of days each time would be slow.
        return hash((self.days[0], len(self.days)))

    @property
    def months(self) -> int:
        gaps = np.diff([day.toordinal() for day in self.days])
        return int(gaps.max(initial=0)) // 28 + 1

    def start_of(self, day: dt.date) -> dt.date:
        earlier_days = bisect.bisect_left(self.days, day)
        return self.days[earlier_days - 1] + _DAY if earlier_days else dt.date.min

    def end_of(self, day: dt.date) -> dt.date:
        earlier_days = bisect.bisect_left(self.days, day)
        return self.days[earlier_days] if earlier_days < len(self.days) else day


@dataclass(frozen=True)
class GivenWeights(Policy):
    """A policy whose decisions are all made beforehand."""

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


def result_of_weights(
    market: Market, name: str, track_record: TrackRecord, settings: RunSettings, research: Research
) -> Result:
    """Each row of weights is decided at that day's close, and traded at the next open."""
    weights, warnings = _on_market(market, pd.DataFrame(track_record.table), settings.exclude)
    warnings += track_record.warnings
    period = _period(market, pd.DatetimeIndex(weights.index), *research.span(settings))
    policy = _policy(market, name, weights, period, settings)
    policy = dataclasses.replace(policy, doubts=(*track_record.doubts, *policy.doubts))
    selections = [Selection(day, decision.scores) for day, decision in policy.decisions.items()]
    account, decisions = simulate(market, policy, selections, period, settings)

    description = f"{track_record.what} on {len(decisions):,} dates, each traded at the next open"
    settings = settings.model_copy(update={"chance": 0})
    if _makes_a_series(period):
        run = TradedPolicy(policy, period, decisions, account)
        result = result_of_runs(market, [run], settings, research)
    else:
        history = AccountHistory(
            name,
            account.equity["equity"],
            description,
            _positions(market, account),
            account,
            lists_all_trades=True,
            options=logged_settings(settings),
            doubts=policy.doubts,
            warnings=event_warnings(name, account),
        )
        result = result_of_history(market, history, settings, research)
    return dataclasses.replace(
        result,
        warnings=gravest_first([*warnings, *result.warnings]),
        record=result.record | {"judged": f"taken as {description}", "weights": "given"},
    )


def _makes_a_series(period: Period) -> bool:
    """Whether the holding periods are many and even enough to test. Else calendar months are."""
    lengths = np.diff(period_bounds(period))
    return len(lengths) >= FEWEST_PERIODS and bool(lengths.max() <= 2 * np.median(lengths))


def _on_market(
    market: Market, weights: pd.DataFrame, excluded: Collection[str]
) -> tuple[pd.DataFrame, list[str]]:
    """The weights by the Market's symbols and sessions, with warnings about what was left out."""
    warnings: list[str] = []
    weights = weights.loc[:, weights.any()]
    totals = weights.sum(axis="columns")
    if totals.max() > 1 + _ROUNDING:
        raise DataError(
            f"The weights of {totals.idxmax():%Y-%m-%d} add up to {totals.max():.4g}, and the "
            "account cannot borrow. To judge a levered account, give its values instead."
        )
    if left_out := [name for name in weights.columns if find_symbol(name, excluded)]:
        text = f"The weights of {listing(left_out)} were excluded, and their money stayed in cash."
        warnings.append(grave(text, "weights"))
        weights = weights.drop(columns=left_out)

    symbols = {symbol_key(symbol): symbol for symbol in (*market.stocks, *market.funds)}
    if unknown := [name for name in weights.columns if symbol_key(name) not in symbols]:
        raise DataError(
            f"The weights name symbols without prices: {listing(unknown, 20)}. Add their prices, "
            "or name them in --exclude to keep their money in cash."
        )
    weights = weights.T.groupby([symbols[symbol_key(name)] for name in weights.columns]).sum().T

    sessions = market.sessions
    rows = sessions.searchsorted(pd.DatetimeIndex(weights.index), "right") - 1
    if (rows < 0).any():
        text = f"The weights begin before the prices, which do on {sessions[0]:%Y-%m-%d}."
        warnings.append(grave(f"{text} Only the days of both were judged.", "calendar"))
    weights = weights.set_axis(sessions[np.maximum(rows, 0)])
    return weights[~weights.index.duplicated(keep="last")], warnings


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


def _policy(
    market: Market, name: str, weights: pd.DataFrame, period: Period, settings: RunSettings
) -> GivenWeights:
    (all_stocks,) = policies_of(settings, "all", "equal")
    days = pd.DatetimeIndex(weights.index)
    rules = dataclasses.replace(all_stocks.windows, schedule=AfterDays(tuple(days.date)))
    # A window ends with its calendar period, so a backtest's own weights get its own universe.
    calendar = _calendar_schedule(market, days)
    screening = dataclasses.replace(rules, schedule=calendar) if calendar else rules
    decisions = {
        day: _decision(market, day, pd.Series(weights.loc[day]), screening.eligible(market, day))
        for day in period.decision_days
    }
    has_shorts = bool((weights < 0).any(axis=None))
    return GivenWeights(
        all_stocks.selector,
        all_stocks.weighting,
        all_stocks.size,
        rules,
        exposure=(1.0, 1.0 if has_shorts else 0.0),
        doubts=(_UNCHECKED,),
        decisions=decisions,
        label=name,
    )


def _calendar_schedule(market: Market, days: pd.DatetimeIndex) -> Schedule | None:
    """The slowest of the usual schedules of which every one of `days` is a decision day."""
    for schedule in (Yearly(), Quarterly(), Monthly(), Weekly()):
        is_decision_day = days.isin(schedule.last_sessions(market.sessions))
        if (is_decision_day | (days == market.sessions[-1])).all():
            return schedule
    return None


def _decision(market: Market, day: pd.Timestamp, row: pd.Series, eligible: pd.Index) -> Decision:
    weights = row[row != 0].sort_values(ascending=False, kind="stable")
    weights = weights.set_axis(weights.index.astype(object)).rename(None)
    funds = {symbol: float(weights[symbol]) for symbol in market.funds if symbol in weights}
    no_scores = weights.drop([*funds]) * np.nan
    return Decision(day, no_scores, weights, eligible, (), funds=funds)


def _positions(market: Market, account: Account) -> Positions:
    """The daily positions of an account that began in cash and trades at the open."""
    sessions, trades = account.equity.index, account.trades
    trades = trades.assign(at_open=trades["shares"] * trades["price"] - trades["slippage"])

    def by_session(column: str) -> pd.DataFrame:
        totals = trades.groupby(["date", "symbol"])[column].sum().unstack()
        return totals.reindex(sessions).fillna(0.0)

    shares, amounts = by_session("shares").cumsum(), by_session("at_open")
    held = (shares * market.close[shares.columns].ffill().loc[sessions]).shift()
    open_to_close = market.close.loc[sessions] / market.open.loc[sessions] - 1
    all_stocks = open_to_close[list(market.stocks)].mean(axis="columns")
    traded = amounts.mul(all_stocks, axis="index")
    for fund in amounts.columns.intersection(list(market.funds)):
        traded[fund] = amounts[fund] * open_to_close[fund]
    equity_before = account.equity["equity"].shift()
    return Positions(held.div(equity_before, axis="index"), traded.div(equity_before, axis="index"))
