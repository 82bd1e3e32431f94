"""An order at an outside broker."""

from dataclasses import dataclass

# A day order in one of these states is over, but a broker may still report a fill for it.
LAPSED = ("done_for_day", "calculated", "abandoned")
_ENDED = ("filled", "canceled", "expired", "rejected", "untradable", "replaced", "unsent", *LAPSED)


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
        return self.status not in _ENDED
