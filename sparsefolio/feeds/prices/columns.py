"""Tables whose headers name fields: long, one symbol's bars, or fields under each symbol."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from sparsefolio.errors import DataError
from sparsefolio.feeds.prices.actions import ACTIONS
from sparsefolio.feeds.prices.bars import OPTIONAL_FIELDS, OTHER_PRICES, PriceRows
from sparsefolio.feeds.prices.guessing import MOST_FIELDS, holds_codes, sample_rows, unread_warnings
from sparsefolio.feeds.prices.vendors import VendorLayout, symbol_in
from sparsefolio.feeds.tables.dates import looks_like_date, read_days
from sparsefolio.feeds.tables.headers import (
    find_roles,
    has_given_role,
    is_unnamed,
    plain_name,
    role_of,
    written_name,
)
from sparsefolio.feeds.tables.numbers import read_numbers
from sparsefolio.feeds.tables.table import MISSING, Reading, Table, UnrelatedFileError
from sparsefolio.market.symbols import cannot_be_symbol, listing
from sparsefolio.notices import grave, minor
from sparsefolio.numerics.arrays import Floats, Ints
from sparsefolio.settings.data import DataSettings

_TRADE_HEADERS = frozenset({"commission", "quantity", "qty", "side"})
_CRSP_CODES = tuple("abcdepst")
_IDENTIFIER = re.compile(r"id$|key$|code$|kodu?$|isin|cusip|sedol|permno")
_RATIO = re.compile(r"(\d+(?:\.\d+)?)(?:\s*(?:[:/]|-?for-?)\s*(\d+(?:\.\d+)?))?", re.IGNORECASE)
_USES = {
    "adjusted": "adjusted close",
    "unadjusted": "close as traded",
    "dividend": "cash dividend",
    "split": "split ratio",
    "factor": "adjustment factor",
    "divisor": "adjustment factor, as a divisor",
}


def read_bars(
    table: Table, vendor: VendorLayout, settings: DataSettings
) -> tuple[Table, list[PriceRows]]:
    """The table's rows of shares, and their prices."""
    table = _rows_of_shares(table, vendor)
    days = read_days(table, table.date_position(), settings.date_order)
    groups = _columns_by_owner(table)
    if failed := [owner for owner in groups if cannot_be_symbol(owner)]:
        groups = {owner: own for owner, own in groups.items() if owner not in failed}
        warning = (
            f"Columns of {table.name} under {listing(failed)} have no symbol, and were left out."
        )
        table = replace(table, warnings=(*table.warnings, warning))
    wanted = {owner: _value_columns(table, own, vendor) for owner, own in groups.items()}
    numbers = _read_values(table, list(wanted.values()), vendor, settings)
    pieces = []
    for owner, columns in wanted.items():
        if not columns:
            continue
        values = {name: numbers[at] for name, at in columns.items() if at in numbers}
        uses = {at: name for name, at in reversed(columns.items()) if at in numbers}
        symbol_at = None if owner else _symbol_position(table, vendor)
        codes, symbols = (
            (None, [owner or _own_symbol(table, vendor)])
            if symbol_at is None
            else table.texts(symbol_at)
        )
        placed = {table.date_position(): "date", symbol_at: "symbol"}
        unread = [
            at
            for at in groups[owner]
            if at not in {*uses, *placed} and not is_unnamed(table.headers[at])
        ]
        piece = PriceRows(
            table.name,
            days,
            symbols,
            codes,
            values,
            labels={} if owner else _labels(table, unread, codes is None),
        )
        if vendor.from_returns:
            _decode_crsp(values)
        elif "close" in values and (unread or "total_return" in values):
            rows = sample_rows(days, None if codes is None else codes.astype(np.intp))
            if "total_return" in values and not _take_total_return(values, rows):
                unread.append(columns["total_return"])
                del uses[columns["total_return"]]
            if not {"adjusted", "return"} & values.keys():
                found = unread_warnings(table, unread, values["close"][rows], rows, settings)
                piece = replace(piece, warnings=tuple(found))
        headers = table.written if table.written and not owner else table.headers
        described = tuple(
            (written_name(headers[at]), _USES.get(use, use).replace("_", " "))
            for at in sorted({*groups[owner], table.date_position()})
            if (use := (uses | placed).get(at, "not read")) != "not read" or at in unread
        )
        shape = "fields under each symbol" if owner else "one symbol" if codes is None else "long"
        reading = Reading(f"{vendor.name}, {shape}" if vendor.name else shape, described)
        pieces.append(_with_adjustment(replace(piece, reading=reading), table, columns, vendor))
    return table, pieces


