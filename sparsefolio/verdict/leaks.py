"""Checks whether a selector or a weighting may have used information from the future.

No test of returns can show such a leak, so this module looks at the inputs instead. It reports
`--data` fields that may be dated too early, and rank correlations that are too high to believe.
It also probes plugins: it shuffles the stocks' histories among the symbols of a window and asks
again. Scores computed from the window move with the histories. Scores looked up elsewhere stay
with the symbols, and nothing then keeps them from knowing the future.
"""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from sparsefolio.decisions.policy import Decision, Policy
from sparsefolio.errors import PluginError
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import listing
from sparsefolio.notices import Notice, grave
from sparsefolio.numerics.arrays import Floats
from sparsefolio.numerics.cross_sections import rank_correlations
from sparsefolio.selectors.score_table import ScoreTable
from sparsefolio.selectors.window import Held, Window
from sparsefolio.verdict.ranking_report import RankingReport

_Scorer = Callable[[Window], pd.Series]
"""Gives a plugin's scores or weights for a window, by symbol."""

_Shuffle = Literal["histories", "symbols", "scored symbols"]
"""How a probe pairs histories with other symbols.

"histories" moves the histories and leaves the symbols in their columns. "symbols" leaves the
histories in their columns and moves the symbols. "scored symbols" does the same, but only among
the stocks that got a score.
"""

# Enough decisions are probed to cover about this many stocks in all, within the two bounds.
_STOCKS_PROBED = 200
_FEWEST_PROBES = 3
_MOST_PROBES = 12
_MOST_TIED_SHARE = 0.1
# From this rank correlation on, the scores count as having moved with the histories.
_MOVES_WITH_HISTORIES = 0.99
# Good real signals reach a monthly rank correlation of about 0.05.
_BELIEVABLE_MONTHLY_IC = 0.1
_BELIEVABLE_IC_AT_ANY_HORIZON = 0.3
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
    """Two lists of doubts: those about the whole run, and those about its picks only.

    A doubt in the second list does not affect the test of the ranking.
    """
    about_inputs = [
        *policy.doubts,
        *_selector_doubts(market, policy, decisions),
        *_weighting_doubts(market, policy, decisions),
        *_data_doubts(market, decisions),
    ]
    about_run = [doubt for doubt in about_inputs if doubt is not _CHOSEN_BY_SYMBOL]
    about_picks = [doubt for doubt in about_inputs if doubt is _CHOSEN_BY_SYMBOL]
    about_picks += _tie_doubts(decisions)
    if report is not None:
        about_run += _correlation_doubts(report, periods_per_year, bool(about_inputs))
    return about_run, about_picks


def _tie_doubts(decisions: Sequence[Decision]) -> Iterator[Notice]:
    """A doubt if many picks were made by the alphabetical order that breaks ties."""
    picks = sum(len(decision.scores) for decision in decisions)
    tied_share = sum(decision.tied for decision in decisions) / max(picks, 1)
    if tied_share > _MOST_TIED_SHARE:
        text = f"ties between scores decided {tied_share:.0%} of its picks, by the alphabet"
        yield grave(text, "ties")


def _correlation_doubts(
    report: RankingReport, periods_per_year: float, has_doubtful_inputs: bool
) -> Iterator[Notice]:
    """A doubt if the mean rank correlation is two standard errors above any believable one."""
    rank_ic = report.rank_ic[1]
    months_per_period = max(12 / periods_per_year, 1)
    limit = min(_BELIEVABLE_MONTHLY_IC * months_per_period**0.5, _BELIEVABLE_IC_AT_ANY_HORIZON)
    lower_bound = rank_ic.mean() - 2 * rank_ic.std() / rank_ic.count() ** 0.5
    if lower_bound > limit:
        text = f"its rank correlation of {rank_ic.mean():.2f} is too good to be true"
        if has_doubtful_inputs:
            yield grave(f"{text}, as when scores or data are dated too early", "leak")
        else:
            # A selector that reads only its window's prices cannot have been dated wrongly.
            yield Notice(f"{text}, as when prices are stale or made up", "leak")


