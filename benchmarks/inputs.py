"""What ten times the rows or columns of an input cost: python benchmarks/inputs.py"""

import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import show

from sparsefolio.feeds.holdings import read_holdings
from sparsefolio.feeds.membership import read_membership_file
from sparsefolio.feeds.renames import read_renames
from sparsefolio.feeds.stock_data import read_scores, read_stock_data
from sparsefolio.feeds.ticker_lists import read_tickers
from sparsefolio.settings.data import DataSettings

MOST = 15


def fundamentals(stocks, fields):
    """Forty quarters in SimFin's layout. Each field has an error cell in its last row."""
    ends = np.tile(pd.date_range("2010", periods=40, freq="QE"), stocks)
    keys = {
        "Ticker": np.repeat([f"S{at}" for at in range(stocks)], 40),
        "Report Date": ends,
        "Publish Date": ends + np.timedelta64(40, "D"),
    }
    values = np.random.default_rng(0).random((len(ends), fields)).round(4).astype(object)
    values[-1] = "#DIV/0!"
    return pd.DataFrame(keys).join(pd.DataFrame(values).add_prefix("x")).to_csv(index=False)


def scores(days, stocks):
    values = np.random.default_rng(0).random((days, stocks)).round(4)
    return pd.DataFrame(values, pd.bdate_range("2000", periods=days)).add_prefix("S").to_csv()


def statement(accounts, extra_columns):
    header = "Symbol,Quantity,Price,Value" + "".join(f",x{at}" for at in range(extra_columns))
    rest = ",1" * extra_columns
    rows = f"KO,70,60,4200{rest}\n01/06/2020,45,60,2700{rest}\n01/07/2020,25,60,1500{rest}\n"
    return "".join(f"Account {at}\n{header}\n{rows}Total,,,4200\n" for at in range(accounts))


def lines(header, row, count):
    return header + "".join(row.format(at) for at in range(count))


def tickers(path, settings):
    return read_tickers([str(path)], settings)


CASES = {
    "fundamentals, rows": (read_stock_data, lambda n: fundamentals(500 * n, 20)),
    "fundamentals, columns": (read_stock_data, lambda n: fundamentals(100, 60 * n)),
    "scores, rows": (read_scores, lambda n: scores(500 * n, 500)),
    "scores, columns": (read_scores, lambda n: scores(250, 500 * n)),
    "holdings, rows": (read_holdings, lambda n: lines("Symbol,Qty\n", "S{},5\n", 3000 * n)),
    "holdings, accounts with lots": (read_holdings, lambda n: statement(200 * n, 0)),
    "holdings, columns": (read_holdings, lambda n: statement(5, 500 * n)),
    "membership, rows": (
        read_membership_file,
        lambda n: lines("", "S{}\t2015-01-02\t2020-01-02\n", 5000 * n),
    ),
    "renames, rows": (
        read_renames,
        lambda n: lines("date,old,new\n", "2020-01-02,A{0},B{0}\n", 5000 * n),
    ),
    "tickers, rows": (tickers, lambda n: lines("Symbol,Name\n", "S{},A Co\n", 5000 * n)),
}


def processor_seconds(work):
    """Unlike the time on the clock, it hardly depends on what else the machine does."""
    began = time.process_time()
    work()
    return time.process_time() - began


def peak_bytes(work):
    """Of Python's and NumPy's allocations. Arrow's are not traced."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "input.csv")
        for name, (read, content) in CASES.items():
            work, costs = partial(read, path, DataSettings()), []
            for scale in (1, 10):
                path.write_text(content(scale))
                costs.append((min(processor_seconds(work) for _ in range(2)), peak_bytes(work)))
            ratio, memory = np.divide(costs[1], costs[0])
            show(
                f"{name}: time, to {costs[1][0]:.2f} s",
                f"{ratio:.1f}",
                f"under {MOST}",
                ratio < MOST,
            )
            show("  memory", f"{memory:.1f}", f"under {MOST}", memory < MOST)


if __name__ == "__main__":
    main()
