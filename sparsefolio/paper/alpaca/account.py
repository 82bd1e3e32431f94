"""One run against an Alpaca paper account: reconcile, then trade what is due."""

import datetime as dt
import functools
from collections.abc import Iterator

from sparsefolio.brokers.alpaca.connection import Connection
from sparsefolio.brokers.alpaca.market_data import MarketData
from sparsefolio.brokers.alpaca.trading import Clock, Trading
from sparsefolio.brokers.costs import delisting_payout
from sparsefolio.decisions.policy import Policy
from sparsefolio.engine.simulation import run_strategy
from sparsefolio.errors import NeedsAttentionError, SettingsError, TryLaterError
from sparsefolio.feeds.panel import LivePanelFeed
from sparsefolio.market import calendar
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import listing
from sparsefolio.paper.account import RunSummary
from sparsefolio.paper.alpaca import history
from sparsefolio.paper.alpaca.broker import AlpacaBroker
from sparsefolio.paper.alpaca.mismatches import Mismatch, accept, find_mismatches, release
from sparsefolio.paper.alpaca.order_tracker import MOST_FAILURES, OrderTracker
from sparsefolio.paper.data_checks import check_data
from sparsefolio.paper.ledger import AccountState, Ledger
from sparsefolio.paper.replay import preview, with_session
from sparsefolio.progress import Progress
from sparsefolio.settings.paper import PaperSettings

# A rebalance begun later than this before the close might sell and then fail to buy.
_LAST_CALL = dt.timedelta(minutes=10)
_LARGEST_SKEW = dt.timedelta(minutes=5)


