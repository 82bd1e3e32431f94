"""Doubts about where a selector's scores came from, which no test of returns can settle."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd

from sparsefolio.decisions.policy import Decision, Policy
from sparsefolio.errors import PluginError
from sparsefolio.market.market import Market
from sparsefolio.notices import (
    Notice,
    grave,
)
from sparsefolio.numerics.cross_sections import rank_correlations
from sparsefolio.selectors.score_table import ScoreTable
from sparsefolio.selectors.window import Held, Window
from sparsefolio.verdict.ranking_report import RankingReport

_PROBES, _STOCKS_PROBED = (3, 12), 200
_MOST_TIED = 0.1
_MOVES_WHOLLY = 0.99
# Good real signals reach a monthly rank correlation of about 0.05.
_BELIEVABLE_MONTHLY_IC, _BELIEVABLE_IC = 0.1, 0.3


def leak_doubts(
    market: Market,
    policy: Policy,
    decisions: Sequence[Decision],
    report: RankingReport | None,
    periods_per_year: float,
) -> Iterator[Notice]:
    tied = sum(made.tied for made in decisions) / max(sum(len(d.scores) for d in decisions), 1)
    if tied > _MOST_TIED:
        yield grave(f"ties between scores decided {tied:.0%} of its picks, by the alphabet", "ties")
    sources = list(_source_doubts(market, policy, decisions))
    yield from sources
    if report is not None:
        own = report.rank_ic[1]
        limit = min(_BELIEVABLE_MONTHLY_IC * max(12 / periods_per_year, 1) ** 0.5, _BELIEVABLE_IC)
        if own.mean() - 2 * own.std() / own.count() ** 0.5 > limit:
            # A selector that reads only its window's prices cannot have been dated wrongly.
            cause = (
                "scores or data are dated too early" if sources else "prices are stale or made up"
            )
            text = (
                f"its rank correlation of {own.mean():.2f} is too good to be true, as when {cause}"
            )
            yield grave(text, "leak") if sources else Notice(text, "leak")


def _source_doubts(
    market: Market, policy: Policy, decisions: Sequence[Decision]
) -> Iterator[Notice]:
    active = [made for made in decisions if len(made.scores)]

    def probed(stocks: int) -> list[Decision]:
        """A few decisions, spread over the run; more when each has few stocks to go by."""
        count = np.clip(_STOCKS_PROBED // max(stocks, 1), *_PROBES) * bool(active)
        return [active[at] for at in np.unique(np.linspace(0, len(active) - 1, count, dtype=int))]

    def scores(window: Window) -> pd.Series:
        picks = policy.selector.select(window, policy.size)
        return picks.scores if picks.ranking is None else picks.ranking

    if isinstance(policy.selector.target, ScoreTable):
        yield Notice("we cannot vouch that its ready scores were known on their dates", "scores")
    windows = (policy.window(market, made.date) for made in probed(len(market.stocks)))
    if not policy.selector.is_built_in and _follows_symbols(scores, list(windows)):
        yield _outside("scores")
    is_skfolios = type(policy.weighting.target).__module__.startswith("skfolio.")
    if not (policy.weighting.is_built_in or is_skfolios):
        picked = [
            policy.windows.window_of_picks(market, made.date, made.scores, Held())
            for made in probed(policy.size)
        ]
        if _follows_symbols(lambda window: policy.weighting.weigh(window).shares, picked):
            yield _outside("weights")
    if read := {name for made in decisions for name in made.fields_read}:
        undated = [name for name, own in market.data.items() if name in read and not own.is_dated]
        text = "we cannot vouch that its --data was public on the dates given"
        yield Notice(
            f"its --data has no dates for {', '.join(undated)}" if undated else text, "data"
        )


def _outside(what: str) -> Notice:
    return grave(
        f"its {what} come from outside its window, as they stay with the symbols when the "
        "window's contents are swapped, so they may know the future (dated facts can be given "
        "with --data)",
        "leak",
    )


def _follows_symbols(answer: Callable[[Window], pd.Series], windows: Sequence[Window]) -> bool:
    """Deal each stock's history out to another symbol. An honest answer moves with it.

    What does not move is the same for a symbol in two deals if it is looked up by symbol, and
    is unrelated if it is random.
    """
    moves: list[float] = []
    stays: list[float] = []
    count = 0
    for window in windows:
        symbols, rng = window.returns.columns, window.rng()
        deals = [rng.permutation(len(symbols)) for _ in range(2)]
        swapped = [_swapped(window, symbols[deal], seed) for seed, deal in enumerate(deals, 1)]
        try:
            ranks = [answer(one).rank().reindex(symbols).fillna(0) for one in (window, *swapped)]
        except PluginError:
            continue
        before, after = np.array(ranks[0], np.float64), np.array(ranks[1:], np.float64)
        moves += rank_correlations(before[np.array(deals)], after).tolist()
        left = after - before[np.array(deals)]
        stays += rank_correlations(left[:1], left[1:]).tolist()
        count += len(symbols) - 1
    move, stay = pd.Series(moves, dtype=float).mean(), pd.Series(stays, dtype=float).mean()
    return bool(move < _MOVES_WHOLLY and stay > np.clip(3 / np.sqrt(max(count, 1)), 0.15, 0.35))


def _swapped(window: Window, donors: pd.Index, deal: int) -> Window:
    symbols = window.returns.columns

    def swap(table: pd.DataFrame) -> pd.DataFrame:
        return table[donors].set_axis(symbols, axis="columns")

    tables = {name: swap(table) for name, table in window._tables.items() if name != "data"}
    tables["data"] = window.data.loc[donors].set_axis(symbols)
    scores = None if window._scores is None else window._scores[donors].set_axis(symbols)
    return dataclasses.replace(
        window,
        returns=swap(window.returns),
        seed=window.seed + deal,
        _tables=tables,
        _scores=scores,
    )
