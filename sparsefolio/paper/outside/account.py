"""One run against an outside broker: reconcile, then trade what is due."""

import dataclasses
import datetime as dt
import functools
import logging
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from sparsefolio.brokers.costs import delisting_payout
from sparsefolio.brokers.registry import open_broker
from sparsefolio.engine.simulation import check_tradable, run_strategy
from sparsefolio.errors import NeedsAttentionError, SettingsError, TryLaterError
from sparsefolio.feeds.panel import LivePanelFeed
from sparsefolio.market import calendar
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import find_symbol, listing, symbol_key
from sparsefolio.paper.account import AccountSetup, RunSummary
from sparsefolio.paper.data_checks import (
    await_splits,
    check_data,
    check_holdings,
    is_like_a_split,
    recent_warnings,
)
from sparsefolio.paper.ledger import Ledger
from sparsefolio.paper.outside import history
from sparsefolio.paper.outside.backtrader_broker import LedgerBroker
from sparsefolio.paper.outside.corporate_actions import Action
from sparsefolio.paper.outside.order_tracker import ID_START, MOST_FAILURES, OrderTracker
from sparsefolio.paper.outside.reconciling import LOOK_BACK, Reconciler
from sparsefolio.paper.outside.resolving import accept_the_brokers_side
from sparsefolio.paper.replay import marks_of, preview, with_session

logger = logging.getLogger(__name__)

# A rebalance begun later than this before the close might sell and then fail to buy.
_LAST_CALL = dt.timedelta(minutes=10)
_LARGEST_SKEW = dt.timedelta(minutes=5)


