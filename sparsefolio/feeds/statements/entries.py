"""Telling positions from trades, and a position's rows from lots, totals, cash and headings."""

import math
import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.dates import looks_like_date
from sparsefolio.feeds.tables.headers import find_roles, plain_name, role_of
from sparsefolio.feeds.tables.numbers import read_numbers
from sparsefolio.feeds.tables.table import MISSING, Table
from sparsefolio.market.symbols import cannot_be_symbol, looks_like_ticker
from sparsefolio.settings.data import DataSettings

EntryKind = Literal["stock", "lot", "unnamed", "other", "total", "heading"]

_AMOUNTS = ("price", "value", "cost", "paid", "multiplier", "rate")
_CURRENT = re.compile(r"current|last|mark|mkt|unreali[sz]ed|positionvalue")
_OTHER_TITLE = re.compile(r"(?i)(\w+ ){0,2}(trades|transactions?|orders|history|closed|realized)\b")
# Positions and trades can both have these columns, so only the cells tell which it is.
_DIRECTION = re.compile(r"side|action|activity|trans|trade|operation|direction|type|discrim|detail")
_PURCHASE = re.compile(r"(you )?(buy|bought|bot|purchase)\b.*|b")
_OTHER_TRADE = re.compile(r"(you )?(sell|sold|sld|sale)\b.*|s|order|trade|execution|closed ?lot")
_TOTAL = re.compile(r"(?i)(sub-? ?|grand )?totals?\b.*|.*\b(sub)?totals?:?|summe|gesamt\w*")
_LOT = re.compile(r"(?i)(tax ?)?lot( ?#?\d+)?")
_CASH = re.compile(r"(?i)cash\W.*|.*\Wcash\b.*|pending activity|\w+\*\*|\$+cash\w*")
_CASH_WORDS = re.compile(r"(?i)money market|sweep|^cash\W+\w|^(USD|EUR|GBP|CAD|CHF)$")
_DERIVATIVE_CLASS = re.compile(
    r"(?i)\b(options?|futures?|forex|warrants?|cfds?|crypto\w*|opt|fut)\b"
)
_CONTRACT = re.compile(
    r"(?i).*\d{6} ?[CP]\d.*|.*\d.* (call|put|[CP])|(call|put) .*\d.*|.*\d%.*|/\w+"
)


@dataclass
class Entry:
    """A row of positions. `amounts` and `texts` have its cells by role, as numbers and as text."""

    table: Table
    row: int
    kind: EntryKind
    symbol: str
    amounts: dict[str, float]
    texts: dict[str, str]

    @property
    def shares(self) -> float:
        return self.amounts["shares"]

    def amount(self, role: str) -> float:
        return self.amounts.get(role, math.nan)

    def error(self, message: str) -> DataError:
        return self.table.error(self.row, message)


def sign_of_trades(table: Table) -> str | None:
    """The column or title which shows that a table of symbols and shares is not of positions."""
    headers = [header for header in table.headers if role_of(header, "holdings") != "ignore"]
    roles, names = find_roles(headers, "holdings"), [plain_name(header) for header in headers]
    if "trade" in roles:
        return headers[roles["trade"]]
    if names[1:2] == ["header"]:
        is_open = "openposition" in names[0] or "datadiscriminator" in names
        if not is_open:
            return headers[0]
    is_valued = any(map(_CURRENT.search, names))
    for header, name in zip(headers, names, strict=True):
        if not _DIRECTION.search(name):
            continue
        cells = {*map(str.casefold, table.texts(table.headers.index(header))[1])} - MISSING
        if "short" in cells:
            raise DataError(f"{table.name} has a short position, and the strategy is long-only.")
        if name == "side" and not cells <= {"long", "l"}:
            return header
        if any(
            _OTHER_TRADE.fullmatch(c) or (_PURCHASE.fullmatch(c) and not is_valued) for c in cells
        ):
            return header
    if is_valued:
        return None
    if "dealing" in roles:
        return headers[roles["dealing"]]
    return table.label if _OTHER_TITLE.match(table.label) else None


def read_entries(table: Table, settings: DataSettings) -> list[Entry]:
    """Every row, with what it is."""
    roles = find_roles(table.headers, "holdings")
    columns = [table.cells(at) for at in range(len(table.headers))]
    positions = {role: roles[role] for role in ("shares", *_AMOUNTS) if role in roles}
    mark = settings.decimal or _decimal_mark(table, columns)
    optional = [at for role, at in positions.items() if role != "shares"]
    numbers = read_numbers(table, [*positions.values()], mark, optional=optional)
    entries = []
    for row, (cells, amounts) in enumerate(
        zip(zip(*columns, strict=True), np.transpose(numbers), strict=True)
    ):
        texts = {role: cells[at] for role, at in roles.items()}
        symbol = "" if texts["symbol"] in ("-", "--", "null", "N/A", "n/a") else texts["symbol"]
        entry = Entry(
            table, row, "stock", symbol, dict(zip(positions, amounts.tolist(), strict=True)), texts
        )
        others = [cell for at, cell in enumerate(cells) if cell and at != roles["symbol"]]
        entry.kind = _kind_of(entry, others)
        entries.append(entry)
    _give_lots_their_symbols(entries)
    return entries