def _selector_doubts(
    market: Market, policy: Policy, decisions: Sequence[Decision]
) -> Iterator[Notice]:
    """Doubts about scores that were not computed from the selector's window."""
    if isinstance(policy.selector.target, ScoreTable):
        yield Notice("we cannot vouch that its ready scores were known on their dates", "scores")
    if policy.selector.is_built_in:
        return

    def scores(window: Window) -> pd.Series:
        picks = policy.selector.select(window, policy.size)
        return picks.scores if picks.ranking is None else picks.ranking

    probed = _decisions_to_probe(decisions, len(market.stocks))
    windows = [policy.window(market, decision.date) for decision in probed]
    if not _is_looked_up(scores, windows):
        return
    if _stays_with_symbols(scores, windows, "scored symbols") is False:
        # The scores come from the window. Only the choice of stocks to score is looked up.
        yield _CHOSEN_BY_SYMBOL
    else:
        yield _from_outside_window("scores")


def _weighting_doubts(
    market: Market, policy: Policy, decisions: Sequence[Decision]
) -> Iterator[Notice]:
    """A doubt about weights that were not computed from the weighting's window."""
    is_from_skfolio = type(policy.weighting.target).__module__.startswith("skfolio.")
    if policy.weighting.is_built_in or is_from_skfolio:
        return
    windows = [
        policy.windows.window_of_picks(market, decision.date, decision.scores, Held())
        for decision in _decisions_to_probe(decisions, policy.size)
    ]
    if _is_looked_up(lambda window: policy.weigh(market, window).shares, windows):
        yield _from_outside_window("weights")


def _data_doubts(market: Market, decisions: Sequence[Decision]) -> Iterator[Notice]:
    """Doubts about the dates of the `--data` fields that the selector or the weighting read."""
    read = market.data.keys() & {name for decision in decisions for name in decision.fields_read}
    undated = read & _fields_warned_of(market, "hindsight")
    undated |= {name for name in read if not market.data[name].is_dated}
    undated_labels = {name for name in undated if market.data[name].values.dtype.kind != "f"}
    undated_numbers = undated - undated_labels
    dated_by_period_end = read & _fields_warned_of(market, "period-dates")

    if undated_numbers:
        names = listing(sorted(undated_numbers))
        text = f"its --data has no dates for {names}, so those numbers are hindsight"
        yield grave(text, "hindsight")
    if dated_by_period_end:
        yield grave(
            f"its --data dates {listing(sorted(dated_by_period_end))} by the ends of periods, "
            "before the values were public (give the delay with --data-lag)",
            "period-dates",
        )
    if undated_labels:
        yield Notice(f"its --data has no dates for {listing(sorted(undated_labels))}", "data")
    if read - undated - dated_by_period_end:
        yield Notice("we cannot vouch that its --data was public on the dates given", "data")


def _fields_warned_of(market: Market, kind: str) -> set[str]:
    """The `--data` fields that the market's warnings of this kind name."""
    notices = [Notice.of(warning) for warning in market.warnings]
    return {name for notice in notices if notice.kind == kind for name in notice.fields}


def _from_outside_window(what: str) -> Notice:
    return grave(
        f"its {what} come from outside its window, as they stay with the symbols when the "
        "window's contents are swapped, so they may know the future (dated facts can be given "
        "with --data)",
        "leak",
    )


