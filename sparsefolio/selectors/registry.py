"""Selectors by name, behind one checked call."""

import dataclasses
from typing import Any

from sparsefolio.errors import PluginError
from sparsefolio.plugins.answers import InvalidAnswerError, blaming, numbers_by_symbol
from sparsefolio.plugins.configuring import ConfiguredPlugin, Plugin, name_of
from sparsefolio.plugins.loading import load
from sparsefolio.selectors.base import Picks, best
from sparsefolio.selectors.window import Window


def find_selector(source: Any, name: str | None = None) -> Plugin:
    """The selector that `source` names, or `source` itself if it is one."""
    target = load("selectors", source) if isinstance(source, str) else source
    is_function = callable(target) and not isinstance(target, type)
    if not (is_function or hasattr(target, "select")):
        raise PluginError(
            f"{source} is no selector. Write a function from a window to a Series of scores, "
            "or a class with a method select(window, size)."
        )
    return Plugin(name_of(name or source), target)


class CheckedSelector(ConfiguredPlugin):
    """A selector whose answers are valid, sorted, and blamed on it if not."""

    def select(self, window: Window, size: int) -> Picks:
        """Call a fresh copy on a fresh window, so that one month cannot affect another."""
        with blaming(f"Selector {self.name}", window.date):
            return self.fresh().ask(dataclasses.replace(window), size)

    def ask(self, window: Window, size: int) -> Picks:
        """A function's best scores, or an object's own picks, checked and best first."""
        symbols = window.returns.columns
        chooses = hasattr(self.target, "select")
        answer = self.target.select(window, size) if chooses else self(window)
        picks = answer if isinstance(answer, Picks) else Picks(answer)
        scores = numbers_by_symbol(picks.scores, symbols)
        if self.attribute("ignores_size", False):
            size = len(scores)
        elif chooses and len(scores) > size:
            raise InvalidAnswerError(f"picked {len(scores)} stocks when asked for at most {size}")
        return Picks(best(scores, size), picks.notes)
