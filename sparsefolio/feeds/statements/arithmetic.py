"""Checking positions by the statement's own arithmetic. What does not add up is refused."""

import math
import re
from collections import defaultdict

import numpy as np

from sparsefolio.feeds.statements.entries import Entry
from sparsefolio.feeds.tables.headers import columns_option
from sparsefolio.market.symbols import looks_like_ticker, symbol_key
from sparsefolio.numerics.arrays import Floats

# A broker's price and value may be taken moments apart.
_PRICE_TOLERANCE = 0.01
_TOTAL_TOLERANCE = 0.001
_NESTED_TOTALS = 50
SUMMARY = re.compile(r"(?i)\b(summary|(sub-?)?totals?|all.accounts|combined|consolidated)\b")
_BOND_CODE = re.compile(r"(?=.*\d)\w{9}")
# London quotes in pence, and bonds in percent.
_HUNDREDTHS = re.compile(r"(?i)gb[px]|pence|\(p\)|£|\.L\b|bond|fixed inc|\bbill|\bcd\b")


def same_shares(one: float, other: float) -> bool:
    """Each lot's fraction of a share is rounded."""
    return math.isclose(one, other, rel_tol=1e-6, abs_tol=0.01)


def settle_lots(entries: list[Entry]) -> bool:
    """Leave each share of one table in exactly one stock entry. True if lots had a summary."""
    groups: dict[tuple[str, str], list[Entry]] = defaultdict(list)
    spans_accounts = any(SUMMARY.fullmatch(entry.texts["account"]) for entry in entries)
    for entry in entries:
        if entry.kind in ("stock", "lot"):
            account = "" if spans_accounts else entry.texts["account"]
            groups[account, symbol_key(entry.symbol)].append(entry)
    has_summaries, doubts = False, []
    for group in groups.values():
        _refuse_several_days(group)
        lots = _marked_lots(group)
        marked = set(map(id, lots))
        summaries = [one for one in group if id(one) not in marked]
        if lots and summaries:
            _compare(summaries, lots)
            has_summaries = True
        elif summary := _unmarked_summary(summaries):
            doubts.append((summary, group))
        for lot in lots:
            lot.kind = "lot" if summaries else "stock"
    # Two equal rows are two purchases, unless every stock has them.
    if len(doubts) < max(len(groups), 2):
        doubts = [(one, own) for one, own in doubts if own[0].others != own[1].others or own[2:]]
    if not doubts or _meets_a_total(entries):
        return has_summaries
    for summary, group in doubts:
        for one in group:
            one.kind = "stock" if one is summary else "lot"
    if _meets_a_total(entries):
        return True
    summary = doubts[0][0]
    raise summary.error(
        f"the {summary.shares:,.9g} shares of {summary.symbol} equal the sum of its other rows, so "
        "they may be a summary or one more lot. Export the positions without their lots, or name "
        "the column that tells the rows apart with --columns acquired=NAME or account=NAME."
    )


def _marked_lots(group: list[Entry]) -> list[Entry]:
    """The rows that are called lots, or are dated, or stand beside one that is called a sum."""
    parts = [one for one in group if not any(map(SUMMARY.fullmatch, one.others))]
    lots = [one for one in group if one.kind == "lot"] or [one for one in parts if one.is_dated]
    return lots or (parts if len(parts) < len(group) else [])


def _compare(summaries: list[Entry], lots: list[Entry]) -> None:
    total, parts = (sum(one.shares for one in own) for own in (summaries, lots))
    if not same_shares(total, parts):
        cure = "Export the positions again."
        if lots[0].kind != "lot" and lots[0].is_dated:
            cure = f"If all its rows are lots, say {_ignoring(lots[0], 'acquired')}."
        raise summaries[0].error(
            f"{lots[0].symbol} has {total:,.9g} shares, but its lots add up to {parts:,.9g}. {cure}"
        )


def _refuse_several_days(group: list[Entry]) -> None:
    if len({one.texts.get("date") for one in group if one.kind == "stock"} - {""}) > 1:
        cure = columns_option("acquired", group[0].header("date"))
        raise group[0].error(
            f"{group[0].symbol} stands on several dates. Export only the latest holdings or, if "
            f"the rows are lots to add up, say {cure}."
        )


def _unmarked_summary(group: list[Entry]) -> Entry | None:
    """Of the rows 70, 30 and 40, the first may be the sum of the others or a third lot."""
    if len(group) < 2 or all(one.texts.get("dealing") for one in group):
        return None
    shares = sum(one.shares for one in group)
    costs = [abs(one.amounts.get("cost", one.shares * one.amount("paid"))) for one in group]
    for at in (0, -1):
        has_own_cost = abs(2 * costs[at] - sum(costs)) > _TOTAL_TOLERANCE * costs[at] + 1
        if group[at].shares and same_shares(2 * group[at].shares, shares) and not has_own_cost:
            return group[at]
    return None


