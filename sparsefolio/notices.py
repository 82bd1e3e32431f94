"""Warnings and doubts: texts that also have a kind and a severity."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from enum import IntEnum
from typing import Any, Literal, Self, TypedDict

_SHOWN = 5

Kind = Literal[
    # About the inputs
    "benchmark",
    "calendar",
    "data",
    "factors",
    "fills",
    "hindsight",
    "membership",
    "outage",
    "period-dates",
    "price-levels",
    "prices",
    "rate",
    "sample",
    "scores",
    "stale",
    "survivorship",
    # About a run
    "events",
    "flagged-bars",
    "options",
    "picks",
    "selector",
    "ties",
    "weights",
    # About results
    "changed",
    "failed-cell",
    "leak",
    "log",
    "risk",
    "unchecked",
    "other",
]


class Severity(IntEnum):
    MINOR = 0
    """An ordinary event that was handled by a stated rule."""
    NORMAL = 1
    GRAVE = 2
    """The figures may be wrong, or mean something else than they seem to."""


class Notice(str):
    """A warning, or a doubt about a verdict. A grave doubt withholds the pass.

    Attributes:
        fields: The fields of `--data` that it is about. A run that read none of them drops it.
    """

    kind: Kind
    severity: Severity
    fields: frozenset[str]

    def __new__(
        cls,
        text: str,
        kind: Kind = "other",
        severity: Severity = Severity.NORMAL,
        fields: Iterable[str] = (),
    ) -> Self:
        notice = super().__new__(cls, text)
        notice.kind, notice.severity, notice.fields = kind, severity, frozenset(fields)
        return notice

    @classmethod
    def of(cls, text: str, kind: Kind = "other") -> "Notice":
        """A plain text takes `kind`, and a Notice keeps its own."""
        return text if isinstance(text, Notice) else Notice(text, kind)

    @property
    def is_grave(self) -> bool:
        return self.severity == Severity.GRAVE

    def reworded(self, text: str) -> "Notice":
        return Notice(text, self.kind, self.severity, self.fields)

    def about(self, fields: Iterable[str]) -> "Notice":
        return Notice(self, self.kind, self.severity, self.fields.union(fields))


def grave(text: str, kind: Kind) -> Notice:
    return Notice(text, kind, Severity.GRAVE)


def minor(text: str, kind: Kind) -> Notice:
    return Notice(text, kind, Severity.MINOR)


def of_kind(kind: Kind, texts: Iterable[str]) -> list[Notice]:
    """The plain texts get `kind`, and the others keep their own."""
    return [Notice.of(text, kind) for text in texts]


def about_fields_read(texts: Iterable[str], read: Collection[str]) -> list[Notice]:
    """Without the notices that are only about fields of `--data` that nobody read."""
    notices = map(Notice.of, texts)
    return [notice for notice in notices if not notice.fields or notice.fields & set(read)]


class StoredNotice(TypedDict):
    """A Notice as JSON holds it."""

    kind: Kind
    severity: str
    text: str


def to_records(texts: Iterable[str]) -> list[StoredNotice]:
    """For JSON, which would keep only the text."""
    return [
        {"kind": notice.kind, "severity": notice.severity.name.lower(), "text": str(notice)}
        for notice in map(Notice.of, texts)
    ]


def from_records(records: Iterable[Mapping[str, Any]]) -> list[Notice]:
    return [
        Notice(record["text"], record["kind"], Severity[record["severity"].upper()])
        for record in records
    ]


def gravest_first(warnings: Iterable[str]) -> list[str]:
    """Each text once. Among equals, those about values that are used too early come first."""
    ordered = sorted(
        map(Notice.of, warnings),
        key=lambda notice: (-notice.severity, notice.kind not in ("period-dates", "hindsight")),
    )
    return list(dict.fromkeys(ordered))


def briefly(warnings: Sequence[str], rest_in: object) -> list[str]:
    """The gravest few as lines to print, and then a line that says where the others are."""
    notices = [Notice.of(text) for text in gravest_first(warnings)]
    shown = notices
    if len(notices) > _SHOWN:
        shown = [notice for notice in notices if notice.severity > Severity.MINOR][:_SHOWN]
    lines = [f"warning: {notice}" for notice in shown]
    hidden = len(notices) - len(shown)
    if hidden:
        count = f"{hidden} more" if shown else str(hidden)
        lines.append(f"{count} {'warning' if hidden == 1 else 'warnings'}: see {rest_in}")
    return lines
