"""Each year, hold the cell that was best until then."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sparsefolio.brokers.costs import BASIS_POINT
from sparsefolio.decisions.period import Period
from sparsefolio.errors import SettingsError
from sparsefolio.numerics.arrays import Floats
from sparsefolio.numerics.performance import daily_returns, growth_of_one, performance, sharpe
from sparsefolio.verdict.judging import Judgement
from sparsefolio.verdict.record import Record
from sparsefolio.verdict.rival import Targets
from sparsefolio.verdict.universe import Allocation, Universe

# A run that starts on January's first session has a whole year by the next January.
_YEAR = pd.Timedelta(days=355)


@dataclass(frozen=True, eq=False)
class WalkForward:
    """`years` has the `cell` held each year and its `return`, beside that of `all_stocks`."""

    years: pd.DataFrame
    equity: pd.Series
    figures: dict[str, float]
    judgement: Judgement


def first_year_held(sessions: pd.DatetimeIndex) -> int:
    """The first calendar year with a year of record before it."""
    year = (sessions[0] + _YEAR).year + 1
    if year > sessions[-1].year:
        raise SettingsError(
            "--walk-forward needs a year to choose a cell from, and a later calendar year to hold "
            f"it in. This run is from {sessions[1]:%Y-%m-%d} to {sessions[-1]:%Y-%m-%d}."
        )
    return year


def best_until_then(records: Mapping[int, Record]) -> dict[int, int]:
    """For each year, the index of the cell with the highest Sharpe ratio before it."""
    indexes = list(records)
    market = records[indexes[0]].market
    sessions = records[indexes[0]].universe.sessions
    years = sessions[1:].year
    risk_free = market.risk_free.loc[sessions[1:]].to_numpy()
    excess = [daily_returns(records[index].equity.to_numpy()) - risk_free for index in indexes]
    chosen = {}
    for year in years.unique()[years.unique() >= first_year_held(sessions)]:
        ratios = [sharpe(returns[years < year], market.sessions_per_year) for returns in excess]
        chosen[int(year)] = indexes[int(np.argmax(np.nan_to_num(ratios, nan=-np.inf)))]
    return chosen


def record_of_the_walk(held: Mapping[int, Record]) -> Record:
    """The account that holds each year's record, in that record's own holding periods."""
    first = next(iter(held.values()))
    market = first.market
    fill_rows, decision_days, eligible, allocations = [], [], [], []
    for year, record in held.items():
        assert isinstance(record.exposure, Targets)
        period = record.universe.period
        start, stop = market.sessions.year.searchsorted([year, year + 1]).tolist()
        is_new = held.get(year - 1) is not record
        in_force_at_start = int(np.searchsorted(period.fill_rows, start, "right")) - 1
        for number in range(in_force_at_start, len(period.fill_rows)):
            row = period.fill_rows[number]
            # A new cell is bought when the year begins, even in the middle of its own period.
            if row < stop and (row >= start or is_new):
                fill_rows.append(max(row, start))
                decision_days.append(period.decision_days[number])
                eligible.append(record.universe.eligible[number])
                allocations.append(record.exposure.allocations[number])
    period = Period(fill_rows[0], period.last, tuple(decision_days), tuple(fill_rows))
    universe = Universe(market, period, eligible, first.universe.account, starts_invested=True)

    values = growth_of_one(_daily_returns(held))
    risk_free = market.risk_free.loc[universe.sessions[1:]].to_numpy()
    figures = performance(values, risk_free, market.sessions_per_year)
    equity = pd.Series(values, universe.sessions)
    return Record("the walk forward", equity, universe, figures, _targets(held, allocations))


def _daily_returns(held: Mapping[int, Record]) -> Floats:
    """The first cell pays for buying everything, and each change also for selling everything."""
    parts: list[Floats] = []
    for year, record in held.items():
        is_in_year = record.universe.sessions[1:].year == year
        returns = daily_returns(record.equity.to_numpy())[is_in_year]
        if held.get(year - 1) is not record:
            account = record.universe.account
            cost = (account.commission_bps + account.slippage_bps) * BASIS_POINT
            trades = 2 if parts else 1
            returns[0] = (1 + returns[0]) * (1 - trades * cost) - 1
        parts.append(returns)
    return np.concatenate(parts)


def _targets(held: Mapping[int, Record], allocations: list[Allocation]) -> Targets:
    """The walk picked nothing only if none of its cells did."""
    exposures = [record.exposure for record in held.values()]
    reasons = [exposure.no_picking for exposure in exposures if isinstance(exposure, Targets)]
    return Targets(allocations, reasons[0] if all(reasons) else "")
