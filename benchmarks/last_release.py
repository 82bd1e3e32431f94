"""The same work here and in the last release: python -m benchmarks.last_release PRICES"""

import compileall
import sys
import tempfile
from pathlib import Path

import pandas as pd

import sparsefolio
from benchmarks.timing import show, stages
from benchmarks.waiting import unpacked
from benchmarks.whole_market import GRID, write_simulated

LAST_RELEASE = "13e6671"
# Two timings of one program differ by this much on a shared machine.
NOISE = 1.05


def jobs(prices, scratch):
    """By name, each job's arguments and how often it is timed."""
    wide = scratch / "wide.parquet"
    write_simulated(wide, 1500, pd.bdate_range("2010-01-04", periods=252 * 10))
    (scratch / "grid.toml").write_text(GRID.replace("[0, 5, 10, 20]", "[5]"))
    real = ["backtest", "--prices", prices, "--start", "2006-01-01", "--no-report", "--selector"]
    weekly = ["backtest", "--prices", wide, "--no-report", "--rebalance", "weekly", "--size", 100]
    return {
        "capm": ([*real, "capm"], 5),
        "the oracle": ([*real, "bayes-oracle"], 3),
        "long and short momentum": ([*real, "momentum-12-1", "--short", 25], 3),
        "1,500 stocks, weekly": ([*weekly, "--selector", "momentum-12-1"], 2),
        "a sweep of 25 cells": (["sweep", scratch / "grid.toml", "--prices", prices], 2),
    }


def accounts_in(folder):
    tables = [*folder.glob("*/trades.csv"), *folder.glob("*/equity.csv")]
    return {table.relative_to(folder): table.read_bytes() for table in tables}


def main(prices):
    compileall.compile_dir(Path(sparsefolio.__file__).parent, quiet=1)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        if (old := unpacked(LAST_RELEASE, scratch)) is None:
            return
        for number, (what, (job, repeats)) in enumerate(jobs(prices, scratch).items()):
            before, now = [], []
            for repeat in range(repeats):
                theirs, ours = (scratch / f"{who}-{number}-{repeat}" for who in ("old", "new"))
                before.append(stages(*job, "--log", "none", "--out", theirs, code=old)[1])
                now.append(stages(*job, "--log", "none", "--out", ours)[1])
            ratio = min(now) / min(before)
            label = f"{what}: now / {min(before):.1f} s before"
            show(label, f"{ratio:.2f}", "no slower", ratio <= NOISE)
            if accounts := accounts_in(ours):
                show("  trades and equity", "", "the same bytes", accounts == accounts_in(theirs))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
