"""What the paper commands ask of a broker, and what a run reports back."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

from sparsefolio.strategies.journal import Trade


@dataclass
class RunSummary:
    """What a run has to say besides what it wrote in the ledger.

    Attributes:
        planned: In a dry run, the orders of the session `planned_for`, at the latest prices.
    """

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    planned: list[Trade] = field(default_factory=list)
    planned_for: dt.date | None = None


class PaperAccount(Protocol):
    """A place to paper-trade. It holds the ledger, the policy and the settings."""

    def run(self, outcome: RunSummary, *, dry: bool) -> None:
        """Do whatever is due."""

    def check(self) -> Iterator[str]:
        """Test what a run needs without trading, and name each thing that works."""

    def resolve(self) -> list[str]:
        """Accept the broker's and the data's side of each mismatch, and say what was done."""
