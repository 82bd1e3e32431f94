"""What happens to an account between its trades: interest, borrow fees and margin calls."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

from sparsefolio.brokers.costs import overnight
from sparsefolio.settings.run import MAINTENANCE_MARGIN
from sparsefolio.strategies.journal import ACCOUNT, Event, EventKind, Journal
from sparsefolio.strategies.trader import OpenTrader


@dataclass
class MarginAccount:
    """Unless it `may_be_short`, only the interest applies."""

    trader: OpenTrader
    journal: Journal
    may_be_short: bool

    def open_session(self) -> bool:
        """Book the night's interest and fee. True if the last close brought a margin call."""
        trader, bars, account = self.trader, self.trader.bars, self.trader.account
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
        trader, state = self.trader, self.trader.state
        if not self.may_be_short or state.is_bankrupt or not (equity <= 0 or state.targets):
            return
        positions = trader.positions()
        closes = {symbol: trader.bars.last_close(symbol) for symbol in positions | state.targets}
        now, wanted = _sides(positions, closes), _sides(positions | state.targets, closes)
        if equity < 0 or (equity == 0 and now[1]):
            state.is_bankrupt = True
            self._report("bankrupt", f"equity closed at {equity:,.0f}, so the run ends here")
        elif (now[1] or wanted[1]) and state.waiting & state.targets.keys():
            sides = [
                "{:.1%} long and {:.1%} short".format(*(v / equity for v in own))
                for own in (now, wanted)
            ]
            self._report("exposure", f"{sides[0]} while orders wait, for a target of {sides[1]}")

    def _is_closing(self) -> bool:
        """Whether an earlier margin call is still being worked off."""
        targets = self.trader.state.targets
        return bool(targets) and targets == dict.fromkeys(self.trader.positions(), 0.0)

    def _report(self, event: EventKind, detail: str) -> None:
        self.journal.events.append(Event(self.trader.today, ACCOUNT, event, detail))


def _sides(shares: Mapping[str, float], closes: Mapping[str, float]) -> tuple[float, float]:
    """The value of the long positions, and that of the short ones as a positive number."""
    values = [own * closes[symbol] for symbol, own in shares.items()]
    return sum(v for v in values if v > 0), -sum(v for v in values if v < 0)
