"""The monthly decision: from a Market and a month's end to target weights."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sparsefolio.decisions.windows import window_at, window_notes
from sparsefolio.errors import SettingsError
from sparsefolio.market.market import Market
from sparsefolio.plugins.configuring import Plugin, check_params
from sparsefolio.selectors.base import Picks
from sparsefolio.selectors.registry import CheckedSelector, find_selector
from sparsefolio.selectors.window import Window
from sparsefolio.settings.run import SelectionSettings
from sparsefolio.weights.registry import CheckedWeighting, find_weights


@dataclass(frozen=True, eq=False)
class Decision:
    """A month's picks (best first), their target weights, and the stocks they came from.

    With no picks, `weights` is empty or holds the fund.
    """

    date: pd.Timestamp
    scores: pd.Series
    weights: pd.Series
    eligible: pd.Index
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Policy:
    """A selector and a weighting with their settings: all that a decision depends on."""

    selector: CheckedSelector
    weighting: CheckedWeighting
    size: int
    lookback: int
    seed: int

    @property
    def name(self) -> str:
        return self.selector.name

    def decide(self, market: Market, date: pd.Timestamp) -> Decision:
        window = self.window(market, date)
        return self.weigh(market, window, self.pick(window))

    def window(self, market: Market, date: pd.Timestamp) -> Window:
        return window_at(market, date, self.lookback, self.seed)

    def pick(self, window: Window) -> Picks:
        symbols = window.returns.columns
        if symbols.empty:
            return Picks(pd.Series(np.empty(0), symbols), ("no stock was eligible",))
        picks = self.selector.select(window, self.size)
        if len(symbols) < self.size and not self.selector.attribute("ignores_size", False):
            note = f"fewer stocks were eligible than the portfolio's size of {self.size}"
            return Picks(picks.scores, (*picks.notes, note))
        return picks

    def weigh(self, market: Market, window: Window, picks: Picks) -> Decision:
        notes = window_notes(market, window, self.lookback) + picks.notes
        if picks.scores.empty:
            fund = {market.fund: 1.0} if market.fund else {}
            weights = pd.Series(fund, dtype=np.float64)
            notes += (f"nothing was picked, so the portfolio held {market.fund or 'cash'}",)
        else:
            answer = self.weighting.weigh(window.only(picks.scores.index))
            weights = answer.shares.reindex(picks.scores.index)
            notes += answer.notes
        return Decision(window.date, picks.scores, weights, window.returns.columns, notes)


def policies_of(
    settings: SelectionSettings, selectors: Any = None, weights: Any = None
) -> list[Policy]:
    """One policy per selector. Objects may stand in for the names in `settings`.

    `selectors` is one selector, a list of them, or a mapping from names to them.
    """
    sources = settings.selector if selectors is None else selectors
    if isinstance(sources, Mapping):
        plugins = [find_selector(source, name) for name, source in sources.items()]
    else:
        listed = sources if isinstance(sources, list | tuple) else [sources]
        plugins = [find_selector(source) for source in listed]
    if not plugins:
        raise SettingsError("Name at least one selector.")
    # Each name becomes a folder, and some file systems ignore case.
    names = [plugin.name.lower() for plugin in plugins]
    for name in names:
        if names.count(name) > 1:
            raise SettingsError(f"Two selectors are called {name!r}. Drop or rename one.")
    weigher = find_weights(settings.weights if weights is None else weights)
    check_params(settings.param, [*plugins, weigher])
    return [policy_of(plugin, weigher, settings) for plugin in plugins]


def policy_of(selector: Plugin, weights: Plugin, settings: SelectionSettings) -> Policy:
    return Policy(
        selector.configured(CheckedSelector, settings.param),
        weights.configured(CheckedWeighting, settings.param),
        settings.size,
        settings.lookback,
        settings.seed,
    )
