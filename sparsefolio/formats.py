"""Every stored format, with the steps that bring an older version of it up to date.

To change a format, append a step to its `upgrades`. That raises its version, and an old file then
goes through each later step in turn. Never edit a step that was released.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Generic, TypeVar

from pydantic import BeforeValidator

Step = TypeVar("Step")
Content = dict[str, Any]


def _nan_if_null(value: object) -> object:
    return math.nan if value is None else value


Figure = Annotated[float, BeforeValidator(_nan_if_null)]
"""A stored number. One that does not exist is NaN in memory, and null in JSON."""


class UnknownVersionError(ValueError):
    """A file's version is later than this release knows, or is no version at all."""


@dataclass(frozen=True)
class StoredFormat(Generic[Step]):
    """`upgrades[0]` turns version 1 into version 2, and so on."""

    upgrades: tuple[Step, ...] = ()

    @property
    def version(self) -> int:
        """The version that is written."""
        return len(self.upgrades) + 1

    def steps_from(self, version: object) -> tuple[Step, ...]:
        """The upgrades that a file of this version still needs, in order."""
        if not isinstance(version, int) or not 1 <= version <= self.version:
            raise UnknownVersionError(
                f"has format version {version!r}, and this sparsefolio reads up to version "
                f"{self.version}"
            )
        return self.upgrades[version - 1 :]


DictFormat = StoredFormat[Callable[[Content], Content]]


def upgraded(stored_format: DictFormat, content: Content, version: object) -> Content:
    for step in stored_format.steps_from(version):
        content = step(content)
    return content


def _mark_the_earlier_rule(summary: Content) -> Content:
    """Version 1 had no test for skill, and no daily values of the benchmark and the universe."""
    strategies = {
        name: strategy | {"skill": None, "ranking": None}
        for name, strategy in summary["strategies"].items()
    }
    return summary | {"strategies": strategies, "is_from_version_1": True}


def _add_kinds_of_warnings(summary: Content) -> Content:
    """Version 2 kept only the texts of warnings and doubts."""

    def details(texts: list[str]) -> list[Content]:
        return [{"kind": "other", "severity": "normal", "text": text} for text in texts]

    strategies = {}
    for name, strategy in summary["strategies"].items():
        skill = strategy["skill"]
        if skill:
            skill = {"doubt_details": details(skill["doubts"])} | skill
        strategies[name] = strategy | {"skill": skill}
    return {"warning_details": details(summary["warnings"])} | summary | {"strategies": strategies}


def _add_rebalance_days(summary: Content) -> Content:
    """Version 3 did not list them. None tells the reader to take them from the tables."""
    strategies = {
        name: strategy | {"rebalance_days": None}
        for name, strategy in summary["strategies"].items()
    }
    return summary | {"strategies": strategies}


def _add_highs_lows_and_splits(columns: Content) -> Content:
    return columns | dict.fromkeys(("high", "low", "split", "raw_close"), math.nan)


def _make_anew(_: Content) -> Content:
    """For stored work that can be done again."""
    return {}


RUN_FILE = DictFormat()
FILE_LIST = DictFormat()
SIMULATION_FOLDER = DictFormat()
RANKING_CACHE = DictFormat()
SWEEP_STORE = DictFormat((_make_anew,))
DOWNLOAD_CACHE = DictFormat((_add_highs_lows_and_splits,))

RESULTS_FOLDER = DictFormat((_mark_the_earlier_rule, _add_kinds_of_warnings, _add_rebalance_days))
"""The steps are for a Result's summary.json. A sweep's has the same version and only gains keys."""

# The steps of the two databases are SQL statements.
RESEARCH_LOG = StoredFormat[tuple[str, ...]]((("ALTER TABLE tries ADD COLUMN family INTEGER",),))
PAPER_LEDGER = StoredFormat[tuple[str, ...]](
    (
        ("ALTER TABLE orders ADD COLUMN commission REAL DEFAULT 0",),
        # Version 3 added only fields of the state, which have defaults.
        (),
    )
)
