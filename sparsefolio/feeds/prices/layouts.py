"""Recognising a table of prices by its headers: long, wide, or one symbol's bars."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from sparsefolio.feeds.prices.bars import PRICE_FIELDS, PriceRows
from sparsefolio.feeds.prices.columns import read_bars
from sparsefolio.feeds.prices.guessing import is_ticker, refuse_fields_as_rows
from sparsefolio.feeds.prices.returns import as_prices_or_returns
from sparsefolio.feeds.prices.vendors import UNKNOWN_VENDOR, VendorLayout, find_vendor
from sparsefolio.feeds.prices.wide import MANY_COLUMNS, read_wide
from sparsefolio.feeds.tables.headers import (
    BAR_ROLES,
    GivenRoles,
    TableKind,
    find_roles,
    has_given_role,
    plain_name,
    role_of,
    with_role,
    with_roles,
    written_name,
)
from sparsefolio.feeds.tables.table import Table
from sparsefolio.market.symbols import cannot_be_symbol
from sparsefolio.settings.data import DataSettings

_PRICE_ROLES = frozenset(PRICE_FIELDS)
_JOINED_HEADER = re.compile(
    r"\('(.*)', '(.*)'\)|(.+?)[_. ]((?:adj[_. ]?)?[^\W\d_]+)|(.+?) ?\((.+)\)", re.IGNORECASE
)
_KINDS_OF_PRICE = re.compile(
    r"(?i)adj|\b(bid|ask|mid|raw|net|gross|local|real|nominal|pence|cents|dollars?|euros?|in)\b"
)
_CURRENCIES = frozenset({"USD", "EUR", "GBP", "CHF", "CAD", "JPY", "AUD", "INR", "CNY", "HKD"})


def read_price_rows(table: Table, settings: DataSettings) -> list[PriceRows]:
    """The prices in a table of any known layout."""
    table, vendor = _recognised(table, settings)
    if table.owners is None and not _names_prices(table, settings):
        pieces = as_prices_or_returns(table, read_wide(table, settings), settings.values)
    else:
        table, pieces = read_bars(table, vendor, settings)
        has_both = any({"close", "return"} <= piece.values.keys() for piece in pieces)
        if not (has_both or vendor.from_returns):
            pieces = as_prices_or_returns(table, pieces, settings.values)
    return [_tidy(table, piece) for piece in pieces]


def is_wide(table: Table, settings: DataSettings) -> bool:
    """Whether only the numbers in it, and no header, suggest that it holds prices."""
    table, _ = _recognised(table, settings)
    return table.owners is None and not _names_prices(table, settings)


def headers_in(table: Table, settings: DataSettings) -> list[str]:
    """Every name by which `--columns` could mean one of the table's columns."""
    fields = _recognised(table, settings)[0].headers if settings.columns else []
    return [written_name(name) for name in (*(table.written or ()), *fields)]


def _recognised(table: Table, settings: DataSettings) -> tuple[Table, VendorLayout]:
    """The table with its vendor's own headers marked with their roles, and that vendor."""
    table = _split_joined_headers(table, TableKind.of("prices", settings).given)
    names = [plain_name(header) for header in table.headers]
    vendor = find_vendor(set(names), table.label)
    if vendor.from_returns and "adjusted" in find_roles(table.headers):
        return table, UNKNOWN_VENDOR
    if not vendor.columns or (
        min(map(len, vendor.columns)) == 1 and not _is_narrow(table, settings)
    ):
        return table, vendor
    headers = list(table.headers)
    taken = {role_of(header) for header in headers if has_given_role(header)}
    for name, role in vendor.columns.items():
        places = [
            at for at, own in enumerate(names) if own == name and not has_given_role(headers[at])
        ]
        if places and role not in taken:
            taken.add(role)
            for at in places:
                headers[at] = with_role(headers[at], role)
    return replace(table, headers=headers), vendor


def _is_narrow(table: Table, settings: DataSettings) -> bool:
    """Whether single letters in the header are fields, and not tickers."""
    return not settings.is_wide and not any(map(is_ticker, table.headers))


def _names_prices(table: Table, settings: DataSettings) -> bool:
    roles = [role_of(header) for header in table.headers]
    prices = {
        header for header, role in zip(table.headers, roles, strict=True) if role in _PRICE_ROLES
    }
    among_tickers = (
        prices <= {"LAST", "PRC", "RET"}
        and not {"symbol", "permno"} & set(roles)
        and (
            settings.is_wide
            or (
                roles.count(None) >= 3
                and ("HIGH" not in table.headers or len(roles) >= MANY_COLUMNS)
            )
        )
    )
    return bool(prices) and not among_tickers


def _split_joined_headers(table: Table, given: GivenRoles) -> Table:
    """Undo the flattening of two header rows into ('Close', 'A'), Close_A, A.Close or Close(A)."""
    if table.owners is not None:
        return table
    repeats = Counter(map(plain_name, table.headers))
    fields, owners = [], []
    for header in table.headers:
        match = _JOINED_HEADER.fullmatch(header)
        # Brackets after a field hold its unit, unless they are all that tells two columns apart.
        owner = match[6] if match and repeats[plain_name(header)] > 1 else None
        is_whole = role_of(header) and not (owner and _is_stocks_name(owner))
        pairs = [(header, "")] if is_whole else [tuple(header.split("_", 1))]
        if match and not is_whole:
            first, second = (part for part in match.groups() if part is not None)
            pairs += [(first, second), (second, first)]
        known = (
            (field, pair[1])
            for pair in pairs
            if len(pair) == 2
            and role_of(field := with_roles(pair[:1], given)[0]) in {*BAR_ROLES, "date"}
        )
        field, owner = next(known, (header, ""))
        fields.append(field)
        owners.append(owner)
    priced = [
        owner for field, owner in zip(fields, owners, strict=True) if role_of(field) in _PRICE_ROLES
    ]
    return replace(table, headers=fields, owners=owners) if priced and all(priced) else table


def _is_stocks_name(text: str) -> bool:
    """Whether the text in a header's brackets is neither a unit nor a kind of price."""
    is_name = text[0].isalpha() and not role_of(text) and not _KINDS_OF_PRICE.search(text)
    return (is_ticker(text) or is_name) and text.upper() not in _CURRENCIES


def _tidy(table: Table, piece: PriceRows) -> PriceRows:
    """Drop blank rows, and refuse prices that lack a date or a symbol."""
    piece = replace(piece, warnings=table.warnings + piece.warnings)
    undated = np.isnat(piece.days)
    unowned = np.zeros_like(undated)
    if piece.codes is not None:
        unowned = np.array([not one or cannot_be_symbol(one) for one in piece.symbols])[piece.codes]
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
            labels={
                name: (codes[~unplaced], texts) for name, (codes, texts) in piece.labels.items()
            },
        )
    if piece.codes is None:
        return piece
    refuse_fields_as_rows(table, piece.symbols)
    # Unused entries become copies of a used one, which leaves the codes valid.
    used = np.zeros(len(piece.symbols), dtype=np.bool_)
    used[piece.codes] = True
    filler = piece.symbols[int(used.argmax())]
    symbols = [name if known else filler for name, known in zip(piece.symbols, used, strict=True)]
    return replace(piece, symbols=symbols if used.any() else [])
