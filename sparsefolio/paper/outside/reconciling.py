"""Brings a ledger into agreement with its broker, as far as the broker's records explain."""

import datetime as dt
import functools
import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence

from sparsefolio.brokers.interface import FilledOrder
from sparsefolio.errors import NeedsAttentionError, TryLaterError
from sparsefolio.market import calendar
from sparsefolio.market.symbols import find_symbol, symbol_key
from sparsefolio.paper import patience
from sparsefolio.paper.ledger import Fill
from sparsefolio.paper.outside.cash import CashBalance
from sparsefolio.paper.outside.corporate_actions import (
    OTHER_ORDER,
    SAME_SHARES,
    UNEXPLAINED,
    Action,
    ShareCounts,
    combinations,
    in_order,
)
from sparsefolio.paper.outside.lost_orders import take_out_our_own
from sparsefolio.paper.outside.order_tracker import DECIMALS, OrderTracker
from sparsefolio.paper.state import BrokerRecords, Claim, Movement, Position

# How late a corporate action's record, shares or cash may come and still be followed.
LOOK_BACK = dt.timedelta(days=90)
_ORDER_LOOK_BACK = _WEEK = dt.timedelta(days=7)
# A fraction of a share is paid out at a price that we do not learn.
_PRICE_MARGIN = 1.25


