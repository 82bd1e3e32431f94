"""Fits a user's scikit-learn estimator so that the result is the same in every run."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from sparsefolio.numerics.arrays import Floats

_SEEDS = 2**31
# LightGBM refuses JSON's punctuation, and names that differ only in a space or an underscore.
_REFUSED_NAMES = re.compile(r"special JSON characters|Feature \(.*\) appears more than one time")
_UNSAFE_CHARACTER = re.compile(r'[",:\[\]{}\s]')


class SeededEstimator:
    """A clone of an estimator, in which all randomness that was left unseeded is from `entropy`."""

    def __init__(self, estimator: Any, entropy: list[int]) -> None:
        from sklearn.base import clone

        self._estimator = clone(estimator)
        self._new_names: dict[str, str] = {}
        rng = np.random.default_rng(entropy)
        _seed_parameters(self._estimator, rng)
        for part in _parts(self._estimator):
            # set_params reaches neither a splitter such as KFold nor the candidates of a search.
            if getattr(part, "random_state", 0) is None:
                part.random_state = int(rng.integers(_SEEDS))
            # LightGBM would count the cores itself, whatever limit the process has on threads.
            if _is_lightgbm(part) and part.n_jobs is None:
                part.n_jobs = 1
        self._global_seed = int(rng.integers(_SEEDS))

    def fit(self, rows: pd.DataFrame, target: Floats) -> None:
        """Fit with the features' own names, by which a pipeline may choose its columns.

        In a pipeline, they are replaced only once LightGBM has refused them.
        """
        if _is_lightgbm(self._estimator):
            # Trying first would print a fatal error at every fit.
            self._new_names = _names_for_lightgbm(rows.columns.tolist())
        try:
            self._fit(rows, target)
        except Exception as error:
            if self._new_names or not _REFUSED_NAMES.search(str(error)):
                raise
            self._new_names = _names_for_lightgbm(rows.columns.tolist())
            self._fit(rows, target)

    def predict(self, rows: pd.DataFrame) -> Any:
        return self._estimator.predict(rows.rename(columns=self._new_names))

    def _fit(self, rows: pd.DataFrame, target: Floats) -> None:
        with _seeded_global_generator(self._global_seed):
            self._estimator.fit(rows.rename(columns=self._new_names), target)


def _seed_parameters(estimator: Any, rng: np.random.Generator) -> None:
    unseeded = [
        name
        for name, value in sorted(estimator.get_params().items())
        if name.rpartition("__")[2] == "random_state" and value is None
    ]
    estimator.set_params(**{name: int(rng.integers(_SEEDS)) for name in unseeded})


def _parts(value: Any) -> Iterator[Any]:
    """The estimators and splitters in `value`, at any depth and always in the same order."""
    if isinstance(value, type):
        return
    if isinstance(value, Mapping):
        for key in sorted(value, key=str):
            yield from _parts(value[key])
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _parts(item)
    elif hasattr(value, "get_params"):
        yield value
        yield from _parts(value.get_params(deep=False))
    elif hasattr(value, "get_n_splits"):
        yield value


def _is_lightgbm(part: object) -> bool:
    return any(owner.__module__.startswith("lightgbm.") for owner in type(part).__mro__)


def _names_for_lightgbm(names: list[str]) -> dict[str, str]:
    """A new and distinct name for each one that has an unsafe character."""
    new_names: dict[str, str] = {}
    for name in filter(_UNSAFE_CHARACTER.search, names):
        new_name = _UNSAFE_CHARACTER.sub("_", name)
        while new_name in names or new_name in new_names.values():
            new_name += "_"
        new_names[name] = new_name
    return new_names


@contextmanager
def _seeded_global_generator(seed: int) -> Iterator[None]:
    """Seed NumPy's global generator for the block, as `mutual_info_regression` draws from it."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(seed)  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002
