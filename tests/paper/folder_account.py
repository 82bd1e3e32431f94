"""Drives the example broker plugin: its quotes, the data beside it, and the clock."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd

from sparsefolio.market import calendar
from tests.paper.ledgers import SCRIPT, year_of_bars

PLUGIN = f"{Path(__file__).parents[2] / 'examples' / 'folder_broker.py'}:FolderBroker"
RUN_FILE = 'prices = "prices.csv"\nfactors = "SPY"\nselector = "picks.py:scripted"\n'


class FolderAccount:
    def __init__(self, folder, monkeypatch):
        self.folder = folder
        self.close, self.opens = year_of_bars(("AAA", "BBB", "BRK-B", "DDD", "EEE"))
        (folder / "picks.py").write_text(SCRIPT)
        (folder / "run.toml").write_text(RUN_FILE)
        monkeypatch.setenv("BROKER_FOLDER", str(folder))
        monkeypatch.setattr(calendar, "now", lambda: self.now.tz_convert("UTC").to_pydatetime())
        self.set_clock("2020-02-03 10:00")

    def set_clock(self, moment, zone="America/New_York"):
        self.now, today = pd.Timestamp(moment, tz=zone), pd.Timestamp(moment).normalize()
        finished = self.close[self.close.index < today]
        finished.rename_axis("date").to_csv(self.folder / "prices.csv")
        quotes = self.opens.loc[:today].iloc[-1].dropna().round(4)
        quotes.rename_axis("symbol").rename("price").to_csv(self.folder / "quotes.csv")

    def sql(self, query):
        with closing(
            sqlite3.connect(self.folder / "orders.sqlite", isolation_level=None)
        ) as orders:
            return orders.execute(query).fetchall()

    @property
    def holdings(self):
        rows = self.sql("SELECT symbol, total(shares) FROM fills GROUP BY symbol")
        return {symbol.replace("-", "."): shares for symbol, shares in rows if shares}

    @property
    def cash(self):
        return 100_000 - self.sql("SELECT total(shares * price) + count(*) FROM fills")[0][0]

    @property
    def filled(self):
        return dict(self.sql("SELECT id, shares FROM fills"))

    def save(self):
        return (self.folder / "orders.sqlite").read_bytes()

    def restore(self, saved):
        (self.folder / "orders.sqlite-journal").unlink(missing_ok=True)
        (self.folder / "orders.sqlite").write_bytes(saved)
