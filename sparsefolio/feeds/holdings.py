"""Reading the shares that an account holds, from a broker's export or from Python."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

import pandas as pd

from sparsefolio.errors import DataError
from sparsefolio.feeds.statements.arithmetic import (
    SUMMARY,
    check_totals,
    check_values,
    same_shares,
    settle_lots,
)
from sparsefolio.feeds.statements.entries import Entry, read_entries, sign_of_trades
from sparsefolio.feeds.tables.finding import find_tables
from sparsefolio.feeds.tables.headers import (
    TableKind,
    columns_option,
    find_roles,
    plain_name,
    written_name,
)
from sparsefolio.feeds.tables.limits import within_memory
from sparsefolio.feeds.tables.table import Reading, Table
from sparsefolio.market.symbols import listing, symbol_key
from sparsefolio.settings.data import DataSettings

_SHOWN_ROLES = ("symbol", "shares", "price", "value", "side", "account", "acquired")
_DAY = re.compile(r"(?i)as of.*|\d+[-/.]\d+[-/.]\d+.*")


@dataclass(frozen=True)
class Statement:
    """Shares by symbol, negative if short; how they were read; and the `checks` they passed."""

    held: dict[str, float]
    warnings: list[str]
    readings: Mapping[Reading, list[str]]
    checks: list[str]


def read_holdings(source: Any, settings: DataSettings) -> tuple[dict[str, float], list[str]]:
    """Shares by symbol, and warnings."""
    statement = read_statement(source, settings)
    return statement.held, statement.warnings


@within_memory()
def read_statement(source: Any, settings: DataSettings) -> Statement:
    """The positions among a file's tables. Each share counts once, whatever its lots and totals."""
    tables, warnings = _tables_of_positions(_tables(source, settings))
    sections = [read_entries(table, settings) for table in tables]
    has_lots = [settle_lots(section) for section in sections]
    entries = [entry for section in sections for entry in section]
    values, totals = check_values(entries), check_totals(entries)
    stocks, has_copies = _counted_once(sections)
    checks = {
        "lots against their summaries": any(has_lots) or has_copies,
        f"shares × price against value in {values:,} of the rows": values,
        f"the sum against {totals:,} of the totals": totals,
    }
    held: dict[str, float] = defaultdict(float)
    spellings: dict[str, str] = {}
    for entry in stocks:
        held[spellings.setdefault(symbol_key(entry.symbol), entry.symbol)] += entry.shares
    if not stocks and any(entry.kind == "unnamed" for entry in entries):
        raise DataError(
            f"{tables[0].name} has shares, but its column of symbols is empty. Name another with "
            "--columns symbol=NAME."
        )
    if any(has_lots) or has_copies:
        warnings.append(f"Lots in {tables[0].name} agree with their summaries, and count once.")
    warnings += _row_warnings(tables[0].name, entries, stocks)
    return Statement(
        {symbol: round(shares, 9) for symbol, shares in held.items() if round(shares, 9)},
        warnings,
        {_reading(table): [table.name] for table in tables},
        [name for name, is_done in checks.items() if is_done],
    )


def _tables(source: Any, settings: DataSettings) -> list[Table]:
    if isinstance(source, Mapping | pd.Series):
        counts = dict(source.items())
        source = pd.DataFrame({"symbol": [*map(str, counts)], "shares": [*counts.values()]})
    if isinstance(source, pd.DataFrame):
        names = [str(name) for name in (*source.index.names, *source.columns)]
        if "symbol" not in TableKind.of("holdings", settings).roles(names):
            source = source.rename_axis("symbol")
    elif not isinstance(source, str | PathLike):
        raise DataError("The holdings must be a file, a DataFrame, or shares by symbol.")
    return find_tables(source, "holdings", settings)


def _tables_of_positions(tables: list[Table]) -> tuple[list[Table], list[str]]:
    """Also warnings, which name every other table that may have shares."""
    positions: list[Table] = []
    signs, others = [], []
    for table in tables:
        roles = find_roles(table.headers, "holdings").keys() & {"symbol", "shares"}
        sign = sign_of_trades(table) if len(roles) == 2 else None
        if len(roles) == 2 and sign is None:
            positions.append(table)
        elif sign or roles or (any(table.headers) and positions):
            signs += [sign] if sign else []
            others.append(f"{table.place(0)} ({listing([*filter(None, table.headers)], 2)})")
    name = tables[0].name
    if not positions and signs:
        cure = (
            f" If each row is a lot that is still held, say {columns_option('acquired', signs[0])}."
        )
        cure = cure if plain_name(signs[0]) == "tradedate" else ""
        raise DataError(
            f"{name} lists trades or other activity, going by {written_name(signs[0])!r}. Export "
            f"the account's positions instead.{cure}"
        )
    if not positions:
        widest = max(tables, key=lambda table: sum(map(bool, table.headers)))
        names = (
            widest.headers
            if any(widest.headers)
            else [widest.cells(at)[0] for at in range(len(widest.headers))]
        )
        raise DataError(
            f"{name} needs a column of tickers and one of shares, and has "
            f"{listing([written_name(one) for one in names if one], 30)}. Name them with "
            "--columns symbol=NAME,shares=NAME. A company's name or ISIN is no ticker."
        )
    warnings = list(dict.fromkeys(text for table in tables for text in table.warnings))
    if others:
        warnings.append(
            f"Tables of {name} that are not positions were left out: {listing(others)}."
        )
    return positions, warnings


