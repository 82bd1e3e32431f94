"""A very large backtest and a wide sweep: python -m benchmarks.whole_market PRICES"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import command, show, stages, timed
from benchmarks.waiting import unpacked

STOCKS, YEARS, PICKS = 3000, 25, 100
SECOND_RELEASE = "57f1ee7"
GRID = """
selector = "momentum"
start = 2006-01-01
report = false

[sweep]
size = [10, 20, 30, 40, 50]
slippage_bps = [0, 5, 10, 20]
lookback = [1, 3, 6, 9, 12]
"""


def write_simulated(path, stocks, sessions):
    rng = np.random.default_rng(0)
    market = rng.normal(0.0003, 0.01, (len(sessions), 1))
    returns = np.hstack([market + rng.normal(0, 0.015, (len(sessions), stocks)), market])
    close = (50 * np.exp(returns.cumsum(axis=0))).astype(np.float32).T.ravel()
    symbols = pd.Categorical([*(f"S{number:04}" for number in range(stocks)), "^GSPC"])
    bars = {"date": np.tile(sessions, stocks + 1), "symbol": symbols.repeat(len(sessions))}
    pd.DataFrame(bars | {"open": close, "close": close, "volume": np.float32(1e6)}).to_parquet(path)


# It only loads and ranks, in a process of its own as ours does.
BARE_LOOP = f"""
import sys
import numpy as np
import pandas as pd

bars = pd.read_parquet(sys.argv[1], columns=["date", "symbol", "close"])
(rows, days), symbols = pd.factorize(bars["date"], sort=True), bars["symbol"].cat
table = np.full((len(days), len(symbols.categories)), np.nan)
table[rows, symbols.codes] = bars["close"]
close = pd.DataFrame(table, days, symbols.categories, copy=False)
for row in range(252, len(close), 5):
    (close.iloc[row - 21] / close.iloc[row - 252]).nlargest({PICKS})
"""


def large_backtest(scratch):
    prices = scratch / "market.parquet"
    write_simulated(prices, STOCKS, pd.bdate_range("2000-01-03", periods=252 * YEARS))
    peer, _ = timed(lambda: subprocess.run([sys.executable, "-c", BARE_LOOP, prices], check=True))
    ours, memory = command(
        *("backtest", "--prices", prices, "--selector", "momentum-12-1", "--size", PICKS),
        *("--rebalance", "weekly", "--no-report", "--out", scratch / "large"),
        repeats=1,
    )
    show(f"{STOCKS:,} stocks, {YEARS} years, weekly", f"{ours:.1f} s")
    show(
        f"  ours / a bare pandas loop of {peer:.1f} s",
        f"{ours / peer:.1f}×",
        "aim 6",
        ours <= 6 * peer,
    )
    show("  peak memory", f"{memory:.0f} MB", "aim 1,200", memory <= 1200)


def wide_sweep(prices, scratch):
    (scratch / "grid.toml").write_text(GRID)
    run = ["sweep", scratch / "grid.toml", "--prices", prices, "--out"]
    ours = stages(*run, scratch / "ours")[1]
    show("a sweep of 100 cells", f"{ours:.1f} s")
    if (old := unpacked(SECOND_RELEASE, scratch)) is None:
        return
    peer = stages(*run, scratch / "peer", code=old)[1]
    show(f"  ours / release 0.1's {peer:.0f} s", f"{ours / peer:.2f}", "aim 0.5", ours <= peer / 2)


def main(prices):
    with tempfile.TemporaryDirectory() as scratch:
        large_backtest(Path(scratch))
        wide_sweep(prices, Path(scratch))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
