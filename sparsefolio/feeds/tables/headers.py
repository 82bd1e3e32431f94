"""The roles of columns: by their names, or as `--columns` gives them."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from unicodedata import normalize

from sparsefolio.feeds.tables.vocabulary import VOCABULARIES
from sparsefolio.settings.data import ROLES, DataSettings

_ROLES = {
    kind: {name: (role, rank) for role in own for rank, name in enumerate(own[role].split())}
    for kind, own in VOCABULARIES.items()
}
_KEYS = {
    "holdings": ("symbol", "shares"),
    "renames": ("old", "new"),
    "record": ("jan", "dec"),
    **dict.fromkeys(("data", "scores", "membership", "tickers"), ("symbol",)),
}
BAR_ROLES = frozenset(
    {"adjusted", "close", "open", "adjusted_open", "volume", "adjusted_volume", "action"}
    | {"high", "low", "adjusted_high", "adjusted_low", "unadjusted", "dividend", "split"}
    | {"factor", "total_return"}
)

GivenRoles = Mapping[str, str]
"""The roles that `--columns` gives to headers, which are in the form of `header_key`."""

# A header whose role was given is rewritten as <<role>>header, so that every reader sees the role.
_GIVEN = re.compile(r"<<(\w+)>>(.*)", re.DOTALL)
_ADJUSTED = re.compile(r"(?<!un)adj(?:usted|ustment)?")
_TOTAL_RETURN_INDEX = re.compile(r"tot(al)?ret(urn)?index.*")

_UNIT = re.compile(r"(?<=\S)\s*[(\[][^()\[\]]*[)\]]\s*$")


@dataclass(frozen=True)
class TableKind:
    """What a reader looks for: one of `VOCABULARIES`, and the roles that the user has named."""

    name: str
    given: GivenRoles = field(default_factory=dict)

    @classmethod
    def of(cls, name: str, settings: DataSettings) -> "TableKind":
        own = ROLES[name][1] if name in ROLES else ()
        named = [(role, header) for role, header in settings.named_columns if role in own]
        return cls(
            name, {header_key(h): role.replace("adj_close", "adjusted") for role, h in named}
        )

    @property
    def keys(self) -> tuple[str, ...]:
        """A row that names these roles is a header, with or without dates below it."""
        return _KEYS.get(self.name, ())

    def roles(self, headers: Sequence[str]) -> dict[str, int]:
        return find_roles(with_roles(headers, self.given), self.name)


@lru_cache(maxsize=2**16)
def plain_name(header: str) -> str:
    """A header without case, punctuation or a unit in brackets: "Adj. Close ($)" is adjclose."""
    header = written_name(header)
    if "adj" not in header.casefold().partition("(")[2]:
        header = _UNIT.sub("", header)
    name = re.sub(r"[\W_]", "", header.casefold())
    return "totalreturnindex" if _TOTAL_RETURN_INDEX.fullmatch(name) else name


def header_key(header: str) -> str:
    return " ".join(normalize("NFKC", header).casefold().split())


def with_role(header: str, role: str) -> str:
    return f"<<{role}>>{written_name(header)}"


def with_roles(headers: Sequence[str], given: GivenRoles) -> list[str]:
    roles = [given.get(header_key(header)) if given else None for header in headers]
    return [
        with_role(name, role) if role else name for name, role in zip(headers, roles, strict=True)
    ]


def has_given_role(header: str) -> bool:
    return _GIVEN.fullmatch(header) is not None


def written_name(header: str) -> str:
    """The header as its file has it."""
    return given[2] if (given := _GIVEN.fullmatch(header)) else header


@lru_cache(maxsize=2**16)
def _role_and_rank(header: str, kind: str) -> tuple[str, int] | None:
    if given := _GIVEN.fullmatch(header):
        return given[1], -1
    name, known = plain_name(header), _ROLES[kind]
    if name in known:
        return known[name]
    # Any name of a price, with "adjusted" before or after it.
    role, rank = known.get(_ADJUSTED.sub("", name, count=1), ("", 0))
    role = "adjusted" if role == "close" else f"adjusted_{role}"
    return (role, len(known) + rank) if role in VOCABULARIES[kind] else None


def role_of(header: str, kind: str = "prices") -> str | None:
    return (_role_and_rank(header, kind) or (None, 0))[0]


def find_roles(headers: Sequence[str], kind: str = "prices") -> dict[str, int]:
    """The position of the best column for each role that the headers fill."""
    found = [(_role_and_rank(header, kind), at) for at, header in enumerate(headers)]
    ranked = sorted(((known, at) for known, at in found if known), reverse=True)
    return {role: at for (role, _), at in ranked}


def columns_option(role: str, header: str) -> str:
    """The flag that gives a column a role, ready to paste into a shell."""
    return "--columns " + shlex.quote(f"{role}={written_name(header)}")


def is_unnamed(header: str) -> bool:
    """Whether it is blank, or pandas' stand-in for a blank."""
    return (
        re.fullmatch(r"|unnamed\d+(level\d+)?|level\d|indexlevel\d+", plain_name(header))
        is not None
    )


def split_levels(upper: Sequence[str], lower: Sequence[str]) -> tuple[list[str], list[str]] | None:
    """Two header rows as (fields, symbols), in whichever order they came; None if not so."""

    def field_share(row: Sequence[str]) -> float:
        named = [cell for cell in row if cell and role_of(cell) not in ("date", "symbol")]
        roles = [role_of(cell) for cell in named]
        if not {"close", "adjusted"} & set(roles):
            return 0.0
        if any(map(has_given_role, named)):
            return 1.0
        return sum(role in BAR_ROLES for role in roles) / len(named)

    if max(field_share(upper), field_share(lower)) <= 0.5:
        return None
    fields, symbols = (upper, lower) if field_share(upper) > field_share(lower) else (lower, upper)
    return list(fields), list(symbols)
