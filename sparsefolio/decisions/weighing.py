"""Turns picks into signed target weights: it weighs each side, then adds the fund and hedge."""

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
_UNDER_A_YEAR = "the betas for --hedge are from less than a year of prices"


def weigh(
    policy: "Policy", market: Market, selection: Selection, holdings: Mapping[str, float]
) -> Decision:
    """The Decision for a selection that has its picks.

    `holdings` has the share of equity of each of the account's positions.
    """
    picks = selection.picks
    assert picks is not None
    hedge = hedge_symbol(market, policy.windows.hedge) if policy.windows.hedge else None
    without_hedge = {symbol: weight for symbol, weight in holdings.items() if symbol != hedge}
    draft = _Draft(policy, market, selection, without_hedge)
    sides, invested = draft.add_picks(picks)
    if invested < 1 and market.fund:
        long_exposure, _ = policy.exposure
        draft.fill_with_fund(market.fund, long_exposure * (1 - invested))
    draft.avoid_borrowing()
    funds = {symbol: weight for symbol, weight in draft.weights.items() if symbol in market.funds}
    hedge_weights = {}
    if hedge:
        hedge_weights[hedge] = draft.add_hedge(hedge)
    draft.note_short_price_indices()
    notes = [*selection.notes, *of_kind("weights", draft.notes)]
    return Decision(
        date=selection.date,
        scores=picks,
        weights=draft.to_series(picks.index.tolist()),
        eligible=selection.eligible,
        notes=tuple(dict.fromkeys(notes)),
        ranking=selection.candidates if selection.is_ranking else None,
        tied=selection.tied,
        sides=sides,
        read_bars=selection.read_bars or draft.usage.read_bars,
        fields_read=selection.fields_read | draft.usage.fields,
        held=holdings if draft.has_read_holdings else None,
        unchanged=frozenset(draft.unchanged),
        shorts=selection.shorts,
        funds=funds,
        hedge=hedge_weights,
        stale=selection.stale,
    )


def _split_sides(picks: pd.Series, shorts: Sequence[str]) -> tuple[pd.Series, pd.Series]:
    """The scores of the long and of the short picks.

    The short picks' scores are negated, so that the highest is the strongest on either side.
    """
    if not shorts:
        return picks, picks.iloc[:0]
    # Looking up labels in pandas would take longer than all the rest of a rebalance.
    positions = {symbol: position for position, symbol in enumerate(picks.index.tolist())}
    short_positions = [positions.pop(symbol) for symbol in shorts]
    long_positions = list(positions.values())
    return picks.take(long_positions), -picks.take(short_positions)


def _invested_share(selection: Selection, pick_count: int, places: int) -> float:
    """The share of a side's money that goes to its picks."""
    if pick_count == 0:
        return 0.0
    if selection.reserve_empty_places:
        return min(pick_count / places, 1.0)
    return 1.0


