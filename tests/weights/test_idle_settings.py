"""A setting is called idle exactly when skfolio's weights are the same without it."""

import numpy as np
import pytest
from skfolio import RiskMeasure
from skfolio import optimization as skfolio
from sklearn.base import clone

import sparsefolio as sf
from sparsefolio.weights.idle_settings import idle_settings
from tests.support import market_of, random_bars, random_window

RETURNS = random_window(stocks=5, days=40).returns + 0.003
HELD = [0.5, 0.1, 0.1, 0.1, 0.2]
CVAR = {"risk_measure": RiskMeasure.CVAR}
SEMI = {"risk_measure": RiskMeasure.SEMI_VARIANCE}
UTILITY = {"objective_function": skfolio.ObjectiveFunction.MAXIMIZE_UTILITY}
RATIO = {"objective_function": skfolio.ObjectiveFunction.MAXIMIZE_RATIO}
RETURN = {"objective_function": skfolio.ObjectiveFunction.MAXIMIZE_RETURN}
COSTS = {"transaction_costs": 0.005}


@pytest.mark.parametrize(
    ("name", "others", "setting"),
    [
        *[("MeanRisk", others, COSTS) for others in ({}, SEMI, CVAR, UTILITY)],
        ("MeanRisk", {"min_return": 0.0}, COSTS),
        *[("MeanRisk", others, {"risk_aversion": 50}) for others in ({}, UTILITY)],
        *[("MeanRisk", others, {"risk_free_rate": 0.002}) for others in ({}, RATIO)],
        *[("MeanRisk", others, {"cvar_beta": 0.6}) for others in ({}, CVAR)],
        *[("MeanRisk", others, {"min_acceptable_return": -0.01}) for others in ({}, SEMI)],
        ("MeanRisk", RETURN, CVAR),
        ("MeanRisk", {}, {"l1_coef": 0.01}),
        *[("RiskBudgeting", others, COSTS) for others in ({}, CVAR)],
        *[("HierarchicalRiskParity", others, COSTS) for others in ({}, CVAR)],
        ("SchurComplementary", {}, COSTS),
    ],
)
def test_against_skfolios_own_weights(name, others, setting):
    plain = getattr(skfolio, name)(previous_weights=HELD, **others)
    changed = clone(plain).set_params(**setting)
    difference = np.abs(changed.fit(RETURNS).weights_ - plain.fit(RETURNS).weights_).max()
    assert idle_settings(plain) == []
    named = [note.split()[0] for note in idle_settings(changed)]
    assert named == (list(setting) if difference < 1e-3 else [])


def test_the_run_says_so_and_its_advice_cures_it(caplog):
    market = market_of(random_bars(stocks=4, months=3))
    sf.select(market, weights="MeanRisk", param=COSTS)
    assert "transaction_costs had no effect on MeanRisk" in caplog.text
    assert "objective_function=maximize_utility" in caplog.text
    caplog.clear()
    sf.select(market, weights="MeanRisk", param=COSTS | {"objective_function": "maximize_utility"})
    assert "no effect" not in caplog.text
    sf.select(market, weights="markowitz", param="prior_variance=one")
    assert "prior_variance had no effect" in caplog.text
