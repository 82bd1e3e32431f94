"""Turns a Market and a decision day into target weights, for backtests and live accounts alike."""

import dataclasses
import logging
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
from sparsefolio.notices import Notice, grave, of_kind
from sparsefolio.plugins.memo import Memo
from sparsefolio.selectors.base import Picks, best
from sparsefolio.selectors.registry import CheckedSelector
from sparsefolio.selectors.window import Window
from sparsefolio.weights.base import Weights
from sparsefolio.weights.registry import CheckedWeighting

logger = logging.getLogger(__name__)

TIES = grave("ties between scores decided which stocks were bought; ties break by symbol", "ties")
_PARTIAL_RANKING = grave(
    "it scored under half of the eligible stocks, so --short sold the lowest of those", "picks"
)
__all__ = ["TIES", "Decision", "Policy", "Selection"]


@dataclass(frozen=True)
class Policy:
    """A selector and a weighting with their settings: all that a decision depends on.

    Attributes:
        size: How many stocks to buy.
        keep: A pick stays as long as it ranks among this many; 0 turns that off.
        max_per: For each field of `--data`, how many picks may have the same value.
        short: How many stocks to sell short.
        exposure: The shares of equity for the long and for the short side.
        doubts: What the verdict cannot check about this policy, whatever its picks are.
    """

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
        """Refuse short sales, for a broker whose rules for them we do not know."""
        if not self.can_short:
            return
        if self.short:
            option = "--short"
        elif self.exposure[1]:
            option = "--exposure"
        else:
            option = "--hedge"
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
        """Pick and weigh. This is the part of a rebalance that depends on the account.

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
        # Released programs backtest such a weighting, so it gets a warning and no pass.
        if not self.weighting.attribute("safe_to_backtest", True):
            logger.warning(
                "The weighting %s declares that it is not safe to backtest, as it uses data from "
                "outside its window. These results may know the future.",
                self.weighting.name,
            )

    def ask(self, window: Window, size: int) -> Picks:
        """The selector's answer, through the cache of rankings if there is one."""
        if self.cache is None:
            return self.selector.select(window, size)
        return self.cache.select(self.selector, window, size)

    def select(self, market: Market, date: pd.Timestamp) -> Selection:
        """Score the stocks on a decision day. This depends on no account, so it can run ahead."""
        window = self.window(market, date)
        window_notes = self.windows.notes(market, window)
        usage = usage_of(window)
        eligible = window.returns.columns
        if eligible.empty:
            no_scores = pd.Series(np.empty(0), eligible)
            none_eligible = Notice("no stock was eligible", "picks")
            return Selection(date, no_scores, (*window_notes, none_eligible), stale=usage.stale)
        picks = self.ask(window, self.size)
        notes = picks.notes
        tied = 0
        if self.short:
            candidates, doubts = self._ranking_for_shorts(picks, len(eligible))
            notes += doubts
        else:
            candidates, tied = self._long_candidates(window, picks)
        if len(eligible) < self.size and not self.selector.attribute("ignores_size", False):
            notes += (f"fewer stocks were eligible than the portfolio's size of {self.size}",)
        return Selection(
            window.date,
            candidates,
            notes=(*window_notes, *of_kind("selector", notes), *usage.notes),
            is_ranking=candidates is picks.ranking,
            reserve_empty_places=picks.reserve_empty_places,
            tied=tied,
            read_bars=usage.read_bars or self.windows.min_price > 0,
            fields_read=frozenset(usage.fields),
            eligible=eligible,
            stale=usage.stale,
        )

    def pick(
        self,
        market: Market,
        selection: Selection,
        previous: Collection[str],
        previous_shorts: Collection[str] = (),
    ) -> Selection:
        """The selection with its picks, under `--size`, `--short`, `--keep` and `--max-per`.

        `previous` and `previous_shorts` are the last decision's long and short picks.
        """
        date = selection.date
        notes = list(selection.notes)
        long_candidates, short_candidates = self._candidates_by_side(selection.candidates)
        size = self._long_places(len(selection.candidates), notes)
        picks, tied = self._choose(market, date, long_candidates, size, previous, notes)
        shorts: list[str] = []
        if self.short:
            not_bought = short_candidates[~short_candidates.index.isin(picks.index)]
            # With their scores negated, the worst stocks are chosen just like the best.
            worst_first = best(-not_bought, len(not_bought))
            sold, tied_shorts = self._choose(
                market, date, worst_first, self.short, previous_shorts, notes
            )
            shorts = sold.index.tolist()
            tied += tied_shorts
            picks = pd.concat([picks, -sold.iloc[::-1]])
        tied = max(tied, selection.tied)
        if tied:
            notes.append(TIES)
        return dataclasses.replace(
            selection,
            picks=picks,
            shorts=tuple(shorts),
            tied=tied,
            notes=tuple(of_kind("picks", notes)),
        )

    def weigh(self, market: Market, window: Window) -> Weights:
        """The weighting's checked answer for a window of picks."""
        return self.weighting.weigh(window, market.funds, self.exposure)

    def _long_candidates(self, window: Window, picks: Picks) -> tuple[pd.Series, int]:
        """The scores that `pick` chooses from, and how many picks hidden ties decided."""
        needs_runners_up = self.keep or self.max_per
        if picks.ranking is not None and (needs_runners_up or _are_top_ranked(picks, self.size)):
            return picks.ranking, 0
        stock_count = len(window.returns.columns)
        was_limited_by_size = len(picks.scores) == self.size and self.size < stock_count
        if not was_limited_by_size:
            return picks.scores, 0
        tied = self._count_hidden_ties(window, picks.scores)
        # Without a ranking, the runners-up come from asking for a larger portfolio.
        if self.max_per:
            return self.ask(window, stock_count).scores, tied
        if self.keep > self.size:
            return self.ask(window, self.keep).scores, tied
        return picks.scores, tied

    def _candidates_by_side(self, candidates: pd.Series) -> tuple[pd.Series, pd.Series]:
        """The scores of the stocks that may be bought, and of those that may be sold short."""
        if self.selector.attribute("signed", False):
            return candidates[candidates > 0], candidates[candidates < 0]
        return candidates, candidates

    def _long_places(self, candidate_count: int, notes: list[str]) -> int:
        """How many stocks to buy. It adds to `notes` if the two sides must share too few."""
        long_exposure, _ = self.exposure
        if not long_exposure:
            size = 0
        elif self.selector.attribute("ignores_size", False):
            size = candidate_count
        else:
            size = self.size
        sides_compete = self.short and not self.selector.attribute("signed", False)
        if sides_compete and candidate_count < size + self.short:
            notes.append("too few stocks had a score for both sides, so each got its share")
            return round(candidate_count * size / (size + self.short))
        return size

    def _choose(
        self,
        market: Market,
        date: pd.Timestamp,
        ranking: pd.Series,
        size: int,
        previous: Collection[str],
        notes: list[str],
    ) -> tuple[pd.Series, int]:
        """One side's picks, and how many of them were decided by ties. It may add to `notes`."""
        limits = picking.group_limits(market, date, ranking.index, self.max_per)
        picks, tied = picking.choose(ranking, size, previous, self.keep, limits)
        for name, limit in zip(self.max_per, limits, strict=True):
            groups_of_picks = limit.groups[ranking.index.isin(picks.index)]
            if (groups_of_picks < 0).any():
                notes.append(f"some picks have no {name}, so --max-per did not limit them")
        if len(picks) < min(size, len(ranking)):
            notes.append("--max-per left fewer picks than the portfolio's size")
        if 0 < self.keep <= size and not limits:
            notes.append(f"--keep {self.keep} has no effect unless it is above the size, {size}")
        return picks, tied

    def _ranking_for_shorts(
        self, picks: Picks, stock_count: int
    ) -> tuple[pd.Series, tuple[str, ...]]:
        """The ranking whose lowest scores are sold short, with any doubt about it."""
        ranking = picks.ranking
        if ranking is None and picks.scores.empty:
            return picks.scores, ()
        if ranking is None or _is_all_tied(ranking):
            raise SettingsError(
                f"--short needs a full ranking, and {self.name} does not say which stocks are "
                "worst. Return a score for every stock, from a function or as Picks(ranking=)."
            )
        covers_under_half = 0 < 2 * len(ranking) < stock_count
        if covers_under_half and not self.selector.attribute("signed", False):
            return ranking, (_PARTIAL_RANKING,)
        return ranking, ()

    def _count_hidden_ties(self, window: Window, scores: pd.Series) -> int:
        """How many picks change when the selector gets the stocks in reverse order.

        Without a ranking, only this second call shows a tie with a stock that was left out. It is
        made only if the last two scores are equal, or if a single score is a whole number.
        """
        if len(scores) > 1 and scores.iloc[-1] != scores.iloc[-2]:
            return 0
        if len(scores) == 1 and scores.iloc[0] % 1 != 0:
            return 0
        reversed_window = dataclasses.replace(window, returns=window.returns.iloc[:, ::-1])
        reversed_picks = self.selector.select(reversed_window, self.size)
        return len(scores.index.difference(reversed_picks.scores.index))


def _are_top_ranked(picks: Picks, size: int) -> bool:
    """Whether the picks are simply the best of their ranking."""
    assert picks.ranking is not None
    top_ranked = picks.ranking.index[: max(size, len(picks.scores))]
    return top_ranked.tolist() == picks.scores.index.tolist()


def _is_all_tied(ranking: pd.Series) -> bool:
    """Whether a sorted ranking has several stocks, and gives them all the same score."""
    return len(ranking) > 1 and bool(ranking.iloc[0] == ranking.iloc[-1])
