"""The verdict on a series of account values."""

import dataclasses
import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sparsefolio.accounts.account import Account
from sparsefolio.decisions.history import about_data_used
from sparsefolio.decisions.period import Period
from sparsefolio.decisions.schedule import Schedule
from sparsefolio.decisions.windows import WindowRules
from sparsefolio.errors import DataError
from sparsefolio.market.market import Market
from sparsefolio.market.trading_prices import TradingPrices
from sparsefolio.notices import Notice, grave
from sparsefolio.numerics.arrays import Floats, Ints
from sparsefolio.numerics.performance import daily_returns, growth_of_one, performance
from sparsefolio.settings.run import RunSettings
from sparsefolio.strategies.journal import Journal
from sparsefolio.verdict.chance import universe_equity
from sparsefolio.verdict.conclusion import (
    Outcome,
    attributed,
    baseline_of,
    benchmark_over,
    conclude,
    measured,
)
from sparsefolio.verdict.examination import Examination
from sparsefolio.verdict.holding_periods import HoldingPeriods, flags_by_period
from sparsefolio.verdict.lead import Comparison, Lead, factor_warnings
from sparsefolio.verdict.lead_parts import text_fields, yearly_parts
from sparsefolio.verdict.research import Research
from sparsefolio.verdict.result import Result
from sparsefolio.verdict.skill import ALL_STOCKS, Findings, SkillTest

# An account that moves less than this for so many sessions is taken to be in cash.
_STILL, _IDLE_SESSIONS = 3e-4, 10


@dataclass(frozen=True, eq=False)
class SymbolExposure:
    """For an account that may trade at any time: dates × symbols, as shares of the last equity.

    Attributes:
        held: Each position at the close before.
        traded: What the date's trades would have gained by its close, if made in all stocks.
    """

    held: pd.DataFrame
    traded: pd.DataFrame

    def matched(self, universe: pd.Series) -> pd.DataFrame:
        """What each symbol would have added to the day's return, had it been all stocks."""
        returns = universe.pct_change().iloc[1:]
        gains = self.held.mul(returns, axis=0).add(self.traded, fill_value=0)
        return gains.reindex(returns.index).fillna(0.0)


@dataclass(frozen=True, eq=False)
class Record:
    """An account's worth by date, without the effect of deposits.

    Attributes:
        what: What it was taken for, such as "monthly returns".
        unchecked: What the verdict cannot check, as the end of "we could not check ...".
        exposure: On each date, the net share of equity that was invested since the one before.
        account: Its trades, on the same dates.
        options: What tells it from other tries in the research log.
    """

    name: str
    values: pd.Series
    what: str
    unchecked: str
    exposure: pd.Series | SymbolExposure | None = None
    account: Account | None = None
    warnings: Sequence[str] = ()
    options: Mapping[str, object] = field(default_factory=dict)


