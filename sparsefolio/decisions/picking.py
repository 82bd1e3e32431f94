"""Chooses the picks from a ranking, under `--keep` and `--max-per`."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sparsefolio.errors import SettingsError
from sparsefolio.market.dated_values import day_number
from sparsefolio.market.market import Market
from sparsefolio.numerics.arrays import Bools, Ints
from sparsefolio.settings.resolve import suggest


class GroupLimit(NamedTuple):
    """One `--max-per` rule: at most `most` picks may be in the same group.

    `groups` has each stock's group as a number. It is −1 for a stock without a value, and such
    stocks are not limited.
    """

    groups: Ints
    most: int


def group_limits(
    market: Market, date: pd.Timestamp, symbols: pd.Index, max_per: Mapping[str, int]
) -> list[GroupLimit]:
    """A limit for each field in `max_per`, which groups `symbols` by their values on `date`."""
    limits = []
    for name, most in max_per.items():
        if name not in market.data:
            hint = suggest(name, market.data) if market.data else "Give its file with --data."
            raise SettingsError(f"--max-per {name}={most}: the data has no field {name!r}. {hint}")
        values, _ = market.data[name].as_of(day_number(date), symbols)
        groups, _ = pd.factorize(values)
        limits.append(GroupLimit(groups, most))
    return limits


def fill_places(queues: Ints, size: int, limits: Sequence[GroupLimit]) -> Bools:
    """Take the stocks of each queue in turn, skipping those of a full group, until it has `size`.

    `queues` is portfolios × stocks in order of preference, as positions in each limit's `groups`.
    The result has the same shape, and is true for the stocks that were taken.
    """
    portfolio_count = len(queues)
    portfolios = np.arange(portfolio_count)
    is_taken = np.zeros(queues.shape, bool)
    free_places = np.full(portfolio_count, size)
    # Each table is portfolios × groups, with one more column at the end for group −1.
    counts = [np.zeros((portfolio_count, limit.groups.max(initial=0) + 2), int) for limit in limits]
    for turn, stocks in enumerate(queues.T):
        fits = free_places > 0
        if not fits.any():
            break
        for limit, count in zip(limits, counts, strict=True):
            groups = limit.groups[stocks]
            fits &= (groups < 0) | (count[portfolios, groups] < limit.most)
        for limit, count in zip(limits, counts, strict=True):
            count[portfolios, limit.groups[stocks]] += fits
        is_taken[:, turn] = fits
        free_places -= fits
    return is_taken


def choose(
    ranking: pd.Series, size: int, previous: Collection[str], keep: int, limits: list[GroupLimit]
) -> tuple[pd.Series, int]:
    """The picks from a sorted ranking, and how many would change if ties broke the other way.

    The `previous` picks that are still among the best `keep` stocks are taken first.
    """
    was_picked = ranking.index.isin(list(previous)) if keep else np.zeros(len(ranking), bool)

    def picks_in(order: Ints) -> Ints:
        """The picks' positions in `ranking`, if the stocks are ranked in this order."""
        is_kept = was_picked[order] & (np.arange(len(order)) < keep)
        queue = np.concatenate([order[is_kept], order[~is_kept]])
        if not limits:
            return np.sort(queue[:size])
        (is_taken,) = fill_places(queue[np.newaxis], size, limits)
        return np.sort(queue[is_taken])

    positions = np.arange(len(ranking))
    chosen = picks_in(positions)
    scores = ranking.to_numpy()
    tied = 0
    if (scores[1:] == scores[:-1]).any():
        with_ties_reversed = np.lexsort((-positions, -scores))
        tied = len(np.setdiff1d(chosen, picks_in(with_ties_reversed)))
    return ranking.iloc[chosen], tied
