"""Telling positions from trades, and a position's rows from lots, totals, cash and headings."""

import math
import re
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.dates import looks_like_date
from sparsefolio.feeds.tables.headers import columns_option, find_roles, plain_name, role_of
from sparsefolio.feeds.tables.limits import MAX_STATEMENT_CELLS, check_limit
from sparsefolio.feeds.tables.numbers import read_numbers
from sparsefolio.feeds.tables.table import MISSING, Table
from sparsefolio.market.symbols import cannot_be_symbol, looks_like_ticker
from sparsefolio.settings.data import DataSettings

EntryKind = Literal["stock", "lot", "unnamed", "other", "total", "heading"]

_AMOUNTS = ("shares", "price", "value", "cost", "paid", "multiplier", "rate", "strike")
_CURRENT = re.compile(r"current|last|mark|mkt|unreali[sz]ed|positionvalue")
_OTHER_TITLE = re.compile(
    r"(?i)(\w+ ){0,2}(trades|transactions?|orders|history|activity|closed|realized|dividends$"
    r"|watch ?list)\b"
)
_SHORT_TITLE = re.compile(r"(?i)\bshort (\w+ )?(?<!term )(positions?|stocks?|equities)\b")
# Positions and trades can both have these columns, so only the cells tell which it is.
_DIRECTION = re.compile(r"side|action|activity|trans|trade|operation|direction|type|discrim|detail")
_PURCHASE = re.compile(r"(\w+ )?(buy|bought|bot|purchase|kauf)\b.*|b")
_OTHER_TRADE = re.compile(
    r"((you|market|limit|stop) )?(sell|sold|sld|sale|verkauf)\b.*|s|order|trade|execution"
    r"|closed ?lot"
)
_TOTAL = re.compile(r"(?i)(sub-? ?|grand )?totals?\b.*|.*\b(sub)?totals?:?|summe|gesamt\w*")
# These are totals even beside a price, whereas a fund's name may merely hold the word.
_SURE_TOTAL = re.compile(r"(?i)(sub-?)?totals?( for| of)?:?( \S+)?|\S+ (sub)?totals?:?")
_LOT = re.compile(r"(?i)(tax ?)?lot( ?#?\d+)?")
_FOOTNOTE_MARK = re.compile(r"(?<=\w)( !| ?[†*])$")
_CASH = re.compile(r"(?i)(cash|money)\W.*|.*\Wcash\b.*|pending activity|\w+\*\*|\$+cash\w*")
_CASH_WORDS = re.compile(r"(?i)money market|sweep|^cash\b|^(USD|EUR|GBP|CAD|CHF)$")
_NO_STOCK = re.compile(r"(?i)\b(options?|futures?|forex|warrants?|cfds?|crypto\w*|opt|fut)\b")
_CONTRACT = re.compile(
    r"(?i).*\d{6} ?[CP]\d.*|.*\d.* (call|put|[CP])|(call|put) .*\d.*|.*\d%.*|/\w+"
)


@dataclass
class Entry:
    """A row of positions. `amounts` and `texts` have its cells by role, as numbers and as text.

    `others` are its filled cells beside the symbol.
    """

    table: Table
    row: int
    kind: EntryKind
    symbol: str
    amounts: dict[str, float]
    texts: dict[str, str]
    others: list[str]

    @property
    def shares(self) -> float:
        """Negative for a short position."""
        return self.amounts["shares"]

    @property
    def is_dated(self) -> bool:
        """Whether it has a lot's date or number."""
        return re.search(r"\d", self.texts.get("acquired", "")) is not None

    def amount(self, role: str) -> float:
        return self.amounts.get(role, math.nan)

    def header(self, role: str) -> str:
        return self.table.headers[find_roles(self.table.headers, "holdings")[role]]

    def error(self, message: str) -> DataError:
        return self.table.error(self.row, message)


