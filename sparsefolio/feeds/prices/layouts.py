"""Recognising a table of prices by its headers: long, wide, or one symbol's bars."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from sparsefolio.errors import DataError
from sparsefolio.feeds.prices.bars import OTHER_PRICES, PRICE_FIELDS, PriceRows
from sparsefolio.feeds.prices.returns import as_prices_or_returns
from sparsefolio.feeds.tables.dates import Days, read_days
from sparsefolio.feeds.tables.headers import BAR_ROLES, find_roles, is_unnamed, plain_name, role_of
from sparsefolio.feeds.tables.numbers import read_numbers
from sparsefolio.feeds.tables.table import Table, UnrelatedFileError
from sparsefolio.market.symbols import listing
from sparsefolio.numerics.arrays import Floats
from sparsefolio.settings.data import DataSettings

_PRICE_ROLES = frozenset(PRICE_FIELDS)
_JOINED_HEADER = re.compile(r"\('(.*)', '(.*)'\)|(.+?)[_. ]((?:adj[_. ]?)?[a-z]+)", re.IGNORECASE)
_TRADE_HEADERS = frozenset({"commission", "quantity", "qty", "side"})
_MANY_COLUMNS = 16
_CRSP_CODES = tuple("abcdepst")


def read_price_rows(table: Table, settings: DataSettings) -> list[PriceRows]:
    """The prices in a table of any known layout."""
    table = _split_joined_headers(table)
    roles = find_roles(table.headers)
    if table.owners is not None:
        pieces = _two_level(table, table.owners, settings)
    elif "permno" in roles and "adjusted" not in roles:
        return [_tidy(table, _crsp(table, roles, settings))]
    elif _names_prices(table):
        pieces = [_named_columns(table, roles, settings)]
    else:
        pieces = _wide(table, settings)
    return [_tidy(table, piece) for piece in as_prices_or_returns(table, pieces, settings.values)]


def is_wide(table: Table) -> bool:
    """Whether only the numbers in it, and no header, suggest that it holds prices."""
    table = _split_joined_headers(table)
    return table.owners is None and not _names_prices(table)


def _names_prices(table: Table) -> bool:
    roles = [role_of(header) for header in table.headers]
    prices = {
        header for header, role in zip(table.headers, roles, strict=True) if role in _PRICE_ROLES
    }
    among_tickers = (
        prices <= {"LAST", "PRC", "RET"}
        and roles.count(None) >= 3
        and not {"symbol", "permno"} & set(roles)
        and ("HIGH" not in table.headers or len(roles) >= _MANY_COLUMNS)
    )
    return bool(prices) and not among_tickers


def _split_joined_headers(table: Table) -> Table:
    """Undo the flattening of two header rows into ('Close', 'A'), Close_A or A.Close."""
    if table.owners is not None:
        return table
    fields, owners = [], []
    for header in table.headers:
        match = _JOINED_HEADER.fullmatch(header)
        pairs = [(header, "")] if role_of(header) else [tuple(header.split("_", 1))]
        if match and not role_of(header):
            first, second = (part for part in match.groups() if part is not None)
            pairs += [(first, second), (second, first)]
        known = (
            pair for pair in pairs if len(pair) == 2 and role_of(pair[0]) in {*BAR_ROLES, "date"}
        )
        field, owner = next(known, (header, ""))
        fields.append(field)
        owners.append(owner)
    priced = [
        owner for field, owner in zip(fields, owners, strict=True) if role_of(field) in _PRICE_ROLES
    ]
    return replace(table, headers=fields, owners=owners) if priced and all(priced) else table


def _days(table: Table, settings: DataSettings) -> Days:
    return read_days(table, table.date_position(), settings.date_order)


def _two_level(table: Table, owners: list[str], settings: DataSettings) -> list[PriceRows]:
    date_at = table.date_position()
    positions: dict[str, list[int]] = defaultdict(list)
    for at, owner in enumerate(owners):
        if owner and at != date_at and role_of(table.headers[at]):
            positions[owner].append(at)
    wanted = {}
    for owner, own in positions.items():
        roles = find_roles([table.headers[at] for at in own])
        wanted[owner] = _value_columns({role: own[at] for role, at in roles.items()})
    everything = [at for columns in wanted.values() for at in columns.values()]
    numbers = dict(zip(everything, read_numbers(table, everything, settings.decimal), strict=True))
    days = _days(table, settings)
    return [
        PriceRows(
            table.name,
            days,
            [owner],
            None,
            {name: numbers[at] for name, at in columns.items()},
            True,
        )
        for owner, columns in wanted.items()
        if columns
    ]


def _value_columns(roles: dict[str, int]) -> dict[str, int]:
    """The columns to read, such that open and volume are on the scale of the close."""
    if "adjusted" in roles and (
        "close" not in roles or ("adjusted_open" in roles and "open" not in roles)
    ):
        sources = {"adjusted": "adjusted", "close": "adjusted", "open": "adjusted_open"}
        sources |= {"high": "adjusted_high", "low": "adjusted_low"}
        sources["volume"] = "adjusted_volume" if "adjusted_volume" in roles else "volume"
    elif "close" in roles:
        sources = {name: name for name in ("adjusted", "close", *OTHER_PRICES, "volume")}
    else:
        sources = {"return": "return"}
    return {name: roles[role] for name, role in sources.items() if role in roles}


def _named_columns(table: Table, roles: dict[str, int], settings: DataSettings) -> PriceRows:
    columns = _value_columns(roles)
    names = [plain_name(header) for header in table.headers]
    if _TRADE_HEADERS & set(names) and "open" not in roles:
        raise UnrelatedFileError(
            f"{table.name} lists trades, not prices. Give a file of daily closes."
        )
    for at in (*columns.values(), table.date_position()):
        if names[at] and names.count(names[at]) > 1:
            raise DataError(
                f"{table.name} has two columns named {table.headers[at]!r}. Remove or rename one."
            )
    days = _days(table, settings)
    numbers = read_numbers(table, list(columns.values()), settings.decimal)
    symbol_at = roles.get("symbol", roles.get("permno"))
    if symbol_at is not None:
        codes, symbols = table.texts(symbol_at)
    elif table.label:
        codes, symbols = None, [table.label]
    else:
        raise DataError(f"{table.name} does not say whose prices it holds. Add a symbol column.")
    dividends = None
    if "adjusted" in roles or "dividends" in names or "openint" in names:
        dividends = True
    elif "closelast" in names or "change" in names:
        dividends = False
    return PriceRows(
        table.name, days, symbols, codes, dict(zip(columns, numbers, strict=True)), dividends
    )


def _crsp(table: Table, roles: dict[str, int], settings: DataSettings) -> PriceRows:
    """CRSP's prices are unadjusted and its tickers are reused: go by returns and PERMNO."""
    if "return" not in roles:
        raise UnrelatedFileError(
            f"{table.name} is a CRSP extract without returns, and CRSP's prices ignore splits. "
            "Export it again with RET or DlyRet."
        )
    names = [
        name
        for name in ("return", "delisting_return", "close", *OTHER_PRICES, "volume")
        if name in roles
    ]
    numbers = read_numbers(table, [roles[name] for name in names], settings.decimal, _CRSP_CODES)
    values: dict[str, Floats] = dict(zip(names, numbers, strict=True))
    # Codes such as -66 and -99 mark a missing return.
    daily = np.where(values["return"] < -1, np.nan, values["return"])
    final = values.pop("delisting_return", np.full(len(daily), np.nan))
    values["return"] = np.where(final >= -1, (1 + np.nan_to_num(daily)) * (1 + final) - 1, daily)
    for name in {"close", *OTHER_PRICES} & values.keys():
        # A minus sign marks the midpoint of bid and ask, and zero marks no price.
        values[name] = np.where(values[name] == 0, np.nan, np.abs(values[name]))
    codes, symbols = table.texts(roles["permno"])
    return PriceRows(table.name, _days(table, settings), symbols, codes, values, True)


