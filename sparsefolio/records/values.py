"""The record of an account that was not backtested here, from its values by date."""

import dataclasses
import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sparsefolio.accounts.account import Account
from sparsefolio.decisions.history import about_data_used, fields_used
from sparsefolio.decisions.period import Period
from sparsefolio.decisions.policy import Decision, Policy
from sparsefolio.decisions.windows import WindowRules
from sparsefolio.errors import DataError
from sparsefolio.market.market import Market
from sparsefolio.notices import Notice, grave
from sparsefolio.numerics.arrays import Ints
from sparsefolio.numerics.performance import daily_returns, performance, sessions_per_year
from sparsefolio.settings.run import RunSettings
from sparsefolio.strategies.journal import Journal
from sparsefolio.verdict.conclusion import conclude
from sparsefolio.verdict.lead_parts import text_fields
from sparsefolio.verdict.record import Picking, Record, Unknowns
from sparsefolio.verdict.research import Research
from sparsefolio.verdict.result import Result
from sparsefolio.verdict.rival import Exposure, Positions, Targets
from sparsefolio.verdict.universe import Universe


@dataclass(frozen=True, eq=False)
class Rebalances:
    """What an account aimed at, by the day on which each rebalance was first traded.

    Attributes:
        rules: Its schedule, and which stocks were eligible.
        weights: The target weights by symbol.
        policy, decisions: What chose those weights, if that is known.
    """

    rules: WindowRules
    weights: Mapping[pd.Timestamp, pd.Series]
    policy: Policy | None = None
    decisions: Mapping[pd.Timestamp, Decision] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class AccountHistory:
    """An account on its own dates, which need not be the Market's sessions.

    Attributes:
        values: Its value by date, without the effect of deposits.
        description: What it was taken for, such as "monthly returns".
        exposure: What shows how much of it was in stocks, if anything does.
        account: Its trades, holdings and events, if they are known.
        lists_all_trades: Whether the trades account for every position, at the Market's prices.
        options: What tells it from other tries in the research log.
    """

    name: str
    values: pd.Series
    description: str
    exposure: Rebalances | Positions | None = None
    account: Account | None = None
    lists_all_trades: bool = False
    options: Mapping[str, object] = field(default_factory=dict)
    doubts: Sequence[Notice] = ()
    warnings: Sequence[str] = ()
    unknowns: Unknowns = field(default_factory=Unknowns)


def result_of_history(
    market: Market, history: AccountHistory, settings: RunSettings, research: Research
) -> Result:
    """Judge the part of an account's history that the prices cover and the settings ask for."""
    values, warnings = _on_sessions(market, history.values, *research.span(settings))
    record = _record(market, history, values, settings)
    warnings += [*history.warnings, *_data_warnings(record)]
    result = conclude([record], settings.model_copy(update={"chance": 0}), research, warnings)
    against = f"{len(market.stocks):,} stocks" if market.has_stocks else market.benchmark_label
    provenance = {
        "judged": f"taken as {history.description}, against {against}",
        "data_fingerprint": market.fingerprint(values.index[-1]),
    }
    return dataclasses.replace(result, record=result.record | provenance)


def scheduled_period(market: Market, rows: Ints, rules: WindowRules) -> Period:
    """The holding periods of a schedule, for an account with a value on each of these rows."""
    sessions = market.sessions
    # With a delay, a decision comes into force so many sessions after its period has begun.
    starts = pd.DatetimeIndex(
        [rules.schedule.start_of(day) for day in sessions[np.maximum(rows - rules.delay, 0)].date]
    )
    is_last_of_period = starts[1:] != starts[:-1]
    is_last_of_period[0] = True
    fill_rows = rows[:-1][is_last_of_period] + 1
    due_days = sessions[np.maximum(fill_rows - rules.delay, 0)].date
    period_starts = pd.DatetimeIndex([rules.schedule.start_of(day) for day in due_days])
    decision_days = sessions[np.maximum(sessions.searchsorted(period_starts) - 1, 0)]
    return Period(int(fill_rows[0]), int(rows[-1]), tuple(decision_days), tuple(fill_rows.tolist()))


def _record(
    market: Market, history: AccountHistory, values: pd.Series, settings: RunSettings
) -> Record:
    rebalances = history.exposure if isinstance(history.exposure, Rebalances) else None
    rules = rebalances.rules if rebalances else WindowRules.of(settings)
    rows = market.sessions.get_indexer(values.index)
    period = scheduled_period(market, rows, rules)
    is_daily = bool(np.median(np.diff(rows)) == 1)
    equity = values.reindex(market.sessions[period.rows]).ffill() if is_daily else values
    account = _account_on(history.account, equity)
    eligible = [rules.eligible(market, day, row - 1) for day, row in period.decisions]

    exposure: Exposure = None
    picking = None
    if rebalances:
        period, in_force = _as_rebalanced(market, period, rebalances)
        exposure = _targets(market, history, rebalances, in_force, eligible)
        picking = _picking(market, period, rebalances, in_force)
    elif isinstance(history.exposure, Positions):
        exposure = history.exposure
    return Record(
        name=history.name,
        equity=equity,
        universe=Universe(market, period, eligible, settings),
        figures=_figures(market, account, is_daily=is_daily),
        exposure=exposure,
        picking=picking,
        account=account,
        has_all_trades=is_daily and _has_all_trades(market, history, account),
        options=history.options,
        doubts=history.doubts,
        unknowns=history.unknowns,
    )


