"""How much of an account was meant to be in stocks, and whether it chose among them at all."""

from collections.abc import Collection, Mapping, Sequence

from sparsefolio.decisions.policy import Decision
from sparsefolio.market.market import Market

STOCKS = ""
Allocations = Sequence[Mapping[str, float]]
"""For each decision, the net target weight of all stocks under STOCKS, and of each fund."""

_ROUNDING = 1e-6


def allocations_of(market: Market, decisions: Sequence[Decision]) -> Allocations:
    stocks, found = set(market.stocks), []
    for made in decisions:
        funds = {str(name): weight for name, weight in made.weights.items() if name not in stocks}
        found.append({STOCKS: float(made.weights.sum()) - sum(funds.values()), **funds})
    return found


def is_all_in_stocks(allocations: Allocations) -> bool:
    return all(len(own) == 1 and abs(own[STOCKS] - 1) < _ROUNDING for own in allocations)


def why_no_verdict(
    market: Market, decisions: Sequence[Decision], eligible: Sequence[int], traded: Collection[str]
) -> str:
    """Empty if there is picking to judge. `eligible` counts each decision's stocks."""
    stocks = set(market.stocks)
    if stocks.isdisjoint(traded):
        return "the account never held a stock"
    for made, count in zip(decisions, eligible, strict=True):
        weights = [weight for name, weight in made.weights.items() if weight and name in stocks]
        # Unequal weights on every stock are a choice too.
        if weights and (len(weights) != count or max(weights) - min(weights) > _ROUNDING):
            return ""
    return "its picks are the whole universe, so there is nothing to compare them with"
