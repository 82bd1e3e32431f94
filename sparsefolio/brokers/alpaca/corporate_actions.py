"""Alpaca's kinds of corporate action, each as what one share becomes."""

import datetime as dt
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from sparsefolio.brokers.interface import CorporateAction

Row = Mapping[str, Any]
Shares = dict[str, float]


def _split(row: Row) -> Shares:
    return {row.get("new_symbol") or row["symbol"]: row["new_rate"] / row["old_rate"]}


def _merger(row: Row) -> Shares:
    return {row["acquirer_symbol"]: row["acquirer_rate"] / row["acquiree_rate"]}


def _spin_off(row: Row) -> Shares:
    return {row["source_symbol"]: 1, row["new_symbol"]: row["new_rate"] / row["source_rate"]}


def _units(row: Row) -> Shares:
    parts = ("new", "alternate")
    return {row[f"{part}_symbol"]: row[f"{part}_rate"] / row["old_rate"] for part in parts}


def _reorganization(row: Row) -> Shares:
    parts = row.get("stock_movements") or ()
    if not (parts or float(row.get("cash_rate") or 0)):
        raise KeyError("stock_movements")
    return {part["symbol"]: float(part["new_rate"]) / float(part["source_rate"]) for part in parts}


def _unchanged(row: Row) -> Shares:
    return {row["symbol"]: 1}


def _nothing(row: Row) -> Shares:
    return {}


# For each kind: the field with the symbol, what one share becomes, and the fields with cash.
_KINDS: dict[str, tuple[str, Callable[[Row], Shares], tuple[str, ...]]] = {
    "forward_splits": ("symbol", _split, ()),
    "reverse_splits": ("symbol", _split, ()),
    "stock_dividends": ("symbol", lambda row: {row["symbol"]: 1 + row["rate"]}, ()),
    "unit_splits": ("old_symbol", _units, ()),
    "name_changes": ("old_symbol", lambda row: {row["new_symbol"]: 1}, ()),
    "spin_offs": ("source_symbol", _spin_off, ()),
    "stock_mergers": ("acquiree_symbol", _merger, ()),
    "stock_and_cash_mergers": ("acquiree_symbol", _merger, ("cash_rate",)),
    "cash_mergers": ("acquiree_symbol", _nothing, ("rate",)),
    "reorganizations": ("symbol", _reorganization, ("cash_rate",)),
    "redemptions": ("symbol", _nothing, ("rate",)),
    "worthless_removals": ("symbol", _nothing, ()),
    "cash_dividends": ("symbol", _unchanged, ("rate",)),
    "capital_gains_distributions": ("symbol", _unchanged, ("long_term_rate", "short_term_rate")),
}


def read_actions(reply: Mapping[str, list[Row]]) -> Iterator[CorporateAction]:
    """The actions in a reply. An incomplete record is skipped, and its shares then mismatch."""
    for kind, (symbol_field, shares_of, cash_fields) in _KINDS.items():
        for row in reply.get(kind, ()):
            try:
                day = row.get("ex_date") or row.get("effective_date") or row["process_date"]
                cash = sum(float(row.get(name) or 0) for name in cash_fields)
                date = dt.date.fromisoformat(day)
                action = CorporateAction(row[symbol_field], date, shares_of(row), cash)
                yield action
                if kind == "stock_dividends" and row["rate"] > 1:
                    # A real record's rate may include the old share. Both readings are given, and
                    # the shares that arrive in the account decide between them.
                    yield action._replace(shares={action.symbol: row["rate"]})
            except (KeyError, TypeError, ZeroDivisionError):
                continue
