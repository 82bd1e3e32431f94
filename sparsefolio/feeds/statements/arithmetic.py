"""Checking positions by the statement's own arithmetic. What does not add up is refused."""

import math
import re
from collections import defaultdict

import numpy as np

from sparsefolio.feeds.statements.entries import Entry
from sparsefolio.feeds.tables.headers import columns_option, find_roles

# A broker's price and value may be taken moments apart.
_PRICE_TOLERANCE = 0.01
_TOTAL_TOLERANCE = 0.001
_NESTED_TOTALS = 50


def same_shares(one: float, other: float) -> bool:
    """Each lot's fraction of a share is rounded."""
    return math.isclose(one, other, rel_tol=1e-6, abs_tol=0.01)


def settle_lots(entries: list[Entry]) -> bool:
    """Leave each share of one table in exactly one stock entry. True if lots had a summary."""
    groups: dict[tuple[str, str], list[Entry]] = defaultdict(list)
    for entry in entries:
        if entry.kind in ("stock", "lot"):
            groups[entry.texts.get("account", ""), entry.symbol.upper()].append(entry)
    has_summaries = False
    for group in groups.values():
        _refuse_several_days(group)
        lots = [one for one in group if one.kind == "lot"]
        lots = lots or [one for one in group if re.search(r"\d", one.texts.get("acquired", ""))]
        marked = set(map(id, lots))
        summaries = [one for one in group if id(one) not in marked]
        if not lots:
            _refuse_unmarked_summary(group)
        elif summaries:
            total, parts = (sum(one.shares for one in own) for own in (summaries, lots))
            if not same_shares(total, parts):
                cure = "Export the positions again."
                if lots[0].kind != "lot":
                    cure = f"If all are lots, say {_ignoring(lots[0], 'acquired')}."
                raise summaries[0].error(
                    f"{group[0].symbol} has {total:,.9g} shares, but its lots add up to "
                    f"{parts:,.9g}. {cure}"
                )
            has_summaries = True
        for lot in lots:
            lot.kind = "lot" if summaries else "stock"
    return has_summaries


def _refuse_several_days(group: list[Entry]) -> None:
    if len({one.texts.get("date") for one in group if one.kind == "stock"} - {""}) > 1:
        raise group[0].error(
            f"{group[0].symbol} stands on several dates. Export only the latest holdings or, if "
            f"the rows are lots to add up, say {_ignoring(group[0], 'date')}."
        )


def _refuse_unmarked_summary(group: list[Entry]) -> None:
    """Of the rows 70, 30 and 40, the first may be the sum of the others or a third lot."""
    total = sum(one.shares for one in group)
    is_dated = all(one.texts.get("dealing") for one in group)
    for end in (group[0], group[-1]) if len(group) > 2 and not is_dated else ():
        if end.shares and same_shares(2 * end.shares, total):
            raise end.error(
                f"the {end.shares:,.9g} shares of {end.symbol} equal the sum of its other rows, so "
                "they may be a summary or one more lot. Export the positions without their lots."
            )


def check_values(entries: list[Entry]) -> int:
    """Shares × price against value. Returns how many rows could be checked."""
    count = 0
    for entry in entries:
        price, value = entry.amount("price"), abs(entry.amount("value"))
        # A long code with digits is a bond's or a note's, whose value has other rules.
        is_stock = entry.kind in ("stock", "lot") and not re.fullmatch(
            r"(?=.*\d)\w{9}", entry.symbol
        )
        if not (is_stock and price > 0 and value >= 0):
            continue
        product, rate = abs(entry.shares) * price, entry.amount("rate") or math.nan
        slack = _PRICE_TOLERANCE * value + 0.005 * (abs(entry.shares) + price) + 0.5
        # London quotes in pence, and bonds in percent.
        factors = (1, 0.01, entry.amount("multiplier"), rate, 1 / rate)
        if not any(abs(product * factor - value) <= slack for factor in factors):
            raise entry.error(
                f"{entry.shares:,.9g} shares of {entry.symbol} at {price:,.9g} make "
                f"{product:,.2f}, but its value is given as {value:,.2f}. If the shares are right, "
                f"and the price is a cost or in another currency, say {_ignoring(entry, 'price')}."
            )
        count += 1
    return count


def check_totals(entries: list[Entry]) -> int:
    """Each total against the rows that it can stand for. Returns how many could be checked."""
    sums = {role: _running_sums(entries, role) for role in ("value", "cost", "shares")}
    edges = [0]
    for at, entry in enumerate(entries[1:], start=1):
        before = entries[at - 1]
        is_new_account = entry.texts.get("account") not in (before.texts.get("account"), "")
        if before.kind in ("total", "heading") or entry.table is not before.table or is_new_account:
            edges.append(at)
    bounds = np.array([*edges, len(entries)])
    has_currencies = len({entry.texts.get("currency") for entry in entries} - {"", None}) > 1
    count = 0
    for at, total in enumerate(entries):
        known = (
            role for role in sums if total.kind == "total" and math.isfinite(total.amount(role))
        )
        if (role := next(known, None)) is None:
            continue
        stated, (stocks, everything, gaps) = total.amount(role), sums[role]
        # A total may stand under its rows or above them, with or without the cash.
        middle = int(bounds.searchsorted(at))
        ends = np.r_[
            0, bounds[max(middle - _NESTED_TOTALS, 0) : middle + _NESTED_TOTALS], len(entries)
        ]
        found = np.r_[stocks[at] - stocks[ends], everything[at] - everything[ends]]
        found = np.r_[found * np.tile(np.sign(at - ends), 2), stocks[-1], everything[-1]]
        slack = 0.01 if role == "shares" else _TOTAL_TOLERANCE * abs(stated) + 1
        before = entries[at - 1]
        is_converted = has_currencies and (
            before.kind == "total" or before.texts.get("currency") != total.texts.get("currency")
        )
        if (np.abs(found - stated) <= slack).any():
            count += 1
        elif not (is_converted or gaps[-1]):
            start = bounds[max(middle - 1, 0)]
            own = everything[at] - everything[start] or everything[-1]
            cure = "" if role == "shares" else f" If none is, say {_ignoring(total, role)}."
            raise total.error(
                f"the total is {stated:,.2f}, but the rows add up to {own:,.2f}. A position may be "
                f"missing or doubled, so export all positions again.{cure}"
            )
    return count


def _running_sums(entries: list[Entry], role: str) -> np.typing.NDArray[np.float64]:
    """Before each row: the sum of the stocks, that of all rows, and the stocks without a figure."""
    amounts = np.array([entry.amount(role) for entry in entries])
    kinds = np.array([entry.kind for entry in entries], dtype=str)
    is_stock, known = kinds == "stock", np.nan_to_num(amounts)
    counts = is_stock | (kinds == "other") | (kinds == "unnamed")
    rows = np.array([known * is_stock, known * counts, is_stock & np.isnan(amounts)])
    return np.pad(rows.cumsum(axis=1), ((0, 0), (1, 0)))


def _ignoring(entry: Entry, role: str) -> str:
    headers = entry.table.headers
    return columns_option("ignore", headers[find_roles(headers, "holdings")[role]])
