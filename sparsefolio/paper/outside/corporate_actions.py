"""What corporate actions make of an account's shares, and whether the broker has done so yet."""

import datetime as dt
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from sparsefolio.brokers.interface import CorporateAction
from sparsefolio.market.symbols import symbol_key
from sparsefolio.paper.ledger import Fill
from sparsefolio.paper.outside.order_tracker import DECIMALS
from sparsefolio.paper.state import Movement

SAME_SHARES = 1e-6
UNEXPLAINED = "unexplained"
OTHER_ORDER = "another order"
_MOST_AT_ONCE = 8


@dataclass(frozen=True, order=True)
class Action:
    """A corporate action, with its symbols in `symbol_key`'s form."""

    date: dt.date
    symbol: str
    parts: tuple[tuple[str, float], ...]
    cash: float = 0.0

    @classmethod
    def of(cls, listed: CorporateAction) -> "Action":
        parts = tuple(sorted((symbol_key(s), ratio) for s, ratio in listed.shares.items()))
        return cls(listed.date, symbol_key(listed.symbol), parts, listed.cash)

    @property
    def shares(self) -> dict[str, float]:
        return dict(self.parts)

    @property
    def symbols(self) -> set[str]:
        return {self.symbol, *self.shares}

    @property
    def ends_the_stock(self) -> bool:
        return self.symbol not in self.shares

    @property
    def kind(self) -> str:
        if self.shares == {self.symbol: 1}:
            return "dividend"
        if not self.ends_the_stock:
            return "split" if len(self.parts) == 1 else "spin-off"
        return "renamed" if [*self.shares.values()] == [1] and not self.cash else "merger"

    @property
    def id(self) -> str:
        """Stays the same if a ratio is corrected. Two dividends can share a day."""
        amount = f" {self.cash:.6g}" * (self.kind == "dividend")
        return f"{self.kind} {self.symbol} {self.date} {'+'.join(self.shares)}{amount}"

    def __str__(self) -> str:
        if self.kind == "split":
            return f"{self.symbol} split {self.parts[0][1]:g} for 1 on {self.date}"
        if self.kind == "renamed":
            return f"{self.symbol} became {self.parts[0][0]} on {self.date}"
        gains = [f"{ratio:g} {symbol}" for symbol, ratio in self.parts]
        gains += [f"{self.cash:,.4f} in cash"] if self.cash else []
        return f"each {self.symbol} became {' and '.join(gains) or 'worthless'} on {self.date}"


