"""How well, and for how long, a ranking predicted returns. The report is not a test for skill."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sparsefolio.numerics import cross_sections
from sparsefolio.numerics.arrays import Floats
from sparsefolio.numerics.inference import fit_intercept

HORIZONS = (1, 3, 6, 12)
_QUINTILES = 5


@dataclass(frozen=True, eq=False)
class RankingReport:
    """Returns run from close to close and are before costs, as in Alphalens.

    Attributes:
        rank_ic: Decision days × horizons in periods: the scores' rank correlation with the
            return over that horizon.
        horizons: For each horizon, the mean `rank_ic`, its `t`, and the `autocorrelation` of
            the ranks with those made so many periods later.
        quintiles: The mean yearly return of each fifth of the ranking; 5 has the best scores.
        coverage: The share of the eligible stocks that had a score.
    """

    rank_ic: pd.DataFrame
    horizons: pd.DataFrame
    quintiles: pd.Series
    coverage: float = np.nan


def ranking_report(
    scores: Floats,
    closes: Floats,
    days: pd.DatetimeIndex,
    periods_per_year: float,
    eligible: int = 0,
) -> RankingReport | None:
    """The report on periods × stocks `scores`, or None if no period has a ranking.

    `closes` has the close at each decision, and one more row for the end of the last period.
    `eligible` is the number of stocks that could have been scored, summed over all periods.
    """
    ranks = cross_sections.ranks(scores)
    rank_ics, figures = {}, {}
    for horizon in HORIZONS:
        rank_ic = _correlations_with_returns(ranks, closes[:-1], _later(closes, horizon)[:-1])
        if horizon == 1 and np.isnan(rank_ic).all():
            return None
        autocorrelation = cross_sections.correlations_of_ranks(ranks, _later(ranks, horizon))
        rank_ics[horizon] = rank_ic
        figures[horizon] = [
            pd.Series(rank_ic).mean(),
            _t_statistic(rank_ic, horizon),
            pd.Series(autocorrelation).mean(),
        ]
    horizons = pd.DataFrame(figures, index=["rank_ic", "t", "autocorrelation"]).T

    quintile_returns = _quintile_returns(scores, closes[:-1], closes[1:])
    quintile_returns[np.isnan(rank_ics[1])] = np.nan
    by_quintile = pd.DataFrame(dict(enumerate(quintile_returns.T, start=1)))
    return RankingReport(
        rank_ic=pd.DataFrame(rank_ics, index=days.rename("date")),
        horizons=horizons.rename_axis("periods"),
        quintiles=(by_quintile.mean() * periods_per_year).rename_axis("quintile"),
        coverage=float(np.isfinite(scores).sum() / eligible) if eligible else np.nan,
    )


@cross_sections.in_blocks
def _correlations_with_returns(ranks: Floats, first: Floats, last: Floats) -> Floats:
    """Each period's rank correlation with the returns from the `first` closes to the `last`."""
    growth = cross_sections.growth(first, last)
    return cross_sections.correlations_of_ranks(ranks, cross_sections.ranks(growth))


@cross_sections.in_blocks
def _quintile_returns(scores: Floats, first: Floats, last: Floats) -> Floats:
    """The mean returns from the `first` closes to the `last`, as periods × quintiles.

    The edges are those of pandas' qcut, and equal scores stay together.
    """
    returns = cross_sections.growth(first, last) - 1
    ranks = cross_sections.ranks(np.where(np.isfinite(returns), scores, np.nan)) - 1
    highest_rank = np.maximum(cross_sections.counts(~np.isnan(ranks)) - 1, 1)[:, None]
    quintiles = np.maximum(np.ceil(ranks * _QUINTILES / highest_rank), 1)
    means = [
        cross_sections.row_means(returns, quintiles == quintile)
        for quintile in range(1, _QUINTILES + 1)
    ]
    return np.column_stack(means)


def _later(table: Floats, rows: int) -> Floats:
    """Each row's values so many `rows` later; NaN past the end."""
    return pd.DataFrame(table).shift(-rows).to_numpy()


def _t_statistic(correlations: Floats, horizon: int) -> float:
    """The mean correlation over its standard error.

    Returns over several periods overlap. The correlations are therefore split into `horizon`
    series without overlap, and the standard error is the mean of those series' errors.
    """
    known = correlations[~np.isnan(correlations)]
    if len(known) < 4 * horizon:
        return np.nan
    errors = []
    for offset in range(horizon):
        series = known[offset::horizon]
        no_regressors = np.empty((len(series), 0))
        errors.append(fit_intercept(series, no_regressors).plain_error)
    return float(known.mean() / max(float(np.mean(errors)), 1e-9))