def _wide(table: Table, settings: DataSettings) -> list[PriceRows]:
    date_at, positions = table.date_position(), table.value_positions()
    names = {plain_name(header) for header in table.headers}
    if "mktrf" in names:
        raise UnrelatedFileError(
            f"{table.name} holds factor returns, not prices. Give it with --factor-file."
        )
    # Among many columns, HIGH, LOW and OPEN are tickers.
    is_bar = "high" in names and len(names) < _MANY_COLUMNS
    if not positions or is_bar or names & {"volume", "symbol", "ticker", "permno", "startdate"}:
        kind = DataError if is_bar else UnrelatedFileError
        raise kind(
            f"{table.name} has no column of closing prices among: {listing(table.headers)}. "
            "Name it Close or Adj Close."
        )
    for at in range(date_at + 1, len(table.headers)):
        if is_unnamed(table.headers[at]) and any(table.texts(at)[1]):
            raise DataError(f"Column {at + 1} of {table.name} has values but no symbol. Name it.")
    read = {date_at, *positions}
    words = [
        name for at, name in enumerate(table.headers) if at not in read and not is_unnamed(name)
    ]
    warnings = (
        (f"Columns of {table.name} without numbers were left out: {listing(words)}.",)
        if words
        else ()
    )
    days = _days(table, settings)
    numbers = read_numbers(table, positions, settings.decimal)
    return [
        PriceRows(
            table.name,
            days,
            [table.headers[at].strip()],
            None,
            {"close": values},
            warnings=warnings,
        )
        for at, values in zip(positions, numbers, strict=True)
    ]


def _tidy(table: Table, piece: PriceRows) -> PriceRows:
    """Drop blank rows, and refuse prices that lack a date or a symbol."""
    piece = replace(piece, warnings=table.warnings + piece.warnings)
    undated = np.isnat(piece.days)
    unowned = np.zeros_like(undated)
    if piece.codes is not None:
        unowned = np.array([not symbol for symbol in piece.symbols])[piece.codes]
    unplaced = undated | unowned
    if unplaced.any():
        for row in np.flatnonzero(unplaced & piece.priced)[:1]:
            lacking = "date" if undated[row] else "symbol"
            raise table.error(int(row), f"a price has no {lacking}. Add it, or remove the row.")
        piece = replace(
            piece,
            days=piece.days[~unplaced],
            codes=None if piece.codes is None else piece.codes[~unplaced],
            values={name: values[~unplaced] for name, values in piece.values.items()},
        )
    if piece.codes is None:
        return piece
    # Unused entries become copies of a used one, which leaves the codes valid.
    used = np.zeros(len(piece.symbols), dtype=np.bool_)
    used[piece.codes] = True
    filler = piece.symbols[int(used.argmax())]
    symbols = [name if known else filler for name, known in zip(piece.symbols, used, strict=True)]
    return replace(piece, symbols=symbols if used.any() else [])