def sign_of_trades(table: Table) -> str | None:
    """The column or title which shows that a table of symbols and shares is not of positions."""
    headers = ["" if role_of(name) == "ignore" else name for name in table.headers]
    roles, names = find_roles(headers, "holdings"), [plain_name(header) for header in headers]
    if "trade" in roles:
        return headers[roles["trade"]]
    if names[1:2] == ["header"] and not (
        "openposition" in names[0] or "datadiscriminator" in names
    ):
        return headers[0]
    is_valued = any(map(_CURRENT.search, names))
    for at, name in enumerate(names):
        if at == roles.get("side"):
            sides = {*map(str.casefold, table.texts(at)[1])} - MISSING
            # An S by itself may as well be a sale.
            if sides - {"long", "short", "l", "s"} or sides == {"s"}:
                return headers[at]
        elif _DIRECTION.search(name):
            for cell in map(str.casefold, table.texts(at)[1]):
                if _OTHER_TRADE.fullmatch(cell) or (_PURCHASE.fullmatch(cell) and not is_valued):
                    return headers[at]
    if is_valued:
        return None
    if "dealing" in roles:
        return headers[roles["dealing"]]
    if "date" in roles and "amount" in names:
        return headers[names.index("amount")]
    return table.label if _OTHER_TITLE.match(table.label) else None


def read_entries(table: Table, settings: DataSettings) -> list[Entry]:
    """Every row, with what it is."""
    check_limit(table.name, len(table.headers) * len(table.column(0)), MAX_STATEMENT_CELLS, "cells")
    roles = find_roles(table.headers, "holdings")
    columns = [table.cells(at) for at in range(len(table.headers))]
    positions = {role: roles[role] for role in _AMOUNTS if role in roles}
    mark = settings.decimal or _decimal_mark(table, columns)
    optional = [at for role, at in positions.items() if role != "shares"]
    numbers = np.transpose(read_numbers(table, [*positions.values()], mark, optional=optional))
    numbers[np.isinf(numbers)] = np.nan
    entries = []
    for row, cells in enumerate(zip(*columns, strict=True)):
        texts = {role: cells[at] for role, at in roles.items()}
        symbol = _FOOTNOTE_MARK.sub("", texts["symbol"])
        symbol = "" if symbol in ("-", "--", "null", "N/A", "n/a") else symbol
        amounts = dict(zip(positions, numbers[row].tolist(), strict=True))
        others = [cell for at, cell in enumerate(cells) if cell and at != roles["symbol"]]
        entry = Entry(table, row, "stock", symbol, amounts, texts, others)
        entry.kind = _kind_of(entry)
        entries.append(entry)
    _apply_headings(entries, table.label)
    _refuse_unclear_shorts(entries, table, columns)
    _join_rows_below_stocks(entries)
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


def _kind_of(entry: Entry) -> EntryKind:
    symbol, has_shares = entry.symbol, not math.isnan(entry.shares)
    is_priced = has_shares and entry.amount("price") > 0
    is_total = any(map(_TOTAL.fullmatch, [symbol] if symbol else entry.others))
    if (is_total and not is_priced) or (_SURE_TOTAL.fullmatch(symbol) and symbol != "TOTAL"):
        return "total"
    if _is_cash_or_contract(entry):
        return "other"
    if not has_shares:
        return _kind_without_shares(entry)
    is_date = not symbol.isdigit() and looks_like_date(symbol)
    if is_date or (symbol != "LOT" and _LOT.fullmatch(symbol)):
        entry.symbol = ""
        return "lot"
    if cannot_be_symbol(symbol):
        raise entry.error(
            f"{symbol!r} stands where the symbol of {entry.shares:,.9g} shares belongs. Export "
            "the positions again."
        )
    if any(map(_LOT.fullmatch, entry.others)):
        return "lot"
    return "stock" if symbol else "unnamed"


def _is_cash_or_contract(entry: Entry) -> bool:
    symbol, asset = entry.symbol, entry.texts.get("class", "")
    is_money = not looks_like_ticker(symbol) and re.search("[$€£]", entry.texts["shares"])
    # CASH and USD are also tickers, and Fidelity's type Cash is that of the account.
    is_at_par = entry.amount("price") == 1 and _CASH_WORDS.fullmatch(symbol)
    is_currency = asset == "CASH" and re.fullmatch(r"[A-Z]{3}\.[A-Z]{3}", symbol)
    is_mixed_class = re.search(r"(?i)stock|etf|fund", asset) and not re.search("(?i)ions?$", asset)
    is_contract = entry.amount("strike") > 0 or (_NO_STOCK.search(asset) and not is_mixed_class)
    is_named_so = _CASH.fullmatch(symbol) or _CONTRACT.fullmatch(symbol)
    return bool(is_money or is_at_par or is_currency or is_contract or is_named_so)


