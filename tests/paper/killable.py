"""Runs a command in a process that can be killed. A fork server imports this once."""

import functools
import os

import alpaca.data.historical.corporate_actions
import alpaca.trading.client  # noqa: F401
import pandas as pd

import sparsefolio.paper.outside.account
import sparsefolio.paper.session  # noqa: F401
from sparsefolio.brokers.registry import CheckedBroker
from sparsefolio.cli.main import main
from sparsefolio.market import calendar
from sparsefolio.paper import ledger
from sparsefolio.paper.outside import order_tracker
from sparsefolio.plugins import loading

entry_points = functools.cache(loading.entry_points)
for kind in ("selectors", "weights", "brokers"):
    entry_points(group=f"sparsefolio.{kind}")
calendar.time_zone(calendar.NYSE)
calendar.next_session(pd.Timestamp("2020-03-02"))
calendar.schedule(pd.Timestamp("2020-03-02"), pd.Timestamp("2020-03-02"))


def run(arguments, folder, environment, now, die_at_write, die_at_call):
    """`die_at_write` ends the process inside a transaction, just after that many rows.

    `die_at_call` ends it at the broker: 1 is just before the first call, and 2 just after it.
    """
    os.chdir(folder)
    os.environ.update(environment)
    order_tracker.POLL_SECONDS = 0.001
    calendar.now, loading.entry_points = lambda: now, entry_points
    call, edges = CheckedBroker._once, iter(range(1, 10**9))

    def call_or_die(*given):
        if next(edges) == die_at_call:
            os._exit(9)
        answer = call(*given)
        if next(edges) == die_at_call:
            os._exit(9)
        return answer

    CheckedBroker._once = call_or_die
    add, writes = ledger.Ledger.add, iter(range(1, 10**9))

    def add_or_die(*given):
        add(*given)
        if next(writes) == die_at_write:
            os._exit(9)

    ledger.Ledger.add = add_or_die
    main(arguments)
