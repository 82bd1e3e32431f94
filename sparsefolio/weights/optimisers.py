"""skfolio's optimisers as weights."""

import inspect
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sparsefolio.numerics.arrays import Floats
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
    """Any estimator whose `fit(returns)` sets `weights_`.

    It is given the positions' simple excess returns, so those of short ones are negated, and the
    picks' present weights if it has a use for them.
    """

    estimator: Any

    def weigh(self, window: Window) -> Weights:
        from cvxpy.error import SolverError

        symbols = window.returns.columns
        returns = pd.DataFrame(np.expm1(window.returns.to_numpy()), window.returns.index, symbols)
        if window._held and window._held.is_short:
            returns = -returns
        failure = f"{type(self.estimator).__name__} found no portfolio"
        if len(symbols) == 1:
            return Equal().weigh(window)
        previous = self._give_previous_weights(window)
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
        stays = np.zeros(len(shares), bool)
        if previous is not None:
            stays = (previous > 0) & (np.abs(shares - previous) < _TOLERANCE)
            shares[stays] = previous[stays]
        if abs(shares.sum() - 1) < _TOLERANCE * len(shares) and shares[~stays].any():
            shares[~stays] = shares[~stays] / shares[~stays].sum() * max(1 - shares[stays].sum(), 0)
        if stays.any():
            shares[stays] = window.held[symbols[stays]]
        notes = {
            f"skfolio: {str(item.message).partition('. ')[0]}"
            for item in caught
            if item.category is UserWarning
        }
        return Weights(pd.Series(shares, symbols), tuple(sorted(notes)))

    def _give_previous_weights(self, window: Window) -> Floats | None:
        """To each optimiser within that limits turnover or counts costs, unless it has its own."""
        inner = (
            self.estimator.get_params().values() if hasattr(self.estimator, "get_params") else ()
        )
        takers = [
            part
            for part in (self.estimator, *inner)
            if getattr(part, "needs_previous_weights", False) is True
            and getattr(part, "previous_weights", None) is None
        ]
        if not takers or window._held is None:
            return None
        held = window.held.reindex(window.returns.columns, fill_value=0.0) / window._held.invested
        for part in takers:
            part.previous_weights = held.to_dict()
        return np.asarray(held)
