"""Whose the broker's cash is. The ledger never holds any that the broker lacks."""

import datetime as dt
import functools
from collections.abc import Sequence
from dataclasses import dataclass

from sparsefolio.brokers.interface import FilledOrder
from sparsefolio.market import calendar
from sparsefolio.paper.ledger import Fill, Ledger
from sparsefolio.paper.outside.corporate_actions import UNEXPLAINED
from sparsefolio.paper.state import CASH, BrokerRecords, Claim, Movement

_CENT = 0.005
_WORTH_A_NOTE = 1.0
# The shares of the equity that pass for interest or a dividend, and for fees.
_LARGEST_INCOME = 0.02
_LARGEST_FEE = 0.005
# A sale's proceeds may count as cash only this many sessions later.
_SETTLEMENT_SESSIONS = 2


@dataclass(frozen=True)
class CashBalance:
    """The broker's cash is the strategy's, other people's, and a gap that is yet to be assigned."""

    ledger: Ledger
    records: BrokerRecords
    at_broker: float
    today: dt.date
    exchange: str
    other_orders: Sequence[FilledOrder]

    @functools.cached_property
    def _settling_days(self) -> list[dt.date]:
        days = calendar.schedule(self.today - dt.timedelta(days=30), self.today, self.exchange)
        return [day.date() for day in days.index[-1 - _SETTLEMENT_SESSIONS :]]

    @property
    def recent_proceeds(self) -> list[float]:
        """Of the sales since each day whose sales the broker may not have paid; the most first."""
        own = [fill for fill in self.ledger.fills(self._settling_days[0]) if fill.quoted]
        trades: list[Fill | FilledOrder] = [*own, *self.other_orders]
        return [
            sum(max(-one.shares * one.price, 0) for one in trades if one.date >= day)
            for day in self._settling_days
        ]

    @property
    def missing(self) -> float:
        return self.ledger.state.cash + self.records.foreign_cash - self.at_broker

    @property
    def gap(self) -> float:
        """Proceeds count as paid if they are just what is missing."""
        missing = self.missing
        gap = min((unpaid - missing for unpaid in (0.0, *self.recent_proceeds)), key=abs)
        return gap if abs(gap) <= self._leeway + self._largest_fee else -missing

    @property
    def shortfall(self) -> float:
        lacking = self.ledger.state.cash - max(self.at_broker, 0.0)
        return lacking if lacking > _CENT + self.recent_proceeds[0] + self._leeway else 0.0

    @property
    def _leeway(self) -> float:
        return sum(self.records.leeway.values())

    @property
    def _largest_fee(self) -> float:
        return _LARGEST_FEE * self.ledger.state.equity

    def awaits_buys(self, session: dt.date, may_lack_orders: bool) -> bool:
        """Whether cash has gone in this session that the strategy's lost buys may have taken."""
        is_missed = may_lack_orders and self.missing > self._largest_fee
        self.records.cash_missed = (self.records.cash_missed or session) if is_missed else None
        return self.records.cash_missed == session

    @property
    def is_sole(self) -> bool:
        return abs(self.records.foreign_cash) < _WORTH_A_NOTE and not self.ledger.state.foreign

    def move(self, date: dt.date, cause: str, own: float = 0.0, foreign: float = 0.0) -> None:
        self.ledger.state.cash += own
        self.records.foreign_cash += foreign
        self.records.movements.append(Movement(date, CASH, cause, own, foreign))

    def unclaimed(self, since: dt.date) -> float:
        """The cash that has come in since that day without a known cause."""
        return max(self.gap, 0) + sum(m.own + m.foreign for m in self._early(since))

    def take(self, amount: float, since: dt.date) -> float:
        """Set up to `amount` of the unclaimed cash free, to be assigned; gives how much."""
        for move in self._early(since):
            part = min(max(amount - max(self.gap, 0), 0), move.own + move.foreign)
            if move.own:
                move.own -= part
                self.ledger.state.cash -= part
            else:
                move.foreign -= part
                self.records.foreign_cash -= part
        return min(amount, max(self.gap, 0))

    def pay_claims(self) -> None:
        claims = self.records.claims
        exact = [c for c in claims if abs(c.own + c.foreign - self.unclaimed(c.date)) < 2 * _CENT]
        for claim in sorted(claims, key=lambda c: (c not in exact, c.kind != "merger", c.date)):
            self._pay(claim)
        claims[:] = [claim for claim in claims if claim.own + claim.foreign > _CENT]

    def assign_the_rest(self) -> None:
        """Small amounts in an account that is all the strategy's are its own; others are not."""
        state = self.ledger.state
        if (back := min(state.cash_apart, self.at_broker - state.cash)) > _CENT:
            state.cash, state.cash_apart = state.cash + back, round(state.cash_apart - back, 2)
            self.records.foreign_cash = max(self.records.foreign_cash - back, 0.0)
            self.ledger.note(self.today, "", "returned", f"{back:,.2f} in cash is no longer apart")
        gap, is_sole = self.gap, self.is_sole
        is_small = -self._largest_fee <= gap <= _LARGEST_INCOME * state.equity
        if _CENT < abs(gap) <= self._leeway:
            self.move(self.today, "guessed prices", own=gap)
            cure = (
                "" if is_sole else ". If it is yours, let it settle, then resolve with --other-cash"
            )
            self._note(gap, f"it was taken for the error in the strategy's guessed fills{cure}")
        elif abs(gap) > _CENT and is_sole and is_small:
            self.move(self.today, UNEXPLAINED, own=gap)
            self._note(gap, "it was taken for the strategy's interest, dividends or fees")
        elif abs(gap) > _CENT:
            self.move(self.today, UNEXPLAINED, foreign=gap)
            if is_sole and gap > 0:
                self._note(gap, "it was taken for a deposit, which is not the strategy's")
        if 0 < (lacking := self.shortfall) <= self._largest_fee:
            self.move(self.today, "fees", -lacking, lacking)
            self._note(-lacking, "it was taken for the strategy's fees")
        # Until the sales have surely settled, the error of a guess may not show in full.
        since = self._settling_days[0] if self.recent_proceeds[0] else dt.date.max
        self.records.leeway = {day: n for day, n in self.records.leeway.items() if day > since}

    def _pay(self, claim: Claim) -> None:
        total = claim.own + claim.foreign
        paid = self.take(total, claim.date)
        if paid < _CENT:
            return
        own = paid * claim.own / total
        # A merger's cash takes the place of its shares on the same day.
        date = claim.date if claim.kind == "merger" else self.today
        self.move(date, claim.kind, own, paid - own)
        claim.own, claim.foreign = claim.own - own, claim.foreign - (paid - own)
        if claim.kind == "fraction":
            # Its amount was only an upper bound.
            claim.own = claim.foreign = 0.0
        if own:
            self.records.revalue_from = min(date, self.records.revalue_from or date)
            self.ledger.note(self.today, claim.symbol, claim.kind, f"the broker paid {own:,.2f}")

    def _early(self, since: dt.date) -> list[Movement]:
        return [
            move
            for move in self.records.movements
            if (move.symbol, move.cause) == (CASH, UNEXPLAINED)
            and move.date >= since
            and move.own + move.foreign > 0
        ]

    def _note(self, amount: float, guess: str) -> None:
        if abs(amount) >= _WORTH_A_NOTE:
            detail = f"the broker's cash changed by {amount:+,.2f} without a record; {guess}"
            self.ledger.note(self.today, "", "cash", detail)
