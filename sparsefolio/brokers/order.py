"""An order at an outside broker."""

from dataclasses import dataclass

_ENDED = ("filled", "canceled", "expired", "rejected", "replaced", "unsent")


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

    @property
    def is_open(self) -> bool:
        """A status that we do not know counts as open."""
        return self.status not in _ENDED
