"""What paper trading asks of an outside broker. docs/brokers.md describes it for plugin writers."""

import datetime as dt
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from sparsefolio.errors import TryLaterError

ATTEMPTS = 5
FIRST_PAUSE_SECONDS = 1.0
_LONGEST_PAUSE_SECONDS = 65.0


class OrderReport(NamedTuple):
    """An order as the broker has it. The figures are running totals.

    Attributes:
        status: open, filled, canceled, expired, rejected, or untradable for a stock that can
            never be bought, or unknown if the broker cannot tell. Any other word counts as open.
        filled: The shares filled so far.
        price: Their average price.
    """

    status: str
    filled: float = 0.0
    price: float = 0.0
    commission: float = 0.0
    reason: str = ""


class FilledOrder(NamedTuple):
    """What has been filled of any order in the account, whoever placed it. Sales are negative.

    `client_id` is the broker's own id for an order without one, or else empty.
    """

    client_id: str
    date: dt.date
    symbol: str
    shares: float
    price: float
    commission: float = 0.0


class CorporateAction(NamedTuple):
    """From `date`, each share of `symbol` has become `shares` and `cash`.

    A 4-for-1 split of A has shares {"A": 4}, a rename {"B": 1}, a spin-off {"A": 1, "C": 0.2}
    and a cash merger {}. A dividend has {"A": 1} and its cash.
    """

    symbol: str
    date: dt.date
    shares: Mapping[str, float]
    cash: float = 0.0


class Broker(Protocol):
    """The methods that every broker has. `CheckedBroker` lists the optional ones."""

    def account(self) -> tuple[str, float]:
        """The account's id and its cash, never its buying power, which includes margin."""

    def positions(self) -> Mapping[str, float]:
        """The shares of every stock in the account."""

    def prices(self, symbols: Sequence[str]) -> Mapping[str, float]:
        """The latest prices, of those symbols that have traded today."""

    def submit(self, client_id: str, symbol: str, shares: float) -> OrderReport:
        """Place a market order for the day, once. Sales are negative."""

    def look_up(self, client_id: str) -> OrderReport | None:
        """The order's report: None if it surely does not exist, and status unknown if unsure."""


class NoAnswerError(TryLaterError):
    """The request may or may not have taken effect. `pause` is the wait asked for, in seconds."""

    def __init__(self, broker: str, cause: str, pause: float = 0.0) -> None:
        super().__init__(f"{broker} gave no usable answer: {cause}. The next run carries on.")
        self.pause = pause


def back_off(attempt: int, error: NoAnswerError) -> None:
    """Wait twice as long after each failed attempt, or as long as the broker asked if longer."""
    seconds = max(FIRST_PAUSE_SECONDS * 2**attempt, error.pause)
    time.sleep(min(seconds, _LONGEST_PAUSE_SECONDS))
