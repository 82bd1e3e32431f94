"""Weights by name, behind one checked call."""

import math
from typing import Any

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

_SAME = 1e-12
_SCALED = minor(
    "the weights came to more than 1 with the unchanged holdings, so the others were scaled down",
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
    """A weighting whose answers are long-only, unlevered, and blamed on it if not."""

    def weigh(self, window: Window) -> Weights:
        """The weights of the window's stocks, and then of any other holdings that it keeps."""
        picks, held = window.returns.columns, window._held or Held()
        with blaming(f"Weighting {self.name}", window.date, window._advice):
            plugin = self.fresh()
            otherwise = Optimiser(plugin.target).weigh if hasattr(plugin.target, "fit") else plugin
            answer = getattr(plugin.target, "weigh", otherwise)(window)
            weights = answer if isinstance(answer, Weights) else Weights(answer)
            symbols = picks
            if held.was_read:
                symbols = picks.append(
                    pd.Index(sorted(held.weights.keys() - {*picks}), dtype=object)
                )
            shares, notes = numbers_by_symbol(weights.shares, symbols), weights.notes
            if (shares.to_numpy() < 0).any():
                raise InvalidAnswerError(
                    f"gave {shares.idxmin()} the weight {shares.min():.4g}; shorts are not allowed"
                )
            if shares.to_numpy().sum() > 1 + 1e-9:
                shares = _fitted_around(shares, unchanged_weights(shares, held))
                notes = (*notes, _SCALED)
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


def _fitted_around(shares: pd.Series, unchanged: list[str]) -> pd.Series:
    """Holdings left as they are may have outgrown their places. The others then share the rest."""
    stays = shares.index.isin(unchanged)
    kept, others = shares[stays].sum(), shares[~stays].sum()
    if max(kept, others) > 1 + 1e-9:
        raise InvalidAnswerError(
            f"gave weights that sum to {shares.sum():.10g}; the account cannot borrow"
        )
    return shares.where(stays, shares * max(1 - kept, 0) / others)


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