def _meets_a_total(entries: list[Entry]) -> bool:
    """Whether some total is the sum of all the rows' values."""
    sums = _running_sums(entries, "value")[:, -1]
    stated = (one.amount("value") for one in entries if one.kind == "total")
    return any(np.isclose(sums, total, rtol=0, atol=1).any() for total in stated)


def check_values(entries: list[Entry]) -> int:
    """Shares × price against value. Returns how many rows could be checked."""
    count = 0
    for entry in entries:
        price, value = entry.amount("price"), entry.amount("value")
        is_stock = entry.kind in ("stock", "lot") and not _BOND_CODE.fullmatch(entry.symbol)
        if not (is_stock and price > 0) or math.isnan(value):
            continue
        # Some brokers give a short position's value without its sign.
        value = -abs(value) if entry.shares < 0 else value
        product, rate = entry.shares * price, entry.amount("rate") or math.nan
        slack = _PRICE_TOLERANCE * abs(value) + 0.005 * (abs(entry.shares) + price) + 0.5
        factors = (1, entry.amount("multiplier"), rate, 1 / rate)
        agrees = any(abs(product * factor - value) <= slack for factor in factors)
        if not (agrees or (abs(product / 100 - value) <= slack and _is_in_hundredths(entry))):
            raise entry.error(
                f"{entry.shares:,.9g} shares of {entry.symbol} at {price:,.9g} make "
                f"{product:,.2f}, but its value is given as {value:,.2f}. If the shares are right, "
                f"and the price is a cost or in another currency, say {_ignoring(entry, 'price')}."
            )
        count += 1
    return count


def _is_in_hundredths(entry: Entry) -> bool:
    words = " ".join([*entry.texts.values(), *entry.table.headers])
    return not looks_like_ticker(entry.symbol) or _HUNDREDTHS.search(words) is not None


def check_totals(entries: list[Entry]) -> int:
    """Each total against the rows that it can stand for. Returns how many could be checked."""
    sums = {role: _running_sums(entries, role) for role in ("value", "cost", "shares")}
    stocks = [entry for entry in entries if entry.kind == "stock"]
    has_gaps = {role: any(math.isnan(one.amount(role)) for one in stocks) for role in sums}
    has_currencies = len({entry.texts.get("currency") for entry in entries} - {"", None}) > 1
    bounds, count = _bounds_of_groups(entries), 0
    for at, total in enumerate(entries):
        role = next((role for role in sums if not math.isnan(total.amount(role))), None)
        if total.kind != "total" or role is None:
            continue
        # A total may stand under its rows or above them, or be that of the whole file.
        middle, running = int(np.searchsorted(bounds, at)), sums[role]
        near = bounds[max(middle - _NESTED_TOTALS, 0) : middle + _NESTED_TOTALS]
        ends = np.concatenate([[0], near, [len(entries)]])
        found = (running[:, [at]] - running[:, ends]) * np.sign(at - ends)
        stated, before = total.amount(role), entries[at - 1]
        slack = 0.01 if role == "shares" else _TOTAL_TOLERANCE * abs(stated) + 1
        is_converted = has_currencies and (
            before.kind == "total" or before.texts.get("currency") != total.texts.get("currency")
        )
        if (np.abs(np.column_stack([found, running[:, -1]]) - stated) <= slack).any():
            count += 1
        elif not (is_converted or has_gaps[role]):
            own = running[0, at] - running[0, bounds[max(middle - 1, 0)]] or running[0, -1]
            cure = "" if role == "shares" else f" If none is, say {_ignoring(total, role)}."
            raise total.error(
                f"the total is {stated:,.2f}, but the rows add up to {own:,.2f}. A position may be "
                f"missing or doubled, so export all positions again.{cure}"
            )
    return count


def _bounds_of_groups(entries: list[Entry]) -> np.typing.NDArray[np.intp]:
    """The rows at which another table, account or heading's group begins, and the end."""
    edges = [0]
    for at, entry in enumerate(entries[1:], start=1):
        before = entries[at - 1]
        is_new_account = entry.texts["account"] not in (before.texts["account"], "")
        if before.kind in ("total", "heading") or entry.table is not before.table or is_new_account:
            edges.append(at)
    return np.array([*edges, len(entries)])


def _running_sums(entries: list[Entry], role: str) -> Floats:
    """The sum before each row, in each way that a broker may add: one way in each line.

    A total may lack the cash, include rows that have only a value, or take short positions off.
    """
    written = np.nan_to_num([entry.amount(role) for entry in entries])
    signed = np.where([entry.shares < 0 for entry in entries], -np.abs(written), written)
    kinds = np.array([entry.kind for entry in entries], dtype=str)
    # A heading with shares is a lot of an option.
    is_label = (kinds == "heading") & np.isnan([entry.shares for entry in entries])
    is_held = np.isin(kinds, ["stock", "other", "unnamed"])
    ways = (is_held, kinds == "stock", is_held | is_label)
    lines = np.array([amounts * counted for amounts in (written, signed) for counted in ways])
    return np.pad(lines.cumsum(axis=1), ((0, 0), (1, 0)))


def _ignoring(entry: Entry, role: str) -> str:
    return columns_option("ignore", entry.header(role))
