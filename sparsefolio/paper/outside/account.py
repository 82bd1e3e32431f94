"""One run against an outside broker: reconcile, then trade what is due."""

import dataclasses
import datetime as dt
import functools
import logging
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from sparsefolio.accounts.simulation import check_tradable, run_strategy
from sparsefolio.brokers.order import UNANSWERED, Order, ledger_of
from sparsefolio.brokers.registry import open_broker
from sparsefolio.errors import NeedsAttentionError, SettingsError, TryLaterError
from sparsefolio.feeds.panel import LivePanelFeed
from sparsefolio.market import calendar
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import find_symbol, is_index, listing, symbol_key
from sparsefolio.paper.account import AccountSetup, Instructions, RunSummary
from sparsefolio.paper.data_checks import (
    await_splits,
    check_data,
    check_history,
    check_holdings,
    is_like_a_split,
    recent_warnings,
)
from sparsefolio.paper.ledger import Ledger
from sparsefolio.paper.outside import history
from sparsefolio.paper.outside.backtrader_broker import LedgerBroker
from sparsefolio.paper.outside.corporate_actions import Action
from sparsefolio.paper.outside.order_tracker import LookAgainError, OrderTracker, polls
from sparsefolio.paper.outside.reconciling import LOOK_BACK, Reconciler
from sparsefolio.paper.outside.resolving import accept_the_brokers_side
from sparsefolio.paper.outside.unanswered import judge_by_shares, stop_if_restored
from sparsefolio.paper.replay import marks_of, with_session
from sparsefolio.paper.schedule import period_in_force
from sparsefolio.plugins.configuring import name_of
from sparsefolio.strategies.rebalancer import Mandate

logger = logging.getLogger(__name__)

# A rebalance begun later than this before the close might sell and then fail to buy.
_LAST_CALL = dt.timedelta(minutes=10)
_MOST_PASSES = 12
_LARGEST_SKEW = dt.timedelta(minutes=5)


