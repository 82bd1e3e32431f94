"""A year to trade, and a ledger read back and compared with a broker's own books."""

from collections import Counter
from pathlib import Path

import pandas as pd
import pytest

from sparsefolio.market import calendar
from sparsefolio.paper.ledger import Ledger, open_ledger
from tests.support import random_bars

SCRIPT = """
import pandas as pd

def scripted(window):
    picks = {1: ["AAA", "BBB", "BRK-B"], 2: ["BBB", "DDD", "EEE"]}
    return pd.Series(1.0, picks.get(window.date.month, ["AAA", "EEE"]))
"""


class Killed(BaseException):
    """Ends a run inside a transaction. test_crashes.py kills real processes."""


def kill_after(writes, patch):
    add, left = Ledger.add, iter(range(writes, -(10**6), -1))

    def add_or_die(*given):
        add(*given)
        if next(left) <= 0:
            raise Killed

    patch.setattr(Ledger, "add", add_or_die)


def year_of_bars(names=("AAA", "BBB", "BRK.B", "DDD", "EEE"), seed=0):
    """Closes and opens on the sessions of 2020, with SPY for the market."""
    sessions = calendar.schedule(pd.Timestamp("2019-12-31"), pd.Timestamp("2020-12-31")).index
    tables = random_bars(seed, stocks=len(names), months=13)[:2]
    return [table.set_axis([*names, "SPY"], axis=1).reindex(sessions) for table in tables]


def ledger_state(folder="paper/run"):
    with open_ledger(Path(folder), copy=True) as ledger:
        return ledger.state


def stored(table, folder="paper/run"):
    with open_ledger(Path(folder), copy=True) as ledger:
        return ledger.table(table)


def equity(folder="paper/run"):
    return stored("balances", folder).set_index("date")["equity"]


def assert_agrees(broker, folders=("paper/run",)):
    """The ledgers together hold the whole account."""
    states, shares = [ledger_state(folder) for folder in folders], Counter()
    for state in states:
        shares.update({s.replace("-", "."): own.shares for s, own in state.positions.items()})
    held = {symbol: count for symbol, count in broker.holdings.items() if abs(count) > 1e-6}
    assert dict(shares) == pytest.approx(held, abs=1e-6), (shares, held)
    cash = sum(state.cash for state in states)
    assert cash == pytest.approx(float(broker.cash), abs=0.01), (cash, broker.cash)
