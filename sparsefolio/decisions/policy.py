"""The one decision path: from a Market and a period's end to target weights."""

import dataclasses
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sparsefolio.decisions import picking
from sparsefolio.decisions.decision import Decision, Selection
from sparsefolio.decisions.ranking_cache import RankingCache
from sparsefolio.decisions.schedule import Schedule
from sparsefolio.decisions.weighing import weigh
from sparsefolio.decisions.window_tables import usage_of
from sparsefolio.decisions.windows import WindowRules
from sparsefolio.errors import SettingsError
from sparsefolio.market.market import Market
from sparsefolio.notices import (
    Notice,
    grave,
    of_kind,
)
from sparsefolio.plugins.memo import Memo
from sparsefolio.selectors.base import Picks, best
from sparsefolio.selectors.registry import CheckedSelector
from sparsefolio.selectors.window import Window
from sparsefolio.weights.base import Weights
from sparsefolio.weights.registry import CheckedWeighting

TIES = grave("ties between scores decided which stocks were bought; ties break by symbol", "ties")
_PARTIAL_RANKING = grave(
    "it scored under half of the eligible stocks, so --short sold the lowest of those", "picks"
)
__all__ = ["TIES", "Decision", "Policy", "Selection"]


@dataclass(frozen=True)
class Policy:
    """A selector and a weighting with their settings: all that a decision depends on."""

    selector: CheckedSelector
    weighting: CheckedWeighting
    size: int
    windows: WindowRules
    keep: int = 0
    max_per: Mapping[str, int] = field(default_factory=dict)
    cache: RankingCache | None = None
    memo: Memo | None = None
    short: int = 0
    exposure: tuple[float, float] = (1.0, 0.0)
    doubts: tuple[Notice, ...] = ()
    """What the verdict cannot check of it, whatever it answers."""

    @property
    def name(self) -> str:
        return self.selector.name

    @property
    def schedule(self) -> Schedule:
        return self.windows.schedule

    @property
    def can_short(self) -> bool:
        return bool(self.exposure[1] or self.windows.hedge)

    def check_long_only(self, broker: str) -> None:
        """For a broker whose rules for short sales we do not know."""
        if self.can_short:
            option = "--short" if self.short else "--exposure" if self.exposure[1] else "--hedge"
            raise SettingsError(
                f"{option} sells short, which cannot be done at {broker}. Leave it out, or use "
                "a local paper account, or `sparsefolio orders` and place the orders yourself."
            )

    def window(self, market: Market, date: pd.Timestamp) -> Window:
        return self.windows.window(market, date, self.memo)

    def decide(
        self,
        market: Market,
        selection: Selection,
        previous: Collection[str] = (),
        held: Mapping[str, float] | None = None,
        previous_shorts: Collection[str] = (),
    ) -> Decision:
        """The part of a rebalance that depends on the account.

        `previous` is the last decision's long picks, and `held` each holding's share of equity.
        """
        if selection.picks is None:
            selection = self.pick(market, selection, previous, previous_shorts)
        return weigh(self, market, selection, held or {})

    def check_backtestable(self) -> None:
        if not self.selector.attribute("safe_to_backtest", True):
            raise SettingsError(
                f"{self.name} declares that it is not safe to backtest, as it uses data from "
                "outside its window. Use it with `select`, `paper` or a live feed."
            )

    def ask(self, window: Window, size: int) -> Picks:
        if self.cache is None:
            return self.selector.select(window, size)
        return self.cache.select(self.selector, window, size)

    def select(self, market: Market, date: pd.Timestamp) -> Selection:
        window = self.window(market, date)
        stocks, left_out = len(window.returns.columns), self.windows.notes(market, window)
        if not stocks:
            nothing = pd.Series(np.empty(0), window.returns.columns)
            notes = (*left_out, Notice("no stock was eligible", "picks"))
            return Selection(date, nothing, notes, stale=usage_of(window).stale)
        picks = self.ask(window, self.size)
        candidates, notes, tied = picks.scores, picks.notes, 0
        if self.short:
            candidates, doubts = self._checked_for_shorts(picks, stocks)
            notes += doubts
        elif picks.ranking is not None and (
            self.keep or self.max_per or _is_head(picks, self.size)
        ):
            candidates = picks.ranking
        elif len(candidates) == self.size < stocks:
            tied = self._decided_by_order(window, candidates)
            if depth := stocks if self.max_per else self.keep * (self.keep > self.size):
                candidates = self.ask(window, depth).scores
        if stocks < self.size and not self.selector.attribute("ignores_size", False):
            notes += (f"fewer stocks were eligible than the portfolio's size of {self.size}",)
        return Selection(
            window.date,
            candidates,
            (*left_out, *of_kind("selector", notes), *usage_of(window).notes),
            is_ranking=candidates is picks.ranking,
            reserve_empty_places=picks.reserve_empty_places,
            tied=tied,
            read_bars=usage_of(window).read_bars or self.windows.min_price > 0,
            fields_read=frozenset(usage_of(window).fields),
            eligible=window.returns.columns,
            stale=usage_of(window).stale,
        )

    def pick(
        self,
        market: Market,
        selection: Selection,
        previous: Collection[str],
        previous_shorts: Collection[str] = (),
    ) -> Selection:
        candidates = selection.candidates
        size = len(candidates) if self.selector.attribute("ignores_size", False) else self.size
        size, short = size if self.exposure[0] else 0, self.short
        longs, shorts, notes = candidates, candidates.iloc[:0], [*selection.notes]
        if self.selector.attribute("signed", False):
            longs, shorts = candidates[candidates > 0], candidates[candidates < 0]
        elif short:
            shorts = candidates
            if len(candidates) < size + short:
                size = round(len(candidates) * size / (size + short))
                notes.append("too few stocks had a score for both sides, so each got its share")
        picks, tied = self._choose(market, selection.date, longs, size, previous, notes)
        shorted: list[str] = []
        if short:
            lowest = best(-shorts[~shorts.index.isin(picks.index)], len(shorts))
            sold, more = self._choose(market, selection.date, lowest, short, previous_shorts, notes)
            shorted, tied = sold.index.tolist(), tied + more
            picks = pd.concat([picks, -sold.iloc[::-1]])
        tied = max(tied, selection.tied)
        return dataclasses.replace(
            selection,
            picks=picks,
            shorts=tuple(shorted),
            tied=tied,
            notes=tuple(of_kind("picks", [*notes, TIES] if tied else notes)),
        )

    def weigh(self, market: Market, window: Window) -> Weights:
        """The weighting's checked answer for a window of picks."""
        return self.weighting.weigh(window, market.funds, self.exposure)

    def _choose(
        self,
        market: Market,
        date: pd.Timestamp,
        ranking: pd.Series,
        size: int,
        previous: Collection[str],
        notes: list[str],
    ) -> tuple[pd.Series, int]:
        """One side's picks, and how many of them ties decided."""
        limits = picking.group_limits(market, date, ranking.index, self.max_per)
        picks, tied = picking.choose(ranking, size, previous, self.keep, limits)
        for name, limit in zip(self.max_per, limits, strict=True):
            if (limit.groups[ranking.index.isin(picks.index)] < 0).any():
                notes.append(f"some picks have no {name}, so --max-per did not limit them")
        if len(picks) < min(size, len(ranking)):
            notes.append("--max-per left fewer picks than the portfolio's size")
        if 0 < self.keep <= size and not limits:
            notes.append(f"--keep {self.keep} has no effect unless it is above the size, {size}")
        return picks, tied

    def _checked_for_shorts(self, picks: Picks, stocks: int) -> tuple[pd.Series, tuple[str, ...]]:
        """The ranking whose lowest scores are sold short, with any doubt about it."""
        ranking = picks.ranking
        if ranking is None and picks.scores.empty:
            return picks.scores, ()
        if ranking is None or (len(ranking) > 1 and ranking.iloc[0] == ranking.iloc[-1]):
            raise SettingsError(
                f"--short needs a full ranking, and {self.name} does not say which stocks are "
                "worst. Return a score for every stock, from a function or as Picks(ranking=)."
            )
        is_partial = 0 < 2 * len(ranking) < stocks and not self.selector.attribute("signed", False)
        return ranking, (_PARTIAL_RANKING,) if is_partial else ()

    def _decided_by_order(self, window: Window, picks: pd.Series) -> int:
        """Without a ranking, only a second call shows whether equal scores hide a tie."""
        if len(picks) > 1 and picks.iloc[-1] != picks.iloc[-2]:
            return 0
        if len(picks) == 1 and picks.iloc[0] % 1:
            return 0
        reversed_ = dataclasses.replace(window, returns=window.returns.iloc[:, ::-1])
        return len(picks.index.difference(self.selector.select(reversed_, self.size).scores.index))


def _is_head(picks: Picks, size: int) -> bool:
    """Whether the picks are simply the best of their ranking."""
    assert picks.ranking is not None
    head = picks.ranking.index[: max(size, len(picks.scores))]
    return head.tolist() == picks.scores.index.tolist()
