"""Seeded half-years at a broker with random habits, and a user who does what each error advises.

SPARSEFOLIO_YEARS=300 runs more of them, from the seed SPARSEFOLIO_FIRST_YEAR on.
A failure's captured log tells its story.
"""

import dataclasses
import functools
import logging
import os
import random
import re
import shlex
from pathlib import Path

import pytest

from sparsefolio.decisions import ranking_cache
from sparsefolio.market import calendar
from sparsefolio.paper.outside import history
from sparsefolio.plugins import loading
from sparsefolio.settings.data import DataSettings
from tests.paper.habit_broker import OWNER, STRATEGY, HabitBroker, Habits
from tests.paper.ledgers import Killed, equity, kill_after, ledger_state

FIRST = int(os.environ.get("SPARSEFOLIO_FIRST_YEAR", 0))
SEEDS = range(FIRST, FIRST + int(os.environ.get("SPARSEFOLIO_YEARS", 3)))
NAMES = [f"S{letter}" for letter in "ABCDEF"]
LEDGER = Path("paper/run/ledger.sqlite")
FATES = ["lost", "unanswered", "cut off", "slow", "half"]
SELECTOR = """
import random
import pandas as pd

def scripted(window):
    return pd.Series(1.0, random.Random(str(window.date)).sample(list(window.returns), 3))
"""
log = logging.getLogger(__name__).warning


class User:
    """Knows their own trades, and whether they have restored a backup."""

    def __init__(self, broker, cli):
        self.broker, self.cli = broker, cli
        self.backup = None
        self.has_restored = self.has_adopted = self.doubts_cash = False

    def run(self, writes=None):
        """The exit code, once any advice has been followed."""
        for _ in range(4):
            with pytest.MonkeyPatch.context() as patch:
                if writes is not None:
                    kill_after(writes, patch)
                try:
                    ran = self.cli("paper", "run", "run.toml")
                except Killed:
                    log("killed")
                    return 75
            log(f"{self.broker.now:%m-%d} run: {ran.code}\n{ran.out}{ran.err}")
            assert self.broker.violations == []
            self.doubts_cash |= "If it is yours" in ran.err
            traded = [order.day for order in self.broker.orders if order.whose == OWNER]
            if self.doubts_cash and ran.code == 0 and self.broker.today not in traded:
                self.doubts_cash = False
                self.resolve("paper resolve run.toml --other-cash", self.broker.cash_of(OWNER))
            if ran.code in (0, 75) or self.broker.is_down:
                self.has_restored &= ran.code != 0
                return ran.code and 75
            assert ran.code == 3
            if self.follow(ran.err.rpartition("error: ")[2]) == 75:
                return 75
        pytest.fail("following the advice does not help")

    def follow(self, advice):
        if "Restore its latest backup" in advice:
            self.broker.fill_open_orders()
            LEDGER.write_bytes(self.backup)
            self.has_restored = True
            return 0
        commands = re.findall(r"`sparsefolio (paper resolve[^`]*)`", advice)
        words = shlex.split(commands[0 if self.has_restored else -1].replace("--dry-run", ""))
        if "--adopt" in words:
            bought = [o for o in self.broker.orders if o.whose == OWNER and o.shares > 0]
            if bought and bought[-1].day == self.broker.today:
                return 75
            own = self.broker.shares_of(OWNER)
            traded = {order.symbol for order in self.broker.orders if order.whose == OWNER}
            stocks = sorted({*words[-1].split(","), *traded})
            words[-1] = ",".join(f"{s}={own.get(s, 0)}" if s in traded else s for s in stocks)
            words += ["--other-cash", self.broker.cash_of(OWNER)] * bool(traded)
            self.has_adopted = True
        return self.resolve("", *words)

    def resolve(self, command, *more):
        ran = self.cli(*command.split(), *more)
        log(f"{command} {more}: {ran.code}\n{ran.out}{ran.err}")
        assert ran.code in (0, 75)
        self.doubts_cash |= "If it is yours" in ran.out and "--other-cash" not in command
        return ran.code

    def back_up(self):
        if (saved := LEDGER.read_bytes()).startswith(b"SQLite"):
            self.backup = saved

    def trade(self, chooser):
        broker, lot = self.broker, self.broker.habits.lot
        symbol, own = chooser.choice(NAMES), broker.shares_of(OWNER)
        bought_today = {o.symbol for o in broker.orders if o.day == broker.today}
        if symbol in own and symbol not in bought_today:
            broker.trade_by_hand(symbol, -own[symbol])
        elif shares := chooser.uniform(500, 9_000) // (broker.quotes[symbol] * lot) * lot:
            broker.trade_by_hand(symbol, shares)
        log(f"by hand: {broker.orders[-1:]}")


