"""The lead, split by stock, by year, and by each text field of `--data`.

The lead is a weighted sum of the periods' returns. Each part takes the same weights, and so
allows for the market and the other factors as the whole does.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sparsefolio.market.dated_values import day_number
from sparsefolio.market.market import Market
from sparsefolio.numerics import cross_sections
from sparsefolio.numerics.arrays import Bools, Floats, Ints
from sparsefolio.verdict.lead import Lead

REST, UNKNOWN = "(costs and the rest)", "(unknown)"
STOCK, YEAR, FIELD = "stock", "year", "field"
# A field with a value of its own for nearly every stock, such as a name, groups nothing.
_MOST_GROUPS = 0.8


def text_fields(market: Market) -> list[str]:
    return [
        name
        for name, own in market.data.items()
        if own.values.dtype.kind != "f"
        and len(set(own.values.tolist())) <= _MOST_GROUPS * len(own.symbols)
    ]


def lead_parts(
    market: Market,
    lead: Lead,
    gains: Floats,
    weights: Floats,
    closes: Floats,
    eligible: Bools,
    in_all_stocks: Floats | None = None,
) -> pd.DataFrame:
    """Rows of `by`, `field`, `part`, `lead` and `between`; each kind's leads add up to the whole.

    `between` is the share of a group's lead that comes from holding more or less of the group
    than the universe does. The tables are periods × symbols, and `closes` has a row more.
    `in_all_stocks` is what each position's money would have gained there, if it changed within
    periods.
    """
    yearly = lead.fit.intercept_weights * lead.comparison.periods_per_year
    is_stock = market.close.columns.isin(market.stocks)
    gains, weights = gains * is_stock, weights * is_stock
    returns = cross_sections.growth(closes[:-1], closes[1:]) - 1
    eligible = eligible & ~np.isnan(returns)
    average = np.nan_to_num(cross_sections.row_means(returns, eligible))[:, None]
    if in_all_stocks is not None:
        # Timing the market within a period is no part of the lead, and so of no stock's.
        gains = gains - (in_all_stocks * is_stock - weights * average)
    own = yearly @ (gains - weights * average)
    rest = lead.estimate - own.sum()
    held = np.flatnonzero((gains != 0).any(axis=0) | (weights != 0).any(axis=0))
    held = held[np.argsort(-own[held], kind="stable")]
    rows = [(STOCK, "", market.close.columns[at], own[at], np.nan) for at in held.tolist()]
    rows.append((STOCK, "", REST, rest, np.nan))
    rows += [(YEAR, "", *pair, np.nan) for pair in _by_year(lead)]
    for field in text_fields(market):
        days, symbols = lead.comparison.days[:-1], market.close.columns
        known = [market.data[field].as_of(day_number(day), symbols)[0] for day in days]
        codes, names = pd.factorize(np.concatenate(known).astype(object), use_na_sentinel=False)
        tables = (eligible.astype(np.float64), np.where(eligible, returns, 0), weights, gains)
        counts, sums, ours, gained = (_by_group(t, codes.reshape(gains.shape)) for t in tables)
        means = np.where(counts > 0, sums / counts.clip(1), average)
        theirs = counts * (ours.sum(axis=1) / counts.sum(axis=1).clip(1))[:, None]
        between = yearly @ ((ours - theirs) * (means - average))
        totals = between + yearly @ (gained - ours * means)
        for at in np.argsort(-totals, kind="stable"):
            if counts[:, at].any() or ours[:, at].any():
                name = UNKNOWN if pd.isna(names[at]) else str(names[at])
                rows.append((FIELD, field, name, totals[at], between[at]))
        rows.append((FIELD, field, REST, lead.estimate - totals.sum(), np.nan))
    return pd.DataFrame(rows, columns=["by", "field", "part", "lead", "between"])


def _by_group(table: Floats, groups: Ints) -> Floats:
    count, pairs = int(groups.max()) + 1, zip(groups, table, strict=True)
    return np.array([np.bincount(own, values, count) for own, values in pairs])


def yearly_parts(lead: Lead) -> pd.DataFrame:
    """The same table for a record whose holdings are not known."""
    years = pd.DataFrame(_by_year(lead), columns=["part", "lead"])
    return years.assign(by=YEAR, field="", between=np.nan)[["by", "field", *years, "between"]]


def _by_year(lead: Lead) -> Iterator[tuple[str, float]]:
    """A period belongs to the year in which it ends."""
    own = pd.Series(lead.fit.intercept + lead.fit.residuals, lead.comparison.days[1:].year)
    for year, total in own.groupby(level=0).sum().items():
        yield str(year), total * lead.comparison.periods_per_year / len(own)
