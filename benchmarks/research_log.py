"""What a research log of 10,000 tries adds to a run: python -m benchmarks.research_log"""

import tempfile
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd

import sparsefolio as sf
from benchmarks.timing import show, timed
from sparsefolio.verdict import research_log, tries
from sparsefolio.verdict.lead import Comparison, Lead

TRIES, MONTHS = 10_000, 154


def fill(log):
    days = pd.date_range("2009-12-31", periods=MONTHS + 1, freq=pd.offsets.MonthEnd())
    comparison = Comparison(np.zeros(MONTHS), np.empty((MONTHS, 0)), 12, days)
    rng = np.random.default_rng(0)
    leads = [Lead.of(rng.normal(size=MONTHS), comparison) for _ in range(TRIES + 1)]
    made = [tries.Try.of("idea", {"seed": n}, leads[n : n + 2], 0.5) for n in range(TRIES)]
    research_log.count_tries(log, made, None, write=True)


def main():
    market, seeds = sf.load_market(), count()

    def run(log):
        tries._draws.cache_clear()
        options = {"size": 5, "start": "2010-01-01", "chance": 0, "jobs": 1}
        sf.backtest(market, selector="random", seed=next(seeds), log=log, **options)

    with tempfile.TemporaryDirectory() as scratch:
        fill(log := Path(scratch, "research.sqlite"))
        without, with_it = timed(lambda: run("none"))[0], timed(lambda: run(log))[0]
        show("the log's size", f"{log.stat().st_size / 1e6:.0f} MB")
    added = with_it - without
    show("a run with the log / without", f"{with_it / without:.2f}")
    show("  seconds added", f"{added:.2f}", "under 0.5", added < 0.5)


if __name__ == "__main__":
    main()
