"""Whether any cell of a sweep leads all stocks by more than the search explains."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from sparsefolio.verdict.lead import Lead

_RESAMPLES = 2000


def best_lead_p_value(leads: Sequence[Lead], seed: int) -> float:
    """Hansen's test of superior predictive ability, on each cell's studentised lead.

    Each series is rescaled so that its mean carries the evidence of its own t-statistic, which
    already allows for exposures and autocorrelation. The bootstrap adds how the cells move
    together.
    """
    from arch.bootstrap import SPA

    if not all(lead.is_testable for lead in leads):
        return np.nan
    moving = [lead for lead in leads if lead.fit.residuals.std() > 1e-12]
    if not moving:
        return 1.0
    residuals = np.column_stack([lead.fit.residuals for lead in moving])
    scores = [-NormalDist().inv_cdf(min(max(lead.tail, 1e-12), 1 - 1e-12)) for lead in moving]
    gains = residuals / residuals.std(axis=0) + np.array(scores) / np.sqrt(len(residuals))
    test = SPA(np.zeros(len(gains)), -gains, 1, _RESAMPLES, "circular", studentize=False, seed=seed)
    test.compute()
    return float((test.pvalues["consistent"] * _RESAMPLES + 1) / (_RESAMPLES + 1))
