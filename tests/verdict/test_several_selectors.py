"""Holm's correction for the number of selectors in a run."""

import math
from types import SimpleNamespace

import pytest

import sparsefolio as sf
from sparsefolio.verdict.judging import holm_correction
from tests.support import random_bars


@pytest.mark.parametrize(
    ("alone", "corrected", "passed"),
    [
        ([0.04], [0.04], [True]),
        ([0.04, 0.01, 0.015], [1 * 0.04, 3 * 0.01, 2 * 0.015], [True, True, True]),
        ([0.04, 0.01, 0.03], [2 * 0.03, 3 * 0.01, 2 * 0.03], [False, True, False]),
        ([0.6, 0.7], [1, 1], [False, False]),
        ([math.nan, 0.03], [math.nan, 2 * 0.03], [False, False]),
    ],
    ids=["one", "all pass", "never under a smaller one's", "at most 1", "one is untested"],
)
def test_the_smallest_of_n_p_values_counts_n_times_and_the_next_once_less(alone, corrected, passed):
    p_values = [p.corrected for p in holm_correction([SimpleNamespace(p_value=p) for p in alone])]
    assert p_values == pytest.approx(corrected, nan_ok=True)
    assert [p_value <= 0.05 for p_value in p_values] == passed


def test_a_backtest_of_one_selector_under_three_names_triples_its_p_value():
    close = random_bars(stocks=12, months=16, alphas=[0.006] * 3 + [0] * 9)[0]

    def p_values(names):
        selectors = dict.fromkeys(names, "momentum")
        result = sf.backtest(close, selector=selectors, size=3, chance=1, jobs=1)
        return result.summary["p_value"][list(names)].tolist()

    (alone,) = p_values("a")
    assert 0 < alone < 1 / 3
    assert p_values("abc") == pytest.approx([3 * alone] * 3)
