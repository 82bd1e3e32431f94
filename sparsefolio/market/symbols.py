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
_MARKET_NAMES = _PRICE_INDICES | _INDEX_FUNDS | {"SP500TR", "MARKET"}
_TOTAL_RETURN_INDICES = {"SP500TR", "SPXTR", "SPXT", "XNDX", "GDAXI"}
_VOLATILITY_INDICES = {"VIX", "VXN", "VXD", "VXO", "RVX", "VVIX", "VIXCLS"}
ERROR_CELL = (
    r"#(?:N/A|NV|DIV/0!|NAME\?|NULL!|NUM!|REF!|VALUE!|WERT!|ZAHL!|BEZUG!|SPILL!|CALC!|ERROR|##)"
)
"""A pattern for the start of a spreadsheet cell whose formula failed, such as #N/A."""

_ERROR_CELL = re.compile(ERROR_CELL + r"|Err:\d{3}$", re.IGNORECASE)
_NUMBER_OR_DATE = re.compile(r"[-+]?\d*\.\d+|[-+]?[\d.]+E[-+]\d+|\d+([-/.])\d+\1\d+", re.IGNORECASE)
_TICKER = re.compile(r"[\^$]?[A-Z0-9][A-Z0-9.=&/-]{0,19}")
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
    """Whether `text` is an error cell, a fraction or a date. Whole numbers are tickers in Asia."""
    return is_error_cell(text) or _NUMBER_OR_DATE.fullmatch(text) is not None


def looks_like_ticker(text: str) -> bool:
    return _TICKER.fullmatch(text.upper()) is not None and not cannot_be_symbol(text)


def is_index(symbol: str) -> bool:
    return symbol.startswith(("^", "$")) or symbol.upper().endswith(" INDEX")


def is_yield(symbol: str) -> bool:
    """Whether the symbol's "prices" are yearly percentages, which may be zero or negative."""
    return _YIELDS.fullmatch(symbol.upper()) is not None


def is_volatility_index(symbol: str) -> bool:
    return _bare(symbol) in _VOLATILITY_INDICES


def is_price_index(symbol: str) -> bool:
    """Whether the symbol is an index that leaves out dividends."""
    is_any_index = is_index(symbol) or _bare(symbol) in _PRICE_INDICES
    return is_any_index and not is_total_return_index(symbol)


def is_total_return_index(symbol: str) -> bool:
    """Whether the symbol is an index that reinvests dividends."""
    name = _bare(symbol)
    if name in _TOTAL_RETURN_INDICES or symbol.endswith("(RI)"):
        return True
    return is_index(symbol) and name.endswith("TR")


def could_be_market(symbol: str) -> bool:
    """Whether the symbol is an index or a broad fund that could serve as the market factor."""
    if is_yield(symbol) or is_volatility_index(symbol):
        return False
    return is_index(symbol) or _bare(symbol) in _MARKET_NAMES


def listing(names: Sequence[str], limit: int = 8) -> str:
    """The first `limit` names for a message, followed by the number of the others."""
    shown = ", ".join(names[:limit])
    if len(names) > limit:
        return f"{shown} and {len(names) - limit} more"
    return shown


def _bare(symbol: str) -> str:
    """The symbol without the marks that vendors give an index: SPX for ^SPX or SPX Index."""
    return symbol_key(symbol.lstrip("^$.")).removesuffix("-X").removesuffix("-INDEX")
