"""Whether any cell of a sweep leads its rival by more than the search explains."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from sparsefolio.verdict.judging import PValues
from sparsefolio.verdict.lead import Lead
from sparsefolio.verdict.skill import SkillTest

_RESAMPLES = 2000


def leader_of(leads: Sequence[Lead]) -> int:
    """The index of the lead with the highest t-statistic."""
    return int(np.argmax(np.nan_to_num([lead.t for lead in leads], nan=-np.inf)))


def best_cell_correction(tests: Sequence[SkillTest], seed: int) -> list[PValues]:
    """Only the leading cell is put to the test, which is one-sided."""
    leads = [test.portfolio for test in tests]
    p_values = [PValues(lead.tail, np.nan) for lead in leads]
    leader = leader_of(leads)
    p_values[leader] = PValues(leads[leader].tail, best_lead_p_value(leads, seed))
    return p_values


def best_lead_p_value(leads: Sequence[Lead], seed: int) -> float:
    """Hansen's test of superior predictive ability, on each cell's studentised lead.

    Each series is rescaled so that its mean carries the evidence of its own t-statistic, which
    already allows for exposures and autocorrelation. The bootstrap adds how the cells move
    together. It draws calendar months, so that cells on different schedules line up.
    """
    from arch.bootstrap import SPA

    testable = [lead for lead in leads if lead.is_testable]
    if not testable:
        return np.nan
    moving = [lead for lead in testable if lead.fit.residuals.std() > 1e-12]
    if not moving:
        return 1.0
    residuals = np.column_stack([lead.comparison.by_month(lead.fit.residuals) for lead in moving])
    # The first close is often a month's last, so that no period ends in that month.
    residuals = residuals if residuals[0].any() else residuals[1:]
    tails = np.clip([lead.tail for lead in moving], 1e-12, 1 - 1e-12)
    z_scores = np.array([-NormalDist().inv_cdf(tail) for tail in tails])
    gains = residuals / residuals.std(axis=0) + z_scores / np.sqrt(len(residuals))
    test = SPA(np.zeros(len(gains)), -gains, 1, _RESAMPLES, "circular", studentize=False, seed=seed)
    test.compute()
    return float((test.pvalues["consistent"] * _RESAMPLES + 1) / (_RESAMPLES + 1))
