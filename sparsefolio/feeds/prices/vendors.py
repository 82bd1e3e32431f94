"""What each vendor's files look like, and what its closes include. A vendor is one entry."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal

CloseKind = Literal["as traded", "split-adjusted", "adjusted"]
"""The price paid on the day; that with later splits applied; or with dividends as well."""


@dataclass(frozen=True)
class VendorLayout:
    """One vendor's export. Headers are written as `plain_name` gives them.

    Attributes:
        headers: A table is this vendor's if it has all of these; `a|b` means either.
        file_name: A pattern whose group is the symbol. Without `headers`, it tells the vendor.
        close: What the plain close is; None if that is not known.
        columns: The roles of headers that only this vendor uses, or uses in its own sense.
        rows: A header, and the values under it that mark the rows of shares.
        from_returns: Whether prices are compounded from the returns, with CRSP's codes.
    """

    name: str
    headers: str = ""
    file_name: str = ""
    close: CloseKind | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    rows: tuple[str, str] | None = None
    from_returns: bool = False


_NSE_SHARES = "EQ BE BZ SM ST SZ"
_BSE_SHARES = "A B T X XT Z ZP P M MT MS TS"

# The first entry that fits is used.
VENDORS = (
    VendorLayout("CRSP", "permno", close="as traded", from_returns=True),
    VendorLayout("CRSP", "prc|dlyprc ret|dlyret", close="as traded", from_returns=True),
    VendorLayout(
        "Compustat",
        "prccd",
        close="as traded",
        columns={"prccd": "close", "prcod": "open", "prchd": "high", "prcld": "low"}
        | {"cshtrd": "volume", "ajexdi": "divisor", "trfd": "factor", "divd": "dividend"}
        | {"div": "dividend", "tic": "symbol", "gvkey": "symbol"},
    ),
    VendorLayout("Sharadar", "closeunadj", close="split-adjusted"),
    VendorLayout("Tiingo", "divcash splitfactor", close="as traded"),
    VendorLayout("Quandl WIKI", "exdividend splitratio", close="as traded"),
    VendorLayout(
        "Alpha Vantage", "dividendamount splitcoefficient", r"daily_adjusted_(.+)", "as traded"
    ),
    VendorLayout("yfinance history", "stocksplits adjclose", close="split-adjusted"),
    VendorLayout("yfinance history", "stocksplits|capitalgains dividends", close="adjusted"),
    VendorLayout("Zipline", "open high low close volume dividend split"),
    VendorLayout(
        "UDiFF bhavcopy",
        "tckrsymb clspric",
        close="as traded",
        columns={"tckrsymb": "symbol", "clspric": "close", "opnpric": "open", "hghpric": "high"}
        | {"lwpric": "low", "ttltradgvol": "volume"},
        rows=("sctysrs", f"{_NSE_SHARES} {_BSE_SHARES}"),
    ),
    VendorLayout(
        "NSE",
        "series prevclose|tottrdqty",
        r"Quote-Equity-(.+?)(?:-[A-Z]{2})?-\d\d-\d\d-\d{4}.*",
        "as traded",
        dict.fromkeys(("tottrdqty", "ttltrdqnty", "totaltradedquantity"), "volume"),
        rows=("series", _NSE_SHARES),
    ),
    VendorLayout("BSE", "wap noofshares", close="as traded", columns={"noofshares": "volume"}),
    VendorLayout(
        "Bloomberg BQL", "id pxlast|totalreturnindex", "", "split-adjusted", {"id": "symbol"}
    ),
    VendorLayout("Bloomberg", "pxlast|totalreturnindex", close="split-adjusted"),
    VendorLayout(
        "Polygon",
        "o h l c v",
        columns={"o": "open", "h": "high", "l": "low", "c": "close", "v": "volume"},
    ),
    VendorLayout("Stooq", "openint", close="adjusted"),
    VendorLayout("Nasdaq.com", "closelast", close="split-adjusted"),
    VendorLayout("Investing.com or a like site", "change", close="split-adjusted"),
    VendorLayout(
        "MarketWatch", "", r"Download Data - [A-Z]+_[A-Z]+_[A-Z ]+_(.+)", "split-adjusted"
    ),
    VendorLayout("Alpha Vantage", "", r"daily_([A-Z][A-Z\d.-]*)$"),
    # Its user chooses whether dividends are included.
    VendorLayout("TradingView", "", r"[A-Z]+(?:_DLY)?_(.+), 1?D(?:_\w+)?"),
)
UNKNOWN_VENDOR = VendorLayout("")

# What browsers and vendors add to a symbol to make a file name.
_FILE_NAME_ENDING = re.compile(
    r"(?: ?\(\d+\)|[ _-](?:historical[ _-]?data|(?:stock )?price history|data|daily|prices|history)"
    r"|(?:_us)?_d|[ _-](?:19|20)\d\d(?:-?\d\d-?\d\d)?|_to)+$",
    re.IGNORECASE,
)
_QUANDL_DATABASE = re.compile(r"^(?:WIKI|EOD)[-_](?=[A-Z]+(?:_[A-Z])?\b)")


def find_vendor(headers: Collection[str], label: str) -> VendorLayout:
    """The vendor of a table with these plain headers, in a file of this name."""

    def fits(vendor: VendorLayout) -> bool:
        if not vendor.headers:
            return re.match(vendor.file_name, label) is not None
        needed = (names.split("|") for names in vendor.headers.split())
        return all(any(name in headers for name in names) for names in needed)

    return next(filter(fits, VENDORS), UNKNOWN_VENDOR)


def symbol_in(label: str, vendor: VendorLayout) -> str:
    """The symbol in a file's name."""
    bare = _FILE_NAME_ENDING.sub("", _QUANDL_DATABASE.sub("", label)) or label
    found = vendor.file_name and (
        re.fullmatch(vendor.file_name, bare) or re.fullmatch(vendor.file_name, label)
    )
    return found[1] if found else bare
