"""How much of an account was meant to be in stocks, and whether it chose among them at all."""

from collections.abc import Collection, Mapping, Sequence

import pandas as pd

from sparsefolio.decisions.policy import Decision
from sparsefolio.market.market import Market

STOCKS = ""
Allocations = Sequence[Mapping[str, float]]
"""For each decision, the net target weight of all stocks under STOCKS, and of each fund."""

_ROUNDING = 1e-6


def allocations_of(decisions: Sequence[Decision]) -> Allocations:
    found = []
    for made in decisions:
        funds = {symbol: float(made.weights[symbol]) for symbol in (*made.funds, *made.hedge)}
        found.append({STOCKS: float(made.weights.sum()) - sum(funds.values()), **funds})
    return found


def is_all_in_stocks(allocations: Allocations) -> bool:
    return all(len(own) == 1 and abs(own[STOCKS] - 1) < _ROUNDING for own in allocations)


def is_dollar_neutral(decisions: Sequence[Decision]) -> bool:
    return all(abs(own) < _ROUNDING for one in allocations_of(decisions) for own in one.values())


def why_no_verdict(
    market: Market,
    decisions: Sequence[Decision],
    eligible: Sequence[int],
    traded: Collection[str],
    equity: pd.Series,
) -> str:
    """Empty if there is picking to judge. `eligible` counts each decision's stocks."""
    if (equity <= 0).any():
        return f"the account lost all its equity on {(equity <= 0).idxmax():%Y-%m-%d}"
    if set(market.stocks).isdisjoint(traded):
        return "the account never held a stock"
    for made, count in zip(decisions, eligible, strict=True):
        weights = [weight for weight in made.stock_weights.tolist() if weight]
        # Unequal weights on every stock are a choice too.
        if weights and (len(weights) != count or max(weights) - min(weights) > _ROUNDING):
            return ""
    return "its picks are the whole universe, so there is nothing to compare them with"
