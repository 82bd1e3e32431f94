import dataclasses
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from sparsefolio.errors import DataError, SettingsError
from sparsefolio.selectors.horseshoe import Horseshoe
from sparsefolio.selectors.window import Window

BRIEF = Horseshoe(chains=2, warmup=50, min_draws=200, max_draws=200)


def window_of(stocks=20, days=21, factors=1, alphas=None, noise=0.01):
    rng = np.random.default_rng(0)
    dates = pd.bdate_range(end="2020-12-31", periods=days)
    moves = pd.DataFrame(rng.normal(0, 0.01, (days, factors)), dates).add_prefix("F")
    alphas = rng.normal(0, 0.003, stocks) if alphas is None else alphas
    returns = np.outer(moves["F0"], rng.normal(1, 0.3, stocks))
    returns += alphas + rng.normal(0, noise, (days, stocks))
    return Window(pd.DataFrame(returns, dates).add_prefix("S"), moves, dates[-1])


def test_the_order_of_columns_changes_nothing_and_the_seed_does():
    window = window_of(factors=2)
    shuffled = dataclasses.replace(window, returns=window.returns.iloc[:, ::-1])
    scores = BRIEF.select(window, 5).scores
    pd.testing.assert_series_equal(BRIEF.select(shuffled, 5).scores, scores, check_exact=True)
    assert not BRIEF.select(dataclasses.replace(window, seed=1), 5).scores.equals(scores)


def test_certain_alphas_are_ranked_without_ties():
    window = window_of(8, days=252, alphas=np.arange(-2, 6) * 0.02, noise=0.002)
    scores = Horseshoe().select(window, 8).scores
    assert list(scores.index) == [f"S{number}" for number in range(7, -1, -1)]
    assert np.isfinite(scores).all()
    assert scores.is_unique
    assert scores.iloc[2] > 750  # beyond this, even the tail's probability underflows


@pytest.mark.parametrize(
    ("stocks", "days", "factors"),
    [(1, 21, 1), (1, 21, 5), (2, 5, 1), (20, 21, 1), (30, 21, 9), (30, 252, 5), (40, 9, 5)],
)
def test_small_markets_and_odd_windows_converge(stocks, days, factors):
    picks = Horseshoe().select(window_of(stocks, days, factors), 5)
    assert picks.notes == ()
    assert len(picks.scores) == min(stocks, 5)
    assert np.isfinite(picks.scores).all()
    assert picks.scores.is_monotonic_decreasing


def test_high_alphas_are_found_among_5000_stocks():
    alphas = np.linspace(0.01, -0.01, 5000)
    picks = BRIEF.select(window_of(5000, alphas=alphas), 50)
    assert np.median(picks.scores.index.str[1:].astype(int)) < 500


def test_copies_of_the_market_are_even_bets():
    window = window_of(factors=2)
    copies = pd.DataFrame(dict.fromkeys("ABC", window.factors["F0"]))
    posterior = Horseshoe().posterior(dataclasses.replace(window, returns=copies))
    assert posterior.stocks["probability"].to_numpy() == pytest.approx(0.5, abs=0.01)
    assert posterior.mean.loc["A"].to_numpy() == pytest.approx([0, 1, 0], abs=0.01)


def test_nearly_collinear_factors_and_a_wild_return_give_finite_scores():
    window = window_of(factors=3)
    factors = window.factors.assign(F1=window.factors["F0"] + 1e-5 * window.factors["F1"])
    returns = window.returns.copy()
    returns.iloc[3, 0] = 14.0
    scores = BRIEF.select(Window(returns, factors, window.date), 20).scores
    assert np.isfinite(scores).all()


def test_a_dropped_factor_is_noted_and_has_no_column():
    window = window_of(factors=3)
    window = dataclasses.replace(window, factors=window.factors.assign(F1=window.factors["F0"]))
    posterior = BRIEF.posterior(window)
    assert list(posterior.mean.columns) == ["alpha", "F0", "F2"]
    assert "factor F1 was left out" in posterior.notes[0]
    assert BRIEF.select(window, 25).notes == posterior.notes


def test_chains_cut_short_say_so():
    window = window_of(factors=9)
    (note,) = BRIEF.select(window, 5).notes
    assert "had not converged" in note
    assert "max_draws" in note
    assert not BRIEF.posterior(window).converged


def test_with_much_data_the_posterior_is_least_squares():
    import statsmodels.api as sm

    window = window_of(6, days=1000, alphas=np.linspace(-0.01, 0.01, 6))
    posterior = Horseshoe().posterior(window, size=3, level=0.9)
    fit = sm.OLS(100 * window.returns["S1"], sm.add_constant(100 * window.factors)).fit()
    found = np.column_stack([posterior.lower.loc["S1"], posterior.upper.loc["S1"]])
    assert found == pytest.approx(fit.conf_int(0.1).to_numpy(), abs=0.008)
    assert posterior.mean.loc["S1"].to_numpy() == pytest.approx(fit.params.to_numpy(), abs=0.008)
    assert posterior.shared.loc["centre F0", "mean"] == pytest.approx(
        posterior.mean["F0"].mean(), abs=0.03
    )
    assert posterior.stocks["score"].nlargest(3).equals(Horseshoe().select(window, 3).scores)


def test_monte_carlo_errors_match_the_scatter_over_seeds():
    window = window_of()
    runs = [BRIEF.posterior(dataclasses.replace(window, seed=seed)).stocks for seed in range(20)]
    scatter = np.var([run["probability"] for run in runs], axis=0, ddof=1).mean()
    claimed = np.mean([run["error"] ** 2 for run in runs])
    assert np.sqrt(claimed / scatter) == pytest.approx(1, abs=0.25)


def test_an_empty_window_gives_no_picks_and_no_posterior():
    window = window_of(0)
    assert Horseshoe().select(window, 5).scores.empty
    with pytest.raises(DataError, match="No stock is eligible on 2020-12-31"):
        Horseshoe().posterior(window)


def test_a_gap_is_refused():
    window = window_of()
    with pytest.raises(DataError, match="missing or infinite return"):
        Horseshoe().select(dataclasses.replace(window, returns=window.returns.shift()), 5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"chains": 1}, "chains is 1; give a whole number of at least 2"),
        ({"warmup": 100.5}, "warmup is 100.5"),
        ({"min_draws": "many"}, "min_draws is 'many'"),
        ({"min_draws": 900, "max_draws": 500}, r"max_draws is 500; .* at least 900 \(min_draws\)"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(SettingsError, match=message):
        Horseshoe(**settings)


def test_a_level_in_percent_is_refused():
    with pytest.raises(SettingsError, match="level is 95"):
        Horseshoe().posterior(window_of(), level=95)


def test_making_the_selector_does_not_load_numba():
    code = "import sys, sparsefolio.selectors.horseshoe as h; h.Horseshoe(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert b"numba" not in loaded.split()


@pytest.mark.parametrize("stocks", [6, 12])
def test_scores_do_not_depend_on_where_arrays_lie_in_memory(stocks):
    window, sizes = window_of(stocks), np.random.default_rng(0)
    clutter, answers = [], set()
    for _ in range(12):
        clutter.append([np.empty(size) for size in sizes.integers(1, 600, 30)][::2])
        answers.add(tuple(Horseshoe().select(window, 5).scores))
    assert len(answers) == 1