class OutsideAccount:
    """Trades only while the exchange is open, by the broker's own clock if it has one."""

    def __init__(self, ledger: Ledger, setup: AccountSetup) -> None:
        settings = setup.settings
        if settings.as_of:
            raise SettingsError(
                "--as-of works with the local broker only. Other brokers trade now."
            )
        setup.policy.check_long_only(f"the broker {name_of(settings.broker)}")
        if settings.cash_interest:
            logger.warning(
                "--cash-interest has no effect at an outside broker: the ledger gets only the "
                "interest that the broker pays."
            )
        self._ledger, self._setup, self._policy = ledger, setup, setup.policy
        self._settings = settings.model_copy(update={"cash_interest": False})
        self._broker = open_broker(str(settings.broker), settings)
        self._exchange = settings.calendar

    def run(self, outcome: RunSummary, *, dry: bool) -> None:
        ledger, clock = self._ledger, self._clock
        was_open = not ledger.is_new
        self._open_account(outcome)
        self._orders.is_dry = dry
        reconciler = self._reconcile()
        state, day = ledger.state, (clock.now if clock.is_open else clock.next_open).date()
        is_due = state.rebalance.period != self._period_on(day)
        is_due |= bool(state.rebalance.targets)
        upcoming = calendar.next_session(self._finished, self._exchange).date()
        is_due &= (self._settings.start or day) <= day <= upcoming
        if not (is_due or dry or self._setup.is_changed or self._lacks_values()):
            return
        market = self._checked_market(resolving=False)
        outcome.notes.append(history.sources_note(market, self._broker, self._settings))
        outcome.warnings += recent_warnings(market, self._policy, state.session, self._finished)
        since = self._policy.windows.history_start(day) if is_due else self._finished
        accept = self._settings.accept_data
        check_data(market, since, self._finished, self._exchange, accept_holes=accept)
        first = max(self._settings.start or day, day)
        check_history(market, self._policy, state.rebalance.period, first)
        self._price_strays()
        history.record_sessions(ledger, market, self._settings, self._finished)
        if is_due and dry:
            outcome.planned_for, booked = day, len(ledger.fills())
            try:
                self._trade(day, reconciler, outcome)
            finally:
                outcome.planned = ledger.fills()[booked:]
        elif is_due and self._may_trade(clock):
            self._trade(day, reconciler, outcome)
        elif is_due:
            outcome.waits_for_open = True
            wait = f"Orders are due, and wait for the open at {clock.next_open:%Y-%m-%d %H:%M %Z}."
            began = min(ledger.benchmark_returns())
            if was_open and reconciler.is_due and began < self._orders.session:
                raise TryLaterError(f"{wait} Only a run in trading hours can send them.")
            outcome.notes.append(wait)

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
        market = self._market
        source = history.sources_note(market, self._broker, self._settings)
        yield f"data: {len(market.stocks)} stocks. {source}"

    def resolve(self, told: Instructions, *, overdue: bool) -> list[str]:
        ledger, today = self._ledger, self._clock.now.date()
        self._open_account(RunSummary())
        self._orders.reconcile(today)
        old = [o for o in self._orders.open_orders() if overdue and o.date < today.isoformat()]
        done = self._abandon(order for order in old if order.status not in UNANSWERED)
        self._orders.wait_for(self._orders.open_orders(), self._settings.wait)
        with ledger.transaction():
            reconciler = self._look()
            done += self._abandon(judge_by_shares(reconciler))
            self._stop_if_unconfirmed()
            done += accept_the_brokers_side(reconciler, told)
        dead = self._dead_holdings()
        with ledger.transaction():
            state, stuck = ledger.state, self._refused(reconciler)
            for symbol in dead:
                own = state.positions[symbol]
                own.mark = self._settings.delisting_payout(own.mark)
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
    def _orders(self) -> OrderTracker:
        session = calendar.last_opened_session(self._clock.now, self._exchange)
        return OrderTracker(self._ledger, self._broker, session)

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
            if any(ledger_of(o.client_id) and symbol_key(o.symbol) in held for o in orders):
                raise SettingsError(
                    f"Another ledger trades in this {name} account, and some of its {cash:,.2f} "
                    "in cash may be that one's. Say how much is this one's with --cash."
                )
            outcome.notes.append(f"The strategy starts with the account's cash of {cash:,.2f}.")
        state = self._setup.new_state(min(cash, self._settings.cash), self._finished)
        state.account = account
        self._ledger.begin(state)

    def _period_on(self, day: dt.date) -> dt.date:
        return period_in_force(self._policy.windows, day, self._exchange)

    def _look(self) -> Reconciler:
        state, session = self._ledger.state, self._orders.session
        first = state.rebalance.period or min(self._ledger.benchmark_returns())
        days = calendar.schedule(min(first, session), session, self._exchange).index
        periods = sorted({self._period_on(day.date()) for day in days})
        is_due = bool(state.rebalance.targets) or state.rebalance.period != periods[-1]
        is_due &= (self._settings.start or session) <= session
        return Reconciler(self._orders, self._clock.now.date(), periods if is_due else [])

    def _reconcile(self) -> Reconciler:
        """Learn the fate of every order, and stop unless the ledger then agrees with the broker."""
        orders, name = self._orders, self._broker.name
        wait = 0 if orders.is_dry else self._settings.wait
        for _ in polls(wait if self._clock.is_open else 0, 10 + len(orders.open_orders())):
            orders.reconcile(self._clock.now.date())
            orders.wait_for(orders.open_orders(), wait)
            with self._ledger.transaction():
                reconciler = self._look()
                unclear = judge_by_shares(reconciler)
                stop_if_restored(reconciler)
                if not orders.open_orders():
                    reconciler.follow()
            if unclear:
                raise NeedsAttentionError(
                    f"{name} cannot show the orders for {listing([o.symbol for o in unclear])}, "
                    "and the shares fit neither a fill nor none. Nothing was traded. `sparsefolio "
                    "paper resolve` takes them as they are, and does not order them again."
                )
            if not orders.open_orders():
                break
        self._stop_if_unconfirmed()
        reconciler.stop_unless_agreed()
        return reconciler

    def _stop_if_unconfirmed(self) -> None:
        if symbols := [order.symbol for order in self._orders.open_orders()]:
            raise TryLaterError(
                f"{self._broker.name} cannot show the orders for {listing(symbols)}, which may "
                "still fill. Once the next session has opened, a run goes by the shares."
            )

    def _abandon(self, orders: Iterable[Order]) -> list[str]:
        done = []
        for order in orders:
            # A second order could double this one, should it still fill.
            self._ledger.state.drop_orders(order.symbol)
            self._orders.close(order, "abandoned")
            done.append(
                f"order {order.client_id} for {order.symbol} is no longer waited for; cancel it "
                f"at {self._broker.name} if it is open"
            )
        return done

    def _refused(self, reconciler: Reconciler) -> dict[str, str]:
        """The stuck orders, less the buys that may only be waiting for a sale to settle."""
        state, is_settling = self._ledger.state, reconciler.cash.recent_proceeds[0] > 0
        held = {symbol: own.shares for symbol, own in state.tradable.items()}
        return {
            symbol: reason
            for symbol, reason in self._orders.stuck().items()
            if not (is_settling and state.rebalance.targets[symbol] > held.get(symbol, 0))
        }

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
        lacking = sorted(state.rebalance.targets.keys() - {*market.close})
        is_current = state.rebalance.period == self._period_on(day)
        if lacking and is_current and not self._settings.accept_data:
            raise TryLaterError(
                f"The data now lacks {listing(lacking)}, which the rebalance has yet to buy. Put "
                "it back, or go on without it with --accept-data."
            )
        for symbol in lacking:
            state.drop_orders(symbol)
        if not self._clock.is_open:
            return with_session(market, row, day), set()
        symbols = [*market.stocks, *state.tradable, *filter(None, [market.fund])]
        if not self._policy.weighting.is_built_in:
            symbols += [fund for fund in market.funds if not is_index(fund)]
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
        is_dry = self._orders.is_dry
        # Each further pass takes up what a partial fill, a refusal or a lost answer left over.
        for _ in range(_MOST_PASSES):
            before = ledger.orders()
            market, quiet = self._with_prices(day)
            doubts = {}
            if not self._settings.accept_data:
                self._await_splits(market, reconciler)
                doubts = self._doubtful_prices(market)
            row = len(market.sessions) - 1
            feed = LivePanelFeed(market, row, row)
            broker = LedgerBroker(self._orders, feed, self._settings, quiet, doubts)
            marks = marks_of(ledger.state)
            mandate = Mandate(self._policy, self._settings, state=rebalance, marks=marks)
            try:
                journal = run_strategy(feed, broker, mandate)
            except LookAgainError:
                if is_dry:
                    continue
                reconciler = self._reconcile()
                if self._may_trade(self._broker.clock()):
                    continue
                break
            with ledger.transaction():
                ledger.add_journal(outcome.noting(self._policy, journal))
            is_done = not rebalance.targets or ledger.orders() == before
            if is_done or not (is_dry or self._may_trade(self._broker.clock())):
                break
        if is_dry and not self._may_trade(self._clock):
            return
        if stuck := self._refused(reconciler):
            causes = "; ".join(f"{symbol}: {reason}" for symbol, reason in stuck.items())
            raise NeedsAttentionError(
                f"{self._broker.name} would not fill these orders. {causes}. The rest was traded. "
                "If it trades in board lots, its plugin needs `lot_size`. The next session's run "
                "tries again, unless `sparsefolio paper resolve` gives them up until the next "
                "rebalance."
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
