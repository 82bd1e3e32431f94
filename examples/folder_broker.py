"""A whole broker plugin. It fills at the prices in quotes.csv, and keeps its orders in SQLite.

    export BROKER_FOLDER=my-broker      # holds quotes.csv, with the columns symbol,price
    sparsefolio brokers check examples/folder_broker.py:FolderBroker

For a real broker, replace each method's body by a call to its API.
"""

import csv
import os
import sqlite3
from pathlib import Path

from sparsefolio import OrderReport

STARTING_CASH = 100_000
FEE = 1.0


class FolderBroker:
    """Fills every order at once, for a flat fee."""

    def __init__(self):
        self.folder = Path(os.environ["BROKER_FOLDER"])
        self.orders = sqlite3.connect(self.folder / "orders.sqlite", isolation_level=None)
        self.orders.execute("CREATE TABLE IF NOT EXISTS fills (id UNIQUE, symbol, shares, price)")

    def account(self):
        (spent,) = self.orders.execute(
            "SELECT total(shares * price + ?) FROM fills", [FEE]
        ).fetchone()
        return "folder-account", STARTING_CASH - spent

    def positions(self):
        rows = self.orders.execute("SELECT symbol, total(shares) FROM fills GROUP BY symbol")
        return {symbol: shares for symbol, shares in rows if shares}

    def prices(self, symbols):
        with (self.folder / "quotes.csv").open(newline="") as file:
            rows = csv.DictReader(file)
            return {row["symbol"]: float(row["price"]) for row in rows if row["symbol"] in symbols}

    def submit(self, client_id, symbol, shares):
        price = self.prices([symbol]).get(symbol)
        if price is None:
            return OrderReport("rejected", reason=f"{symbol} has no quote")
        if shares * price + FEE > self.account()[1]:
            return OrderReport("rejected", reason="not enough cash")
        fill = (client_id, symbol, shares, price)
        self.orders.execute("INSERT OR IGNORE INTO fills VALUES (?, ?, ?, ?)", fill)
        return self.look_up(client_id)

    def look_up(self, client_id):
        query = "SELECT abs(shares), price FROM fills WHERE id = ?"
        fill = self.orders.execute(query, [client_id]).fetchone()
        return OrderReport("filled", *fill, commission=FEE) if fill else None