def _decisions_to_probe(decisions: Sequence[Decision], stocks: int) -> list[Decision]:
    """A few decisions, spread evenly over the run. More are needed if each has few `stocks`."""
    with_picks = [decision for decision in decisions if len(decision.scores)]
    if not with_picks:
        return []
    count = np.clip(_STOCKS_PROBED // max(stocks, 1), _FEWEST_PROBES, _MOST_PROBES)
    positions = np.unique(np.linspace(0, len(with_picks) - 1, count, dtype=int))
    return [with_picks[position] for position in positions]


def _is_looked_up(scorer: _Scorer, windows: Sequence[Window]) -> bool:
    """Whether the scores depend on the symbols, rather than on the windows' contents."""
    if not _stays_with_symbols(scorer, windows, "histories"):
        return False
    # Noise from a fixed seed also fails the first probe, because it stays with a column. It is
    # cleared by this one, which moves the symbols to other columns.
    return _stays_with_symbols(scorer, windows, "symbols") is not False


def _stays_with_symbols(
    scorer: _Scorer, windows: Sequence[Window], shuffle: _Shuffle
) -> bool | None:
    """Whether scores stay with the symbols when each history is given to another symbol.

    Each window is shuffled twice. If the ranks do not move wholly with the histories, the
    difference is either looked up or random. A looked-up difference is alike for a symbol in both
    shuffles, and a random one is not. The result is None if the scores show nothing either way,
    as when they are all equal or the plugin fails.
    """
    with_histories: list[float] = []
    between_shuffles: list[float] = []
    degrees_of_freedom = 0
    for window in windows:
        try:
            expected, actual = _ranks_in_two_shuffles(scorer, window, shuffle)
        except PluginError:
            continue
        with_histories += rank_correlations(expected, actual).tolist()
        difference = actual - expected
        between_shuffles += rank_correlations(difference[:1], difference[1:]).tolist()
        degrees_of_freedom += actual.shape[1] - 1

    # pandas' mean skips NaN.
    mean_with_histories = pd.Series(with_histories, dtype=float).mean()
    mean_between_shuffles = pd.Series(between_shuffles, dtype=float).mean()
    if np.isnan(mean_with_histories):
        return None
    # Three standard errors of a rank correlation between unrelated series, within bounds.
    beyond_chance = np.clip(3 / np.sqrt(max(degrees_of_freedom, 1)), 0.15, 0.35)
    return bool(
        mean_with_histories < _MOVES_WITH_HISTORIES and mean_between_shuffles > beyond_chance
    )


def _ranks_in_two_shuffles(
    scorer: _Scorer, window: Window, shuffle: _Shuffle
) -> tuple[Floats, Floats]:
    """Each shuffled symbol's expected and actual rank, as two tables of 2 shuffles × stocks.

    The expected rank is the one that the symbol's new history had before the shuffle. A stock
    without a score has rank 0.
    """
    moves_symbols = shuffle != "histories"
    if moves_symbols:
        # With a stock missing, a table that is read by position fails instead of passing for noise.
        last_scored = scorer(window).index[-1:]
        window = window.only(window.returns.columns.difference(last_scored))
    symbols = window.returns.columns
    rng = window.rng()
    original = scorer(window)
    shuffled_symbols = original.index if shuffle == "scored symbols" else symbols
    columns = np.flatnonzero(symbols.isin(shuffled_symbols))

    expected, actual = [], []
    for seed_offset in (1, 2):
        sources = np.arange(len(symbols))
        sources[columns] = columns[rng.permutation(len(columns))]
        shuffled = _with_histories_of(window, symbols[sources], seed_offset)
        if moves_symbols:
            # Each history goes back to its first column, and takes its new symbol along.
            returns = shuffled.returns.iloc[:, sources.argsort()]
            shuffled = dataclasses.replace(shuffled, returns=returns)
        expected.append(original.rank().reindex(symbols[sources[columns]]).fillna(0))
        actual.append(scorer(shuffled).rank().reindex(symbols[columns]).fillna(0))
    return np.array(expected, np.float64), np.array(actual, np.float64)


def _with_histories_of(window: Window, sources: pd.Index, seed_offset: int) -> Window:
    """A copy of the window in which the nth symbol has all the data of the nth of `sources`."""
    symbols = window.returns.columns

    def relabelled(table: pd.DataFrame) -> pd.DataFrame:
        return table[sources].set_axis(symbols, axis="columns")

    tables = {name: relabelled(table) for name, table in window._tables.items() if name != "data"}
    tables["data"] = window.data.loc[sources].set_axis(symbols)
    scores = None if window._scores is None else window._scores[sources].set_axis(symbols)
    new_symbols = dict(zip(sources, symbols, strict=True))
    past = None if window._past is None else window._past.renamed(new_symbols)
    return dataclasses.replace(
        window,
        returns=relabelled(window.returns),
        seed=window.seed + seed_offset,
        _tables=tables,
        _scores=scores,
        _past=past,
    )