@dataclass
class ShareCounts:
    """The strategy's and other people's shares, with what has changed them lately."""

    own: defaultdict[str, float]
    foreign: defaultdict[str, float]
    movements: list[Movement]
    fills: Sequence[Fill]
    entitled: dict[Action, tuple[float, float]] = field(default_factory=dict)

    def gap(self, symbol: str, at_broker: Mapping[str, float]) -> float:
        return at_broker.get(symbol, 0.0) - self.own[symbol] - self.foreign[symbol]

    def move(self, movement: Movement) -> None:
        symbol = movement.symbol
        self.own[symbol] = round(self.own[symbol] + movement.own, DECIMALS)
        self.foreign[symbol] = round(self.foreign[symbol] + movement.foreign, DECIMALS)
        self.movements.append(movement)

    def entitlement(self, action: Action) -> tuple[float, float]:
        """The strategy's and the others' shares that the action applies to."""
        symbol, date = action.symbol, action.date
        own, foreign = self.own[symbol], self.foreign[symbol]
        fills = [fill for fill in self.fills if symbol_key(fill.symbol) == symbol]
        moves = [move for move in self.movements if move.symbol == symbol]
        later = sum(move.own for move in moves if move.date > date)
        if action.ends_the_stock:
            # Shares that were first bought afterwards are of another company with that symbol.
            had = own - later - sum(f.shares for f in fills if f.date > date and f.quoted)
            own -= sum(fill.shares for fill in self.written_off(action))
            foreign -= sum(m.foreign for m in moves if m.cause == UNEXPLAINED and m.date >= date)
            own *= had > SAME_SHARES or bool(self.written_off(action))
        else:
            own -= later + sum(fill.shares for fill in fills if fill.date >= date)
            foreign -= sum(
                move.foreign
                for move in moves
                if move.date > date
                or (move.date == date and move.cause in (UNEXPLAINED, OTHER_ORDER))
            )
        return max(round(own, DECIMALS), 0.0), max(round(foreign, DECIMALS), 0.0)

    def written_off(self, action: Action) -> list[Fill]:
        """What `resolve` counted as sold before the action was known."""
        return [
            fill
            for fill in self.fills
            if symbol_key(fill.symbol) == action.symbol
            and fill.date >= action.date
            and not fill.quoted
        ]

    def booking_day(self, action: Action) -> dt.date:
        """A stock that was written off stood in the record until then, so its successor waits."""
        written_off = self.written_off(action) if action.ends_the_stock else []
        return max([action.date, *(fill.date for fill in written_off)])

    def after(
        self, actions: Sequence[Action], at_broker: Mapping[str, float]
    ) -> "ShareCounts | None":
        """The counts after `actions`, if those are what the broker holds; otherwise None."""
        counts = ShareCounts(self.own.copy(), self.foreign.copy(), [*self.movements], self.fills)
        symbols = set().union(*(action.symbols for action in actions))
        # Shares that came or went before the action was listed.
        early = [
            move
            for move in self.movements
            if move.cause == UNEXPLAINED and move.symbol in symbols and move.date >= actions[0].date
        ]
        for move in early:
            counts.movements.remove(move)
            counts.foreign[move.symbol] -= move.foreign
        start, rounding = len(counts.movements), defaultdict[str, float](float)
        for action in actions:
            counts._apply(action, rounding)
        new = counts.movements[start:]
        for symbol in sorted(symbols):
            gap, allowed = counts.gap(symbol, at_broker), rounding[symbol] + SAME_SHARES
            unrelated = [move for move in early if move.symbol == symbol]
            if abs(gap) >= allowed:
                for move in unrelated:
                    counts.move(move)
                gap = counts.gap(symbol, at_broker)
            if abs(gap) >= allowed:
                return None
            if round(gap, DECIMALS) and (own := [move for move in new if move.symbol == symbol]):
                counts._round(own[-1], gap)
        is_visible = any(abs(move.own + move.foreign) > SAME_SHARES for move in new)
        is_visible |= any(a.ends_the_stock and counts.entitled[a][0] for a in actions)
        return counts if is_visible else None

    def _apply(self, action: Action, rounding: defaultdict[str, float]) -> None:
        """`rounding` gathers how far each count may be off, as brokers pay fractions in cash."""
        own, foreign = self.entitled[action] = self.entitlement(action)
        source, carried, day = action.symbol, rounding[action.symbol], self.booking_day(action)
        for symbol, ratio in action.parts:
            gain = ratio - (symbol == source)
            split = ratio if symbol == source else 1.0
            if gain:
                self.move(Movement(day, symbol, action.id, own * gain, foreign * gain, split))
                exact = (own + foreign) * ratio
                rounding[symbol] += carried * gain + (abs(exact - round(exact)) > SAME_SHARES)
        if action.ends_the_stock:
            gone = min(own, self.own[source]), self.foreign[source]
            self.move(Movement(day, source, action.id, -gone[0], -gone[1]))

    def _round(self, movement: Movement, gap: float) -> None:
        """Share a rounded fraction out in proportion, so that two ledgers agree on the total."""
        symbol, total = movement.symbol, movement.own + movement.foreign
        own = gap * movement.own / total if total else 0.0
        if movement.foreign:
            # Whole shares stay whole, and a tie goes to the larger holder.
            is_whole = abs(gap) > SAME_SHARES and not round(self.own[symbol] - movement.own, 6) % 1
            is_larger = abs(movement.own) > abs(movement.foreign)
            lift = (0.5 + (SAME_SHARES if is_larger else -SAME_SHARES)) if is_whole else 1e-3
            scale = 1 if is_whole else 10**DECIMALS
            own = math.floor((self.own[symbol] + own) * scale + lift) / scale - self.own[symbol]
        self.movements.remove(movement)
        self.own[symbol] -= movement.own
        self.foreign[symbol] -= movement.foreign
        self.move(replace(movement, own=movement.own + own, foreign=movement.foreign + gap - own))


def in_order(actions: Iterable[Action]) -> list[Action]:
    """By day. Within one, a stock must exist before it can split, and ends last of all."""
    listed = sorted(actions)
    born = {(a.date, s) for a in listed for s in a.shares if s != a.symbol}
    return sorted(listed, key=lambda a: (a.date, (a.date, a.symbol) in born, a.ends_the_stock))


def combinations(actions: Sequence[Action]) -> Iterator[Sequence[Action]]:
    """The sets of actions that the broker may have carried out, the largest first.

    Those that share a symbol must be tried together, since only their sum can be seen.
    """
    groups: list[set[str]] = []
    for action in actions:
        joined = action.symbols.union(*(g for g in groups if g & action.symbols))
        groups = [*(group for group in groups if not group & joined), joined]
    for group in groups:
        related = [action for action in actions if action.symbol in group][-_MOST_AT_ONCE:]
        for size in range(len(related), 0, -1):
            yield from itertools.combinations(related, size)