def _decimal_mark(table: Table, columns: list[list[str]]) -> str | None:
    """A count such as 1,200 could have either mark, but the prices beside it tell."""
    marks = {
        found[1]
        for header, cells in zip(table.headers, columns, strict=True)
        if re.search("price|val|cost|kurs", plain_name(header)) and "date" not in plain_name(header)
        for cell in cells
        if (found := re.search(r"\d([.,])(\d\d?|\d{4,})\D*$", cell))
    }
    return {".": "point", ",": "comma"}[marks.pop()] if len(marks) == 1 else None


def _kind_of(entry: Entry, others: list[str]) -> EntryKind:
    """`others` are the row's filled cells beside its symbol."""
    symbol, has_shares = entry.symbol, not math.isnan(entry.shares)
    is_priced = has_shares and entry.amount("price") > 0
    if any(map(_TOTAL.fullmatch, [symbol] if symbol else others)) and not is_priced:
        return "total"
    is_money = not looks_like_ticker(symbol) and re.search("[$€£]", entry.texts["shares"])
    is_derivative = _DERIVATIVE_CLASS.search(entry.texts.get("class", ""))
    if is_derivative and re.search(r"(?i)stock|etf|fund", entry.texts["class"]):
        is_derivative = re.search(r"(?i)options?$", entry.texts["class"])
    if _CASH.fullmatch(symbol) or is_money or is_derivative or _CONTRACT.fullmatch(symbol):
        return "other"
    if not has_shares:
        return _kind_without_shares(entry, others)
    is_lot_label = symbol != "LOT" and _LOT.fullmatch(symbol)
    if (
        is_lot_label
        or any(map(_LOT.fullmatch, others))
        or (not symbol.isdigit() and looks_like_date(symbol))
    ):
        entry.symbol = (
            symbol
            if looks_like_ticker(symbol.replace(" ", "."))
            and not (is_lot_label or looks_like_date(symbol))
            else ""
        )
        return "lot"
    if cannot_be_symbol(symbol):
        raise entry.error(
            f"{symbol!r} stands where the symbol of {entry.shares:,.9g} shares belongs. Export the positions again."
        )
    return "stock" if symbol else "unnamed"


def _kind_without_shares(entry: Entry, others: list[str]) -> EntryKind:
    symbol = entry.symbol
    has_value = not math.isnan(entry.amount("value"))
    is_ticker = looks_like_ticker(symbol) and not (symbol.istitle() and len(symbol) > 2)
    # An account's number may stand alone above its positions.
    is_account = not others and re.search(r"\d{7}", symbol)
    if symbol.casefold() == "cash" or any(
        map(_CASH_WORDS.search, [symbol, *others] if has_value else [])
    ):
        return "other"
    if (
        not is_ticker
        or is_account
        or (not others and len(entry.table.headers) > 3 and len(symbol) > 5)
    ):
        return "other" if has_value else "heading"
    # Yahoo lists the stocks that are only watched, with neither shares nor a price paid.
    is_watched = "paid" in entry.amounts and math.isnan(entry.amount("paid")) and not has_value
    return "other" if is_watched else "stock"


def _give_lots_their_symbols(entries: list[Entry]) -> None:
    """A lot without a symbol belongs to the stock above it."""
    starts = [
        at for at, one in enumerate(entries) if one.kind not in ("lot", "unnamed") or one.symbol
    ]
    for start, stop in zip(starts, [*starts[1:], len(entries)], strict=False):
        head, below = entries[start], entries[start + 1 : stop]
        if head.kind in ("stock", "lot"):
            adds_up = math.isclose(sum(one.shares for one in below), head.shares, rel_tol=1e-4)
            is_open = math.isnan(head.shares) or head.kind == "lot"
            for one in below:
                is_dated = one.texts.get("acquired", "").casefold() not in MISSING
                if one.kind == "lot" or adds_up or is_open or is_dated:
                    is_beside_lots = is_dated and bool(re.search(r"\d", head.texts["acquired"]))
                    one.kind, one.symbol = (
                        "stock" if is_beside_lots and not adds_up else "lot",
                        head.symbol,
                    )
                    one.texts["account"] = head.texts.get("account", "")
        elif head.kind == "other":
            for one in below:
                one.kind = "heading" if one.kind == "lot" else one.kind
        following = entries[stop] if stop < len(entries) else None
        if head.kind == "stock" and math.isnan(head.shares):
            # thinkorswim gives the shares in the next row, under the company's name.
            if (
                not below
                and following
                and following.kind == "stock"
                and re.search(r" \w{3}", following.symbol)
            ):
                following.symbol = head.symbol
            elif not below and not (
                following
                and (following.symbol == head.symbol or _CONTRACT.fullmatch(following.symbol))
            ):
                raise head.error(
                    f"{head.symbol} has no number of shares. Export the positions again."
                )
            head.kind = "heading"
    for one in entries:
        if one.kind == "lot" and not one.symbol:
            raise one.error(
                f"a lot of {one.shares:,.9g} shares follows no stock. Export the positions again."
            )
