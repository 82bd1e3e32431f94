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
    """`figures` has the selector's own first, then the stock's plain ones and its `--data`."""

    symbol: str
    outcome: str
    eligible: bool = False
    rank: int | None = None
    score: float | None = None
    weight: float = 0.0
    figures: dict[Hashable, Any] = field(default_factory=dict)


def explain(market: Market, policy: Policy, decision: Decision, wanted: str) -> Explanation:
    symbol = find_symbol(wanted, market.close.columns)
    if symbol is None:
        near = get_close_matches(wanted.upper(), market.stocks, n=3)
        hint = f"Similar symbols: {', '.join(near)}." if near else ""
        raise SettingsError(
            f"--explain {wanted}: it is excluded, or not in the data. {hint}".strip()
        )
    weight = float(decision.weights.get(symbol, 0.0))
    if symbol not in market.stocks:
        outcome = "was not eligible: it is an index, a factor, the benchmark, the fund or the hedge"
        return Explanation(symbol, outcome, weight=weight)
    at = market.stocks.index(symbol)
    for reason, applies in policy.windows.exclusions(market, decision.date).items():
        if applies[at]:
            return Explanation(symbol, f"was not eligible: {reason}")
    window = policy.window(market, decision.date)
    own = policy.selector.select(window, policy.size).figures
    figures = {} if own is None or symbol not in own.index else own.loc[symbol].to_dict()
    figures |= {k: v for k, v in _plain_figures(window, symbol).items() if k not in figures}
    ranking = decision.scores if decision.ranking is None else decision.ranking
    if symbol not in ranking.index:
        return Explanation(
            symbol, "was eligible, but the selector left it out", True, figures=figures
        )
    rank, score = ranking.index.tolist().index(symbol) + 1, float(ranking[symbol])
    outcome = f"ranked {rank} of {len(ranking)}, and {_fate(policy, decision, symbol, rank)}"
    if tied := int((ranking == score).sum()) - 1:
        outcome += f"; {tied} more had the same score, and ties break by symbol"
    return Explanation(symbol, outcome, True, rank, score, weight, figures)


def _fate(policy: Policy, decision: Decision, symbol: str, rank: int) -> str:
    rules = " or ".join(["--keep"] * bool(policy.keep) + ["--max-per"] * bool(policy.max_per))
    if symbol in decision.shorts:
        return "was picked to be sold short"
    is_picked = symbol in decision.scores.index
    cause = f", because of {rules}" if rules and is_picked != (rank <= policy.size) else ""
    return f"was {'' if is_picked else 'not '}picked{cause}"


def _plain_figures(window: Window, symbol: str) -> dict[Hashable, Any]:
    own = window.only([symbol])
    figures: dict[Hashable, Any] = {
        "window_excess_return": float(np.expm1(own.returns[symbol].sum())),
        "close": own.close[symbol].iloc[-1],
    }
    if "volume" in window._tables:
        figures["median_value_traded"] = (own.close * own.volume)[symbol].median()
    return figures | own.data.loc[symbol].to_dict()
