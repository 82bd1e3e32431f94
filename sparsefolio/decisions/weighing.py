"""From picks to signed target weights: each side's weighting, then the fund and the hedge."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sparsefolio.decisions.decision import Decision, Selection
from sparsefolio.decisions.hedging import hedge_betas, hedge_symbol, hedge_weight
from sparsefolio.decisions.window_tables import Usage, usage_of
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import is_price_index
from sparsefolio.notices import Notice, grave, of_kind
from sparsefolio.selectors.window import Held
from sparsefolio.weights.base import Weights
from sparsefolio.weights.equal import Equal
from sparsefolio.weights.registry import unchanged_weights

if TYPE_CHECKING:
    from sparsefolio.decisions.policy import Policy

_ROUNDING = 1e-9
_NO_BORROWING = "the short side was too small to pay for the long one, which was scaled down"
_SHORT_YEAR = "the betas for --hedge are from less than a year of prices"


def weigh(
    policy: "Policy", market: Market, selection: Selection, holdings: Mapping[str, float]
) -> Decision:
    picks = selection.picks
    assert picks is not None
    hedge = hedge_symbol(market, policy.windows.hedge) if policy.windows.hedge else None
    draft = _Draft(policy, market, selection, {s: w for s, w in holdings.items() if s != hedge})
    longs, shorts = _sides(picks, selection.shorts)
    long, short = policy.exposure
    invested = _filled(selection, len(longs), policy.size)
    sides = long * invested, short * _filled(selection, len(shorts), policy.short)
    if picks.empty:
        text = f"nothing was picked, so the portfolio held {market.fund or 'cash'}"
        draft.notes.append(Notice(text, "picks"))
    elif policy.weighting.is_signed:
        invested = 1.0
        draft.add(picks, 1.0, 1.0)
    else:
        draft.add(longs, long, invested)
        draft.add(shorts, -short, sides[1] / (short or 1))
    if policy.weighting.is_signed or not draft.weights.keys().isdisjoint(market.funds):
        stocks = [own for symbol, own in draft.weights.items() if symbol not in market.funds]
        sides = sum(max(own, 0) for own in stocks), -sum(min(own, 0) for own in stocks)
    if invested < 1 and market.fund:
        draft.fill_with(market.fund, long * (1 - invested))
    draft.avoid_borrowing()
    funds = {symbol: own for symbol, own in draft.weights.items() if symbol in market.funds}
    hedged = {hedge: draft.add_hedge(hedge)} if hedge else {}
    weights = draft.in_order(picks.index.tolist())
    for symbol in [s for s, own in draft.weights.items() if own < 0 and is_price_index(s)]:
        text = f"a short position in {symbol} owes no dividends, unlike one in a fund"
        draft.notes.append(grave(f"{text}, so the returns are too high", "weights"))
    return Decision(
        selection.date,
        picks,
        weights,
        selection.eligible,
        tuple(dict.fromkeys([*selection.notes, *of_kind("weights", draft.notes)])),
        selection.candidates if selection.is_ranking else None,
        selection.tied,
        sides,
        selection.read_bars or draft.usage.read_bars,
        selection.fields_read | draft.usage.fields,
        holdings if draft.has_read_holdings else None,
        frozenset(draft.unchanged),
        selection.shorts,
        funds,
        hedged,
        selection.stale,
    )


def _sides(picks: pd.Series, shorts: Sequence[str]) -> tuple[pd.Series, pd.Series]:
    """The long and the short picks. The highest score is the strongest pick on either side."""
    if not shorts:
        return picks, picks.iloc[:0]
    # Looking up labels in pandas would take longer than all the rest of a rebalance.
    places = {symbol: at for at, symbol in enumerate(picks.index.tolist())}
    sold = [places.pop(symbol) for symbol in shorts]
    return picks.take(list(places.values())), -picks.take(sold)


def _filled(selection: Selection, picks: int, places: int) -> float:
    """The share of a side's money that goes to its picks."""
    if picks and selection.reserve_empty_places:
        return min(picks / places, 1.0)
    return float(picks > 0)


