import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter
from scipy.special import logit

from sparsefolio.selectors.horseshoe.diagnostics import effective_size, r_hat
from sparsefolio.selectors.horseshoe.tails import batch_log_odds, doubtful_picks, error, pooled


def autoregression(correlation, length=500):
    # The legacy generator's stream is frozen, so ArviZ's figures below stay valid.
    return lfilter([1], [1, -correlation], np.random.RandomState(0).standard_normal((4, length)))


@pytest.mark.parametrize(
    ("draws", "arviz_r_hat", "arviz_ess"),  # from arviz-stats 0.8.0
    [
        pytest.param(autoregression(0), 1.00125, 2070.1, id="independent"),
        pytest.param(autoregression(0.8), 1.02976, 174.15, id="slow"),
        pytest.param(np.exp(3 * autoregression(0.5)), 1.00822, 645.57, id="skewed"),
        pytest.param(autoregression(0.3) + np.c_[[0, 0, 0, 1]], 1.10758, 26.16, id="one apart"),
        pytest.param(autoregression(0.3) * np.c_[[1, 1, 1, 3]], 1.12511, 1206.0, id="one wider"),
        pytest.param(autoregression(0.3) + np.linspace(0, 2, 500), 1.11498, 23.09, id="drifting"),
    ],
)
def test_diagnostics_match_arviz(draws, arviz_r_hat, arviz_ess):
    assert r_hat(draws[None]) == pytest.approx(arviz_r_hat, abs=1e-4)
    assert effective_size(draws[None]) == pytest.approx(arviz_ess, rel=0.02)


def test_effective_size_of_autoregressions_is_the_textbook_one():
    correlations = np.array([-0.3, 0.5, 0.9])
    draws = np.array([autoregression(correlation, 20_000) for correlation in correlations])
    expected = 80_000 * (1 - correlations) / (1 + correlations)
    assert effective_size(draws) == pytest.approx(expected, rel=0.1)


def test_log_odds_are_those_of_the_mean_probability():
    z = np.random.default_rng(0).normal([-3, 0, 2], 1, (4, 25, 3))
    batches = np.array([batch_log_odds(batch) for batch in z])
    probabilities = stats.norm.cdf(z).mean(axis=1)
    assert pooled(batches) == pytest.approx(logit(probabilities.mean(axis=0)))
    assert error(batches) == pytest.approx(stats.sem(probabilities))


def test_log_odds_stay_finite_where_the_probability_rounds_to_one():
    z = np.array([-60.0, 10.0, 50.0, 51.0])
    expected = stats.norm.logcdf(z) - stats.norm.logsf(z)
    assert pooled(np.array([batch_log_odds(np.tile(z, (5, 1)))] * 3)) == pytest.approx(expected)


def test_only_a_tie_at_the_cut_makes_a_pick_doubtful():
    rng = np.random.default_rng(0)
    noise = rng.normal(0, 0.01, 16)
    parts = np.column_stack([np.full(16, 3.0), 1 + noise, 1 + noise[::-1], np.zeros(16)])
    doubts = [doubtful_picks(parts, size, rng) for size in (1, 2, 3, 4)]
    assert doubts == [0, pytest.approx(0.5, abs=0.15), 0, 0]
