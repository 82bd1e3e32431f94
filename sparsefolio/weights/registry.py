"""Finds a weighting by its name, calls it and checks its answer."""

import logging
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from sparsefolio.errors import PluginError, SettingsError
from sparsefolio.notices import minor
from sparsefolio.plugins.answers import InvalidAnswerError, blaming, numbers_by_symbol
from sparsefolio.plugins.attributes import MONTHS, WEIGHTING, warn_of_idle_attributes
from sparsefolio.plugins.configuring import ConfiguredPlugin, Plugin, name_of
from sparsefolio.plugins.loading import load, registrations
from sparsefolio.selectors.registry import whole_months
from sparsefolio.selectors.window import Held, Window
from sparsefolio.settings.resolve import suggest
from sparsefolio.weights.base import Weights
from sparsefolio.weights.equal import Equal
from sparsefolio.weights.optimisers import Optimiser, skfolio_optimisers

logger = logging.getLogger(__name__)

_SAME_WEIGHT = 1e-12
_ROUNDING = 1e-9
_LONG_ONLY = (1.0, 0.0)
_SCALED = minor(
    "with the unchanged holdings the weights came to too much, so the others were scaled down",
    "weights",
)


def find_weights(source: Any) -> Plugin:
    """The weighting that `source` names, or `source` itself if it is one."""
    target = _load(source) if isinstance(source, str) else source
    is_function = callable(target) and not isinstance(target, type)
    if not (is_function or hasattr(target, "weigh") or hasattr(target, "fit")):
        raise PluginError(
            f"{source} gives no weights. Write a function from a window to a Series of shares, "
            "or a class with a method weigh(window)."
        )
    # A bare `--param lookback_months` is meant for the selectors.
    return Plugin(name_of(source), target, overridable=MONTHS, needs_name=True)


class CheckedWeighting(ConfiguredPlugin):
    """A weighting whose answers are checked. A fault raises a PluginError that names it."""

    @property
    def is_signed(self) -> bool:
        return bool(self.attribute("signed", False))

    def checked_lookback(self) -> int | None:
        """The months in its own window, if it has one. It warns of a value that cannot act."""
        months = self.attribute("lookback_months", None)
        if months is None:
            return None
        name = f"{self.name}.lookback_months"
        if type(self.target) is Equal:
            logger.warning("%s has no effect, as equal weights read no prices.", name)
            return None
        try:
            return whole_months(name, months, least=1)
        except SettingsError as error:
            if self.is_built_in:
                raise
            # Released plugins run with any value here, so a bad one cannot stop them.
            logger.warning("%s The weighting gets the selector's window instead.", error)
            return None

    def warn_of_idle_attributes(self) -> None:
        warn_of_idle_attributes(self.name, self.target, WEIGHTING)

    def weigh(
        self, window: Window, funds: Iterable[str] = (), exposure: tuple[float, float] = _LONG_ONLY
    ) -> Weights:
        """The weights of the window's stocks, and then of any holdings or `funds` that it names.

        A signed weighting must stay within `exposure`, the long and the short share of equity.
        Any other weighting divides one side, so its weights must sum to at most one.
        """
        picks = window.returns.columns
        held = window._held or Held()
        with blaming(f"Weighting {self.name}", window.date, window._advice):
            answer = self._ask(window)
            allowed = picks
            if not self.is_built_in:
                others = sorted({*held.weights, *funds} - {*picks})
                allowed = picks.append(pd.Index(others, dtype=object))
            given = numbers_by_symbol(answer.shares, allowed)
            if not self.is_signed and (given.to_numpy() < 0).any():
                raise InvalidAnswerError(
                    f"gave {given.idxmin()} the weight {given.min():.4g}; shorts are not allowed "
                    "unless the weighting has signed = True, with --short or --exposure"
                )
            shares = _within_exposure(given, exposure if self.is_signed else _LONG_ONLY, held)
        was_scaled = shares is not given
        notes = (*answer.notes, _SCALED) if was_scaled else answer.notes
        shares = shares.reindex(allowed, fill_value=0.0)
        if len(allowed) > len(picks):
            shares = shares[shares.index.isin(picks) | (shares != 0)]
        return Weights(shares, notes)

    def _ask(self, window: Window) -> Weights:
        """The unchecked answer of an object with `weigh`, an estimator or a function."""
        plugin = self.fresh()
        if hasattr(plugin.target, "weigh"):
            answer = plugin.target.weigh(window)
        elif hasattr(plugin.target, "fit"):
            answer = Optimiser(plugin.target).weigh(window)
        else:
            answer = plugin(window)
        return answer if isinstance(answer, Weights) else Weights(answer)


def unchanged_weights(weights: pd.Series, held: Held) -> list[str]:
    """The holdings whose weight a weighting has taken from `window.held`."""
    if not held.was_read:
        return []
    return [
        symbol
        for symbol, weight in zip(weights.index.tolist(), weights.tolist(), strict=True)
        if weight != 0 and abs(weight - held.weights.get(symbol, math.inf)) <= _SAME_WEIGHT
    ]


def _within_exposure(shares: pd.Series, exposure: tuple[float, float], held: Held) -> pd.Series:
    """Fit each side's weights into its exposure. Returns `shares` itself if they already fit.

    Unchanged holdings may have grown since they were bought, so the other weights are scaled down
    to make room for them. If the other weights alone are too large, the answer is invalid.
    """
    for sign, limit in zip((1, -1), exposure, strict=True):
        side = np.maximum(sign * shares.to_numpy(), 0)
        if side.sum() <= limit + _ROUNDING:
            continue
        is_unchanged = shares.index.isin(unchanged_weights(shares, held))
        changed_total = side[~is_unchanged].sum()
        if changed_total > limit + _ROUNDING:
            raise InvalidAnswerError(_excess_fault(side.sum(), exposure, is_long=sign > 0))
        room = max(limit - side[is_unchanged].sum(), 0)
        scaled = shares * room / (changed_total or 1)
        shares = shares.where(is_unchanged | (side == 0), scaled)
    return shares


def _excess_fault(total: float, exposure: tuple[float, float], *, is_long: bool) -> str:
    if is_long and exposure == _LONG_ONLY:
        return f"gave weights that sum to {total:.10g}; the account cannot borrow"
    side = "long" if is_long else "short"
    return (
        f"gave {side} weights that sum to {total:.10g}, "
        f"beyond the --exposure of {exposure[0]:g},{exposure[1]:g}"
    )


def _load(spec: str) -> Any:
    """The plugin that `spec` names, or else the skfolio optimiser of that name."""
    name = spec.removeprefix("skfolio:")
    registered = {entry.name for entry in registrations("weights")}
    if name in registered or ":" in name or name.endswith(".py"):
        return load("weights", name)
    optimisers = skfolio_optimisers()
    for class_name, optimiser in optimisers.items():
        if class_name.lower() == name.lower().replace("-", ""):
            return optimiser
    raise PluginError(
        f"No weights are called {name!r}. {suggest(name, {*registered, *optimisers})}"
    )