@dataclass
class _Draft:
    """A decision's weights, as they are put together."""

    policy: "Policy"
    market: Market
    selection: Selection
    holdings: Mapping[str, float]
    weights: dict[str, float] = field(default_factory=dict)
    unchanged: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    usage: Usage = field(default_factory=Usage)
    has_read_holdings: bool = False

    def add(self, picks: pd.Series, scale: float, invested: float) -> None:
        """Weigh one side as if it were a whole long account, and multiply by `scale`."""
        if picks.empty:
            return
        held = Held(self._holdings_of_side(picks, scale), invested, is_short=scale < 0)
        answer = self._answer(picks, held)
        self.has_read_holdings |= held.was_read
        self.notes += answer.notes
        unchanged = unchanged_weights(answer.shares, held)
        self.unchanged.update(unchanged)
        for symbol, share in zip(answer.shares.index.tolist(), answer.shares.tolist(), strict=True):
            own = share * scale * (1.0 if symbol in unchanged else invested)
            if symbol in self.weights:
                self.unchanged.discard(symbol)
            self.weights[symbol] = self.weights.get(symbol, 0.0) + own

    def _answer(self, picks: pd.Series, held: Held) -> Weights:
        policy = self.policy
        if type(policy.weighting.target) is Equal:
            # Making a window would take most of the time of a rebalance.
            return policy.weighting.target.of(picks.index)
        window = policy.windows.window_of_picks(self.market, self.selection.date, picks, held)
        answer = policy.weigh(self.market, window)
        self.usage.add(usage_of(window))
        return Weights(answer.shares, (*answer.notes, *usage_of(window).notes))

    def fill_with(self, fund: str, rest: float) -> None:
        if fund in self.unchanged:
            return
        if self.unchanged:
            longs = sum(max(own, 0) for own in self.weights.values())
            rest = max(min(rest, self.policy.exposure[0] - longs), 0.0)
        self.weights[fund] = self.weights.get(fund, 0.0) + rest

    def avoid_borrowing(self) -> None:
        excess = sum(self.weights.values()) - 1
        if excess <= _ROUNDING:
            return
        longs = [symbol for symbol, own in self.weights.items() if own > 0]
        scale = 1 - excess / sum(self.weights[symbol] for symbol in longs)
        self.weights |= {symbol: self.weights[symbol] * scale for symbol in longs}
        self.unchanged.difference_update(longs)
        self.notes.append(_NO_BORROWING)

    def add_hedge(self, hedge: str) -> float:
        columns = self.market.columns_of(pd.Index([*self.weights], dtype=object))
        betas, is_whole = hedge_betas(self.market, self.selection.date, hedge, columns)
        weight = float(hedge_weight(np.array([*self.weights.values()]), betas))
        self.weights[hedge] = self.weights.get(hedge, 0.0) + weight
        if not is_whole:
            self.notes.append(_SHORT_YEAR)
        return weight

    def in_order(self, picks: list[str]) -> pd.Series:
        symbols = list(dict.fromkeys([*picks, *self.weights]))
        weights = [self.weights[symbol] + 0.0 for symbol in symbols]
        return pd.Series(weights, pd.Index(symbols, dtype=object), dtype=np.float64)

    def _holdings_of_side(self, picks: pd.Series, scale: float) -> dict[str, float]:
        """A stock that changes sides is no holding of either, as it cannot stay as it is."""
        held = {symbol: own / scale for symbol, own in self.holdings.items()}
        if not self.policy.short or self.policy.weighting.is_signed:
            return held
        assert self.selection.picks is not None
        opposite = set(self.selection.picks.index.tolist()) - set(picks.index.tolist())
        return {symbol: own for symbol, own in held.items() if own > 0 and symbol not in opposite}
