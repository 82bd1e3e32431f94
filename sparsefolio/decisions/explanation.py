"""Why a stock was picked, or why it was not."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

import numpy as np

from sparsefolio.decisions.policy import Decision, Policy
from sparsefolio.errors import SettingsError
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import find_symbol
from sparsefolio.selectors.window import Window


@dataclass(frozen=True)
class Explanation:
    """What happened to one stock in one decision.

    Attributes:
        outcome: The end of a sentence that begins with the symbol.
        rank: The stock's place among the scores, where 1 is the best.
        figures: The selector's figures for the stock, then its return, close and value traded,
            then its fields of `--data`.
    """

    symbol: str
    outcome: str
    eligible: bool = False
    rank: int | None = None
    score: float | None = None
    weight: float = 0.0
    figures: dict[Hashable, Any] = field(default_factory=dict)


def explain(market: Market, policy: Policy, decision: Decision, wanted: str) -> Explanation:
    """Explain `decision` for the symbol `wanted`, in any spelling."""
    symbol = _symbol_in_market(market, wanted)
    weight = float(decision.weights.get(symbol, 0.0))
    if symbol not in market.stocks:
        outcome = "was not eligible: it is an index, a factor, the benchmark, the fund or the hedge"
        return Explanation(symbol, outcome, weight=weight)
    position = market.stocks.index(symbol)
    for reason, is_excluded in policy.windows.exclusions(market, decision.date).items():
        if is_excluded[position]:
            return Explanation(symbol, f"was not eligible: {reason}")
    figures = _figures(policy, policy.window(market, decision.date), symbol)
    ranking = decision.scores if decision.ranking is None else decision.ranking
    if symbol not in ranking.index:
        outcome = "was eligible, but the selector left it out"
        return Explanation(symbol, outcome, eligible=True, figures=figures)
    rank = ranking.index.tolist().index(symbol) + 1
    score = float(ranking[symbol])
    outcome = f"ranked {rank} of {len(ranking)}, and {_pick_status(policy, decision, symbol, rank)}"
    others_tied = int((ranking == score).sum()) - 1
    if others_tied:
        outcome += f"; {others_tied} more had the same score, and ties break by symbol"
    return Explanation(
        symbol, outcome, eligible=True, rank=rank, score=score, weight=weight, figures=figures
    )


def _symbol_in_market(market: Market, wanted: str) -> str:
    symbol = find_symbol(wanted, market.close.columns)
    if symbol is not None:
        return symbol
    message = f"--explain {wanted}: it is excluded, or not in the data."
    similar = get_close_matches(wanted.upper(), market.stocks, n=3)
    if similar:
        message += f" Similar symbols: {', '.join(similar)}."
    raise SettingsError(message)


def _pick_status(policy: Policy, decision: Decision, symbol: str, rank: int) -> str:
    """Whether the stock was picked, and which options may have overruled its rank."""
    if symbol in decision.shorts:
        return "was picked to be sold short"
    is_picked = symbol in decision.scores.index
    status = "was picked" if is_picked else "was not picked"
    options = []
    if policy.keep:
        options.append("--keep")
    if policy.max_per:
        options.append("--max-per")
    ranks_high_enough = rank <= policy.size
    if options and is_picked != ranks_high_enough:
        status += f", because of {' or '.join(options)}"
    return status


def _figures(policy: Policy, window: Window, symbol: str) -> dict[Hashable, Any]:
    """The selector's figures for the stock, followed by the general ones under other names."""
    figures: dict[Hashable, Any] = {}
    selector_figures = policy.selector.select(window, policy.size).figures
    if selector_figures is not None and symbol in selector_figures.index:
        figures = selector_figures.loc[symbol].to_dict()
    for name, value in _general_figures(window, symbol).items():
        figures.setdefault(name, value)
    return figures


def _general_figures(window: Window, symbol: str) -> dict[Hashable, Any]:
    stock = window.only([symbol])
    figures: dict[Hashable, Any] = {
        "window_excess_return": float(np.expm1(stock.returns[symbol].sum())),
        "close": stock.close[symbol].iloc[-1],
    }
    if "volume" in window._tables:
        figures["median_value_traded"] = (stock.close * stock.volume)[symbol].median()
    return figures | stock.data.loc[symbol].to_dict()