@pytest.mark.parametrize("seed", SEEDS)
def test_no_habit_doubles_an_order_or_loses_money(cli, monkeypatch, no_pauses, seed):
    chooser = random.Random(seed)
    switches = {field.name: chooser.random() < 0.35 for field in dataclasses.fields(Habits)}
    habits = Habits(**switches | {"lot": chooser.choice([1, 1, 10, 25])})
    broker = HabitBroker(monkeypatch, habits, NAMES, seed)
    is_shared = chooser.random() < 0.6
    broker.paid_in[OWNER] = 70_000 * is_shared
    Path("picks.py").write_text(SELECTOR)
    # These never change their answers here, and are half of a run's time.
    market = history.load_market(DataSettings(prices="prices.csv", factors="SPY"))
    monkeypatch.setattr(history, "load_market", lambda *_: market)
    for name in ("clock", "schedule", "last_opened_session", "last_settled_session"):
        monkeypatch.setattr(calendar, name, functools.cache(getattr(calendar, name)))
    monkeypatch.setattr(loading, "registrations", functools.cache(loading.registrations))
    monkeypatch.setattr(ranking_cache, "user_cache_path", lambda *_, **__: Path("rankings"))
    user, days = User(broker, cli), broker.close.loc["2020-02-03":"2020-07-24"].index
    log(f"{habits}, shared: {is_shared}")

    is_calm, troubled_until = True, 0
    for at, day in enumerate(days):
        is_month_start = day.month != days[at - 1].month
        if is_calm and not (is_month_start or chooser.random() < 0.03):
            continue
        broker.set_clock(f"{day:%Y-%m-%d} 10:00")
        if is_calm:
            troubled_until = at + chooser.choice([1, 1, 2])
            if is_shared and at and chooser.random() < 0.5:
                user.trade(chooser)
            if user.backup and chooser.random() < 0.25:
                log("the ledger is damaged")
                LEDGER.write_bytes(b"no database" * 99)
        elif is_shared and not habits.no_list and not habits.forgets and chooser.random() < 0.3:
            # Without a lasting list of orders, `brokers check` advises against this.
            user.trade(chooser)
        writes = None
        if at < troubled_until:
            broker.script.extend(chooser.choice([*FATES, *[None] * 9]) for _ in range(6))
            broker.is_down = chooser.random() < 0.05 and at > 0
            writes = chooser.randrange(2, 40) if chooser.random() < 0.25 else None
            log(f"{broker.script}, down: {broker.is_down}")
        code = user.run(writes)
        broker.is_down = False
        if chooser.random() < 0.8:
            broker.fill_open_orders()
        if chooser.random() < 0.4:
            broker.set_clock(f"{day:%Y-%m-%d} 11:00")
            code = user.run()
            broker.is_down = False
        broker.script.clear()
        assert at < troubled_until + 9, "the account has not recovered"
        has_traded = any((o.day, o.whose) == (day, STRATEGY) for o in broker.orders)
        # Guessed prices are put right once the sales have surely settled.
        is_calm = code == 0 and not (
            has_traded or user.doubts_cash or ledger_state().records.leeway
        )
        if is_calm:
            assert_true(broker)
        if LEDGER.exists() and not user.has_restored and chooser.random() < 0.2:
            user.back_up()
    # Adopted trades may be booked late, and the record then jumps.
    assert user.has_adopted or equity().pct_change().abs().max() < 0.12


def assert_true(broker):
    state, truth = ledger_state(), broker.shares_of(STRATEGY)
    assert {symbol: own.shares for symbol, own in state.positions.items()} == truth
    assert (state.apart, state.cash_apart, len(truth)) == ({}, 0, 3)
    # Where the owner's unlisted trades mix with fills at unknown prices, cash is an estimate.
    habits = broker.habits
    is_exact = not (broker.shares_of(OWNER) or broker.paid_in[OWNER]) or not (
        habits.no_list or habits.forgets
    )
    assert state.cash == pytest.approx(broker.cash_of(STRATEGY), abs=0.02 if is_exact else 1_000)
    assert state.cash < 0.15 * broker.equity()
