"""The local broker: the backtest's fills, kept in a ledger between runs."""

import datetime as dt
import functools
import itertools
import math
import statistics
from collections.abc import Iterator

import pandas as pd

from sparsefolio.accounts.simulation import check_tradable
from sparsefolio.decisions.period import period_of
from sparsefolio.errors import NeedsAttentionError, SettingsError
from sparsefolio.feeds.sources import load_market
from sparsefolio.market import calendar
from sparsefolio.market.market import Market
from sparsefolio.market.renaming import CurrentSymbol, never_renamed
from sparsefolio.market.symbols import find_symbol
from sparsefolio.paper.account import AccountSetup, Instructions, RunSummary
from sparsefolio.paper.data_checks import (
    await_splits,
    check_data,
    check_history,
    check_holdings,
    recent_warnings,
)
from sparsefolio.paper.ledger import Fill, Ledger
from sparsefolio.paper.local_renames import RECENT_CLOSES, same_history, takeover_row
from sparsefolio.paper.replay import balance_rows, correct_benchmark, preview, replay, with_session
from sparsefolio.paper.schedule import period_in_force
from sparsefolio.paper.state import Anchor
from sparsefolio.strategies.journal import Journal

# Smaller changes in an old price are the vendor's rounding.
_RESCALED = 1e-6


