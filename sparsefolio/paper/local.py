"""The local broker: the backtest's fills, kept in a ledger between runs."""

import datetime as dt
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from sparsefolio.brokers.costs import delisting_payout
from sparsefolio.decisions.period import period_of
from sparsefolio.decisions.policy import Policy
from sparsefolio.engine.simulation import check_tradable
from sparsefolio.errors import NeedsAttentionError, SettingsError
from sparsefolio.feeds.sources import load_market
from sparsefolio.market import calendar
from sparsefolio.market.market import Market
from sparsefolio.paper.account import RunSummary
from sparsefolio.paper.data_checks import check_data
from sparsefolio.paper.ledger import AccountState, Anchor, Fill, Ledger
from sparsefolio.paper.replay import balance_rows, preview, replay, with_session
from sparsefolio.progress import Progress
from sparsefolio.settings.paper import PaperSettings
from sparsefolio.strategies.journal import Journal

# Smaller changes in an old price are the vendor's rounding.
_RESCALED = 1e-6


@dataclass
class LocalAccount:
    """Accounts for finished sessions only, so a fill is booked on the evening of its day."""

    ledger: Ledger
    policy: Policy
    settings: PaperSettings
    progress: Progress

    def run(self, outcome: RunSummary, *, dry: bool) -> None:
        market, ledger = self._market, self.ledger
        outcome.warnings += market.warnings
        first, last = self._due_rows()
        if ledger.is_new:
            opened = market.sessions[min(first - 1, last)].date()
            name = str(market.benchmark.name)
            ledger.begin(AccountState("local", self.policy.name, self.settings.cash, opened, name))
        state = ledger.state
        if first <= last:
            with ledger.transaction():
                if state.rebalance.period is None:
                    # A start that lay ahead has come; the days of waiting are no track record.
                    ledger.reopen(market.sessions[first - 1].date())
                self._follow_rescaling()
                self._record(replay(market, first, last, self.policy, self.settings, state))
        if dry and first <= last + 1:
            self._follow_rescaling()
            outcome.planned_for = calendar.next_session(state.session).date()
            row = int(market.sessions.searchsorted(pd.Timestamp(state.session)))
            ahead = with_session(market, row, outcome.planned_for)
            outcome.planned = preview(ahead, self.policy, self.settings, state)

    def check(self) -> Iterator[str]:
        yield f"clock: the last finished session is {self._due}"
        self._due_rows()
        market = self._market
        yield f"data: {len(market.stocks)} stocks, through {market.sessions[-1]:%Y-%m-%d}"
        self.run(RunSummary(), dry=True)
        yield f"strategy: {self.policy.name} runs"

    def resolve(self) -> list[str]:
        state, done = self.ledger.state, []
        with self.ledger.transaction():
            for symbol in self._vanished():
                del state.anchors[symbol]
                state.rebalance.targets.pop(symbol, None)
                state.rebalance.halted.discard(symbol)
                detail = "it left the data; its order was dropped"
                if own := state.positions.pop(symbol, None):
                    price = delisting_payout(self.settings, own.mark)
                    state.cash += own.shares * price
                    self.ledger.add(
                        "trades", [Fill(state.session, symbol, -own.shares, price, 0, price)]
                    )
                    detail = f"it left the data; became cash at {price:,.4f} a share"
                self.ledger.note(state.session, symbol, "delisted", detail)
                done.append(f"{symbol}: {detail}")
        return done

    @functools.cached_property
    def _market(self) -> Market:
        market = load_market(self.settings, self.progress)
        check_tradable(market, self.settings)
        return market

    @functools.cached_property
    def _due(self) -> dt.date:
        finished = calendar.last_settled_session(calendar.now())
        as_of = self.settings.as_of
        if as_of and as_of > calendar.now().date():
            raise SettingsError(f"--as-of {as_of} is in the future. Leave it out to act as of now.")
        return min(as_of or finished, finished)

    def _due_rows(self) -> tuple[int, int]:
        """The first and last rows to trade, once their data has been checked."""
        market, settings = self._market, self.settings
        sessions = market.sessions
        check_data(market, self._due, self._due, accept_holes=True)
        last = int(sessions.searchsorted(pd.Timestamp(self._due), "right")) - 1
        if self.ledger.is_new:
            first = self._opening_row(last)
        else:
            first = int(sessions.searchsorted(pd.Timestamp(self.ledger.state.session), "right"))
        if settings.start and settings.start > self._due:
            first = max(first, last + 2)
        elif settings.start:
            first = max(first, int(sessions.searchsorted(pd.Timestamp(settings.start))))
        if first <= last:
            since = sessions[first].date()
            windows, period = self.policy.windows, self.policy.schedule.start_of(since)
            if self.ledger.is_new or self.ledger.state.rebalance.period != period:
                since = windows.history_start(since)
            elif sessions[last].date() > self.policy.schedule.end_of(since):
                since = min(since, windows.history_start(sessions[last].date()))
            check_data(market, since, self._due, accept_holes=settings.accept_data)
        return first, last

    def _opening_row(self, last: int) -> int:
        market, settings = self._market, self.settings
        if last < 0:
            raise SettingsError(
                f"--as-of {self._due} is before the data begins, {market.sessions[0]:%Y-%m-%d}."
            )
        day = market.sessions[last].date()
        if settings.as_of and settings.start and settings.start <= day:
            day = settings.start
        elif calendar.next_session(day).date() > self.policy.schedule.end_of(day):
            # The period is over, so its old decision is not worth buying for a day.
            return last + 1
        return period_of(market, self.policy.windows, day, None).first

    def _vanished(self) -> list[str]:
        anchors = self.ledger.state.anchors
        return [
            symbol
            for symbol, anchor in anchors.items()
            if math.isnan(self._open(symbol, anchor.date))
        ]

    def _follow_rescaling(self) -> None:
        """A split or dividend shrinks old adjusted prices; share counts grow to match."""
        state = self.ledger.state
        for symbol in self._vanished():
            raise NeedsAttentionError(
                f"The data no longer has {symbol}'s bar of {state.anchors[symbol].date}, which the "
                "ledger relies on. Restore its prices, or turn it into cash at its last price with "
                "`sparsefolio paper resolve`."
            )
        for symbol, anchor in state.anchors.items():
            price = self._open(symbol, anchor.date)
            growth = anchor.price / price
            if abs(growth - 1) < _RESCALED:
                continue
            state.anchors[symbol] = Anchor(anchor.date, price)
            if symbol in state.rebalance.targets:
                state.rebalance.targets[symbol] *= growth
            if own := state.positions.get(symbol):
                own.shares, own.cost, own.mark = (
                    own.shares * growth,
                    own.cost / growth,
                    own.mark / growth,
                )
                detail = f"a split or dividend made each share {growth:.8g}"
                self.ledger.note(state.session, symbol, "rescaled", detail)

    def _record(self, journal: Journal) -> None:
        ledger, state = self.ledger, self.ledger.state
        ledger.add_journal(journal)
        ledger.add("balances", balance_rows(self._market, journal.balances))
        for day, symbol, shares, price, commission, slippage in journal.trades:
            quoted = price - slippage / shares
            opening = self._open(symbol, day.isoformat())
            modelled = () if math.isnan(opening) else (opening, price)
            ledger.add("trades", [Fill(day, symbol, shares, price, commission, quoted, *modelled)])
            # Anchoring at the last trade also catches an adjustment that the vendor makes late.
            state.anchors[symbol] = Anchor(day.isoformat(), opening)
        for symbol in state.rebalance.targets.keys() - state.positions.keys():
            opens = self._market.open[symbol].loc[: pd.Timestamp(state.session)].dropna()
            state.anchors[symbol] = Anchor(f"{opens.index[-1]:%Y-%m-%d}", opens.iloc[-1])
        wanted = state.positions.keys() | state.rebalance.targets.keys()
        state.anchors = {symbol: at for symbol, at in state.anchors.items() if symbol in wanted}

    def _open(self, symbol: str, date: str) -> float:
        opens = self._market.open
        return (
            float(opens[symbol].get(pd.Timestamp(date), math.nan)) if symbol in opens else math.nan
        )