def _counted_once(sections: list[list[Entry]]) -> tuple[list[Entry], bool]:
    """The stocks of all tables, less those that only repeat another table, and whether any do."""
    stocks = [[entry for entry in section if entry.kind == "stock"] for section in sections]
    stocks = [*filter(None, stocks)]
    if len({own[0].table.name for own in stocks}) > 1:
        stocks.sort(key=lambda own: -len({entry.symbol for entry in own}))
    elif len(stocks) > 2:
        # A table of all accounts can only be compared with the sum of the others.
        stocks.sort(key=lambda own: SUMMARY.search(own[0].table.label) is not None)
    counted: list[Entry] = []
    known: dict[str, tuple[Entry, float]] = {}
    has_copies = False
    for own in stocks:
        sums: dict[str, float] = defaultdict(float)
        for entry in own:
            sums[symbol_key(entry.symbol)] += entry.shares
        shared = {symbol_key(one.symbol): one for one in own if symbol_key(one.symbol) in known}
        if own[0].table.name != stocks[0][0].table.name and len(shared) < len(sums):
            names = listing([*dict.fromkeys(one[0].table.name for one in stocks)], 3)
            raise DataError(f"There are several tables of positions: {names}. Give only one.")
        agrees = all(same_shares(sums[key], known[key][1]) for key in shared)
        copies = {key for key, one in shared.items() if _is_copy(one, known[key][0], agrees)}
        has_copies |= bool(copies)
        counted += [entry for entry in own if symbol_key(entry.symbol) not in copies]
        for key, entry in {symbol_key(entry.symbol): entry for entry in own}.items():
            if key not in copies:
                known[key] = entry, sums[key] + (known[key][1] if key in known else 0)
    return counted, has_copies


def _is_copy(entry: Entry, earlier: Entry, agrees: bool) -> bool:
    """Whether a stock's second table has its lots or summary, and not another account's shares."""
    tables = entry.table, earlier.table
    accounts = {one.texts.get("account") for one in (entry, earlier)}
    if len(accounts) == 2 and all(accounts):
        return False
    titles = {table.label for table in tables}
    is_alike = tables[0].headers == tables[1].headers and tables[0].name == tables[1].name
    is_alike &= not re.search(r"(?i)\b(lots?|details?)\b", " ".join(titles))
    is_alike &= sum(SUMMARY.search(table.label) is not None for table in tables) != 1
    is_other_account = len({_DAY.sub("", title) for title in titles}) == 2
    if is_alike and (is_other_account or (len(titles) == 1 and not agrees)):
        return False
    if is_alike or not agrees:
        raise entry.error(
            f"{entry.symbol} also stands in another table, at {earlier.table.place(earlier.row)}, "
            "and nothing tells whether both count. Export one table of positions."
        )
    return True


def _row_warnings(name: str, entries: list[Entry], stocks: list[Entry]) -> Iterator[str]:
    rows = Counter(entry.symbol.upper() for entry in stocks)
    if "CASH" in rows:
        yield f"CASH in {name} was read as a stock. If it is money, say --exclude CASH."
    skipped = []
    for entry in entries:
        label = entry.symbol or f"no symbol at {entry.table.place(entry.row)}"
        is_valued_heading = entry.kind == "heading" and entry.amount("value") > 0
        if entry.kind in ("other", "unnamed") and entry.shares and not math.isnan(entry.shares):
            skipped.append(f"{label} (quantity {entry.shares:,.9g})")
        elif entry.symbol and (entry.kind == "other" or is_valued_heading):
            skipped.append(label)
    if skipped:
        yield (
            f"These rows of {name} are not shares that are held, and were left out: "
            f"{listing(skipped, 30)}. Cash counts only as --cash."
        )
    if repeated := sorted(symbol for symbol, count in rows.items() if count > 1):
        yield f"Several rows of {listing(repeated)} were added up."


def _reading(table: Table) -> Reading:
    roles = find_roles(table.headers, "holdings")
    uses = [
        (written_name(table.headers[roles[role]]), role) for role in _SHOWN_ROLES if role in roles
    ]
    return Reading(f"positions, from {table.place(0)}", tuple(uses))
