"""What a selector answered on one day, and what an account makes of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True, eq=False)
class Selection:
    """A selector's answer on one day, which depends on no account and is made ahead of time.

    Attributes:
        candidates: The scores of the stocks that may be traded, best first.
        is_ranking: Whether those are all that it scored, rather than just its picks.
        tied: For a selector that picks for itself, the picks that the stocks' order decided.
        read_bars, fields_read: Whether it looked at prices or volumes, and at what of `--data`.
        picks: Set once `--size`, `--short`, `--keep` and `--max-per` have been applied.
        shorts: Those of the picks that are to be sold short.
        stale: The stocks that only their stale prices kept from being eligible.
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
    shorts: tuple[str, ...] = ()
    stale: tuple[str, ...] = ()

    @property
    def longs(self) -> list[str]:
        assert self.picks is not None
        return [symbol for symbol in self.picks.index.tolist() if symbol not in self.shorts]


@dataclass(frozen=True, eq=False)
class Decision:
    """A period's picks (best first), their target weights, and the stocks they came from.

    Attributes:
        weights: Of the picks, of other holdings that stay, and of funds. Shorts are negative.
        ranking: Every score, best first; None if the selector gave only its picks.
        tied: How many of the picks ties decided.
        sides: The shares of equity that were given to long and to short picks.
        held: What the weighting saw as `window.held`; None if it did not look.
        unchanged: The holdings whose weight it returned as it was, which are not traded.
        funds: The weights that are not those of stocks, before the hedge.
        hedge: The hedge's symbol and the weight that it added; empty without one.
    """

    date: pd.Timestamp
    scores: pd.Series
    weights: pd.Series
    eligible: pd.Index
    notes: tuple[str, ...]
    ranking: pd.Series | None = None
    tied: int = 0
    sides: tuple[float, float] = (1.0, 0.0)
    read_bars: bool = False
    fields_read: frozenset[str] = frozenset()
    held: Mapping[str, float] | None = None
    unchanged: frozenset[str] = frozenset()
    shorts: tuple[str, ...] = ()
    funds: Mapping[str, float] = field(default_factory=dict)
    hedge: Mapping[str, float] = field(default_factory=dict)
    stale: tuple[str, ...] = ()

    @property
    def stock_weights(self) -> pd.Series:
        others = list({*self.funds, *self.hedge})
        return self.weights.drop(others) if others else self.weights
