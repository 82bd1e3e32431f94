"""Small files under the names that the manual's examples use."""

import functools
import re
from pathlib import Path

import numpy as np
import pandas as pd

from sparsefolio.market import calendar
from tests.feeds.fundamentals import write_simfin_archive
from tests.support import MARKET, fundamentals, long_bars


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text("utf-8"))


@functools.cache
def example_tables():
    bars = long_bars(stocks=30, months=39)
    bars = bars[bars["date"].isin(calendar.schedule(*bars["date"].iloc[[0, -1]]).index)]
    stocks = sorted(set(bars["symbol"]) - {MARKET})
    facts = fundamentals(stocks)
    months = pd.date_range("2020-01", "2023-04", freq="ME", name="date")
    scores = pd.DataFrame(np.random.default_rng(0).random((len(months), 30)), months, stocks)
    index = bars[bars["symbol"] == MARKET]
    closes = index.set_index("date")["close"].rename("return")
    return {
        "prices.csv": bars,
        "fund.csv": (closes.resample("ME").last().pct_change() + 0.001).dropna().reset_index(),
        "fundamentals.csv": facts.drop(columns="sector").assign(
            market_value=facts["pe"] ** 2, eps=100 / facts["pe"]
        ),
        "sectors.csv": facts.groupby("symbol")["sector"].first().reset_index(),
        "holdings.csv": pd.DataFrame({"symbol": stocks[:3], "shares": 100}),
        "scores.csv": scores.reset_index(),
        "members.csv": pd.DataFrame({"ticker": stocks, "start_date": "2019-01-02", "end_date": ""}),
    }


@functools.cache
def _texts():
    tables = dict(example_tables())
    bars = tables["prices.csv"]
    # The hedge's and the core's examples need a fund.
    tables["prices.csv"] = pd.concat([bars, bars[bars["symbol"] == MARKET].assign(symbol="SPY")])
    return {name: table.to_csv(index=False) for name, table in tables.items()}


def write_example_files():
    Path("my-prices").mkdir()
    for name, text in {**_texts(), "my-prices/all.csv": _texts()["prices.csv"]}.items():
        Path(name).write_text(text)
    write_simfin_archive(sorted(set(example_tables()["sectors.csv"]["symbol"])))
