"""What vendors call their columns."""

import re
from collections.abc import Sequence
from functools import lru_cache

# Names are in lower case, without punctuation. Of two in one table, the earlier is used.
_NAMES = {
    "date": "date dlycaldt caldt observationdate tradedate tradingdate pricedate datadate datetime "
    "timestamp dates datum fecha",
    "symbol": "symbol ticker tickers symbols tic code stock asset instrument security name",
    "adjusted": "adjclose adjustedclose closeadj closeadjusted adjusted adjprice adjustedprice "
    "adjcloseprice adjustedcloseprice",
    "close": "close closelast closeprice closingprice dlyprc prc pxlast last lastprice price "
    "schluss schlusskurs zuletzt",
    "open": "open openprice openingprice dlyopen openprc pxopen eröffnung",
    "adjusted_open": "adjopen adjustedopen openadj",
    "volume": "volume vol dlyvol pxvolume volumen",
    "adjusted_volume": "adjvolume adjustedvolume",
    "high": "high highprice dlyhigh askhi pxhigh hoch",
    "low": "low lowprice dlylow bidlo pxlow tief",
    "adjusted_high": "adjhigh adjustedhigh highadj",
    "adjusted_low": "adjlow adjustedlow lowadj",
    "action": "dividends stocksplits capitalgains repaired",
    "return": "dlyret ret return returns dailyreturn",
    "delisting_return": "dlret",
    "permno": "permno",
    "start": "startdate start from fromdate dateadded datefirstadded",
    "end": "enddate end to thru todate dateremoved ending",
    "add": "add added additions addedticker",
    "remove": "remove removed removals removedticker",
}
_ROLES = {
    name: (role, rank) for role, names in _NAMES.items() for rank, name in enumerate(names.split())
}
BAR_ROLES = frozenset(
    {"adjusted", "close", "open", "adjusted_open", "volume", "adjusted_volume", "action"}
    | {"high", "low", "adjusted_high", "adjusted_low"}
)

_UNIT = re.compile(r"(?<=\S)\s*[(\[][^()\[\]]*[)\]]\s*$")


@lru_cache(maxsize=4096)
def plain_name(header: str) -> str:
    """A header without case, punctuation or a unit in brackets: "Adj. Close ($)" is adjclose."""
    if "adj" not in header.casefold().partition("(")[2]:
        header = _UNIT.sub("", header)
    return re.sub(r"[\W_]", "", header.casefold())


def role_of(header: str) -> str | None:
    return _ROLES.get(plain_name(header), (None, 0))[0]


def find_roles(headers: Sequence[str]) -> dict[str, int]:
    """The position of the best column for each role that the headers fill."""
    found = [(_ROLES.get(plain_name(header)), at) for at, header in enumerate(headers)]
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
        return sum(role in BAR_ROLES for role in roles) / len(named)

    if max(field_share(upper), field_share(lower)) <= 0.5:
        return None
    fields, symbols = (upper, lower) if field_share(upper) > field_share(lower) else (lower, upper)
    return list(fields), list(symbols)