@dataclass
class _Draft:
    """A decision's weights, as they are put together.

    Attributes:
        holdings: The present share of equity of each position but the hedge.
        weights: The target share of equity of each symbol so far. Shorts are negative.
        unchanged: The holdings that the weighting left as they are, which will not be traded.
        usage: What the weighting has read of its windows.
    """

    policy: "Policy"
    market: Market
    selection: Selection
    holdings: Mapping[str, float]
    weights: dict[str, float] = field(default_factory=dict)
    unchanged: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    usage: Usage = field(default_factory=Usage)
    has_read_holdings: bool = False

    def add_picks(self, picks: pd.Series) -> tuple[tuple[float, float], float]:
        """Weigh all the picks.

        Returns the shares of equity that went to the long and to the short picks, and the share
        of the long side's money that was invested.
        """
        policy, selection = self.policy, self.selection
        longs, shorts = _split_sides(picks, selection.shorts)
        long_exposure, short_exposure = policy.exposure
        invested = _invested_share(selection, len(longs), policy.size)
        long_side = long_exposure * invested
        short_side = short_exposure * _invested_share(selection, len(shorts), policy.short)
        if picks.empty:
            text = f"nothing was picked, so the portfolio held {self.market.fund or 'cash'}"
            self.notes.append(Notice(text, "picks"))
        elif policy.weighting.is_signed:
            # A signed weighting gets both sides at once, and applies the exposure itself.
            invested = 1.0
            self._add_side(picks, scale=1.0, invested=invested)
        else:
            self._add_side(longs, scale=long_exposure, invested=invested)
            short_invested = short_side / (short_exposure or 1)
            self._add_side(shorts, scale=-short_exposure, invested=short_invested)
        has_funds = not self.weights.keys().isdisjoint(self.market.funds)
        if policy.weighting.is_signed or has_funds:
            return self._stock_totals(), invested
        return (long_side, short_side), invested

    def _stock_totals(self) -> tuple[float, float]:
        """The long and the short stocks' shares of equity, both as positive numbers."""
        funds = self.market.funds
        weights = [weight for symbol, weight in self.weights.items() if symbol not in funds]
        long_total = sum(max(weight, 0) for weight in weights)
        short_total = -sum(min(weight, 0) for weight in weights)
        return long_total, short_total

    def _add_side(self, picks: pd.Series, scale: float, invested: float) -> None:
        """Weigh one side as if it were a whole long account, and multiply by `scale`.

        `invested` is the share of the side's money that its picks get.
        """
        if picks.empty:
            return
        held = Held(self._holdings_of_side(picks, scale), invested, is_short=scale < 0)
        answer = self._ask_weighting(picks, held)
        self.has_read_holdings |= held.was_read
        self.notes += answer.notes
        unchanged = unchanged_weights(answer.shares, held)
        self.unchanged.update(unchanged)
        for symbol, share in zip(answer.shares.index.tolist(), answer.shares.tolist(), strict=True):
            weight = share * scale
            if symbol not in unchanged:
                weight *= invested
            if symbol in self.weights:
                # Both sides have given it a weight, so the sum is no longer what is held.
                self.unchanged.discard(symbol)
            self._add_weight(symbol, weight)

    def _holdings_of_side(self, picks: pd.Series, scale: float) -> dict[str, float]:
        """The holdings as the weighting of one side sees them: as shares of that side's money."""
        held = {symbol: weight / scale for symbol, weight in self.holdings.items()}
        if not self.policy.short or self.policy.weighting.is_signed:
            return held
        assert self.selection.picks is not None
        # A stock that changes sides cannot stay as it is, so neither side counts it as held.
        other_side = set(self.selection.picks.index.tolist()) - set(picks.index.tolist())
        return {
            symbol: share
            for symbol, share in held.items()
            if share > 0 and symbol not in other_side
        }

    def _ask_weighting(self, picks: pd.Series, held: Held) -> Weights:
        policy = self.policy
        if type(policy.weighting.target) is Equal:
            # Making a window would take most of the time of a rebalance.
            return policy.weighting.target.of(picks.index)
        window = policy.windows.window_of_picks(self.market, self.selection.date, picks, held)
        answer = policy.weigh(self.market, window)
        usage = usage_of(window)
        self.usage.add(usage)
        return Weights(answer.shares, (*answer.notes, *usage.notes))

    def _add_weight(self, symbol: str, weight: float) -> None:
        self.weights[symbol] = self.weights.get(symbol, 0.0) + weight

    def fill_with_fund(self, fund: str, spare: float) -> None:
        """Put the `spare` share of equity, which the long picks did not get, into the fund."""
        if fund in self.unchanged:
            return
        if self.unchanged:
            # Unchanged holdings may have grown into the money of the empty places.
            long_exposure, _ = self.policy.exposure
            long_total = sum(max(weight, 0) for weight in self.weights.values())
            spare = max(min(spare, long_exposure - long_total), 0.0)
        self._add_weight(fund, spare)

    def avoid_borrowing(self) -> None:
        """Scale the long positions down if all the weights together come to more than one."""
        excess = sum(self.weights.values()) - 1
        if excess <= _ROUNDING:
            return
        longs = [symbol for symbol, weight in self.weights.items() if weight > 0]
        scale = 1 - excess / sum(self.weights[symbol] for symbol in longs)
        for symbol in longs:
            self.weights[symbol] *= scale
        self.unchanged.difference_update(longs)
        self.notes.append(_NO_BORROWING)

    def add_hedge(self, hedge: str) -> float:
        """Add the position that offsets the beta of the weights so far, and return its weight."""
        columns = self.market.columns_of(pd.Index(list(self.weights), dtype=object))
        betas, has_whole_year = hedge_betas(self.market, self.selection.date, hedge, columns)
        weight = float(hedge_weight(np.array(list(self.weights.values())), betas))
        self._add_weight(hedge, weight)
        if not has_whole_year:
            self.notes.append(_UNDER_A_YEAR)
        return weight

    def note_short_price_indices(self) -> None:
        for symbol, weight in self.weights.items():
            if weight < 0 and is_price_index(symbol):
                text = (
                    f"a short position in {symbol} owes no dividends, unlike one in a fund, "
                    "so the returns are too high"
                )
                self.notes.append(grave(text, "weights"))

    def to_series(self, picks: list[str]) -> pd.Series:
        """The weights by symbol: first the picks in their order, and then the others."""
        symbols = list(dict.fromkeys([*picks, *self.weights]))
        # Adding zero turns -0.0, which would be printed with its sign, into 0.0.
        weights = [self.weights[symbol] + 0.0 for symbol in symbols]
        return pd.Series(weights, pd.Index(symbols, dtype=object), dtype=np.float64)
