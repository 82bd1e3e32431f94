import pandas as pd
import pytest

import sparsefolio as sf
from sparsefolio.selectors.horseshoe import Horseshoe


def window_in(market, month, seed=0):
    return sf.window(market, month, seed=seed)


@pytest.mark.parametrize("month", ["2008-09", "2010-05"])
def test_probabilities_match_the_long_reference_chains(shared, sp500, month):
    chains = pd.read_csv(shared / "reference" / "horseshoe.csv", index_col=["month", "symbol"])
    expected = chains.loc[month].mean(axis="columns")
    posterior = Horseshoe().posterior(window_in(sp500, month))
    assert set(posterior.stocks.index) == set(expected.index)
    assert ((posterior.stocks["probability"] - expected).abs() <= 0.05).mean() >= 0.99
    assert posterior.converged


@pytest.mark.parametrize("month", ["2006-11", "2014-05", "2016-11"])
def test_seeds_agree_in_months_with_two_modes(sp500, month):
    first, second = (Horseshoe().select(window_in(sp500, month, seed), 25) for seed in (0, 1))
    assert first.notes == second.notes == ()
    assert len(first.scores.index.intersection(second.scores.index)) >= 23