def _with_adjustment(
    piece: PriceRows, table: Table, columns: dict[str, int], vendor: VendorLayout
) -> PriceRows:
    """Record what the piece's closes include, from its vendor and its columns."""
    fields, kind = piece.values.keys(), vendor.close
    names = {name: table.headers[at] for name, at in columns.items()}
    # yfinance, which writes most files with two header rows, adjusts its only close.
    is_yfinance = table.owners is not None and plain_name(names.get("close", "")) == "close"
    dividends = kind == "adjusted" if kind else is_yfinance or None
    if "adjusted" in fields or {"return", "close"} <= fields or vendor.from_returns:
        dividends = True
    if names.get("close") == names.get("adjusted"):
        kind = None
    lacks_dividends = None
    if "dividend" in names and not has_given_role(names["dividend"]):
        lacks_dividends = plain_name(names["dividend"]) != "dividends"
    elif "dividend" in names and kind == "adjusted":
        kind = "split-adjusted"
    warnings = piece.warnings
    if kind == "as traded" and not {"adjusted", "return", "split", "factor", "divisor"} & fields:
        warnings += (
            grave(
                f"Splits look like crashes: {vendor.name} prices are not adjusted for them. "
                "`sparsefolio data check` lists the jumps.",
                "prices",
            ),
        )
    is_index = plain_name(names.get("adjusted", "")) == "totalreturnindex"
    return replace(
        piece,
        dividends=dividends,
        warnings=warnings,
        close_kind=kind,
        lacks_dividends=lacks_dividends,
        is_total_return=is_index
        or ("total_return" in names and bool({"adjusted", "return"} & fields)),
    )


def _rows_of_shares(table: Table, vendor: VendorLayout) -> Table:
    names = [plain_name(header) for header in table.headers]
    if vendor.rows is None or vendor.rows[0] not in names:
        return table
    at, shares = names.index(vendor.rows[0]), vendor.rows[1].split()
    codes, texts = table.texts(at)
    kept = np.isin(np.char.upper(texts), shares)[codes]
    if kept.all():
        return table
    if not kept.any():
        raise UnrelatedFileError(
            f"{table.name} has no rows of shares: its {table.headers[at]} is never one of "
            f"{listing(shares)}. Give a file of the equity market."
        )
    warning = minor(
        f"Bonds, block deals and the like were left out by their {table.headers[at]}.", "prices"
    )
    return replace(table.take(np.flatnonzero(kept)), warnings=(*table.warnings, warning))


def _columns_by_owner(table: Table) -> dict[str, list[int]]:
    if table.owners is None:
        return {"": list(range(len(table.headers)))}
    date_at = table.date_position()
    positions: dict[str, list[int]] = defaultdict(list)
    for at, owner in enumerate(table.owners):
        if owner and at != date_at:
            positions[owner].append(at)
    return positions


def _value_columns(table: Table, positions: list[int], vendor: VendorLayout) -> dict[str, int]:
    """The columns to read, such that open and volume are on the scale of the close."""
    headers = [table.headers[at] for at in positions]
    if sum(plain_name(header) == "totalreturnindex" for header in headers) > 1:
        # Of a gross and a net index, the gross one matches other vendors' adjusted closes.
        headers = ["" if "NET" in header.upper() else header for header in headers]
    roles, bar = find_roles(headers), ("close", *OTHER_PRICES, "volume")
    if vendor.from_returns:
        if "return" not in roles:
            raise UnrelatedFileError(
                f"{table.name} is a CRSP extract without returns, and CRSP's prices ignore splits. "
                "Export it again with RET or DlyRet."
            )
        sources = {name: name for name in ("return", "delisting_return", *bar)}
    elif "adjusted" in roles and (
        "close" not in roles or ("adjusted_open" in roles and "open" not in roles)
    ):
        sources = {name: f"adjusted_{name}" for name in bar} | {"unadjusted": "unadjusted"}
        sources = {"adjusted": "adjusted", **sources, "close": "adjusted"}
        sources["volume"] = "adjusted_volume" if "adjusted_volume" in roles else "volume"
        # A plain close that the user calls adjusted keeps the prices that go with it.
        close = headers[roles["adjusted"]]
        for name in {*OTHER_PRICES} & roles.keys() if "close" not in roles else ():
            if role_of(written_name(close)) == "close" or has_given_role(headers[roles[name]]):
                sources[name] = name
    elif "close" in roles:
        more = ("split",) if "adjusted" in roles else ("total_return", *ACTIONS)
        sources = {name: name for name in ("adjusted", *bar, "unadjusted", *more)}
    else:
        sources = {"return": "return"}
    names = [plain_name(header) for header in headers]
    is_told = table.owners is not None or any(map(has_given_role, headers))
    if _TRADE_HEADERS & set(names) and "open" not in roles and not is_told:
        raise UnrelatedFileError(
            f"{table.name} lists trades, not prices. Give a file of daily closes."
        )
    columns = {name: roles[role] for name, role in sources.items() if role in roles}
    keys = [
        header if has_given_role(header) else name
        for header, name in zip(headers, names, strict=True)
    ]
    for name, at in (*columns.items(), ("date", roles.get("date"))) if not table.owners else ():
        if at is not None and keys.count(keys[at]) > 1 and name not in OPTIONAL_FIELDS:
            raise DataError(
                f"{table.name} has two columns named {written_name(headers[at])!r}. Remove or "
                "rename one."
            )
    return {name: positions[at] for name, at in columns.items()}


