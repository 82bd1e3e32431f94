"""A Learner's estimator gives the same result in every run, whatever it is made of."""

import numpy as np
import pandas as pd
import pytest
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import LassoCV, Ridge
from sklearn.model_selection import GridSearchCV, KFold, ShuffleSplit
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.tree import ExtraTreeRegressor

import sparsefolio as sf
from sparsefolio.decisions.estimators import SeededEstimator
from tests.support import market_of, random_bars

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame(RNG.normal(size=(60, 12))).add_prefix("x")
TARGET = ROWS["x0"].to_numpy() + RNG.normal(size=60)


def fitted(estimator, seed=0, rows=ROWS):
    model = SeededEstimator(estimator, [seed])
    model.fit(rows, TARGET)
    return model


def by_chance(rows, target):
    return np.random.random(rows.shape[1])  # noqa: NPY002


@pytest.mark.parametrize(
    "estimator",
    [
        make_pipeline(LassoCV(cv=KFold(2, shuffle=True))),
        LassoCV(cv=ShuffleSplit(1, test_size=0.5)),
        GridSearchCV(Pipeline([("model", Ridge())]), {"model": [ExtraTreeRegressor()]}, cv=2),
        make_pipeline(SelectKBest(by_chance, k=3), Ridge()),
    ],
)
def test_the_seed_alone_decides(estimator):
    before = repr(estimator)
    first, again, other = (fitted(estimator, seed).predict(ROWS + 0.3) for seed in (0, 0, 1))
    assert first.tolist() == again.tolist() != other.tolist()
    assert repr(estimator) == before


def test_a_splitter_has_a_seed_of_its_own_and_keeps_the_users():
    # Other threads may draw from the global generator, so it is only the last resort.
    unseeded, seeded = (KFold(2, shuffle=True, random_state=seed) for seed in (None, 7))
    assert fitted(LassoCV(cv=unseeded))._estimator.cv.random_state is not None
    assert fitted(LassoCV(cv=seeded))._estimator.cv.random_state == 7


def boosted(**options):
    lightgbm = pytest.importorskip("lightgbm")
    return lightgbm.LGBMRegressor(n_estimators=3, min_child_samples=3, verbose=-1, **options)


@pytest.mark.parametrize(("n_jobs", "threads"), [(None, 1), (2, 2)])
def test_lightgbm_takes_one_thread_unless_told_otherwise(monkeypatch, n_jobs, threads):
    pipeline = make_pipeline(boosted(n_jobs=n_jobs))
    monkeypatch.setattr("lightgbm.sklearn._LGBMCpuCount", lambda **_: 3, raising=False)
    assert fitted(pipeline)._estimator[-1].booster_.params["num_threads"] == threads


@pytest.mark.parametrize("in_pipeline", [False, True])
@pytest.mark.parametrize("names", [("P/E, trailing", "P/E: trailing"), ("a b", "a_b")])
def test_the_features_names_make_no_difference_to_lightgbm(names, in_pipeline):
    model = make_pipeline(boosted()) if in_pipeline else boosted()
    market = market_of(random_bars())

    def scores(first, second):
        def features(window):
            return pd.DataFrame({first: window.returns.sum(), second: window.returns.std()})

        learner = sf.Learner(features, model, train_months=3, refit="monthly")
        return sf.select(market, selector=learner)["score"].to_dict()

    assert scores(*names) == scores("a", "b")


def test_a_pipeline_still_finds_a_column_by_its_own_name():
    rows = ROWS.rename(columns={"x0": "a, b"})
    pipeline = make_pipeline(FunctionTransformer(lambda table: table[["a, b"]].values), boosted())
    assert len(fitted(pipeline, rows=rows).predict(rows)) == len(rows)
