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
    """A selector that gives only its picks has a row without figures."""
    rows = {}
    for name, own in reports.items():
        if own is not None:
            rank_ic, t, autocorrelation = own.horizons.to_numpy()[0]
            spread = own.quintiles[5] - own.quintiles[1]
            rows[name] = [rank_ic, t, spread, 1 - autocorrelation, own.coverage]
    table = pd.DataFrame([*rows.values()], [*rows], _COLUMNS, float)
    return table.reindex([*reports]).rename_axis("selector")


def signal_correlations(scores: Mapping[str, Floats]) -> pd.DataFrame:
    """The mean over periods of each pair's rank correlation, among the stocks that both score."""
    names = pd.Index([*scores], name="selector")
    table = np.diag([np.nan if np.isnan(own).all() else 1.0 for own in scores.values()])
    ranked = [ranks(own) for own in scores.values()] if len(scores) > 1 else []
    for (i, first), (j, second) in combinations(enumerate(ranked), 2):
        table[i, j] = table[j, i] = pd.Series(correlations_of_ranks(first, second)).mean()
    return pd.DataFrame(table, names, [*scores])
