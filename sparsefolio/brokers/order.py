"""An order at an outside broker."""

import re
from dataclasses import dataclass

# A day order in one of these states is over, but a broker may still report a fill for it.
LAPSED = ("done_for_day", "calculated", "abandoned")
REFUSED = ("rejected", "untradable")
ENDED = ("filled", "canceled", "expired", "replaced", "unsent", "adopted", *REFUSED, *LAPSED)
UNKNOWN = "unknown"
# The broker has not confirmed these. It has no record of a planned order, and cannot tell whether
# it has an unknown one.
UNANSWERED = ("planned", UNKNOWN)


def ledger_of(client_id: str) -> str | None:
    """The id of the ledger that made an order. Version 0.1 put a hyphen before it."""
    match = re.match(r"sf-?([0-9a-f]{8})", client_id.lower())
    return match[1] if match else None


@dataclass
class Order:
    """An order for a broker. `shares` and `filled` are signed; `value` is filled × price."""

    client_id: str
    date: str
    symbol: str
    shares: float
    quoted: float
    status: str = "planned"
    filled: float = 0.0
    value: float = 0.0
    reason: str = ""
    commission: float = 0.0

    @property
    def is_open(self) -> bool:
        """A status that we do not know counts as open."""
        return self.status not in ENDED
