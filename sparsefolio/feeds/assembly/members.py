"""Matching an index's members with the symbols that have prices, and what is doubtful in that."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np

from sparsefolio.errors import DataError
from sparsefolio.feeds.membership import LIST_LAG, Membership
from sparsefolio.feeds.renames import Renames, sp500_renames
from sparsefolio.feeds.tables.dates import DAY, ONE_DAY, Days
from sparsefolio.market.dated_warnings import dated_warning
from sparsefolio.market.symbols import listing, symbol_key
from sparsefolio.notices import Notice, grave, minor
from sparsefolio.numerics.arrays import Bools, Ints

# The large indices change every quarter or half-year.
_STALE_AFTER = np.timedelta64(190, "D")
# A halt is shorter than this, and the wait before an exchange gives a ticker away is longer.
_SESSIONS_BETWEEN_OWNERS = 60


def align_members(
    listed: Membership, renames: Renames, sessions: Days, stocks: Sequence[str], priced: Bools
) -> tuple[Bools, Ints, list[str]]:
    """Sessions × stocks, true for members; the index's size on each session; and warnings."""
    days = {symbol_key(stock): priced[:, at] for at, stock in enumerate(stocks)}
    membership, followed = _under_priced_tickers(listed, renames, sessions, days)
    inside, count = membership.on(sessions, stocks)
    if not inside.any():
        raise DataError(
            f"No stock with prices is a member in {listed.name} between {sessions[0]} and "
            f"{sessions[-1]}. It lists {listing(sorted(set(listed.symbols)), 4)}; check that "
            "its tickers and years match the prices."
        )
    warnings = list(listed.warnings)
    warnings += dated_warning(
        Notice("No stock is a member on {sessions}, so nothing can be picked then.", "membership"),
        sessions,
        ~np.asarray(inside.any(axis=1)),
    )
    if followed.symbols:
        names = list(dict.fromkeys(followed.symbols))
        text = "Members were followed through a change of ticker: {symbols}."
        warnings += dated_warning(
            minor(text, "membership"), sessions, followed.on(sessions, names)[0], names
        )
    elif not renames.changes:
        missed = _under_priced_tickers(listed, sp500_renames(), sessions, days)[1]
        names = list(dict.fromkeys(missed.symbols))
        text = (
            "Members seem to have prices under another ticker, and cannot be picked: {symbols}. "
            "For US stocks, --renames sp500 follows them."
        )
        warnings += dated_warning(
            Notice(text, "membership"), sessions, missed.on(sessions, names)[0], names
        )
    if (changed := listed.last_change) is not None:
        warnings += dated_warning(
            grave(
                f"The member list may be stale: its last change is on {changed}, and it is used "
                "unchanged on {sessions}.",
                "membership",
            ),
            sessions,
            sessions > changed + _STALE_AFTER,
        )
    warnings += dated_warning(
        Notice(
            "Bars of {symbols} may be another company's under a reused ticker: {count} lie before "
            "both the membership and a long gap.",
            "membership",
        ),
        sessions,
        _earlier_owners(inside, priced),
        stocks,
    )
    return inside, count, warnings


def _under_priced_tickers(
    listed: Membership, renames: Renames, sessions: Days, priced: dict[str, Bools]
) -> tuple[Membership, Membership]:
    """The spans under the tickers that their prices carry; and those moved, as "OLD to NEW"."""

    def has_prices(symbol: str, start: np.datetime64, end: np.datetime64) -> bool:
        flags = priced.get(symbol_key(symbol))
        return flags is not None and bool(flags[slice(*sessions.searchsorted([start, end]))].any())

    def candidates(symbol: str, start: np.datetime64, end: np.datetime64) -> Iterator[str]:
        """The company's tickers, the likeliest to hold its prices first."""
        steps, doubtful = renames.after(symbol, start.astype(date)), []
        for step in steps:
            # A ticker that trades on after the change has passed to another company.
            if has_prices(step.old, np.datetime64(step.day) + LIST_LAG, sessions[-1] + ONE_DAY):
                doubtful.append(step.old)
            else:
                yield step.old
        yield steps[-1].new if steps else symbol
        yield from doubtful
        for step in renames.before(symbol, end.astype(date)):
            if np.datetime64(step.day) > start + LIST_LAG:
                yield step.old

    spans, moved = [], []
    for symbol, start, end in listed.cut_at(renames):
        names = list(dict.fromkeys(candidates(symbol, start, end)))
        changes = [
            *renames.after(symbol, start.astype(date)),
            *renames.before(symbol, end.astype(date)),
        ]
        days = {np.datetime64(change.day) for change in changes}
        # Some vendors keep each ticker's own years, so each side of a change is looked up anew.
        edges = [start, *sorted(day for day in days if start < day < end), end]
        for first, stop in pairwise(edges):
            name = next((name for name in names if has_prices(name, first, stop)), symbol)
            spans.append((name, first, stop))
            if symbol_key(name) != symbol_key(symbol):
                moved.append((f"{symbol} to {name}", first, stop))

    def with_spans(rows: list[tuple[str, np.datetime64, np.datetime64]]) -> Membership:
        starts, ends = (np.array([row[at] for row in rows], DAY) for at in (1, 2))
        return replace(listed, symbols=[row[0] for row in rows], starts=starts, ends=ends)

    return with_spans(spans), with_spans(moved)


def _earlier_owners(inside: Bools, priced: Bools) -> Bools:
    """The bars that a long gap, and no membership, separates from a stock's entry to the index."""
    flags = np.zeros_like(priced)
    for at in np.flatnonzero(inside.any(axis=0) & ~inside[0]):
        rows = np.flatnonzero(priced[:, at])
        entry = int(inside[:, at].argmax())
        gaps = np.flatnonzero((np.diff(rows) > _SESSIONS_BETWEEN_OWNERS) & (rows[:-1] < entry))
        if len(gaps):
            flags[rows[: gaps[-1] + 1], at] = True
    return flags