def _on_sessions(
    market: Market, values: pd.Series, start: dt.date | None, end: dt.date | None
) -> tuple[pd.Series, list[str]]:
    """Each value on the last session up to its date, from the close before `start` to `end`."""
    sessions, days = market.sessions, pd.DatetimeIndex(values.index)
    rows = sessions.searchsorted(days, "right") - 1
    is_covered = (rows >= 0) & (days < sessions[-1] + pd.offsets.BDay())
    if market.sessions_per_year == 365:
        is_covered &= days <= sessions[-1]
    is_covered &= market.benchmark.ffill().notna().to_numpy()[rows]
    covered = pd.Series(values.to_numpy(), sessions[rows])[is_covered].groupby(level=0).last()
    if start:
        close_before_start = int(covered.index.searchsorted(pd.Timestamp(start))) - 1
        covered = covered.iloc[max(close_before_start, 0) :]
    if end:
        covered = covered.loc[: pd.Timestamp(end)]
    spans = (
        f"The record runs from {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}, and the prices from "
        f"{sessions[0]:%Y-%m-%d} to {sessions[-1]:%Y-%m-%d}"
    )
    if len(covered) < 2:
        limits = ", within --start, --end and any seal" if start or end else ""
        raise DataError(f"{spans}. Give prices that cover the record{limits}.")
    # The first value only anchors the first return, so losing it alone is worth no warning.
    if is_covered[1:].all():
        return covered, []
    return covered, [grave(f"{spans}, so only the days of both were judged.", "calendar")]


def _as_rebalanced(
    market: Market, scheduled: Period, rebalances: Rebalances
) -> tuple[Period, list[pd.Timestamp | None]]:
    """The periods as they were traded, and the day of the rebalance that was in force in each.

    A paper account may rebalance late, and its period then begins late. Where it missed a
    rebalance, the one before stays in force. Before its first, none is.
    """
    days = pd.DatetimeIndex(sorted(rebalances.weights))
    traded_rows = market.sessions.searchsorted(days)
    fill_rows = list(scheduled.fill_rows)
    stop_rows = [*fill_rows[1:], scheduled.last + 1]
    in_force: list[pd.Timestamp | None] = []
    for index, stop_row in enumerate(stop_rows):
        first, stop = traded_rows.searchsorted([fill_rows[index], stop_row])
        if index > 0 and first < stop:
            fill_rows[index] = int(traded_rows[first])
        in_force.append(days[stop - 1] if stop > 0 else None)
    return dataclasses.replace(scheduled, fill_rows=tuple(fill_rows)), in_force


def _targets(
    market: Market,
    history: AccountHistory,
    rebalances: Rebalances,
    in_force: Sequence[pd.Timestamp | None],
    eligible: Sequence[pd.Index],
) -> Targets:
    assert history.account is not None
    all_cash = pd.Series(dtype=float)
    weights = [all_cash if day is None else rebalances.weights[day] for day in in_force]
    traded = history.account.trades["symbol"].unique().tolist()
    eligible_counts = [len(stocks) for stocks in eligible]
    return Targets.of(market, weights, eligible_counts, traded, rebalances.rules.hedge)


def _picking(
    market: Market, period: Period, rebalances: Rebalances, in_force: Sequence[pd.Timestamp | None]
) -> Picking | None:
    """None unless every period has a known decision of its own."""
    decisions = [
        rebalances.decisions[day] for day in in_force if day and day in rebalances.decisions
    ]
    decision_days = tuple(decision.date for decision in decisions)
    if rebalances.policy is None or decision_days != period.decision_days:
        return None
    return Picking.of(market, rebalances.policy, decisions)


def _account_on(whole: Account | None, equity: pd.Series) -> Account:
    """The account's tables over the judged sessions. A trade between two counts for the later."""
    whole = whole or Account.from_journal(Journal())
    days = equity.index.rename("date")
    balances = whole.equity.reindex(days, method="ffill").assign(equity=equity.to_numpy())
    trades = whole.trades[whole.trades["date"].between(days[0], days[-1], inclusive="right")]
    trades = trades.assign(date=days[days.searchsorted(pd.DatetimeIndex(trades["date"]))])
    is_judged = (whole.rebalance_days > days[0]) & (whole.rebalance_days <= days[-1])
    return dataclasses.replace(
        whole, equity=balances, trades=trades, rebalance_days=whole.rebalance_days[is_judged]
    )


def _figures(market: Market, account: Account, *, is_daily: bool) -> dict[str, float]:
    if len(account.trades):
        return account.metrics(market.risk_free)
    equity = account.equity["equity"]
    riskless_growth = (1 + market.risk_free).cumprod().loc[equity.index]
    risk_free = daily_returns(riskless_growth.to_numpy())
    per_year = market.sessions_per_year if is_daily else sessions_per_year(equity.index)
    return performance(equity.to_numpy(), risk_free, per_year)


def _has_all_trades(market: Market, history: AccountHistory, judged: Account) -> bool:
    """Whether the judged sessions have every trade since the account was all in cash."""
    if history.account is None or not history.lists_all_trades or judged.trades.empty:
        return False
    begins_in_cash = judged.equity.index[0] < history.account.trades["date"].min()
    return bool(begins_in_cash and judged.trades["symbol"].isin(market.close.columns).all())


def _data_warnings(record: Record) -> list[Notice]:
    """The Market's warnings that can touch a record which was not traded on its prices."""
    market, sessions = record.market, record.universe.sessions
    warnings = market.warnings_between(sessions[0], sessions[-1])
    shows_fields = record.has_all_trades and bool(text_fields(market))
    used: set[str] = set()
    if record.picking:
        used = fields_used(record.picking.policy, record.picking.decisions)
    irrelevant = ("fills",) if market.has_stocks else ("fills", "survivorship")
    notices = about_data_used(warnings, market, used, is_shown=shows_fields)
    return [notice for notice in notices if notice.kind not in irrelevant]
