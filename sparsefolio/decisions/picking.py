"""From a ranking to picks, under `--keep` and `--max-per`."""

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
    """At most `most` picks may share a group. A stock in group −1 has no value, and no limit."""

    groups: Ints
    most: int


def group_limits(
    market: Market, date: pd.Timestamp, symbols: pd.Index, max_per: Mapping[str, int]
) -> list[GroupLimit]:
    """The groups of `symbols`, by their values known on `date`."""
    limits = []
    for name, most in max_per.items():
        if name not in market.data:
            cure = suggest(name, market.data) if market.data else "Give its file with --data."
            raise SettingsError(f"--max-per {name}={most}: the data has no field {name!r}. {cure}")
        values, _ = market.data[name].as_of(day_number(date), symbols)
        limits.append(GroupLimit(pd.factorize(values)[0], most))
    return limits


def fill_places(queues: Ints, size: int, limits: Sequence[GroupLimit]) -> Bools:
    """Go down each row of stocks and take those that fit, until `size` are taken."""
    taken = np.zeros(queues.shape, bool)
    rows, free = np.arange(len(queues)), np.full(len(queues), size)
    counts = [np.zeros((len(queues), limit.groups.max(initial=0) + 2), int) for limit in limits]
    for place, stocks in enumerate(queues.T):
        fits = free > 0
        if not fits.any():
            break
        for (groups, most), count in zip(limits, counts, strict=True):
            fits &= (groups[stocks] < 0) | (count[rows, groups[stocks]] < most)
        for (groups, _), count in zip(limits, counts, strict=True):
            count[rows, groups[stocks]] += fits
        taken[:, place] = fits
        free -= fits
    return taken


def choose(
    ranking: pd.Series, size: int, previous: Collection[str], keep: int, limits: list[GroupLimit]
) -> tuple[pd.Series, int]:
    """The picks from a sorted ranking, and how many would change if ties broke the other way."""
    was_picked = ranking.index.isin(list(previous)) if keep else np.zeros(len(ranking), bool)

    def picked(order: Ints) -> Ints:
        stays = was_picked[order] & (np.arange(len(order)) < keep)
        queue = np.concatenate([order[stays], order[~stays]])
        return np.sort(queue[fill_places(queue[None], size, limits)[0]] if limits else queue[:size])

    positions, scores = np.arange(len(ranking)), ranking.to_numpy()
    chosen, tied = picked(positions), 0
    if (scores[1:] == scores[:-1]).any():
        tied = len(np.setdiff1d(chosen, picked(np.lexsort((-positions, -scores)))))
    return ranking.iloc[chosen], tied
