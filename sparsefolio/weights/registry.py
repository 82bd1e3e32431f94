"""Weights by name, behind one checked call."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from sparsefolio.errors import PluginError
from sparsefolio.notices import (
    minor,
)
from sparsefolio.plugins.answers import InvalidAnswerError, blaming, numbers_by_symbol
from sparsefolio.plugins.configuring import ConfiguredPlugin, Plugin, name_of
from sparsefolio.plugins.loading import load, registrations
from sparsefolio.selectors.window import Held, Window
from sparsefolio.settings.resolve import suggest
from sparsefolio.weights.base import Weights
from sparsefolio.weights.optimisers import Optimiser, skfolio_optimisers

_SAME, _ROUNDING = 1e-12, 1e-9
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
    return Plugin(name_of(source), target)


class CheckedWeighting(ConfiguredPlugin):
    """A weighting whose answers stay within the account's exposure, and are blamed on it if not."""

    @property
    def is_signed(self) -> bool:
        return bool(self.attribute("signed", False))

    def weigh(
        self, window: Window, funds: Iterable[str] = (), exposure: tuple[float, float] = (1.0, 0.0)
    ) -> Weights:
        """The weights of the window's stocks, and then of any holdings or `funds` that it names.

        Only a signed weighting is held to `exposure`. Any other divides one side.
        """
        picks, held = window.returns.columns, window._held or Held()
        with blaming(f"Weighting {self.name}", window.date, window._advice):
            plugin = self.fresh()
            otherwise = Optimiser(plugin.target).weigh if hasattr(plugin.target, "fit") else plugin
            answer = getattr(plugin.target, "weigh", otherwise)(window)
            weights = answer if isinstance(answer, Weights) else Weights(answer)
            symbols = picks
            if not self.is_built_in:
                others = sorted({*held.weights, *funds} - {*picks})
                symbols = picks.append(pd.Index(others, dtype=object))
            given = numbers_by_symbol(weights.shares, symbols)
            if not self.is_signed and (given.to_numpy() < 0).any():
                raise InvalidAnswerError(
                    f"gave {given.idxmin()} the weight {given.min():.4g}; shorts are not allowed "
                    "unless the weighting has signed = True, with --short or --exposure"
                )
            shares = _within(given, exposure if self.is_signed else (1.0, 0.0), held)
        notes = weights.notes if shares is given else (*weights.notes, _SCALED)
        shares = shares.reindex(symbols, fill_value=0.0)
        if len(symbols) > len(picks):
            shares = shares[shares.index.isin(picks) | (shares != 0)]
        return Weights(shares, notes)


def unchanged_weights(weights: pd.Series, held: Held) -> list[str]:
    """The holdings whose weight a weighting has taken from `window.held`."""
    if not held.was_read:
        return []
    pairs = zip(weights.index.tolist(), weights.tolist(), strict=True)
    return [s for s, own in pairs if own and abs(own - held.weights.get(s, math.inf)) <= _SAME]


def _within(shares: pd.Series, exposure: tuple[float, float], held: Held) -> pd.Series:
    """Holdings left as they are may have outgrown their places. The others then share the rest."""
    for sign, limit in zip((1, -1), exposure, strict=True):
        side = np.maximum(sign * shares.to_numpy(), 0)
        if side.sum() <= limit + _ROUNDING:
            continue
        stays = shares.index.isin(unchanged_weights(shares, held))
        kept, others = side[stays].sum(), side[~stays].sum()
        if others > limit + _ROUNDING and exposure == (1, 0) and sign > 0:
            raise InvalidAnswerError(
                f"gave weights that sum to {side.sum():.10g}; the account cannot borrow"
            )
        if others > limit + _ROUNDING:
            raise InvalidAnswerError(
                f"gave {'long' if sign > 0 else 'short'} weights that sum to {side.sum():.10g}, "
                f"beyond the --exposure of {exposure[0]:g},{exposure[1]:g}"
            )
        shares = shares.where(stays | (side == 0), shares * max(limit - kept, 0) / (others or 1))
    return shares


def _load(spec: str) -> Any:
    name = spec.removeprefix("skfolio:")
    registered = {entry.name for entry in registrations("weights")}
    if name in registered or ":" in name or name.endswith(".py"):
        return load("weights", name)
    optimisers = skfolio_optimisers()
    for known, optimiser in optimisers.items():
        if known.lower() == name.lower().replace("-", ""):
            return optimiser
    raise PluginError(
        f"No weights are called {name!r}. {suggest(name, {*registered, *optimisers})}"
    )