def _read_values(
    table: Table, wanted: list[dict[str, int]], vendor: VendorLayout, settings: DataSettings
) -> dict[int, Floats]:
    fields = {at: name for columns in wanted for name, at in columns.items()}
    splits = [at for at, name in fields.items() if name == "split"]
    positions = [at for at, name in fields.items() if name != "split"]
    optional = {at for at in positions if fields[at] in (*OPTIONAL_FIELDS, "total_return")}
    codes = _CRSP_CODES if vendor.from_returns else ()
    written = replace(table, headers=[written_name(header) for header in table.headers])
    values = read_numbers(written, positions, settings.decimal, codes, optional=optional)
    numbers = dict(zip(positions, values, strict=True))
    for at in splits:
        try:
            numbers[at] = _split_ratios(written, at, settings)
        except DataError:
            if "adjusted" not in fields.values():
                raise
    return numbers


def _split_ratios(table: Table, at: int, settings: DataSettings) -> Floats:
    """New shares for each old one, written as 2, 2:1 or 2-for-1."""
    codes, texts = table.texts(at)
    matches = [_RATIO.fullmatch(text) for text in texts]
    if not any(match and match[2] for match in matches):
        return read_numbers(table, [at], settings.decimal)[0]
    for code, text in enumerate(texts):
        if not matches[code] and text.casefold() not in MISSING:
            raise table.error(
                int(np.argmax(codes == code)), f"{text!r} is not a split. Write it as 2:1."
            )
    ratios = [float(one[1]) / (float(one[2] or 1) or np.nan) if one else np.nan for one in matches]
    return np.array(ratios)[codes]


def _symbol_position(table: Table, vendor: VendorLayout) -> int | None:
    roles = find_roles(table.headers)
    at = roles.get("symbol")
    # CRSP's tickers are reused, so its own identifier comes first.
    if at is None or (vendor.from_returns and not has_given_role(table.headers[at])):
        return roles.get("permno", at)
    return at


def _own_symbol(table: Table, vendor: VendorLayout) -> str:
    if not table.label:
        raise DataError(
            f"{table.name} does not say whose prices it holds. Name its column of symbols "
            f"in `columns`. It has: {listing([written_name(name) for name in table.headers], 30)}."
        )
    return symbol_in(table.label, vendor) if table.is_file else table.label


def _labels(
    table: Table, unread: list[int], lacks_symbols: bool
) -> dict[str, tuple[np.typing.NDArray[np.int32], list[str]]]:
    """The unread columns that could tell two securities apart."""
    labels = {}
    for at in unread[: 2 * MOST_FIELDS]:
        header = table.headers[at]
        is_label = bool(_IDENTIFIER.search(plain_name(header))) or role_of(header) == "symbol"
        if not is_label and not isinstance(column := table.column(at), np.ndarray):
            cells = [str(cell) for cell in column.drop_null()[:50].to_pylist()]
            words = [cell for cell in cells if re.search(r"(?i)[a-z].*[a-z]|^[^\W\d_]", cell)]
            is_label = any(
                cell.casefold() not in MISSING and not looks_like_date(cell) for cell in words
            )
        if is_label or (lacks_symbols and not role_of(header) and holds_codes(table, at)):
            labels[written_name(header)] = table.texts(at)
    return labels


def _take_total_return(values: dict[str, Floats], rows: Ints) -> bool:
    """Use a column called total return if, as levels or as returns, it follows the close."""
    column, close = values.pop("total_return"), values["close"][rows]
    with np.errstate(divide="ignore", invalid="ignore"):
        own, moves = column[rows], close[1:] / close[:-1] - 1
        readings = (
            ("adjusted", own[1:] / own[:-1] - 1, 1),
            ("return", own[1:], 1),
            ("return", own[1:] / 100, 100),
        )
        for name, returns, scale in readings:
            both = np.isfinite(returns - moves)
            if both.any() and np.median(np.abs(returns - moves)[both]) <= 0.1 * np.median(
                np.abs(moves[both])
            ):
                values[name] = column / scale
                for action in ACTIONS:
                    values.pop(action, None)
                return True
    return False


def _decode_crsp(values: dict[str, Floats]) -> None:
    # Codes such as -66 and -99 mark a missing return.
    daily = np.where(values["return"] < -1, np.nan, values["return"])
    final = values.pop("delisting_return", np.full(len(daily), np.nan))
    values["return"] = np.where(final >= -1, (1 + np.nan_to_num(daily)) * (1 + final) - 1, daily)
    for name in {"close", *OTHER_PRICES} & values.keys():
        # A minus sign marks the midpoint of bid and ask, and zero marks no price.
        values[name] = np.where(values[name] == 0, np.nan, np.abs(values[name]))