class Reconciler:
    """One look at the broker, while none of the ledger's orders is known to be open.

    Use it inside a transaction. Symbols here are in `symbol_key`'s form. `periods` are those in
    which the ledger may have traded since it was saved; there are none if no order was due.
    """

    def __init__(self, tracker: OrderTracker, today: dt.date, periods: Sequence[dt.date]) -> None:
        ledger = self.ledger = tracker.ledger
        self.tracker, self.broker, self.today = tracker, tracker.broker, today
        state = self.state = ledger.state
        self._is_first_look = state.records is None
        last = min(state.records.reconciled if state.records else state.session, today)
        self._orders_since, self.since = last - _ORDER_LOOK_BACK, last - LOOK_BACK
        listed, held, cash = self._read_broker()
        self.records = state.records = state.records or self._first_records()
        self.is_due = bool(periods)
        self.may_lack_orders = self.is_due and not self._is_first_look and not self._keeps_orders()
        orders = take_out_our_own(tracker, listed, held, periods)
        self.cash = CashBalance(ledger, self.records, cash, today, self.broker.exchange, orders)
        self.at_broker = {symbol_key(symbol): shares for symbol, shares in held.items()}
        fills = ledger.fills(self.since)
        names = [*held, *(f.symbol for f in fills), *state.rebalance.targets, *state.positions]
        self._spellings = {symbol_key(name): name for name in names}
        self.counts = ShareCounts(
            defaultdict(float, {symbol_key(s): own.shares for s, own in state.positions.items()}),
            defaultdict(float, {symbol_key(s): shares for s, shares in state.foreign.items()}),
            [move for move in self.records.movements if move.symbol],
            fills,
        )
        self.other_orders = orders
        self.new_orders = [o for o in orders if _key(o) not in self.records.orders_seen]
        self._take_in(orders)
        self.bought_today = self._add_todays_buys()
        self.shown = dict(self.at_broker)
        self._add_shares_held_apart()
        self._listed = self._listed_actions()
        # Dividends from before the record began were paid, if at all, as someone else's cash.
        self.pending = [
            action
            for action in self._listed
            if action.id not in self.records.followed
            and (action.kind != "dividend" or action.date > self.records.final_until)
        ]

    def spelling(self, symbol: str) -> str:
        return self._spellings.get(symbol, symbol)

    def position(self, symbol: str) -> Position | None:
        return self.state.positions.get(self.spelling(symbol))

    @functools.cached_property
    def prices(self) -> dict[str, float]:
        symbols = {*self.at_broker, *(s for action in self.pending for s in action.symbols)}
        found = self.broker.prices(map(self.spelling, symbols))
        return {symbol_key(symbol): price for symbol, price in found.items()}

    def price(self, symbol: str) -> float:
        """Today's, or else the ledger's last; zero if there is neither."""
        name, own = self.spelling(symbol), self.position(symbol)
        return self.broker.prices([name]).get(name, own.mark if own else 0.0)

    def follow(self) -> None:
        """Book the broker's finished corporate actions and, once the shares agree, its cash."""
        self.at_broker = dict(self.shown)
        while self._follow_some():
            pass
        self._add_shares_held_apart()
        self._give_back()
        # A dividend counts the shares of its day, so those must be right first.
        is_settled = not self.awaited() and not self.mismatches()
        for action in [a for a in self.pending if a.kind == "dividend" and is_settled]:
            self._claim(action, *self.counts.entitlement(action))
        for action in self._listed:
            if not self.position(action.symbol):
                self.retarget(action)
        for symbol in {*self.at_broker, *self.counts.foreign}:
            if not self.position(symbol):
                self._absorb(symbol)
        self.store_counts()
        if is_settled and not self.cash.awaits_buys(self.tracker.session, self.may_lack_orders):
            self.cash.pay_claims()
            self.cash.assign_the_rest()
        if is_settled and not (self.cash.shortfall or self.records.cash_missed):
            self.records.reconciled = self.today
            self._forget_old_records()

    def stop_unless_agreed(self) -> None:
        """Wait for what a corporate action's other half can explain; call a person for the rest."""
        awaited, mismatches, name = self.awaited(), self.mismatches(), self.broker.name
        faults = [self.describe(action) for action in awaited]
        explained = set().union(*(action.symbols for action in awaited))
        faults += [text for symbol, text in mismatches.items() if symbol not in explained]
        faults += [text for symbol, text in self.newcomers().items() if symbol not in explained]
        can_wait = all(map(self._may_be_an_action, mismatches.keys() - explained)) and all(
            calendar.sessions_since(action.date, self.today, self.broker.exchange)
            <= patience.SESSIONS
            for action in awaited
        )
        if faults and can_wait:
            raise TryLaterError(
                f"{'; '.join(faults)}. Nothing was traded. A corporate action's record, shares "
                "and cash can come days apart. The next run carries on."
            )
        if not faults and self.cash.awaits_buys(self.tracker.session, self.may_lack_orders):
            raise TryLaterError(
                f"{name} has {self.cash.missing:,.2f} less cash than expected. It may be "
                "unsettled, or spent on buys that do not show yet. The next session will tell."
            )
        if not faults and self.cash.shortfall:
            faults = [
                f"The ledger has {self.state.cash:,.2f} in cash, but {name} has only "
                f"{self.cash.at_broker:,.2f}"
            ]
        if faults:
            raise NeedsAttentionError(
                f"{'; '.join(faults)}. Nothing was traded. Put it right at {name}, or take the "
                "account as it is with `sparsefolio paper resolve`, which --dry-run previews."
            )

    def awaited(self) -> list[Action]:
        """Listed actions that should have changed the strategy's shares, and have not."""

        def matters(action: Action) -> bool:
            own, _ = self.counts.entitlement(action)
            gains = [own * (ratio - (s == action.symbol)) for s, ratio in action.parts]
            return own > 0 and (action.ends_the_stock or max(map(abs, gains)) >= 1)

        return [a for a in self.pending if not self._is_waived(a) and matters(a)]

    def mismatches(self) -> dict[str, str]:
        """The holdings of which the broker has another number than is known."""
        found, name = {}, self.broker.name
        for symbol in sorted(map(symbol_key, self.state.positions)):
            own, foreign = self.counts.own[symbol], self.counts.foreign[symbol]
            actual = self.at_broker.get(symbol, 0.0)
            if abs(self.counts.gap(symbol, self.at_broker)) > SAME_SHARES:
                found[symbol] = (
                    f"{name} holds {actual:,.9g} shares of {symbol}, not {own + foreign:,.9g}"
                )
            elif foreign < -SAME_SHARES:
                found[symbol] = (
                    f"another order sold {-foreign:,.9g} of the strategy's shares of {symbol}"
                )
        return found

    def newcomers(self) -> dict[str, str]:
        """Stocks that have just come without an order, and may be a spin-off not yet listed."""
        broker = self.broker
        found: dict[str, str] = {}
        if not (broker.has("filled_orders") and broker.has("corporate_actions")):
            return {}
        for move in self.counts.movements:
            is_new = move.cause == UNEXPLAINED and 0 < move.foreign == self.at_broker.get(
                move.symbol
            )
            if is_new and move.date > self.records.waived.get(move.symbol, dt.date.min):
                age = calendar.sessions_since(move.date, self.today, broker.exchange)
                text = f"{move.foreign:,.9g} shares of {move.symbol} came without an order"
                found |= {move.symbol: text} if age < patience.SESSIONS else {}
        return found

    def changed_since(self, day: dt.date) -> set[str]:
        """The stocks with an action on or after that day, whether listed or resolved."""
        listed = {a.symbol for a in self._listed if a.date >= day and a.kind != "dividend"}
        return listed | {symbol for symbol, until in self.records.waived.items() if until >= day}

    def describe(self, action: Action) -> str:
        shown = [f"{self.at_broker.get(s, 0):,.9g} {s}" for s in sorted(action.symbols)]
        if self.counts.after([action], self.at_broker):
            return f"{action}, but {self.broker.name} has not paid the cash"
        return f"{action}, but {self.broker.name} holds {' and '.join(shown)}"

    def book(self, actions: Sequence[Action], counts: ShareCounts, guess: str = "") -> None:
        """Make `counts`, which are those after `actions`, the ledger's."""
        before, self.counts = self.counts, counts
        for action in actions:
            own, foreign = counts.entitled[action]
            refund = sum(fill.shares * fill.price for fill in before.written_off(action))
            self._claim(action, own, foreign, refund)
            self._claim_fractions(action, own, foreign)
            if own:
                self._reprice(action)
                since = self.records.revalue_from or action.date
                self.records.revalue_from = min(since, action.date)
                self.ledger.note(self.today, action.symbol, action.kind, f"{action}{guess}")
            self.retarget(action)
        self.store_counts()

    def count_as_foreign(self, symbol: str) -> None:
        """Until a corporate action turns up that explains the difference."""
        if abs(gap := self.counts.gap(symbol, self.at_broker)) > SAME_SHARES:
            self.counts.move(Movement(self.today, symbol, UNEXPLAINED, foreign=gap))
            if self.records.leeway:
                # What they paid must not pass for the error in the strategy's guessed prices.
                self.records.foreign_cash -= gap * self.price(symbol)

    def book_trade(self, fill: Fill) -> None:
        """A change in the strategy's shares for which the ledger has no order."""
        self.tracker.apply(fill)
        symbol = symbol_key(fill.symbol)
        self.counts.own[symbol] = round(self.counts.own[symbol] + fill.shares, DECIMALS)
        self.counts.fills = [*self.counts.fills, fill]

    def sell_apart(self, proceeds: float) -> None:
        """Count all the shares that are held apart as sold, for this much in all."""
        state, value = self.state, self._value_apart()
        for name, shares in state.apart.items():
            own, mark = state.positions[name], state.positions[name].mark
            self.book_trade(Fill(self.today, name, -shares, mark * proceeds / value, 0.0, None))
            own.mark = mark
            self.at_broker[symbol_key(name)] -= shares
        state.apart = {}

    def retarget(self, action: Action) -> None:
        """Put an open target, that was set before the action, into the new shares."""
        state, done = self.state, f"{action.id} target"
        old = find_symbol(action.symbol, state.rebalance.targets)
        if not (old and state.rebalanced) or done in self.records.followed:
            return
        if not action.ends_the_stock and action.date > state.rebalanced:
            self.records.followed[done] = action.date
            state.rebalance.targets[old] *= action.shares[action.symbol]
        elif (
            action.ends_the_stock and action.date >= (state.rebalance.period or self.today) - _WEEK
        ):
            # It may have ended between the decision and the first order.
            if action.kind == "renamed":
                self._rename(action)
            else:
                state.drop_orders(old)

    def store_counts(self) -> None:
        state, counts = self.state, self.counts
        for symbol, own in list(state.positions.items()):
            own.shares = counts.own[symbol_key(symbol)]
            if own.shares <= SAME_SHARES:
                del state.positions[symbol]
                state.drop_orders(symbol)
        state.frozen &= state.positions.keys()
        state.foreign = {s: n for s, n in counts.foreign.items() if abs(n) > SAME_SHARES}
        cash = [move for move in self.records.movements if not move.symbol]
        self.records.movements = counts.movements + cash

    def _read_broker(self) -> tuple[list[FilledOrder], dict[str, float], float]:
        """The orders are read twice, to be sure that none filled in between."""
        orders = self.broker.filled_orders(self._orders_since)
        held, (_, cash) = self.broker.positions(), self.broker.account()
        if self.broker.filled_orders(self._orders_since) != orders:
            raise TryLaterError(
                f"Other orders are filling at {self.broker.name}. The next run carries on."
            )
        return orders, held, cash

    def _keeps_orders(self) -> bool:
        """A broker that still finds the ledger's last fill would also find any later order."""
        filled = [o.client_id for o in self.ledger.orders() if o.filled and "-" not in o.client_id]
        return bool(filled and self.tracker.find(filled[-1]))

    def _add_todays_buys(self) -> set[str]:
        """Some brokers' positions lack them until the next session. Gives the stocks bought."""
        bought: dict[str, float] = defaultdict(float)
        trades: list[Fill | FilledOrder] = [*self.counts.fills, *self.other_orders]
        for buy in trades:
            if buy.date >= self.tracker.session and buy.shares > 0:
                bought[symbol_key(buy.symbol)] += buy.shares
        for symbol, shares in bought.items():
            if (lacking := -self.counts.gap(symbol, self.at_broker)) > 0:
                self.at_broker[symbol] = self.at_broker.get(symbol, 0.0) + min(lacking, shares)
        return set(bought)

    def _add_shares_held_apart(self) -> None:
        """Those that are still missing count as present, so that they stop nothing."""
        for name, shares in self.state.apart.items():
            symbol = symbol_key(name)
            lacking = min(shares, -self.counts.gap(symbol, self.shown), self.counts.own[symbol])
            self.at_broker[symbol] = self.shown.get(symbol, 0.0) + max(lacking, 0.0)

    def _give_back(self) -> None:
        """What is held apart returns as shares, or as about their value in cash."""
        state = self.state
        for name, shares in list(state.apart.items()):
            symbol = symbol_key(name)
            state.apart[name] = round(self.at_broker[symbol] - self.shown.get(symbol, 0), DECIMALS)
            if (back := shares - state.apart[name]) > SAME_SHARES:
                self.ledger.note(self.today, name, "returned", f"{back:,.9g} are no longer apart")
        state.apart = {name: shares for name, shares in state.apart.items() if shares > SAME_SHARES}
        if state.apart and 1 / _PRICE_MARGIN < self.cash.gap / self._value_apart() < _PRICE_MARGIN:
            detail = f"{self.cash.gap:,.2f} came, and was taken for a sale of the shares held apart"
            self.ledger.note(self.today, "", "cash", detail)
            self.sell_apart(self.cash.gap)

    def _value_apart(self) -> float:
        return sum(n * self.state.positions[s].mark for s, n in self.state.apart.items()) or 1e-9

    def _first_records(self) -> BrokerRecords:
        """Version 1 has dealt with what happened before its last run, in its own way."""
        state = self.state
        records = BrokerRecords(0.0, state.session, state.session)
        records.waived = {
            symbol_key(symbol): max(day, state.session)
            for symbol, day in state.splits_checked.items()
        }
        state.splits_checked = {}
        return records

    def _take_in(self, orders: Iterable[FilledOrder]) -> None:
        """What other ledgers and people have traded in the same account is theirs."""
        seen = self.records.orders_seen
        for key, alike in itertools.groupby(sorted(orders, key=_key), _key):
            parts = list(alike)
            order = parts[0]
            symbol, shares = symbol_key(order.symbol), sum(part.shares for part in parts)
            paid = sum(part.shares * part.price + part.commission for part in parts)
            _, shares_before, paid_before = seen.get(key, (None, 0.0, 0.0))
            seen[key] = (order.date, shares, paid)
            if self._is_first_look and self.position(symbol):
                # It is not known which of these the ledger has seen, so only their sum counts.
                spare = self.at_broker.get(symbol, 0.0) - self.counts.own[symbol]
                self.counts.foreign[symbol] = max(spare, 0.0)
            elif not self._is_first_look and (shares, paid) != (shares_before, paid_before):
                gain = shares - shares_before
                self.counts.move(Movement(order.date, symbol, OTHER_ORDER, foreign=gain))
                self.records.foreign_cash -= paid - paid_before
        if self._is_first_look and (self.counts.fills or self.state.positions):
            self.cash.move(self.today, UNEXPLAINED, foreign=self.cash.gap)
        elif self._is_first_look:
            self.records.foreign_cash = self.cash.gap
            self.counts.foreign.update(
                {s: n for s, n in self.at_broker.items() if not self.position(s)}
            )

    def _listed_actions(self) -> list[Action]:
        """For every stock that is or lately was in the account, and for what those became."""
        found: dict[str, Action] = {}
        wanted = {
            *self._spellings,
            *self.counts.foreign,
            *(m.symbol for m in self.counts.movements),
        }
        asked: set[str] = set()
        while symbols := wanted - asked:
            asked |= symbols
            names = map(self.spelling, symbols)
            for listed in self.broker.corporate_actions(names, self.since, self.today):
                action = Action.of(listed)
                self._spellings = {symbol_key(s): s for s in listed.shares} | self._spellings
                wanted |= action.symbols
                # Of two ratios for one action, the shares that arrived choose.
                found[action.id] = min(action, found.get(action.id, action), key=self._misfit)
        return in_order(found.values())

    def _misfit(self, action: Action) -> float:
        gain = sum(self.counts.entitlement(action)) * (action.shares.get(action.symbol, 0.0) - 1)
        return abs(self.counts.gap(action.symbol, self.at_broker) - gain)

    def _absorb(self, symbol: str) -> None:
        """Take a stock that the strategy does not hold as the broker has it."""
        gap = self.counts.gap(symbol, self.at_broker)
        if self._is_first_look and gap > SAME_SHARES:
            self.records.waived[symbol] = self.today
        elif gap > SAME_SHARES and not self.counts.foreign[symbol]:
            detail = (
                f"{gap:,.9g} shares came; until a record says otherwise they are someone else's"
            )
            self.ledger.note(self.today, symbol, "other shares", detail)
        self.count_as_foreign(symbol)

    def _follow_some(self) -> bool:
        for actions in combinations([a for a in self.pending if a.kind != "dividend"]):
            counts = self.counts.after(actions, self.at_broker)
            if counts is None:
                continue
            owed = [a.cash * counts.entitled[a][0] for a in actions if not self._is_waived(a)]
            if self.cash.unclaimed(actions[0].date) >= 0.98 * sum(owed):
                self.book(actions, counts)
                return True
        return False

    def _is_waived(self, action: Action) -> bool:
        return action.date <= self.records.waived.get(action.symbol, dt.date.min)

    def _may_be_an_action(self, symbol: str) -> bool:
        """Shares that multiply, at least halve or vanish. Other losses look like a sale."""
        known = self.counts.own[symbol] + self.counts.foreign[symbol]
        actual = self.at_broker.get(symbol, 0.0)
        is_like = actual > known + SAME_SHARES or actual <= min(
            known / 2 + 0.5, known - SAME_SHARES
        )
        return is_like and self.broker.has("corporate_actions")

    def _claim(self, action: Action, own: float, foreign: float, refund: float = 0.0) -> None:
        self.records.followed[action.id] = action.date
        self.pending = [other for other in self.pending if other != action]
        amounts = max(own * action.cash + refund, 0.0), foreign * action.cash
        if sum(amounts):
            day = self.counts.booking_day(action)
            self.records.claims.append(Claim(day, action.symbol, action.kind, *amounts))

    def _claim_fractions(self, action: Action, own: float, foreign: float) -> None:
        for move in [m for m in self.counts.movements if m.cause == action.id]:
            gain = action.shares.get(move.symbol, 0.0) - (move.symbol == action.symbol)
            lost = (own + foreign) * gain - move.own - move.foreign
            if move.symbol in action.shares and lost > SAME_SHARES:
                source = self.position(action.symbol)
                guess = source.mark / action.shares[move.symbol] if source else 0.0
                value = lost * self.prices.get(move.symbol, guess) * _PRICE_MARGIN
                shares = (value * part / (own + foreign) for part in (own, foreign))
                self.records.claims.append(Claim(action.date, move.symbol, "fraction", *shares))

    def _reprice(self, action: Action) -> None:
        """Give the new stocks their positions, at prices that hold until the next close."""
        state = self.state
        source = self.position(action.symbol) or Position(0.0, 0.0, 0.0)
        for move in self.counts.movements:
            if (move.cause, move.symbol) == (action.id, action.symbol) and action.ends_the_stock:
                move.price = source.mark
        if action.kind == "renamed":
            self._rename(action)
        for symbol, ratio in action.parts:
            mark = 0.0
            if len(action.parts) == 1 or symbol == action.symbol:
                mark = max(source.mark - action.cash, 0.0) / ratio
            own = state.positions.setdefault(self.spelling(symbol), Position(0.0, mark, mark))
            if symbol == action.symbol and not self._is_waived(action):
                own.cost, own.mark = own.cost / ratio, mark
            own.mark = self.prices.get(symbol, own.mark)

    def _rename(self, action: Action) -> None:
        state, renames = self.state, self.records.renames
        old, new = self.spelling(action.symbol), self.spelling(action.parts[0][0])
        renames |= {key: new for key, name in renames.items() if symbol_key(name) == action.symbol}
        renames[action.symbol] = new
        renames.pop(symbol_key(new), None)
        if new not in state.positions:
            state.rename(old, new)
        elif (target := state.rebalance.targets.pop(old, None)) is not None:
            state.rebalance.targets[new] = target

    def _forget_old_records(self) -> None:
        records = self.records
        oldest = min(self.state.session, self.today) - LOOK_BACK - _ORDER_LOOK_BACK
        records.movements = [move for move in records.movements if move.date >= oldest]
        self.counts.movements = [move for move in records.movements if move.symbol]
        records.claims = [claim for claim in records.claims if claim.date >= oldest]
        for days in (records.followed, records.waived):
            for key in [key for key, day in days.items() if day < oldest]:
                del days[key]
        records.orders_seen = {
            key: seen for key, seen in records.orders_seen.items() if seen[0] >= oldest
        }


def _key(order: FilledOrder) -> str:
    """Orders without an id are known by their sum for each day and stock."""
    return order.client_id or f"{order.date} {order.symbol}"