class AlpacaAccount:
    """Trades only while the exchange is open, by Alpaca's own clock."""

    def __init__(
        self, ledger: Ledger, policy: Policy, settings: PaperSettings, progress: Progress
    ) -> None:
        if settings.as_of:
            raise SettingsError("--as-of works with the local broker only. Alpaca trades now.")
        self._ledger, self._policy, self._settings = ledger, policy, settings
        self._progress = progress
        connection = Connection(settings.timeout)
        self._trading = Trading(connection)
        self._data = MarketData(connection, settings.alpaca_feed)
        self._orders = OrderTracker(ledger, self._trading)

    def run(self, outcome: RunSummary, *, dry: bool) -> None:
        self._open_account(outcome)
        self._orders.reconcile()
        self._orders.wait_for(self._orders.open_orders(), 0 if dry else self._settings.wait)
        self._stop_on_mismatch()
        state, clock = self._ledger.state, self._clock
        day = (clock.now if clock.is_open else clock.next_open).date()
        is_due = state.rebalance.period != self._policy.schedule.start_of(day) or bool(
            state.rebalance.targets
        )
        is_due &= (
            (self._settings.start or day) <= day <= calendar.next_session(self._finished).date()
        )
        if not is_due and state.session >= self._finished:
            return
        market = self._market
        outcome.notes.append(history.sources_note(market, self._settings))
        outcome.warnings += market.warnings
        since = self._policy.windows.history_start(day) if is_due else self._finished
        check_data(market, since, self._finished, accept_holes=self._settings.accept_data)
        history.record_sessions(self._ledger, self._data, market, self._settings, self._finished)
        if is_due and dry:
            outcome.planned_for = day
            outcome.planned = preview(self._with_prices(day), self._policy, self._settings, state)
        elif is_due and self._may_trade(clock):
            self._trade(day)
        elif is_due:
            opening = f"{clock.next_open:%Y-%m-%d %H:%M} New York time"
            outcome.notes.append(f"Orders are due, and wait for the open at {opening}.")

    def check(self) -> Iterator[str]:
        yield f"keys: the paper account can trade, with {self._trading.account()[1]:,.2f} in cash"
        skew = abs(self._clock.now - calendar.now())
        if skew > _LARGEST_SKEW:
            raise NeedsAttentionError(
                f"This machine's clock is {skew} from Alpaca's. Set it right."
            )
        yield f"clock: the exchange is {'open' if self._clock.is_open else 'closed'}"
        self.run(RunSummary(), dry=True)
        yield "ledger: it agrees with Alpaca's orders and positions"
        market = self._market
        check_data(market, self._finished, self._finished, accept_holes=self._settings.accept_data)
        yield f"data: {len(market.stocks)} stocks. {history.sources_note(market, self._settings)}"

    def resolve(self) -> list[str]:
        ledger, today, done = self._ledger, self._clock.now.date(), []
        self._open_account(RunSummary())
        for order in self._orders.open_orders():
            if order.status != "planned" and not self._trading.look_up(order.client_id):
                order.status = "expired"
                with ledger.transaction():
                    ledger.save_order(order)
                done.append(f"order {order.client_id} is unknown to Alpaca, and was closed")
        self._orders.reconcile()
        self._orders.wait_for(self._orders.open_orders(), self._settings.wait)
        with ledger.transaction():
            done += [accept(ledger, mismatch, today) for mismatch in self._mismatches()]
            for symbol, reason in self._orders.stuck().items():
                del ledger.state.rebalance.targets[symbol]
                done.append(f"{symbol} is left as it is until the next rebalance ({reason})")
                ledger.note(today, symbol, "unfilled", done[-1])
        with ledger.transaction():
            for symbol in self._dead_holdings():
                own = ledger.state.positions[symbol]
                price = delisting_payout(self._settings, own.mark)
                release(ledger, symbol, own.shares, price, today)
                done.append(f"{symbol} has no bars; it left the strategy at {price:,.4f} a share")
                ledger.note(today, symbol, "delisted", done[-1])
        return done

    @functools.cached_property
    def _clock(self) -> Clock:
        return self._trading.clock()

    @functools.cached_property
    def _finished(self) -> dt.date:
        return calendar.last_settled_session(self._clock.now)

    @functools.cached_property
    def _market(self) -> Market:
        state = self._ledger.state
        idle = dt.timedelta(days=2 * self._settings.delist_after)
        first = min(self._policy.windows.history_start(self._finished), state.session - idle)
        held = state.positions.keys() | state.rebalance.targets.keys()
        market = history.load_alpaca_market(
            self._data, self._settings, held, first, self._finished, self._progress
        )
        with self._ledger.transaction():
            state.benchmark = str(market.benchmark.name)
        return market

    def _open_account(self, outcome: RunSummary) -> None:
        account, cash = self._trading.account()
        if self._ledger.is_new:
            if cash < 1:
                raise NeedsAttentionError(
                    f"The Alpaca account has {cash:,.2f} in cash: too little."
                )
            if cash < self._settings.cash:
                outcome.notes.append(f"The strategy starts with the account's cash of {cash:,.2f}.")
            stake = min(cash, self._settings.cash)
            self._ledger.begin(
                AccountState("alpaca", self._policy.name, stake, self._finished, account=account)
            )
        elif account != self._ledger.state.account:
            raise NeedsAttentionError(
                "These keys belong to another Alpaca account than this ledger. Use the old keys, "
                "or start afresh with another --state."
            )

    def _mismatches(self) -> list[Mismatch]:
        state, today = self._ledger.state, self._clock.now.date()
        since = min((state.splits_checked[symbol] for symbol in state.positions), default=today)
        splits = self._data.splits(state.positions, since, today)
        return find_mismatches(self._ledger, self._trading.positions(), splits)

    def _stop_on_mismatch(self) -> None:
        mismatches = self._mismatches()
        with self._ledger.transaction():
            for mismatch in mismatches:
                if mismatch.is_applied_split:
                    accept(self._ledger, mismatch, self._clock.now.date())
        if unexplained := [str(m) for m in mismatches if not m.is_applied_split]:
            raise NeedsAttentionError(
                f"{'; '.join(unexplained)}. Nothing was traded. Put it right at Alpaca, or take "
                "Alpaca's holdings as they are with `sparsefolio paper resolve`."
            )

    def _dead_holdings(self) -> list[str]:
        if not self._ledger.state.positions:
            return []
        recent = self._market.close.tail(max(self._settings.delist_after - 1, 1))
        return [
            s for s in self._ledger.state.positions if s not in recent or recent[s].isna().all()
        ]

    def _may_trade(self, clock: Clock) -> bool:
        return clock.is_open and clock.next_close - clock.now > _LAST_CALL

    def _with_prices(self, day: dt.date) -> Market:
        """History, and `day` at the latest prices: today's trades, or else the last closes."""
        market, state = self._market, self._ledger.state
        for symbol in sorted(state.positions.keys() - set(market.close.columns)):
            raise NeedsAttentionError(
                f"There are no bars for the holding {symbol}. If it is excluded or delisted, "
                "`sparsefolio paper resolve` takes it out of the strategy."
            )
        state.rebalance.targets = {
            s: n for s, n in state.rebalance.targets.items() if s in market.close
        }
        row = int((market.sessions.date <= self._finished).sum()) - 1
        if not self._clock.is_open:
            return with_session(market, row, day)
        symbols = [*market.stocks, *state.positions, *filter(None, [market.fund])]
        return with_session(market, row, day, self._data.prices_on(symbols, day))

    def _trade(self, day: dt.date) -> None:
        ledger, rebalance = self._ledger, self._ledger.state.rebalance
        # Each further pass takes up what a partial fill or a refusal left over.
        for _ in range(MOST_FAILURES):
            before = ledger.orders()
            market = self._with_prices(day)
            row = len(market.sessions) - 1
            feed = LivePanelFeed(market, row, row)
            broker = AlpacaBroker(self._orders, feed, self._settings)
            journal = run_strategy(feed, broker, self._policy, self._settings, _state=rebalance)
            with ledger.transaction():
                ledger.add_journal(journal)
            if (
                not rebalance.targets
                or ledger.orders() == before
                or not self._may_trade(self._trading.clock())
            ):
                break
        if stuck := self._orders.stuck():
            causes = "; ".join(f"{symbol}: {reason}" for symbol, reason in stuck.items())
            raise NeedsAttentionError(
                f"Alpaca would not fill these orders. {causes}. The rest was traded. "
                "`sparsefolio paper resolve` gives them up until the next rebalance."
            )
        if rebalance.targets:
            raise TryLaterError(
                f"Orders for {listing(sorted(rebalance.targets))} wait for a price, volume or "
                "cash. The next run carries on."
            )
