"""How well, and for how long, a whole ranking foretold returns. It informs; it does not decide."""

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
    """None if no period has a ranking. `closes` has a row more than `scores`.

    `eligible` is the number of stocks that could have been scored, in all periods together.
    """
    correlations, figures, ranked = {}, {}, cross_sections.ranks(scores)
    for horizon in HORIZONS:
        own = _with_later_returns(ranked, closes[:-1], _later(closes, horizon)[:-1])
        correlations[horizon] = own
        if horizon == 1 and np.isnan(own).all():
            return None
        decay = cross_sections.correlations_of_ranks(ranked, _later(ranked, horizon))
        figures[horizon] = [pd.Series(own).mean(), _t(own, horizon), pd.Series(decay).mean()]
    by_fifth = _quintile_returns(scores, closes[:-1], closes[1:])
    by_fifth[np.isnan(correlations[1])] = np.nan
    means = dict(enumerate(by_fifth.T, start=1))
    horizons = pd.DataFrame(figures, ["rank_ic", "t", "autocorrelation"]).T
    return RankingReport(
        pd.DataFrame(correlations, days.rename("date")),
        horizons.rename_axis("periods"),
        (pd.DataFrame(means).mean() * periods_per_year).rename_axis("quintile"),
        float(np.isfinite(scores).sum() / eligible) if eligible else np.nan,
    )


@cross_sections.in_blocks
def _with_later_returns(ranked: Floats, first: Floats, last: Floats) -> Floats:
    growth = cross_sections.growth(first, last)
    return cross_sections.correlations_of_ranks(ranked, cross_sections.ranks(growth))


@cross_sections.in_blocks
def _quintile_returns(scores: Floats, first: Floats, last: Floats) -> Floats:
    """Periods × fifths. The edges are those of pandas' qcut, and equal scores stay together."""
    returns = cross_sections.growth(first, last) - 1
    ranks = cross_sections.ranks(scores + 0 * returns) - 1
    highest = np.maximum(cross_sections.counts(~np.isnan(ranks)) - 1, 1)[:, None]
    fifths = np.maximum(np.ceil(ranks * _QUINTILES / highest), 1)
    means = [cross_sections.row_means(returns, fifths == n) for n in range(1, _QUINTILES + 1)]
    return np.column_stack(means)


def _later(table: Floats, rows: int) -> Floats:
    return pd.DataFrame(table).shift(-rows).to_numpy()


def _t(correlations: Floats, horizon: int) -> float:
    """Longer horizons overlap, so the error is that of periods which do not, on average."""
    known = correlations[~np.isnan(correlations)]
    if len(known) < 4 * horizon:
        return np.nan
    apart = [known[offset::horizon] for offset in range(horizon)]
    error = np.mean([fit_intercept(part, np.empty((len(part), 0))).plain_error for part in apart])
    return float(known.mean() / max(float(error), 1e-9))
