"""Weights by name, behind one checked call."""

from typing import Any

from sparsefolio.errors import PluginError
from sparsefolio.plugins.answers import InvalidAnswerError, blaming, numbers_by_symbol
from sparsefolio.plugins.configuring import ConfiguredPlugin, Plugin, name_of
from sparsefolio.plugins.loading import load, registrations
from sparsefolio.selectors.window import Window
from sparsefolio.settings.resolve import suggest
from sparsefolio.weights.base import Weights
from sparsefolio.weights.optimisers import Optimiser, skfolio_optimisers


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
        symbols = window.returns.columns
        with blaming(f"Weighting {self.name}", window.date, window._advice):
            plugin = self.fresh()
            otherwise = Optimiser(plugin.target).weigh if hasattr(plugin.target, "fit") else plugin
            answer = getattr(plugin.target, "weigh", otherwise)(window)
            weights = answer if isinstance(answer, Weights) else Weights(answer)
            shares = numbers_by_symbol(weights.shares, symbols)
            if (shares.to_numpy() < 0).any():
                raise InvalidAnswerError(
                    f"gave {shares.idxmin()} the weight {shares.min():.4g}; shorts are not allowed"
                )
            if shares.to_numpy().sum() > 1 + 1e-9:
                raise InvalidAnswerError(
                    f"gave weights that sum to {shares.sum():.10g}; the account cannot borrow"
                )
        return Weights(shares.reindex(symbols, fill_value=0.0), weights.notes)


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
