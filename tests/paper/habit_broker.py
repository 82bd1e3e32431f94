"""One broker whose habits are switches. It knows whose every share and dollar really is."""

from collections import Counter, deque
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from sparsefolio import FilledOrder, OrderReport
from sparsefolio.market import calendar
from tests.paper.ledgers import ledger_state, year_of_bars

FEE = 1.0
STRATEGY, OWNER = "strategy", "owner"
RUN_FILE = """
prices = "prices.csv"
factors = "SPY"
selector = "picks.py:scripted"
broker = "tests.paper.habit_broker:connect"
wait = 0
cash = 100000
"""
connected = None


def connect():
    return connected


@dataclass(frozen=True)
class Habits:
    """By default it has none. Tags are always limited to 20 letters and digits.

    Attributes:
        forgets: It finds and lists only today's orders.
        admits: Of an order that it does not find, it says that it cannot tell.
        no_ids: It takes no client ids, and its plugin says so.
        hides_ids: Its list of orders has its own ids in place of ours.
        no_list: Its plugin lacks `filled_orders`.
        late_cash: A sale's proceeds are cash in the next session.
        late_positions: Its positions lack today's buys.
    """

    forgets: bool = False
    admits: bool = False
    no_ids: bool = False
    hides_ids: bool = False
    no_list: bool = False
    late_cash: bool = False
    late_positions: bool = False
    lot: int = 1


@dataclass
class Placed:
    client_id: str
    whose: str
    day: pd.Timestamp
    symbol: str
    shares: float
    price: float
    filled: float = 0.0
    status: str = "open"


class HabitBroker:
    """`script` says what becomes of the next orders:

    lost: it never arrives. unanswered: it fills, and the reply is lost. cut off: it fills, and
    the line stays down. slow: it stays open until `fill_open_orders`. half: half of it fills.
    """

    name = "Habit"

    def __init__(self, monkeypatch, habits, names=("AAA", "BBB", "BRK-B", "DDD", "EEE"), seed=0):
        self.habits, self.has_client_ids = habits, not habits.no_ids
        self.close, self.opens = year_of_bars(names, seed)
        self.close.rename_axis("date").to_csv("prices.csv")
        Path("run.toml").write_text(RUN_FILE)
        self.orders, self.script, self.violations = [], deque(), []
        self.paid_in = {STRATEGY: 100_000.0, OWNER: 0.0}
        self.hidden, self.hidden_cash, self.is_down = Counter(), 0.0, False
        if habits.no_list:
            self.filled_orders = None
        if habits.no_ids:
            self.look_up = None
        monkeypatch.setitem(globals(), "connected", self)
        monkeypatch.setattr(calendar, "now", lambda: self.now.tz_convert("UTC").to_pydatetime())
        self.set_clock("2020-02-03 10:00")

    def set_clock(self, moment):
        self.now = pd.Timestamp(moment, tz="America/New_York")
        self.today = pd.Timestamp(moment).normalize()
        self.quotes = self.opens.loc[: self.today].iloc[-1].round(4).to_dict()
        for order in self.orders:
            if order.status == "open" and order.day < self.today:
                order.status = "expired"

    def shares_of(self, whose):
        held = Counter()
        for order in self.orders:
            held[order.symbol] += order.filled * (order.whose == whose)
        return {symbol: shares for symbol, shares in held.items() if shares}

    def cash_of(self, whose):
        fills = [order for order in self.orders if order.whose == whose and order.filled]
        return self.paid_in[whose] - sum(order.filled * order.price + FEE for order in fills)

    def equity(self):
        held = self.shares_of(STRATEGY).items()
        return self.cash_of(STRATEGY) + sum(shares * self.quotes[s] for s, shares in held)

    def trade_by_hand(self, symbol, shares):
        price = self.quotes[symbol] * 1.002
        self.orders.append(Placed("", OWNER, self.today, symbol, shares, price, shares, "filled"))

    def fill_open_orders(self):
        for order in self.orders:
            if order.status == "open":
                order.filled, order.status = order.shares, "filled"

    def account(self):
        self._connect()
        cash = self.cash_of(STRATEGY) + self.cash_of(OWNER) - self.hidden_cash
        if self.habits.late_cash:
            cash += sum(min(order.filled, 0) * order.price for order in self._todays())
        return "habit-account", cash

    def positions(self):
        self._connect()
        held = Counter(self.shares_of(STRATEGY))
        held.update(self.shares_of(OWNER))
        held.subtract(self.hidden)
        for order in self._todays() if self.habits.late_positions else ():
            held[order.symbol] -= max(order.filled, 0)
        return {symbol: shares for symbol, shares in held.items() if shares}

    def prices(self, symbols):
        self._connect()
        return {symbol: self.quotes[symbol] for symbol in symbols}

    def lot_size(self, symbol):
        return self.habits.lot

    def submit(self, client_id, symbol, shares):
        self._connect()
        fate = self.script.popleft() if self.script else None
        if fate == "lost":
            raise TimeoutError
        price = self.quotes[symbol] * (1.001 if shares > 0 else 0.999)
        if len(client_id) > 20 or not client_id.isalnum():
            return OrderReport("rejected", reason="invalid tag")
        if shares % self.habits.lot:
            return OrderReport("rejected", reason="not a board lot")
        if shares > 0 and shares * price + FEE > self.account()[1]:
            return OrderReport("rejected", reason="not enough cash")
        order = Placed(client_id, STRATEGY, self.today, symbol, shares, price)
        self._watch(order)
        self.orders.append(order)
        if fate == "half":
            order.filled = int(shares / 2 / self.habits.lot) * self.habits.lot
            order.status = "canceled"
        elif fate != "slow":
            order.filled, order.status = shares, "filled"
        self.is_down = fate == "cut off"
        if fate in ("unanswered", "cut off"):
            raise TimeoutError
        return _report(order)

    def look_up(self, client_id):
        self._connect()
        found = [order for order in self._remembered() if order.client_id == client_id]
        if found:
            return _report(found[0])
        return OrderReport("unknown") if self.habits.admits else None

    def filled_orders(self, since):
        self._connect()
        shows_ids = not (self.habits.no_ids or self.habits.hides_ids)
        numbers = {id(order): f"B{number}" for number, order in enumerate(self.orders)}
        return [
            FilledOrder(
                (shows_ids and order.client_id) or numbers[id(order)],
                *(order.day.date(), order.symbol, order.filled, order.price, FEE),
            )
            for order in self._remembered()
            if order.filled and order.day.date() >= since
        ]

    def _watch(self, order):
        """Compare an order with the true holdings, the open orders and the ledger's target."""
        waiting = [o for o in self.orders if o.status == "open" and o.symbol == order.symbol]
        after = self.shares_of(STRATEGY).get(order.symbol, 0)
        after += sum(o.shares - o.filled for o in [*waiting, order])
        target = ledger_state().rebalance.targets[order.symbol]
        faults = {
            "sells someone else's shares": after < 0,
            f"overshoots {target:g}": (after - target) * order.shares > 1e-6,
            "is far above a third": order.shares > 0 and after * order.price > 0.45 * self.equity(),
            "reuses an id": self.has_client_ids
            and any(other.client_id == order.client_id for other in self._remembered()),
        }
        self.violations += [f"{order} {fault}" for fault, holds in faults.items() if holds]

    def _connect(self):
        if self.is_down:
            raise TimeoutError

    def _todays(self):
        return [order for order in self.orders if order.day == self.today]

    def _remembered(self):
        return self._todays() if self.habits.forgets else self.orders


def _report(order):
    return OrderReport(order.status, abs(order.filled), order.price, FEE * bool(order.filled))