class LocalAccount:
    """Accounts for finished sessions only, so a fill is booked on the evening of its day."""

    def __init__(
        self, ledger: Ledger, setup: AccountSetup, current_symbol: CurrentSymbol = never_renamed
    ) -> None:
        self.ledger, self.setup, self.current_symbol = ledger, setup, current_symbol
        self.policy, self.settings = setup.policy, setup.settings
        self.exchange = setup.settings.calendar

    def run(self, outcome: RunSummary, *, dry: bool) -> None:
        market, ledger = self._market, self.ledger
        since = (self.settings.start or self._due) if ledger.is_new else ledger.state.session
        outcome.warnings += recent_warnings(market, self.policy, min(since, self._due), self._due)
        if not ledger.is_new:
            with ledger.transaction():
                self._follow_renames()
                self._check_holdings(resolving=False)
                correct_benchmark(ledger, market)
        first, last = self._due_rows()
        row, traded = min(first - 1, last), None if ledger.is_new else ledger.state.rebalance.period
        upcoming = calendar.next_session(market.sessions[row], self.exchange).date()
        check_history(market, self.policy, traded, max(self.settings.start or upcoming, upcoming))
        if ledger.is_new:
            state = self.setup.new_state(self.settings.cash, market.sessions[row].date())
            state.benchmark = str(market.benchmark.name)
            ledger.begin(state)
        state = ledger.state
        if first <= last:
            self._await_adjustments(first, last)
            with ledger.transaction():
                if state.rebalance.period is None:
                    # A start that lay ahead has come; the days of waiting are no track record.
                    ledger.reopen(market.sessions[first - 1].date())
                for start, stop in itertools.pairwise(self._stages(first, last)):
                    self._follow_renames()
                    self._follow_rescaling()
                    journal = replay(market, start, stop - 1, self.policy, self.settings, state)
                    self._record(outcome.noting(self.policy, journal))
        if dry and first <= last + 1:
            self._follow_rescaling()
            outcome.planned_for = calendar.next_session(state.session, self.exchange).date()
            row = int(market.sessions.searchsorted(pd.Timestamp(state.session)))
            ahead = with_session(market, row, outcome.planned_for)
            journal = preview(ahead, self.policy, self.settings, state)
            outcome.planned = outcome.noting(self.policy, journal).trades

    def check(self) -> Iterator[str]:
        yield f"clock: the last finished session is {self._due}"
        self._due_rows()
        market = self._market
        yield f"data: {len(market.stocks)} stocks, through {market.sessions[-1]:%Y-%m-%d}"
        self.run(RunSummary(), dry=True)
        yield f"strategy: {self.policy.name} runs"

    def resolve(self, told: Instructions, *, overdue: bool) -> list[str]:
        if told != Instructions():
            raise SettingsError("--adopt, --other-cash and --write-off are for an outside broker.")
        state = self.ledger.state
        with self.ledger.transaction():
            done = self._follow_renames()
            self._check_holdings(resolving=True)
            if self._vanished():
                # Data that ends early lacks the latest bars of stocks that are alive and well.
                check_data(
                    self._market, state.session, state.session, self.exchange, accept_holes=True
                )
            for symbol in self._vanished():
                del state.anchors[symbol]
                state.drop_orders(symbol)
                detail = "it left the data; its order was dropped"
                if own := state.positions.pop(symbol, None):
                    price = self.settings.delisting_payout(own.mark)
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
        market = load_market(self.settings, self.setup.progress)
        check_tradable(market, self.settings)
        return market

    @functools.cached_property
    def _due(self) -> dt.date:
        finished = calendar.last_settled_session(calendar.now(), self.exchange)
        as_of = self.settings.as_of
        if as_of and as_of > max(finished, calendar.now().date()):
            raise SettingsError(f"--as-of {as_of} is in the future. Leave it out to act as of now.")
        return min(as_of or finished, finished)

    def _due_rows(self) -> tuple[int, int]:
        """The first and last rows to trade, once their data has been checked."""
        market, settings = self._market, self.settings
        sessions = market.sessions
        check_data(market, self._due, self._due, self.exchange, accept_holes=True)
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
            windows, period = self.policy.windows, self._period_on(since)
            if self.ledger.is_new or self.ledger.state.rebalance.period != period:
                since = windows.history_start(since)
            elif self._period_on(sessions[last].date()) != period:
                since = min(since, windows.history_start(sessions[last].date()))
            check_data(market, since, self._due, self.exchange, accept_holes=settings.accept_data)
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
        elif self._period_on(calendar.next_session(day, self.exchange).date()) != self._period_on(
            day
        ):
            # The period is over, so its old decision is not worth buying for a day.
            return last + 1
        return period_of(market, self.policy.windows, day, None).first

    def _period_on(self, day: dt.date) -> dt.date:
        return period_in_force(self.policy.windows, day, self.exchange)

    def _vanished(self) -> list[str]:
        anchors = self.ledger.state.anchors
        return [
            symbol
            for symbol, anchor in anchors.items()
            if math.isnan(self._open(symbol, anchor.date))
        ]

    def _check_holdings(self, *, resolving: bool) -> None:
        check_holdings(
            self.ledger.state.anchors, self._vanished(), self.settings, resolving=resolving
        )

    def _listed_successor(self, symbol: str, since: dt.date) -> str | None:
        renamed = self.current_symbol(symbol, since, self._due)
        found = find_symbol(renamed, self._market.close.columns)
        return None if found == symbol else found

    def _stages(self, first: int, last: int) -> list[int]:
        """The rows at which a replay starts anew, because a renamed stock's bars begin."""
        market, rows = self._market, {first, last + 1}
        for symbol in market.stocks:
            if new := self._listed_successor(symbol, self.ledger.state.session):
                rows.add(takeover_row(market, symbol, new) or first)
        return sorted(row for row in rows if first <= row <= last + 1)

    def _follow_renames(self) -> list[str]:
        """Move each stock that has run out of bars to the symbol that carries its prices on."""
        market, state, done = self._market, self.ledger.state, []
        upcoming = int(market.sessions.searchsorted(pd.Timestamp(state.session), "right"))
        for old, anchor in list(state.anchors.items()):
            is_there = not math.isnan(self._open(old, anchor.date))
            if is_there and not math.isnan(market.close[old].iloc[-1]):
                continue
            listed = self._listed_successor(old, dt.date.fromisoformat(anchor.date))
            new = listed or same_history(market, state, old)
            if new is None or new in state.anchors:
                continue
            row = takeover_row(market, old, new) if is_there else 0
            if row is None:
                continue
            if math.isnan(self._open(new, anchor.date)):
                # The histories are separate, so a share of the old one is a share as traded.
                row = takeover_row(market, old, new)
                if not listed or row is None or row > upcoming:
                    continue
                column = market.columns_of(pd.Index([new]))
                scale = market.price_level(row, column)[0] / market.close[new].iloc[row]
                self._rescale(old)
                day = f"{market.sessions[row]:%Y-%m-%d}"
                state.anchors[old] = Anchor(day, float(self._open(new, day) * scale))
            state.rename(old, new)
            proof = "by the list of renames" if listed else "as the data has its prices there"
            self.ledger.note(state.session, old, "renamed", f"it is now {new}, {proof}")
            done.append(f"{old}: it is now {new}, {proof}")
        return done

    def _await_adjustments(self, first: int, last: int) -> None:
        """Only the data's newest bars can still be waiting for the vendor's adjustment."""
        market, first = self._market, max(first, last - 1)
        held = [s for s in self.ledger.state.positions if s in market.close]
        if last == len(market.sessions) - 1 and not self.settings.accept_data:
            await_splits(market.close[held].iloc[first - 1 : last], market.open[held].iloc[first:])

    def _follow_rescaling(self) -> None:
        """A split or dividend shrinks old adjusted prices; share counts grow to match."""
        state = self.ledger.state
        for symbol in self._vanished():
            raise NeedsAttentionError(
                f"The data no longer has {symbol}'s bar of {state.anchors[symbol].date}, which the "
                "ledger relies on. Restore its prices, or add those of its new symbol. If it was "
                "delisted, `sparsefolio paper resolve` turns it into cash at its last price."
            )
        for symbol in state.anchors:
            self._rescale(symbol)

    def _rescale(self, symbol: str) -> None:
        """One revised price is no corporate action: an earlier day's must have changed too."""
        state, closes = self.ledger.state, self._market.close[symbol]
        anchor = state.anchors[symbol]
        if math.isnan(price := self._open(symbol, anchor.date)):
            return
        # Ledgers of version 0.1 know only the latest closes.
        known = anchor.closes or [*state.recent_closes.get(symbol, {}).items()][:2]
        ratios = [close / closes.get(pd.Timestamp(day), math.nan) for day, close in known]
        ratios = [ratio for ratio in ratios if not math.isnan(ratio)]
        growth = anchor.price / price
        if ratios:
            is_unchanged = abs(ratios[0] - 1) < _RESCALED
            growth = 1.0 if is_unchanged else statistics.median([growth, *ratios, 1.0][:3])
        state.anchors[symbol] = self._anchor(symbol, anchor.date)
        if abs(growth - 1) < _RESCALED:
            return
        if symbol in state.rebalance.targets:
            state.rebalance.targets[symbol] *= growth
        if own := state.positions.get(symbol):
            own.shares, own.cost = own.shares * growth, own.cost / growth
            own.mark /= growth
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
            state.anchors[symbol] = self._anchor(symbol, day.isoformat())
        for symbol in state.rebalance.targets.keys() - state.positions.keys():
            opens = self._market.open[symbol].loc[: pd.Timestamp(state.session)].dropna()
            state.anchors[symbol] = self._anchor(symbol, f"{opens.index[-1]:%Y-%m-%d}")
        wanted = state.positions.keys() | state.rebalance.targets.keys()
        state.anchors = {symbol: at for symbol, at in state.anchors.items() if symbol in wanted}
        last = state.session.isoformat()
        state.recent_closes = {s: self._closes(s, last, RECENT_CLOSES) for s in state.anchors}

    def _anchor(self, symbol: str, date: str) -> Anchor:
        return Anchor(date, self._open(symbol, date), tuple(self._closes(symbol, date, 2).items()))

    def _closes(self, symbol: str, last: str, count: int) -> dict[str, float]:
        closes = self._market.close[symbol].loc[: pd.Timestamp(last)].dropna().tail(count)
        return {f"{day:%Y-%m-%d}": close for day, close in closes.to_dict().items()}

    def _open(self, symbol: str, date: str) -> float:
        opens = self._market.open
        return (
            float(opens[symbol].get(pd.Timestamp(date), math.nan)) if symbol in opens else math.nan
        )
