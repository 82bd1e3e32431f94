"""What happens to an account between its trades: interest, borrow fees and margin calls."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from sparsefolio.brokers.costs import overnight
from sparsefolio.settings.run import MAINTENANCE_MARGIN
from sparsefolio.strategies.journal import ACCOUNT, Event, EventKind, Journal
from sparsefolio.strategies.trader import OpenTrader


@dataclass
class MarginAccount:
    """Books interest. If the account `may_be_short`, it also books fees and checks the margin."""

    trader: OpenTrader
    journal: Journal
    may_be_short: bool

    def open_session(self) -> bool:
        """Book the night's interest and fee. True if the last close brought a margin call."""
        trader = self.trader
        bars = trader.bars
        account = trader.account
        long = short = 0.0
        if self.may_be_short:
            positions = trader.positions()
            closes = bars.closes_on(trader.today - dt.timedelta(days=1), positions)
            long, short = _sides(positions, closes)
        cash = trader.strategy.broker.getcash()
        if short or (account.cash_interest and not trader.state.is_bankrupt):
            rate = bars.risk_free() if account.cash_interest else 0.0
            interest, fee = overnight(account, cash, short, rate, bars.sessions_per_year())
            trader.broker.pay_interest(interest - fee)
            if short:
                self.journal.borrow_fees[trader.today] = fee
        equity = cash + long - short
        if not (long or short) or equity >= MAINTENANCE_MARGIN * (long + short):
            return False
        if not self._is_closing():
            detail = (
                f"equity of {equity:,.0f} was under {MAINTENANCE_MARGIN:.0%} of the gross value of "
                f"{long + short:,.0f} at the last close, so everything is closed"
            )
            self._report("margin call", detail)
        return True

    def close_session(self, equity: float) -> None:
        """Report a bankruptcy, or an exposure that waiting orders keep from its target."""
        trader = self.trader
        state = trader.state
        if not self.may_be_short or state.is_bankrupt or not (equity <= 0 or state.targets):
            return
        positions = trader.positions()
        closes = {symbol: trader.bars.last_close(symbol) for symbol in positions | state.targets}
        now = _sides(positions, closes)
        wanted = _sides(positions | state.targets, closes)
        if equity < 0 or (equity == 0 and now.short):
            state.is_bankrupt = True
            self._report("bankrupt", f"equity closed at {equity:,.0f}, so the run ends here")
        elif (now.short or wanted.short) and state.waiting & state.targets.keys():
            detail = (
                f"{now.in_words(equity)} while orders wait, "
                f"for a target of {wanted.in_words(equity)}"
            )
            self._report("exposure", detail)

    def _is_closing(self) -> bool:
        """Whether an earlier margin call is still being carried out."""
        targets = self.trader.state.targets
        return bool(targets) and targets == dict.fromkeys(self.trader.positions(), 0.0)

    def _report(self, event: EventKind, detail: str) -> None:
        self.journal.events.append(Event(self.trader.today, ACCOUNT, event, detail))


class _Sides(NamedTuple):
    """The value of the long positions, and that of the short ones as a positive number."""

    long: float
    short: float

    def in_words(self, equity: float) -> str:
        return f"{self.long / equity:.1%} long and {self.short / equity:.1%} short"


def _sides(positions: Mapping[str, float], closes: Mapping[str, float]) -> _Sides:
    values = [shares * closes[symbol] for symbol, shares in positions.items()]
    return _Sides(
        long=sum(value for value in values if value > 0),
        short=-sum(value for value in values if value < 0),
    )
