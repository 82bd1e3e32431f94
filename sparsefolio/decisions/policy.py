"""The one decision path: from a Market and a period's end to target weights."""

import dataclasses
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sparsefolio.decisions import picking
from sparsefolio.decisions.ranking_cache import RankingCache
from sparsefolio.decisions.schedule import Schedule
from sparsefolio.decisions.window_tables import Usage, WindowTables
from sparsefolio.decisions.windows import WindowRules
from sparsefolio.errors import SettingsError
from sparsefolio.market.market import Market
from sparsefolio.notices import (
    Notice,
    grave,
    of_kind,
)
from sparsefolio.plugins.memo import Memo
from sparsefolio.selectors.base import Picks
from sparsefolio.selectors.registry import CheckedSelector
from sparsefolio.selectors.window import Held, Window
from sparsefolio.weights.registry import CheckedWeighting, unchanged_weights

TIES = grave("ties between scores decided which stocks were bought; ties break by symbol", "ties")


@dataclass(frozen=True, eq=False)
class Selection:
    """A selector's answer on one day, which depends on no account and is made ahead of time.

    Attributes:
        candidates: The scores of the stocks that may be bought, best first.
        is_ranking: Whether those are all that it scored, rather than just its picks.
        tied: For a selector that picks for itself, the picks that the stocks' order decided.
        read_bars, fields_read: Whether it looked at prices or volumes, and at what of `--data`.
        picks: Set once `--size`, `--keep` and `--max-per` have been applied.
    """

    date: pd.Timestamp
    candidates: pd.Series
    notes: tuple[str, ...] = ()
    is_ranking: bool = False
    reserve_empty_places: bool = False
    tied: int = 0
    read_bars: bool = False
    fields_read: frozenset[str] = frozenset()
    picks: pd.Series | None = None
    eligible: pd.Index = field(default_factory=lambda: pd.Index([], dtype=object))


@dataclass(frozen=True, eq=False)
class Decision:
    """A period's picks (best first), their target weights, and the stocks they came from.

    Attributes:
        weights: Of the picks, of other holdings that stay, and of the fund if it holds the rest.
        ranking: Every score, best first; None if the selector gave only its picks.
        tied: How many of the picks ties decided.
        invested: The share of the money that went to the weighting.
        held: What the weighting saw as `window.held`; None if it did not look.
        unchanged: The holdings whose weight it returned as it was, which are not traded.
    """

    date: pd.Timestamp
    scores: pd.Series
    weights: pd.Series
    eligible: pd.Index
    notes: tuple[str, ...]
    ranking: pd.Series | None = None
    tied: int = 0
    invested: float = 1.0
    read_bars: bool = False
    fields_read: frozenset[str] = frozenset()
    held: Mapping[str, float] | None = None
    unchanged: frozenset[str] = frozenset()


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

    @property
    def name(self) -> str:
        return self.selector.name

    @property
    def schedule(self) -> Schedule:
        return self.windows.schedule

    def window(self, market: Market, date: pd.Timestamp) -> Window:
        return self.windows.window(market, date, self.memo)

    def decide(
        self,
        market: Market,
        selection: Selection,
        previous: Collection[str] = (),
        held: Mapping[str, float] | None = None,
    ) -> Decision:
        """The part of a rebalance that depends on the account.

        `previous` is the last decision's picks, and `held` each holding's share of equity.
        """
        if selection.picks is None:
            selection = self.pick(market, selection, previous)
        return self._weigh(market, selection, held or {})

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
            return Selection(date, nothing, (*left_out, Notice("no stock was eligible", "picks")))
        picks = self.ask(window, self.size)
        candidates, notes, tied = picks.scores, picks.notes, 0
        if picks.ranking is not None and (self.keep or self.max_per or _is_head(picks, self.size)):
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
            (*left_out, *of_kind("selector", notes), *_usage(window).notes),
            is_ranking=candidates is picks.ranking,
            reserve_empty_places=picks.reserve_empty_places,
            tied=tied,
            read_bars=_usage(window).read_bars or self.windows.min_price > 0,
            fields_read=frozenset(_usage(window).fields),
            eligible=window.returns.columns,
        )

    def pick(self, market: Market, selection: Selection, previous: Collection[str]) -> Selection:
        candidates, notes = selection.candidates, selection.notes
        size = len(candidates) if self.selector.attribute("ignores_size", False) else self.size
        limits = picking.group_limits(market, selection.date, candidates.index, self.max_per)
        picks, tied = picking.choose(candidates, size, previous, self.keep, limits)
        for name, limit in zip(self.max_per, limits, strict=True):
            if (limit.groups[candidates.index.isin(picks.index)] < 0).any():
                notes += (f"some picks have no {name}, so --max-per did not limit them",)
        if len(picks) < min(size, len(candidates)):
            notes += ("--max-per left fewer picks than the portfolio's size",)
        if 0 < self.keep <= self.size and not limits:
            notes += (f"--keep {self.keep} has no effect unless it is above the size, {size}",)
        tied = max(tied, selection.tied)
        notes += (TIES,) if tied else ()
        notes = tuple(of_kind("picks", notes))
        return dataclasses.replace(selection, picks=picks, tied=tied, notes=notes)

    def _weigh(
        self, market: Market, selection: Selection, holdings: Mapping[str, float]
    ) -> Decision:
        picks, notes = selection.picks, selection.notes
        assert picks is not None
        invested = float(len(picks) > 0)
        if selection.reserve_empty_places:
            invested = min(len(picks) / self.size, 1.0)
        held, read_bars, fields = (
            Held(holdings, invested),
            selection.read_bars,
            selection.fields_read,
        )
        if picks.empty:
            weights = pd.Series(dtype=np.float64)
            text = f"nothing was picked, so the portfolio held {market.fund or 'cash'}"
            notes += (Notice(text, "picks"),)
        else:
            window = self.windows.window_of_picks(market, selection.date, picks, held)
            answer = self.weighting.weigh(window)
            others = answer.shares.index[len(picks) :]
            weights = answer.shares.reindex(
                picks.index.append(others) if len(others) else picks.index
            )
            usage = _usage(window)
            notes += (*of_kind("weights", answer.notes), *usage.notes)
            read_bars, fields = read_bars or usage.read_bars, fields | usage.fields
        unchanged = frozenset(unchanged_weights(weights, held))
        if invested < 1:
            weights = weights.where(weights.index.isin(unchanged), weights * invested)
            if market.fund and market.fund not in unchanged:
                rest = min(1 - invested, 1 - weights.sum()) if unchanged else 1 - invested
                weights[market.fund] = weights.get(market.fund, 0.0) + max(rest, 0.0)
        return Decision(
            selection.date,
            picks,
            weights,
            selection.eligible,
            tuple(dict.fromkeys(notes)),
            selection.candidates if selection.is_ranking else None,
            selection.tied,
            invested,
            read_bars,
            fields,
            holdings if held.was_read else None,
            unchanged,
        )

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


def _usage(window: Window) -> Usage:
    assert isinstance(window._tables, WindowTables)
    return window._tables.usage
