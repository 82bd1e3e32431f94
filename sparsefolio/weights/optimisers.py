"""skfolio's optimisers as weights."""

import inspect
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sparsefolio.numerics.arrays import Bools, Floats
from sparsefolio.selectors.window import Window
from sparsefolio.weights.base import Weights
from sparsefolio.weights.equal import Equal
from sparsefolio.weights.idle_settings import idle_settings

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

    The estimator is fitted to simple excess returns, which are negated for the short side. If it
    limits turnover or counts costs, it also gets the picks' present weights.
    """

    estimator: Any

    def weigh(self, window: Window) -> Weights:
        symbols = window.returns.columns
        if len(symbols) == 1:
            return Equal().weigh(window)
        previous = self._give_previous_weights(window)
        fitted, notes = self._fit(_position_returns(window))
        if fitted is None:
            reason = f"{type(self.estimator).__name__} found no portfolio"
            return Equal().as_fallback(window, reason)
        shares, is_unchanged = _without_solver_noise(fitted, previous)
        if is_unchanged.any():
            # A holding is left untraded only if its weight is exactly that in window.held.
            shares[is_unchanged] = window.held[symbols[is_unchanged]]
        idle = [note for estimator in self._estimators() for note in idle_settings(estimator)]
        return Weights(pd.Series(shares, symbols), (*notes, *idle))

    def _estimators(self) -> list[Any]:
        """The estimator and its parameters' values, among which are those nested in it."""
        if not hasattr(self.estimator, "get_params"):
            return [self.estimator]
        return [self.estimator, *self.estimator.get_params().values()]

    def _fit(self, returns: pd.DataFrame) -> tuple[Any, tuple[str, ...]]:
        """The estimator's weights, or None if it failed, and the first sentence of each warning."""
        from cvxpy.error import SolverError

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                fitted = self.estimator.fit(returns).weights_
            except (SolverError, np.linalg.LinAlgError):
                fitted = None
        notes = {
            f"skfolio: {str(warning.message).partition('. ')[0]}"
            for warning in caught
            if warning.category is UserWarning
        }
        return fitted, tuple(sorted(notes))

    def _give_previous_weights(self, window: Window) -> Floats | None:
        """Set `previous_weights` on the estimator, and on those nested in it, where it is needed.

        An optimiser keeps any that the user has set. Returns the weights, or None if none were set.
        """
        in_need = [
            estimator
            for estimator in self._estimators()
            if getattr(estimator, "needs_previous_weights", False) is True
            and getattr(estimator, "previous_weights", None) is None
        ]
        if not in_need or window._held is None:
            return None
        held = window.held.reindex(window.returns.columns, fill_value=0.0) / window._held.invested
        for estimator in in_need:
            estimator.previous_weights = held.to_dict()
        return np.asarray(held)


def _position_returns(window: Window) -> pd.DataFrame:
    """Days × picks: the simple excess returns of the positions, which may be short."""
    log_returns = window.returns
    returns = pd.DataFrame(np.expm1(log_returns.to_numpy()), log_returns.index, log_returns.columns)
    if window._held is not None and window._held.is_short:
        return -returns
    return returns


def _without_solver_noise(fitted: Any, previous: Floats | None) -> tuple[Floats, Bools]:
    """Round shares that are nearly 0 or nearly as before, and a total that is nearly 1.

    Returns the shares, and which of them are as before.
    """
    shares = np.array(fitted, dtype=np.float64)
    shares[np.abs(shares) < _TOLERANCE] = 0
    is_unchanged = np.zeros(len(shares), bool)
    if previous is not None:
        is_unchanged = (previous > 0) & (np.abs(shares - previous) < _TOLERANCE)
        shares[is_unchanged] = previous[is_unchanged]
    is_fully_invested = abs(shares.sum() - 1) < _TOLERANCE * len(shares)
    changed_shares = shares[~is_unchanged]
    if is_fully_invested and changed_shares.any():
        room = max(1 - shares[is_unchanged].sum(), 0)
        shares[~is_unchanged] = changed_shares / changed_shares.sum() * room
    return shares, is_unchanged