def judge_values(
    market: Market, record: Record, settings: RunSettings, research: Research
) -> Result:
    """The portfolio's half of a backtest's test, over the periods of `--rebalance`."""
    values, warnings = _on_sessions(market, record.values, *research.span(settings))
    rows, rules = market.sessions.get_indexer(values.index), WindowRules.of(settings)
    bounds = rows[_period_ends(pd.DatetimeIndex(values.index), rules.schedule)]
    period = _period(market, bounds, rules.schedule)
    sessions, start = market.sessions[period.rows], float(values.iloc[0])
    eligible = [rules.eligible(market, day, row - 1) for day, row in period.decisions]
    has_stocks = market.has_stocks
    universe = benchmark_over(market, sessions, start).equity
    if has_stocks:
        universe = universe_equity(market, eligible, period, settings) * start / settings.cash
    is_daily = np.median(np.diff(rows)) == 1
    equity = values.reindex(sessions).ffill() if is_daily else values
    shown = market if is_daily else _between(market, rows)

    account = _account(record, equity)
    figures = performance(
        equity.to_numpy(), shown.risk_free.loc[equity.index[1:]].to_numpy(), shown.sessions_per_year
    )
    figures = account.metrics(market.risk_free) if len(account.trades) else figures
    comparison = Comparison.of(market, universe, bounds)
    matched = _at_its_exposure(record, equity, universe) if is_daily else universe
    rival = ALL_STOCKS if has_stocks else market.benchmark_label
    findings = _findings(market, record, comparison, equity, matched, rival, figures)

    benchmark = benchmark_over(shown, pd.DatetimeIndex(equity.index), start)
    baseline = benchmark
    if has_stocks:
        baseline = baseline_of(shown, "all stocks, equally", universe.loc[equity.index])
    result = measured(shown, account, figures, benchmark, baseline, settings.seed)
    if findings.test.portfolio.is_testable:
        result = dataclasses.replace(result, lead_parts=yearly_parts(findings.test.portfolio))
    if _knows_positions(market, record, account):
        prices = TradingPrices(market, period.rows, settings)
        held, flags = HoldingPeriods.of(market, period, prices), flags_by_period(market, eligible)
        examined, in_all_stocks = Examination(findings, None, prices, held, flags), None
        if isinstance(record.exposure, SymbolExposure) and is_daily:
            daily = record.exposure.matched(universe).reindex(columns=market.close.columns)
            in_all_stocks = _by_period(daily.fillna(0.0).to_numpy(), bounds - bounds[0])
        result = attributed(result, examined, bounds, in_all_stocks)

    about_data = market.warnings_between(sessions[0], sessions[-1])
    is_shown = result.contributions is not None and bool(text_fields(market))
    idle = ("fills",) if has_stocks else ("fills", "survivorship")
    warnings += [*record.warnings, *factor_warnings(market)]
    used = about_data_used(about_data, market, set(), is_shown=is_shown)
    warnings += [notice for notice in used if notice.kind not in idle]
    outcome = Outcome(result, findings, baseline, record.options, warnings)
    judged = conclude(shown, {record.name: outcome}, settings, research, benchmark, baseline, [])
    against = f"{len(market.stocks):,} stocks" if has_stocks else rival
    details = {"judged": f"taken as {record.what}, against {against}"}
    details["data_fingerprint"] = market.fingerprint(sessions[-1])
    return dataclasses.replace(
        judged,
        settings=judged.settings.model_copy(update={"start": sessions[1].date(), "chance": 0}),
        record=judged.record | details,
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
    own = pd.Series(values.to_numpy(), sessions[rows])[is_covered].groupby(level=0).last()
    if start:
        own = own.iloc[max(int(own.index.searchsorted(pd.Timestamp(start))) - 1, 0) :]
    own = own.loc[: pd.Timestamp(end)] if end else own
    spans = (
        f"The record runs from {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}, and the prices from "
        f"{sessions[0]:%Y-%m-%d} to {sessions[-1]:%Y-%m-%d}"
    )
    if len(own) < 2:
        limits = ", within --start, --end and any seal" if start or end else ""
        raise DataError(f"{spans}. Give prices that cover the record{limits}.")
    left_out = int((~is_covered).sum()) - (not is_covered[0])
    warning = grave(f"{spans}, so only the days of both were judged.", "calendar")
    return own, [warning] if left_out else []


def _period_ends(days: pd.DatetimeIndex, schedule: Schedule) -> Ints:
    """The positions of the first day, and of the last in each period."""
    ends = days.get_indexer(schedule.last_sessions(days))
    return np.unique(np.r_[0, ends, len(days) - 1])


def _period(market: Market, bounds: Ints, schedule: Schedule) -> Period:
    fills = bounds[:-1] + 1
    starts = pd.DatetimeIndex([schedule.start_of(day) for day in market.sessions[fills].date])
    decided = market.sessions[np.maximum(market.sessions.searchsorted(starts) - 1, 0)]
    return Period(int(fills[0]), int(bounds[-1]), tuple(decided), tuple(fills.tolist()))


def _between(market: Market, rows: Ints) -> Market:
    """The Market with a session for each of `rows`, whose returns run from the one before."""

    def summed(logs: np.ndarray) -> Floats:
        totals = np.nancumsum(logs, axis=0)[rows]
        return np.diff(totals, axis=0, prepend=totals[:1])

    few = market.with_tables(lambda table: table.iloc[rows])
    return dataclasses.replace(
        few,
        benchmark=market.benchmark.ffill().iloc[rows],
        factors=pd.DataFrame(summed(market.factors.to_numpy()), few.sessions, few.factors.columns),
        risk_free=pd.Series(np.expm1(summed(np.log1p(market.risk_free.to_numpy()))), few.sessions),
    )


def _account(record: Record, equity: pd.Series) -> Account:
    """Its tables over the sessions that are judged. A trade between two counts for the later."""
    days, whole = equity.index.rename("date"), record.account or Account.from_journal(Journal())
    table = whole.equity.reindex(days, method="ffill").assign(equity=equity.to_numpy())
    trades = whole.trades[whole.trades["date"].between(days[0], days[-1], inclusive="right")]
    trades = trades.assign(date=days[days.searchsorted(pd.DatetimeIndex(trades["date"]))])
    rebalances = whole.rebalance_days[
        (whole.rebalance_days > days[0]) & (whole.rebalance_days <= days[-1])
    ]
    return dataclasses.replace(whole, equity=table, trades=trades, rebalance_days=rebalances)


def _knows_positions(market: Market, record: Record, account: Account) -> bool:
    """Whether the trades tell all that was held, in shares at the Market's own prices."""
    if record.account is None or "value" not in record.account.equity or account.trades.empty:
        return False
    is_from_start = account.equity.index[0] < record.account.trades["date"].min()
    return bool(is_from_start and account.trades["symbol"].isin(market.close.columns).all())


def _at_its_exposure(record: Record, equity: pd.Series, universe: pd.Series) -> pd.Series:
    """The universe, held only as far as the account was invested."""
    own, rival = daily_returns(equity.to_numpy()), daily_returns(universe.to_numpy())
    if isinstance(record.exposure, SymbolExposure):
        returns = record.exposure.matched(universe).sum(axis=1).to_numpy()
    elif record.exposure is not None:
        returns = rival * record.exposure.reindex(equity.index[1:]).fillna(0).to_numpy()
    else:
        is_still = pd.Series(abs(own) < _STILL)
        runs = is_still.groupby((is_still != is_still.shift()).cumsum()).transform("size")
        # Values that are seldom renewed stand still too, but then move for one day only.
        is_renewed = bool(runs[~is_still].median() > 1)
        returns = np.where(is_still & (runs >= _IDLE_SESSIONS) & is_renewed, own, rival)
    return pd.Series(growth_of_one(returns), equity.index)


def _by_period(parts: Floats, bounds: Ints) -> Floats:
    """Parts of daily returns as parts of each period's compounded return."""
    growth = growth_of_one(parts.sum(axis=1))
    gains = np.add.reduceat(parts * growth[:-1, None], bounds[:-1])
    return np.asarray(gains / growth[bounds[:-1], None])


def _findings(
    market: Market,
    record: Record,
    comparison: Comparison,
    equity: pd.Series,
    matched: pd.Series,
    rival: str,
    figures: Mapping[str, float],
) -> Findings:
    own, held = comparison.returns(equity), comparison.returns(matched)
    timing = float((held - comparison.universe).mean() * comparison.periods_per_year)
    untested, costs = Lead.untested(comparison), figures.get("costs", np.nan)
    reason = ""
    if (equity <= 0).any():
        reason = f"the account lost all its equity on {(equity <= 0).idxmax():%Y-%m-%d}"
    elif equity.nunique() == 1:
        reason = "the account's value never changed"
    elif record.account is not None and len(market.stocks) == 1:
        reason = "its universe is a single stock, so there is nothing to compare its picks with"
    if reason:
        return Findings(SkillTest(untested, untested), costs, np.nan, (), timing, reason, rival)
    doubts = [Notice(f"we could not check {record.unchecked}", "other")]
    if rival != ALL_STOCKS and market.benchmark_lacks_dividends:
        text = f"{market.benchmark.name} lacks dividends, which would count as a lead"
        doubts.append(grave(f"{text} (give a fund's adjusted prices instead)", "benchmark"))
    if _is_shifted(own, comparison.universe):
        text = "its returns match the market's of the period before or after, so its dates are off"
        doubts.append(grave(text, "calendar"))
    test = SkillTest(Lead.of(own - held, comparison), untested)
    return Findings(test, costs, np.nan, doubts, timing, "", rival)


def _is_shifted(own: Floats, market: Floats) -> bool:
    """A wrongly dated record seems to have no beta, and the market's return becomes its lead."""
    if len(own) < 12 or not (own.std() and market.std()):
        return False
    ours, theirs = pd.Series(own), pd.Series(market)
    earlier, same, later = (ours.corr(theirs.shift(lag)) for lag in (1, 0, -1))
    return bool(max(earlier, later) > max(0.5, 3 / len(own) ** 0.5, same + 0.2))
