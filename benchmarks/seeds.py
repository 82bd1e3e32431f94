"""How far the horseshoe's picks depend on the seed: python benchmarks/seeds.py PRICES"""

import json
import sys
import time

import numpy as np

from sparsefolio.decisions.windows import WindowRules
from sparsefolio.feeds.sources import load_market
from sparsefolio.parallel import map_tasks
from sparsefolio.selectors.horseshoe import Horseshoe
from sparsefolio.selectors.horseshoe.selector import NOT_CONVERGED
from sparsefolio.settings.data import DataSettings

SIZE = 25
FIRST_DAY, LAST_DAY = "2005-12-01", "2018-09-30"


def month_ends(market, lookback=1):
    """The paper's decision days that have a window of so many months behind them."""
    ends = WindowRules(lookback).decision_days(market)
    return ends[(ends >= FIRST_DAY) & (ends <= LAST_DAY)]


def seed_agreement(market, seeds=(0, 1), jobs=None) -> dict:
    """The picks that two seeds share over the months, at default settings, and their cost."""
    ends = month_ends(market)
    windows = [WindowRules(seed=seed).window(market, day) for seed in seeds for day in ends]
    picks, seconds = zip(*map_tasks(_timed_picks, SIZE, windows, jobs=jobs, slow=True), strict=True)
    pairs = zip(picks[: len(ends)], picks[len(ends) :], strict=True)
    shared = np.array([len(a.scores.index.intersection(b.scores.index)) for a, b in pairs])
    return {
        "months": len(ends),
        "mean_shared": float(shared.mean()),
        "fewest_shared": int(shared.min()),
        "share_of_months_with_20": float((shared >= 20).mean()),
        "unconverged_months_per_seed": sum(NOT_CONVERGED in one.notes for one in picks) / 2,
        "cpu_seconds_per_seed": sum(seconds) / 2,
        "median_cpu_seconds_per_month": float(np.median(seconds)),
    }


def _timed_picks(size, window):
    began = time.process_time()
    return Horseshoe().select(window, size), time.process_time() - began


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    print(json.dumps(seed_agreement(load_market(DataSettings(prices=sys.argv[1]))), indent=2))
