"""Selectors by name, behind one checked call."""

import dataclasses
from numbers import Integral
from typing import Any

import pandas as pd

from sparsefolio.errors import PluginError, SettingsError
from sparsefolio.plugins.answers import InvalidAnswerError, blaming, numbers_by_symbol
from sparsefolio.plugins.attributes import FEATURES, MONTHS, SELECTOR, warn_of_idle_attributes
from sparsefolio.plugins.configuring import ConfiguredPlugin, Plugin, name_of
from sparsefolio.plugins.loading import load
from sparsefolio.selectors.base import Picks, best
from sparsefolio.selectors.window import Window
from sparsefolio.settings.run import LONGEST_LOOKBACK

_USUAL_SIZE = 25
_LONGEST_HISTORY = 1200


def find_selector(source: Any, name: str | None = None) -> Plugin:
    """The selector that `source` names, or `source` itself if it is one."""
    target = load("selectors", source) if isinstance(source, str) else source
    is_function = callable(target) and not isinstance(target, type)
    if not (is_function or hasattr(target, "select")):
        raise PluginError(
            f"{source} is no selector. Write a function from a window to a Series of scores, "
            "or a class with a method select(window, size)."
        )
    return Plugin(name_of(name or source), target, overridable=MONTHS)


def whole_months(name: str, months: object, least: int) -> int:
    """The value of the setting called `name`, checked to be a whole number of months in range."""
    most = LONGEST_LOOKBACK if "lookback" in name else _LONGEST_HISTORY
    if (
        isinstance(months, Integral)
        and not isinstance(months, bool)
        and least <= int(months) <= most
    ):
        return int(months)
    raise SettingsError(
        f"{name} cannot be {months!r}: it should be a whole number from {least} to {most}."
    )


def history_of(plugin: ConfiguredPlugin) -> int:
    """How many months a selector or a weighting reaches back with `ago` or `data_ago`."""
    months = plugin.attribute("history_months", None)
    return 0 if months is None else whole_months(f"{plugin.name}.history_months", months, least=0)


class CheckedSelector(ConfiguredPlugin):
    """A selector whose answers are checked and sorted. Errors name the selector and the date."""

    @property
    def lookback(self) -> int | None:
        """The months in its own window, if it has one."""
        months = self.attribute("lookback_months", None)
        return None if months is None else whole_months(f"{self.name}.lookback_months", months, 1)

    def warn_of_idle_attributes(self) -> None:
        warn_of_idle_attributes(self.name, self.target, SELECTOR)
        if hasattr(self.target, "runs_user_code"):
            features = self.target.features
            warn_of_idle_attributes(name_of(features), features, FEATURES)

    def for_short_sales(self) -> "CheckedSelector":
        """The selector for a run with `--short`, which sells the stocks with the lowest scores.

        If those are not its overpriced stocks, a selector can adapt or refuse in a method of the
        same name.
        """
        if self.attribute("ignores_size", False):
            raise SettingsError(f"--short has no stock to sell: {self.name} buys all it scores.")
        if not hasattr(self.target, "for_short_sales"):
            return self
        return dataclasses.replace(self, target=self.target.for_short_sales())

    def select(self, window: Window, size: int) -> Picks:
        """Call a fresh copy on a fresh window, so that one decision cannot affect another."""
        if not self.is_built_in:
            window = dataclasses.replace(window)
        with blaming(f"Selector {self.name}", window.date, window._advice):
            return self.fresh().ask(window, size)

    def scores(self, window: Window) -> pd.Series:
        """Its score for every stock that it scores, best first."""
        stocks = len(window.returns.columns)
        if not stocks:
            return pd.Series(dtype=float)
        picks = self.select(window, min(stocks, _USUAL_SIZE))
        if picks.ranking is not None:
            return picks.ranking
        return self.select(window, stocks).scores

    def ask(self, window: Window, size: int) -> Picks:
        """A function's best scores, or an object's own picks, checked and best first."""
        symbols = window.returns.columns
        has_select = hasattr(self.target, "select")
        answer = self.target.select(window, size) if has_select else self(window)
        picks = answer if isinstance(answer, Picks) else Picks(answer)
        scores = _ranked(picks.scores, symbols)
        ranking = None if picks.ranking is None else _ranked(picks.ranking, symbols)
        if self.attribute("ignores_size", False):
            size = len(scores)
        # Only a screen, which is a boolean Series, may pass more stocks than were asked for.
        if has_select and len(scores) > size and picks.scores.dtype.kind != "b":
            raise InvalidAnswerError(f"picked {len(scores)} stocks when asked for at most {size}")
        if ranking is None and (not has_select or len(scores) > size):
            ranking = scores
        if ranking is not None and not scores.index.isin(ranking.index).all():
            raise InvalidAnswerError("picked stocks that are not in its own ranking")
        notes = (picks.notes,) if isinstance(picks.notes, str) else tuple(picks.notes)
        return dataclasses.replace(picks, scores=scores.iloc[:size], notes=notes, ranking=ranking)


def _ranked(answer: object, symbols: pd.Index) -> pd.Series:
    """Best first. A boolean Series is a screen: the stocks that fail it have no score."""
    scores = numbers_by_symbol(answer, symbols)
    if isinstance(answer, pd.Series) and answer.dtype.kind == "b":
        scores = scores[scores > 0]
    return best(scores, len(scores))
