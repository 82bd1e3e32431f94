"""skfolio's optimisers as weights."""

import inspect
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sparsefolio.selectors.window import Window
from sparsefolio.weights.base import Weights
from sparsefolio.weights.equal import Equal

# The accuracy of the solvers behind skfolio.
_TOLERANCE = 1e-5


def skfolio_optimisers() -> dict[str, type]:
    """The optimisers that skfolio exports, by class name."""
    from skfolio import optimization

    return {
        name: member
        for name, member in inspect.getmembers(optimization, inspect.isclass)
        if hasattr(member, "fit") and not inspect.isabstract(member)
    }


@dataclass(frozen=True)
class Optimiser:
    """Any estimator whose `fit(returns)` sets `weights_`. It is given simple excess returns."""

    estimator: Any

    def weigh(self, window: Window) -> Weights:
        from cvxpy.error import SolverError

        symbols = window.returns.columns
        returns = pd.DataFrame(np.expm1(window.returns.to_numpy()), window.returns.index, symbols)
        failure = f"{type(self.estimator).__name__} found no portfolio"
        if len(symbols) == 1:
            return Equal().weigh(window)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                fitted = self.estimator.fit(returns).weights_
            except (SolverError, np.linalg.LinAlgError):
                fitted = None
        if fitted is None:
            return Equal().as_fallback(window, failure)
        shares = np.array(fitted, dtype=np.float64)
        shares[np.abs(shares) < _TOLERANCE] = 0
        if abs(shares.sum() - 1) < _TOLERANCE * len(shares):
            shares /= shares.sum()
        notes = {
            f"skfolio: {str(item.message).partition('. ')[0]}"
            for item in caught
            if item.category is UserWarning
        }
        return Weights(pd.Series(shares, symbols), tuple(sorted(notes)))
