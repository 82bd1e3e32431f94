"""Whose the broker's cash is. The ledger never holds any that the broker lacks."""

import datetime as dt
from dataclasses import dataclass

from sparsefolio.paper.ledger import Ledger
from sparsefolio.paper.outside.corporate_actions import UNEXPLAINED
from sparsefolio.paper.state import CASH, BrokerRecords, Claim, Movement

_CENT = 0.005
_WORTH_A_NOTE = 1.0
# The shares of the equity that pass for interest or a dividend, and for fees.
_LARGEST_INCOME = 0.02
_LARGEST_FEE = 0.005


@dataclass(frozen=True)
class CashBalance:
    """The broker's cash is the strategy's, other people's, and a gap that is yet to be assigned."""

    ledger: Ledger
    records: BrokerRecords
    at_broker: float
    today: dt.date

    @property
    def gap(self) -> float:
        return self.at_broker - self.ledger.state.cash - self.records.foreign_cash

    @property
    def shortfall(self) -> float:
        lacking = self.ledger.state.cash - max(self.at_broker, 0.0)
        return lacking if lacking > _CENT else 0.0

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
        state, gap = self.ledger.state, self.gap
        is_sole = abs(self.records.foreign_cash) < _WORTH_A_NOTE and not state.foreign
        is_small = -_LARGEST_FEE * state.equity <= gap <= _LARGEST_INCOME * state.equity
        if abs(gap) > _CENT and is_sole and is_small:
            self.move(self.today, UNEXPLAINED, own=gap)
            self._note(gap, "it was taken for the strategy's interest, dividends or fees")
        elif abs(gap) > _CENT:
            self.move(self.today, UNEXPLAINED, foreign=gap)
            if is_sole and gap > 0:
                self._note(gap, "it was taken for a deposit, which is not the strategy's")
        if 0 < (lacking := self.shortfall) <= _LARGEST_FEE * state.equity:
            self.move(self.today, "fees", -lacking, lacking)
            self._note(-lacking, "it was taken for the strategy's fees")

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
