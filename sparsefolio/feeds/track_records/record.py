"""What the reader hands back, and what it notes on the way."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

from sparsefolio.notices import Notice, grave

Deposits = Literal["known", "unknown", "assumed none"]


@dataclass(frozen=True, eq=False)
class TrackRecord:
    """A record as it was understood.

    Attributes:
        table: Dates × symbols of weights, or the account's worth without its deposits.
        what: What it was taken for, such as "monthly account values".
        doubts: Clauses for the verdict, each with what would settle it.
        deposits: Whether anything tells what was paid in and out. A bare Series of values is
            assumed to have had no deposits.
        amounts: The values as they were read, with their deposits. Returns and weights have none.
    """

    table: pd.DataFrame | pd.Series
    what: str
    warnings: Sequence[str] = ()
    doubts: Sequence[Notice] = ()
    deposits: Deposits = "known"
    amounts: pd.Series | None = None


@dataclass
class Notes:
    """The warnings and doubts that the steps of one reading collect."""

    warnings: list[str] = field(default_factory=list)
    doubts: list[Notice] = field(default_factory=list)

    def warn(self, sentence: str) -> None:
        self.warnings.append(Notice.of(sentence, "data"))

    def withhold_pass(self, clause: str) -> None:
        self.doubts.append(grave(clause, "data"))
