"""Doubts about where a selector's scores came from, which no test of returns can settle."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from sparsefolio.decisions.policy import Decision, Policy
from sparsefolio.errors import PluginError
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import listing
from sparsefolio.notices import (
    Notice,
    grave,
)
from sparsefolio.numerics.arrays import Floats
from sparsefolio.numerics.cross_sections import rank_correlations
from sparsefolio.selectors.score_table import ScoreTable
from sparsefolio.selectors.window import Held, Window
from sparsefolio.verdict.ranking_report import RankingReport

_Answer = Callable[[Window], pd.Series]
_Dealt = Literal["histories", "symbols", "scored"]
"""Histories change places; or they stay, and all symbols do; or only the scored stocks' symbols."""

_PROBES, _STOCKS_PROBED = (3, 12), 200
_MOST_TIED = 0.1
_MOVES_WHOLLY = 0.99
# Good real signals reach a monthly rank correlation of about 0.05.
_BELIEVABLE_MONTHLY_IC, _BELIEVABLE_IC = 0.1, 0.3
_CHOSEN_BY_SYMBOL = grave(
    "it goes by their symbols in choosing which stocks to score, and that list may know the future",
    "leak",
)


def leak_doubts(
    market: Market,
    policy: Policy,
    decisions: Sequence[Decision],
    report: RankingReport | None,
    periods_per_year: float,
) -> tuple[list[Notice], list[Notice]]:
    """The doubts about all of a run, and those about its picks, which spare the ranking."""
    sources = [*policy.doubts, *_source_doubts(market, policy, decisions)]
    sources += _data_doubts(market, decisions)
    doubts = [doubt for doubt in sources if doubt is not _CHOSEN_BY_SYMBOL]
    about_picks = [doubt for doubt in sources if doubt is _CHOSEN_BY_SYMBOL]
    tied = sum(made.tied for made in decisions) / max(sum(len(d.scores) for d in decisions), 1)
    if tied > _MOST_TIED:
        text = f"ties between scores decided {tied:.0%} of its picks, by the alphabet"
        about_picks.append(grave(text, "ties"))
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
            doubts.append(grave(text, "leak") if sources else Notice(text, "leak"))
    return doubts, about_picks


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
    if not policy.selector.is_built_in:
        windows = [policy.window(market, made.date) for made in probed(len(market.stocks))]
        if _is_looked_up(scores, windows):
            is_honest = _follows_symbols(scores, windows, "scored") is False
            yield _CHOSEN_BY_SYMBOL if is_honest else _outside("scores")
    is_skfolios = type(policy.weighting.target).__module__.startswith("skfolio.")
    if not (policy.weighting.is_built_in or is_skfolios):
        picked = [
            policy.windows.window_of_picks(market, made.date, made.scores, Held())
            for made in probed(policy.size)
        ]
        if _is_looked_up(lambda window: policy.weigh(market, window).shares, picked):
            yield _outside("weights")


def _data_doubts(market: Market, decisions: Sequence[Decision]) -> Iterator[Notice]:
    """About the fields of `--data` that the selector or the weighting really read."""
    read = market.data.keys() & {name for made in decisions for name in made.fields_read}

    def warned_of(kind: str) -> set[str]:
        notices = map(Notice.of, market.warnings)
        return read & {name for one in notices if one.kind == kind for name in one.fields}

    undated = warned_of("hindsight") | {name for name in read if not market.data[name].is_dated}
    labels = {name for name in undated if market.data[name].values.dtype.kind != "f"}
    by_period_end = warned_of("period-dates")
    if numbers := sorted(undated - labels):
        text = f"its --data has no dates for {listing(numbers)}, so those numbers are hindsight"
        yield grave(text, "hindsight")
    if by_period_end:
        yield grave(
            f"its --data dates {listing(sorted(by_period_end))} by the ends of periods, before "
            "the values were public (give the delay with --data-lag)",
            "period-dates",
        )
    if labels:
        yield Notice(f"its --data has no dates for {listing(sorted(labels))}", "data")
    if read - undated - by_period_end:
        yield Notice("we cannot vouch that its --data was public on the dates given", "data")


def _outside(what: str) -> Notice:
    return grave(
        f"its {what} come from outside its window, as they stay with the symbols when the "
        "window's contents are swapped, so they may know the future (dated facts can be given "
        "with --data)",
        "leak",
    )


def _is_looked_up(answer: _Answer, windows: Sequence[Window]) -> bool:
    """Noise from a fixed seed follows a stock's position, which the second probe tells apart."""
    if not _follows_symbols(answer, windows, "histories"):
        return False
    return _follows_symbols(answer, windows, "symbols") is not False


def _follows_symbols(answer: _Answer, windows: Sequence[Window], dealt: _Dealt) -> bool | None:
    """Deal each stock's history out to another symbol. An honest answer moves with it.

    What does not move is the same for a symbol in two deals if it is looked up by symbol, and
    is unrelated if it is random. None if the answers show nothing.
    """
    moves: list[float] = []
    stays: list[float] = []
    count = 0
    for window in windows:
        try:
            dealt_ranks, after = _ranks_in_two_deals(answer, window, dealt)
        except PluginError:
            continue
        moves += rank_correlations(dealt_ranks, after).tolist()
        left = after - dealt_ranks
        stays += rank_correlations(left[:1], left[1:]).tolist()
        count += after.shape[1] - 1
    move, stay = pd.Series(moves, dtype=float).mean(), pd.Series(stays, dtype=float).mean()
    if np.isnan(move):
        return None
    return bool(move < _MOVES_WHOLLY and stay > np.clip(3 / np.sqrt(max(count, 1)), 0.15, 0.35))


def _ranks_in_two_deals(answer: _Answer, window: Window, dealt: _Dealt) -> tuple[Floats, Floats]:
    """Deals × stocks: the ranks that went with each history, and those that it then got."""
    if dealt != "histories":
        # With a stock missing, a table that is read by position fails instead of passing for noise.
        window = window.only(window.returns.columns.difference(answer(window).index[-1:]))
    symbols, rng, first = window.returns.columns, window.rng(), answer(window)
    among = np.flatnonzero(symbols.isin(first.index if dealt == "scored" else symbols))
    before, after = [], []
    for number in (1, 2):
        deal = np.arange(len(symbols))
        deal[among] = among[rng.permutation(len(among))]
        swapped = _swapped(window, symbols[deal], number)
        if dealt != "histories":
            swapped = dataclasses.replace(swapped, returns=swapped.returns.iloc[:, deal.argsort()])
        before.append(first.rank().reindex(symbols[deal[among]]).fillna(0))
        after.append(answer(swapped).rank().reindex(symbols[among]).fillna(0))
    return np.array(before, np.float64), np.array(after, np.float64)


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
        _past=window._past and window._past.renamed(dict(zip(donors, symbols, strict=True))),
    )