class OutsideAccount:
    """Trades only while the exchange is open, by the broker's own clock if it has one."""

    def __init__(self, ledger: Ledger, setup: AccountSetup) -> None:
        settings = setup.settings
        if settings.as_of:
            raise SettingsError(
                "--as-of works with the local broker only. Other brokers trade now."
            )
        if settings.cash_interest:
            logger.warning(
                "--cash-interest has no effect at an outside broker: the ledger gets only the "
                "interest that the broker pays."
            )
        self._ledger, self._setup, self._policy = ledger, setup, setup.policy
        self._settings = settings.model_copy(update={"cash_interest": False})
        self._broker = open_broker(str(settings.broker), settings)
        self._orders = OrderTracker(ledger, self._broker)
        self._exchange = settings.calendar

    def run(self, outcome: RunSummary, *, dry: bool) -> None:
        ledger, clock = self._ledger, self._clock
        outcome.notes += calendar.coverage_warnings(clock.now.date(), self._exchange)
        self._open_account(outcome)
        self._orders.reconcile(clock.now.date())
        self._orders.wait_for(self._orders.open_orders(), 0 if dry else self._settings.wait)
        with ledger.transaction():
            reconciler = Reconciler(ledger, self._broker, clock.now.date())
            reconciler.follow()
        reconciler.stop_unless_agreed()
        state, day = ledger.state, (clock.now if clock.is_open else clock.next_open).date()
        is_due = state.rebalance.period != self._policy.schedule.start_of(day)
        is_due |= bool(state.rebalance.targets)
        upcoming = calendar.next_session(self._finished, self._exchange).date()
        is_due &= (self._settings.start or day) <= day <= upcoming
        if not (is_due or self._setup.is_changed or self._lacks_values()):
            return
        market = self._checked_market(resolving=False)
        outcome.notes.append(history.sources_note(market, self._broker, self._settings))
        outcome.warnings += recent_warnings(market, self._policy, state.session, self._finished)
        since = self._policy.windows.history_start(day) if is_due else self._finished
        accept = self._settings.accept_data
        check_data(market, since, self._finished, self._exchange, accept_holes=accept)
        self._price_strays()
        history.record_sessions(ledger, market, self._settings, self._finished)
        if is_due and dry:
            outcome.planned_for = day
            journal = preview(self._with_prices(day)[0], self._policy, self._settings, state)
            outcome.planned = outcome.noting(self._policy, journal).trades
        elif is_due and self._may_trade(clock):
            self._trade(day, reconciler, outcome)
        elif is_due:
            outcome.waits_for_open = True
            opening = f"{clock.next_open:%Y-%m-%d %H:%M %Z}"
            outcome.notes.append(f"Orders are due, and wait for the open at {opening}.")

    def check(self) -> Iterator[str]:
        name = self._broker.name
        yield f"keys: the account can trade, with {self._broker.account()[1]:,.2f} in cash"
        skew = abs(self._clock.now - calendar.now())
        if skew > _LARGEST_SKEW:
            raise NeedsAttentionError(
                f"This machine's clock is {skew} from {name}'s. Set it right."
            )
        yield f"clock: the exchange is {'open' if self._clock.is_open else 'closed'}"
        self.run(RunSummary(), dry=True)
        yield f"ledger: it agrees with {name}'s orders, positions and cash"
        market, last = self._checked_market(resolving=False), self._finished
        check_data(market, last, last, self._exchange, accept_holes=self._settings.accept_data)
        source = history.sources_note(market, self._broker, self._settings)
        yield f"data: {len(market.stocks)} stocks. {source}"

    def resolve(self, *, overdue: bool) -> list[str]:
        ledger, today = self._ledger, self._clock.now.date()
        self._open_account(RunSummary())
        done = self._close_orders(overdue)
        with ledger.transaction():
            done += accept_the_brokers_side(Reconciler(ledger, self._broker, today))
        dead = self._dead_holdings()
        with ledger.transaction():
            state, stuck = ledger.state, self._orders.stuck()
            for symbol in dead:
                own = state.positions[symbol]
                own.mark = delisting_payout(self._settings, own.mark)
                state.frozen.add(symbol)
                state.drop_orders(symbol)
                done.append(
                    f"{symbol} has no bars; it is valued at {own.mark:,.4f} a share and not traded "
                    "until it has a price, or the broker pays for it"
                )
                ledger.note(today, symbol, "delisted", done[-1])
            # Whatever else was settled may be all that the targets were waiting for.
            waiting = state.rebalance.targets if overdue and not done else {}
            for symbol, reason in (dict.fromkeys(waiting, "it waited too long") | stuck).items():
                state.drop_orders(symbol)
                done.append(f"{symbol} is left as it is until the next rebalance ({reason})")
                ledger.note(today, symbol, "unfilled", done[-1])
        return done

    @functools.cached_property
    def _clock(self) -> calendar.Clock:
        return self._broker.clock()

    @functools.cached_property
    def _finished(self) -> dt.date:
        return calendar.last_settled_session(self._clock.now, self._exchange)

    @functools.cached_property
    def _market(self) -> Market:
        state = self._ledger.state
        idle = dt.timedelta(days=2 * self._settings.delist_after)
        first = self._policy.windows.history_start(self._finished)
        first = min(first, state.session - idle, history.first_to_value(state))
        market = history.load_broker_market(
            self._ledger, self._broker, self._setup, first, self._finished
        )
        check_tradable(market, self._settings)
        return market

    def _checked_market(self, *, resolving: bool) -> Market:
        """Stocks that a corporate action brought need not be in the data."""
        market, state = self._market, self._ledger.state
        bought = {symbol_key(fill.symbol) for fill in self._ledger.fills() if fill.shares > 0}
        bought -= set(map(symbol_key, self._settings.exclude))
        held = [symbol for symbol in state.tradable if symbol_key(symbol) in bought]
        lacking = [symbol for symbol in held if not find_symbol(symbol, market.close.columns)]
        check_holdings(state.tradable, lacking, self._settings, resolving=resolving)
        with self._ledger.transaction():
            state.benchmark = str(market.benchmark.name)
            for symbol in (state.positions | state.rebalance.targets).keys() - {*market.close}:
                if spelled := find_symbol(symbol, market.close.columns):
                    state.rename(symbol, spelled)
        return market

    def _lacks_values(self) -> bool:
        """A benchmark return of exactly zero is most likely a bar that had not come."""
        state, returns = self._ledger.state, [*self._ledger.benchmark_returns().values()][1:]
        is_outdated = state.records is not None and state.records.revalue_from is not None
        return state.session < self._finished or is_outdated or returns[-1:] == [0]

    def _open_account(self, outcome: RunSummary) -> None:
        (account, cash), name = self._broker.account(), self._broker.name
        if not self._ledger.is_new:
            if account != self._ledger.state.account:
                raise NeedsAttentionError(
                    f"These keys belong to another {name} account than this ledger. Use the old "
                    "keys, or start afresh with another --state."
                )
            return
        if cash < 1:
            raise NeedsAttentionError(f"The {name} account has {cash:,.2f} in cash: too little.")
        if cash < self._settings.cash:
            held = set(map(symbol_key, self._broker.positions()))
            orders = self._broker.filled_orders(self._finished - 4 * LOOK_BACK) if held else []
            if any(
                o.client_id.startswith(ID_START) and symbol_key(o.symbol) in held for o in orders
            ):
                raise SettingsError(
                    f"Another ledger trades in this {name} account, and some of its {cash:,.2f} "
                    "in cash may be that one's. Say how much is this one's with --cash."
                )
            outcome.notes.append(f"The strategy starts with the account's cash of {cash:,.2f}.")
        state = self._setup.new_state(min(cash, self._settings.cash), self._finished)
        state.account = account
        self._ledger.begin(state)

    def _close_orders(self, overdue: bool) -> list[str]:
        done, name, today = [], self._broker.name, self._clock.now.date()
        for order in self._orders.open_orders():
            if order.status != "planned" and not self._broker.look_up(order.client_id):
                self._orders.close(order, "expired")
                done.append(f"order {order.client_id} is unknown to {name}, and was closed")
        self._orders.reconcile(today)
        for order in self._orders.open_orders():
            if overdue and order.date < today.isoformat():
                self._orders.close(order, "abandoned")
                # A second order could double this one, should it still fill.
                with self._ledger.transaction():
                    self._ledger.state.drop_orders(order.symbol)
                done.append(f"order {order.client_id} is no longer waited for; cancel it at {name}")
        self._orders.wait_for(self._orders.open_orders(), self._settings.wait)
        return done

    def _dead_holdings(self) -> list[str]:
        state = self._ledger.state
        if not state.tradable:
            return []
        market, last = self._checked_market(resolving=True), self._finished
        recent = market.close.tail(max(self._settings.delist_after - 1, 1))
        idle = [s for s in state.tradable if s not in recent or recent[s].isna().all()]
        if idle:
            check_data(market, last, last, self._exchange, accept_holes=True)
        return sorted(set(idle) - self._broker.prices(idle).keys())

    def _price_strays(self) -> None:
        """Holdings that the data cannot value take the broker's price, if it has one."""
        state, closes = self._ledger.state, self._market.close.iloc[-1].dropna()
        prices = self._broker.prices(s for s in state.positions if s not in closes)
        with self._ledger.transaction():
            for symbol, own in state.positions.items():
                own.mark = prices.get(symbol, own.mark)
                if symbol in prices or symbol in closes:
                    state.frozen.discard(symbol)
                elif not own.mark:
                    state.frozen.add(symbol)

    def _may_trade(self, clock: calendar.Clock) -> bool:
        return clock.is_open and clock.next_close - clock.now > _LAST_CALL

    def _with_prices(self, day: dt.date) -> tuple[Market, set[str]]:
        """History and `day`, and the stocks whose price on that day is only their last close.

        A thinly traded stock may have no trade yet. It counts as halted only if it also had
        no bar in the last session.
        """
        market, state = self._market, self._ledger.state
        row = int((market.sessions.date <= self._finished).sum()) - 1
        levels = market.price_level(row, np.arange(market.close.shape[1]))
        closes = pd.Series(levels, market.close.columns).dropna().to_dict()
        if strays := sorted(state.tradable.keys() - set(market.close.columns)):
            market = _with_symbols(market, row, {s: state.positions[s].mark for s in strays})
        state.rebalance.targets = {
            s: n for s, n in state.rebalance.targets.items() if s in market.close
        }
        if not self._clock.is_open:
            return with_session(market, row, day), set()
        symbols = [*market.stocks, *state.tradable, *filter(None, [market.fund])]
        prices = self._broker.prices(symbols)
        quiet = {symbol for symbol in symbols if symbol in closes and symbol not in prices}
        for action in self._share_changes(quiet, day):
            if find_symbol(action.symbol, state.tradable):
                raise TryLaterError(
                    f"{action}, and it has no price since. The next run carries on."
                )
            quiet.discard(find_symbol(action.symbol, quiet) or "")
        return with_session(market, row, day, {s: closes[s] for s in quiet} | prices), quiet

    def _share_changes(self, symbols: Iterable[str], day: dt.date) -> list[Action]:
        """The day's corporate actions other than dividends."""
        actions = map(Action.of, self._broker.corporate_actions(symbols, day, day))
        return [action for action in actions if action.kind != "dividend"]

    def _await_splits(self, market: Market, reconciler: Reconciler) -> None:
        """`market` ends with the latest prices. A split's record and shares can both be late."""
        explained = reconciler.changed_since(market.sessions[-3].date())
        held = [s for s in self._ledger.state.tradable if symbol_key(s) not in explained]
        columns, last = market.columns_of(pd.Index(held)), len(market.sessions) - 1
        levels = [market.price_level(row, columns) for row in (last - 2, last - 1)]
        prices = pd.DataFrame([*levels, market.close[held].to_numpy()[last]], columns=held)
        await_splits(prices.iloc[:-1], prices.iloc[1:])

    def _doubtful_prices(self, market: Market) -> dict[str, str]:
        """The stocks not held whose latest price is far from their close, without a record."""
        day, held = market.sessions[-1].date(), self._ledger.state.tradable
        closes = market.price_level(len(market.sessions) - 2, np.arange(market.close.shape[1]))
        doubts = {
            str(symbol): f"{symbol} costs {price:,.6g} at {self._broker.name}, and its last close "
            f"in the data is {close:,.6g}"
            for (symbol, price), close in zip(market.close.iloc[-1].items(), closes, strict=True)
            if symbol not in held and is_like_a_split(price / close)
        }
        for action in self._share_changes(doubts, day):
            doubts.pop(find_symbol(action.symbol, doubts) or "", None)
        return doubts

    def _trade(self, day: dt.date, reconciler: Reconciler, outcome: RunSummary) -> None:
        ledger, rebalance = self._ledger, self._ledger.state.rebalance
        # Each further pass takes up what a partial fill or a refusal left over.
        for _ in range(MOST_FAILURES):
            before = ledger.orders()
            market, quiet = self._with_prices(day)
            doubts = {}
            if not self._settings.accept_data:
                self._await_splits(market, reconciler)
                doubts = self._doubtful_prices(market)
            row = len(market.sessions) - 1
            feed = LivePanelFeed(market, row, row)
            broker = LedgerBroker(self._orders, feed, self._settings, quiet, doubts)
            journal = run_strategy(
                feed,
                broker,
                self._policy,
                self._settings,
                _state=rebalance,
                _marks=marks_of(ledger.state),
            )
            with ledger.transaction():
                ledger.add_journal(outcome.noting(self._policy, journal))
            if (
                not rebalance.targets
                or ledger.orders() == before
                or not self._may_trade(self._broker.clock())
            ):
                break
        if stuck := self._orders.stuck():
            causes = "; ".join(f"{symbol}: {reason}" for symbol, reason in stuck.items())
            raise NeedsAttentionError(
                f"{self._broker.name} would not fill these orders. {causes}. The rest was traded. "
                "`sparsefolio paper resolve` gives them up until the next rebalance."
            )
        if rebalance.targets:
            raise TryLaterError(
                f"Orders for {listing(sorted(rebalance.targets))} wait for a price, volume or "
                "cash. The next run carries on."
            )


def _with_symbols(market: Market, row: int, prices: dict[str, float]) -> Market:
    """The Market with further symbols, whose only bar is in `row`, so that they can be sold."""
    columns = market.close.columns

    def widened(table: pd.DataFrame) -> pd.DataFrame:
        is_bars = isinstance(table, pd.DataFrame) and table.columns.equals(columns)
        return table.reindex(columns=[*columns, *prices]) if is_bars else table

    wide = market.with_tables(widened)
    added = pd.DataFrame(np.nan, market.sessions, list(prices))
    added.iloc[row] = list(prices.values())
    return dataclasses.replace(
        wide, members=market.members, close=market.close.join(added), open=market.open.join(added)
    )
