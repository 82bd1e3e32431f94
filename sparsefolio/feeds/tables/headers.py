"""What vendors call their columns."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from unicodedata import normalize

# Names are in lower case, without punctuation. Of two in one table, the earlier is used.
_NAMES = {
    "date": "date dlycaldt caldt observationdate tradedate tradingdate pricedate datadate datetime "
    "timestamp dates datum fecha traddt date1 yyyymm",
    "symbol": "symbol ticker tickers symbols tic code stock asset instrument security name",
    "adjusted": "totalreturnindex adjclose adjustedclose closeadj closeadjusted adjusted adjprice "
    "adjustedprice adjcloseprice adjustedcloseprice",
    "close": "close closelast closeprice closingprice closing dlyprc prc pxlast last lastprice "
    "price schluss schlusskurs zuletzt zamkniecie zamknięcie",
    "unadjusted": "closeunadj unadjclose unadjustedclose closeunadjusted rawclose",
    "open": "open openprice openingprice opening dlyopen openprc pxopen eröffnung otwarcie",
    "adjusted_open": "adjopen adjustedopen openadj",
    "volume": "volume vol dlyvol pxvolume volumen wolumen",
    "adjusted_volume": "adjvolume adjustedvolume",
    "high": "high highprice highest dlyhigh askhi pxhigh hoch najwyzszy najwyższy",
    "low": "low lowprice lowest dlylow bidlo pxlow tief najnizszy najniższy",
    "adjusted_high": "adjhigh adjustedhigh highadj",
    "adjusted_low": "adjlow adjustedlow lowadj",
    "dividend": "dividend dividends dividendamount divcash exdividend cashdividend",
    "split": "split splits stocksplits splitratio splitfactor splitcoefficient",
    "factor": "adjfactor adjustmentfactor adjustfactor",
    "action": "capitalgains repaired",
    "total_return": "totalreturn totreturn daytodaytotreturngrossdvds",
    "return": "dlyret ret return returns dailyreturn",
    "delisting_return": "dlret",
    "permno": "permno",
    "start": "startdate start from fromdate dateadded datefirstadded",
    "end": "enddate end to thru todate dateremoved ending",
    "add": "add added additions addedticker addedtickers",
    "remove": "remove removed removals removedticker removedtickers",
}
_ROLES = {
    name: (role, rank) for role, names in _NAMES.items() for rank, name in enumerate(names.split())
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


@lru_cache(maxsize=4096)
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


@lru_cache(maxsize=4096)
def _role_and_rank(header: str) -> tuple[str, int] | None:
    if given := _GIVEN.fullmatch(header):
        return given[1], -1
    name = plain_name(header)
    if name in _ROLES:
        return _ROLES[name]
    # Any name of a price, with "adjusted" before or after it.
    role, rank = _ROLES.get(_ADJUSTED.sub("", name, count=1), ("", 0))
    role = "adjusted" if role == "close" else f"adjusted_{role}"
    return (role, len(_ROLES) + rank) if role in _NAMES else None


def role_of(header: str) -> str | None:
    return (_role_and_rank(header) or (None, 0))[0]


def find_roles(headers: Sequence[str]) -> dict[str, int]:
    """The position of the best column for each role that the headers fill."""
    found = [(_role_and_rank(header), at) for at, header in enumerate(headers)]
    ranked = sorted(((known, at) for known, at in found if known), reverse=True)
    return {role: at for (role, _), at in ranked}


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
