"""The two results of a decision day: the selector's Selection and the account's Decision."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True, eq=False)
class Selection:
    """A selector's answer on one day, which depends on no account and is made ahead of time.

    Attributes:
        candidates: The scores of the stocks that may be traded, best first.
        is_ranking: Whether `candidates` has every score, rather than just the selector's picks.
        reserve_empty_places: Whether the money of unfilled places goes to the fund or to cash.
        tied: How many of the picks were decided by ties, and so by the order of the symbols.
        read_bars: Whether the selector or `--min-price` looked at price levels or volumes.
        fields_read: The fields of `--data` that the selector looked at.
        picks: The picks' scores. It is None until `Policy.pick` has applied `--size`, `--short`,
            `--keep` and `--max-per`.
        shorts: Those of the picks that are to be sold short.
        stale: The stocks that would have been eligible if their prices were not stale.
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
        weights: The shares of equity of the picks, of other holdings that stay, and of funds.
            Those of short positions are negative.
        ranking: Every score, best first; None if the selector gave only its picks.
        tied: How many of the picks were decided by ties.
        sides: The shares of equity that were given to long and to short picks.
        held: What the weighting saw as `window.held`; None if it did not look.
        unchanged: The holdings whose weight the weighting left as it was. They are not traded.
        funds: The weights of funds and indices, before the hedge is added.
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
        """`weights` without the funds and the hedge."""
        non_stocks = list({*self.funds, *self.hedge})
        return self.weights.drop(non_stocks) if non_stocks else self.weights