def _kind_without_shares(entry: Entry) -> EntryKind:
    symbol, has_value = entry.symbol, not math.isnan(entry.amount("value"))
    if symbol.casefold() == "cash":
        return "other"
    if has_value and any(map(_CASH_WORDS.search, [symbol, *entry.others])):
        return "other"
    is_ticker = looks_like_ticker(symbol) and not (symbol.istitle() and len(symbol) > 2)
    # An account's number or a class of assets may stand alone above its positions.
    is_title = re.search(r"\d{7}|^(ETF|BOND|FUND)S$", symbol)
    is_long_word = len(entry.table.headers) > 3 and len(symbol) > 5
    if not is_ticker or (not entry.others and (is_title or is_long_word)):
        return "heading"
    # Yahoo lists the stocks that are only watched, with neither shares nor a price paid.
    is_watched = "paid" in entry.amounts and math.isnan(entry.amount("paid")) and not has_value
    return "other" if is_watched and "dealing" in entry.texts else "stock"


def _apply_headings(entries: list[Entry], title: str) -> None:
    """A heading can name the account of the rows below it, or say that they are short."""
    account = ""
    for entry in entries:
        if entry.kind == "heading":
            title = entry.symbol or " ".join(entry.others)
            account = title if re.search(r"\d{7}|(?i:account).*\d", title) else account
        elif _SHORT_TITLE.search(title) or entry.texts.get("side", "").lower() in ("short", "s"):
            entry.amounts["shares"] = -abs(entry.shares)
        entry.texts["account"] = entry.texts.get("account") or account


def _refuse_unclear_shorts(entries: list[Entry], table: Table, columns: list[list[str]]) -> None:
    for header, cells in zip(table.headers, columns, strict=True):
        name = plain_name(header)
        if role_of(header) == "ignore" or not (_DIRECTION.search(name) or name == "position"):
            continue
        for entry, cell in zip(entries, cells, strict=True):
            if cell.casefold() == "short" and entry.shares > 0 and entry.kind != "other":
                raise entry.error(
                    f"{cell!r} may mean a short position or a short term. If it is the position, "
                    f"say {columns_option('side', header)}; if not, "
                    f"{columns_option('ignore', header)}."
                )


def _join_rows_below_stocks(entries: list[Entry]) -> None:
    starts = [
        at for at, one in enumerate(entries) if one.kind not in ("lot", "unnamed") or one.symbol
    ]
    for start, stop in pairwise([*starts, len(entries)]):
        head, below = entries[start], entries[start + 1 : stop]
        if head.kind in ("stock", "lot"):
            _adopt_lots(head, below)
        elif head.kind == "other":
            for one in below:
                one.kind = "heading" if one.kind == "lot" else one.kind
        if head.kind == "stock" and not below and stop < len(entries):
            _adopt_name_row(head, entries[stop])
        if head.kind == "stock" and math.isnan(head.shares):
            following = entries[stop].symbol if stop < len(entries) else ""
            if not (below or following == head.symbol or _CONTRACT.fullmatch(following)):
                raise head.error(
                    f"{head.symbol} has no number of shares. Export the positions again."
                )
            head.kind = "heading"
    for one in entries:
        if one.kind == "lot" and not one.symbol:
            raise one.error(
                f"a lot of {one.shares:,.9g} shares follows no stock. Export the positions again."
            )


def _adopt_name_row(head: Entry, row: Entry) -> None:
    """thinkorswim gives the shares again, or only, in the next row under the company's name."""
    if row.kind == "stock" and re.search(r" \w{3}", row.symbol) and looks_like_ticker(head.symbol):
        if math.isnan(head.shares):
            row.symbol = head.symbol
        elif row.shares == head.shares and row.amount("price") == head.amount("price"):
            row.kind, row.symbol = "lot", head.symbol


def _adopt_lots(head: Entry, below: list[Entry]) -> None:
    """Rows without a symbol belong to the stock above, if their dates or their sum say so."""
    adds_up = math.isclose(sum(one.shares for one in below), head.shares, rel_tol=1e-4)
    is_open = math.isnan(head.shares) or head.kind == "lot"
    for one in below:
        if one.kind == "lot" or adds_up or is_open or one.is_dated:
            # Below a row with a date of its own, they are further lots and not its parts.
            one.kind = "stock" if one.is_dated and head.is_dated and not is_open else "lot"
            one.symbol, one.texts["account"] = head.symbol, head.texts["account"]
