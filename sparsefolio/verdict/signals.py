"""Several selectors' rankings side by side."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from sparsefolio.numerics.arrays import Floats
from sparsefolio.numerics.cross_sections import correlations_of_ranks, ranks
from sparsefolio.verdict.ranking_report import RankingReport

_COLUMNS = ["rank_ic", "t", "quintile_spread", "rank_turnover", "coverage"]


def signal_table(reports: Mapping[str, RankingReport | None]) -> pd.DataFrame:
    """Each selector's ranking figures over one period. They are NaN if it gave only picks."""
    rows = {}
    for name, report in reports.items():
        if report is not None:
            rank_ic, t, autocorrelation = report.horizons.to_numpy()[0]
            spread = report.quintiles[5] - report.quintiles[1]
            rows[name] = [rank_ic, t, spread, 1 - autocorrelation, report.coverage]
    table = pd.DataFrame(list(rows.values()), index=list(rows), columns=_COLUMNS, dtype=float)
    return table.reindex(list(reports)).rename_axis("selector")


def signal_correlations(scores: Mapping[str, Floats]) -> pd.DataFrame:
    """The mean over periods of each pair's rank correlation, among the stocks that both score.

    `scores` has a table of periods × symbols for each selector.
    """
    names = list(scores)
    correlations = np.diag([np.nan if np.isnan(table).all() else 1.0 for table in scores.values()])
    if len(names) > 1:
        ranked = [ranks(table) for table in scores.values()]
        for i, j in combinations(range(len(names)), 2):
            by_period = correlations_of_ranks(ranked[i], ranked[j])
            correlations[i, j] = correlations[j, i] = pd.Series(by_period).mean()
    return pd.DataFrame(correlations, index=pd.Index(names, name="selector"), columns=names)
