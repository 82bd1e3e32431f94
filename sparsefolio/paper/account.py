"""What the paper commands ask of an account, and what a run reports back."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from sparsefolio.decisions.history import fields_used
from sparsefolio.decisions.policy import Policy
from sparsefolio.paper.ledger import Fill
from sparsefolio.paper.state import AccountState, RememberedOptions
from sparsefolio.plugins.configuring import name_of
from sparsefolio.progress import Progress
from sparsefolio.settings.paper import LOCAL, PaperSettings
from sparsefolio.strategies.journal import Journal, Trade


@dataclass
class RunSummary:
    """What a run has to say besides what it wrote in the ledger.

    Attributes:
        warnings: About the data. Those about unused fields of `--data` are not shown.
        planned: In a dry run, the orders of the session `planned_for`, at the latest prices.
        waits_for_open: Whether orders are due that the closed exchange cannot take.
    """

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    planned: Sequence[Trade | Fill] = field(default_factory=list)
    planned_for: dt.date | None = None
    waits_for_open: bool = False
    fields_used: set[str] = field(default_factory=set)

    def noting(self, policy: Policy, journal: Journal) -> Journal:
        """`journal`, once the fields that its decisions used have been noted."""
        self.fields_used |= fields_used(policy, journal.decisions.values())
        return journal


@dataclass(frozen=True)
class AccountSetup:
    """What a command runs an account with.

    Attributes:
        recorded: The settings whose changes the track record points out.
        is_changed: Whether the options differ from those that the ledger had.
    """

    settings: PaperSettings
    policy: Policy
    options: RememberedOptions
    recorded: dict[str, object]
    is_changed: bool
    progress: Progress

    def new_state(self, cash: float, session: dt.date) -> AccountState:
        broker = name_of(self.settings.broker or LOCAL)
        return AccountState(
            broker, self.policy.name, cash, session, settings=self.recorded, options=self.options
        )


@dataclass(frozen=True)
class Instructions:
    """What the user has told `resolve`. `adopt` has other people's shares, where those changed."""

    adopt: Mapping[str, float | None] = field(default_factory=dict)
    other_cash: float | None = None
    write_off: bool = False


class PaperAccount(Protocol):
    """A place to paper-trade. It holds the ledger and the setup."""

    def run(self, outcome: RunSummary, *, dry: bool) -> None:
        """Do whatever is due."""

    def check(self) -> Iterator[str]:
        """Test what a run needs without trading, and name each thing that works."""

    def resolve(self, told: Instructions, *, overdue: bool) -> list[str]:
        """Accept the broker's and the data's side of each mismatch, and say what was done.

        If runs have been unfinished for too long, what they wait for is given up as well.
        """
