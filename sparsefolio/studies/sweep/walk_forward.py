"""Each year, hold the cell that was best until then."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sparsefolio.brokers.costs import BASIS_POINT
from sparsefolio.errors import SettingsError
from sparsefolio.market.market import Market
from sparsefolio.numerics.arrays import Floats
from sparsefolio.numerics.performance import daily_returns, performance, sharpe
from sparsefolio.studies.sweep.grid import Cell
from sparsefolio.verdict.lead import Lead, monthly_lead

# A run that starts on January's first session has a whole year by the next January.
_YEAR = pd.Timedelta(days=355)


@dataclass(frozen=True, eq=False)
class WalkForward:
    """`years` has the `cell` held each year and its `return`, beside that of `all_stocks`."""

    years: pd.DataFrame
    equity: pd.Series
    figures: dict[str, float]
    lead: Lead


def first_year_held(sessions: pd.DatetimeIndex) -> int:
    """The first calendar year with a year of record before it."""
    year = (sessions[0] + _YEAR).year + 1
    if year > sessions[-1].year:
        raise SettingsError(
            "--walk-forward needs a year to choose a cell from, and a later calendar year to hold "
            f"it in. This run is from {sessions[1]:%Y-%m-%d} to {sessions[-1]:%Y-%m-%d}."
        )
    return year


def walk_forward(
    market: Market,
    cells: Sequence[Cell],
    returns: Floats,
    universes: Sequence[pd.Series],
    matched: Sequence[pd.Series],
) -> WalkForward:
    """`returns` is sessions × cells. A change of cell pays for selling all and buying anew.

    `matched` has each cell's universe at the cell's own exposure.
    """
    sessions = pd.DatetimeIndex(universes[0].index)
    days = sessions[1:]
    risk_free = market.risk_free.loc[days].to_numpy()
    chosen: dict[int, int] = {}
    parts = []
    for year in days.year.unique()[days.year.unique() >= first_year_held(sessions)]:
        past, now = days.year < year, days.year == year
        ratios = [
            sharpe(own - risk_free[past], market.sessions_per_year) for own in returns[past].T
        ]
        at = chosen[year] = int(np.argmax(np.nan_to_num(ratios, nan=-np.inf)))
        rivals = [daily_returns(own[at].to_numpy())[now] for own in (universes, matched)]
        growth = 1 + np.column_stack([returns[now, at], *rivals])
        if chosen.get(year - 1) != at:
            settings, trades = cells[at].settings, 1 + (len(chosen) > 1)
            growth[0, 0] *= (
                1 - trades * (settings.commission_bps + settings.slippage_bps) * BASIS_POINT
            )
        parts.append(growth)
    levels = np.vstack([np.ones(3), *parts]).cumprod(axis=0)
    equity, universe, rival = (pd.Series(column, sessions[-len(levels) :]) for column in levels.T)
    years = pd.DataFrame(
        [part.prod(axis=0)[:2] - 1 for part in parts], columns=["return", "all_stocks"]
    )
    years.insert(0, "cell", [cells[at].label for at in chosen.values()])
    years.insert(0, "year", list(chosen))
    figures = performance(levels[:, 0], risk_free[1 - len(levels) :], market.sessions_per_year)
    return WalkForward(years, equity, figures, monthly_lead(market, [equity], universe, rival)[0])
