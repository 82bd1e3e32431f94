"""How symbols are matched and told apart."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from unicodedata import normalize

DEFAULT_FACTORS = ("^GSPC", "^DJI", "^NYA", "^RUT", "^VIX")
TOTAL_RETURN_INDEX = "^SP500TR"


_SEPARATORS = re.compile(r"[./_ ]")
_PRICE_INDICES = {
    "GSPC",
    "SPX",
    "SP500",
    "S&P-500",
    "INX",
    "DJI",
    "DJIA",
    "NYA",
    "RUT",
    "NDX",
    "IXIC",
}
_INDEX_FUNDS = {"SPY", "IVV", "VOO", "VTI", "QQQ", "DIA", "IWM"}
_VOLATILITY_INDICES = {"VIX", "VXN", "VXD", "VXO", "RVX", "VVIX", "VIXCLS"}
ERROR_CELL = (
    r"#(?:N/A|NV|DIV/0!|NAME\?|NULL!|NUM!|REF!|VALUE!|WERT!|ZAHL!|BEZUG!|SPILL!|CALC!|ERROR|##)"
)
"""How a cell starts in which a spreadsheet reports that its formula failed."""

_ERROR_CELL = re.compile(ERROR_CELL + r"|Err:\d{3}$", re.IGNORECASE)
_NUMBER_OR_DATE = re.compile(r"[-+]?\d*\.\d+|[-+]?[\d.]+E[-+]\d+|\d+([-/.])\d+\1\d+", re.IGNORECASE)
_YIELDS = re.compile(r"\^?IRX|\^(FVX|TNX|TYX)|(DTB|DGS)\d\w*|DFF|EFFR")


@lru_cache(maxsize=2**15)
def symbol_key(symbol: str) -> str:
    """The form in which spellings of one symbol are equal, such as brk.b and BRK-B."""
    return _SEPARATORS.sub("-", normalize("NFKC", symbol).strip().upper()).rstrip("-")


def find_symbol(wanted: str, symbols: Iterable[str]) -> str | None:
    """The spelling that `symbols` has for `wanted`, if any."""
    known = list(symbols)
    if wanted in known:
        return wanted
    key = symbol_key(wanted)
    return next((symbol for symbol in known if symbol_key(symbol) == key), None)


def is_error_cell(text: str) -> bool:
    return _ERROR_CELL.match(text) is not None


def cannot_be_symbol(text: str) -> bool:
    """Whether it is an error cell, a fraction or a date. Whole numbers are tickers in Asia."""
    return is_error_cell(text) or _NUMBER_OR_DATE.fullmatch(text) is not None


def looks_like_ticker(text: str) -> bool:
    is_spelled_so = re.fullmatch(r"[\^$]?[A-Z0-9][A-Z0-9.=&/-]{0,19}", text.upper()) is not None
    return is_spelled_so and not cannot_be_symbol(text)


def is_index(symbol: str) -> bool:
    return symbol.startswith(("^", "$")) or symbol.upper().endswith(" INDEX")


def is_yield(symbol: str) -> bool:
    """Whether its "prices" are yearly percentages, which may be zero or negative."""
    return _YIELDS.fullmatch(symbol.upper()) is not None


def is_volatility_index(symbol: str) -> bool:
    return _bare(symbol) in _VOLATILITY_INDICES


def is_price_index(symbol: str) -> bool:
    """Whether it is an index that leaves out dividends."""
    is_known = is_index(symbol) or _bare(symbol) in _PRICE_INDICES
    return is_known and not is_total_return_index(symbol)


def is_total_return_index(symbol: str) -> bool:
    bare = _bare(symbol)
    is_named = is_index(symbol) and bare.endswith("TR")
    return (
        is_named or bare in {"SP500TR", "SPXTR", "SPXT", "XNDX", "GDAXI"} or symbol.endswith("(RI)")
    )


def could_be_market(symbol: str) -> bool:
    if is_yield(symbol) or is_volatility_index(symbol):
        return False
    return is_index(symbol) or _bare(symbol) in _PRICE_INDICES | _INDEX_FUNDS | {
        "SP500TR",
        "MARKET",
    }


def listing(names: Sequence[str], limit: int = 8) -> str:
    """Names for a message, cut short when there are many."""
    rest = len(names) - limit
    return ", ".join(names[:limit]) + (f" and {rest} more" if rest > 0 else "")


def _bare(symbol: str) -> str:
    return symbol_key(symbol.lstrip("^$.")).removesuffix("-X").removesuffix("-INDEX")
