"""The lead, split by stock, by year, and by each text field of `--data`.

The lead is a weighted sum of the periods' returns. Each part takes the same weights, and so
allows for the market and the other factors as the whole does.
"""

from collections.abc import Iterator
from dataclasses import dataclass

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
_COLUMNS = ["by", "field", "part", "lead", "between"]
_Row = tuple[str, str, str, float, float]


def text_fields(market: Market) -> list[str]:
    """The text fields of `--data` that divide the stocks into groups, such as sectors."""
    return [
        name
        for name, field in market.data.items()
        if field.values.dtype.kind != "f"
        and len(set(field.values.tolist())) <= _MOST_GROUPS * len(field.symbols)
    ]


@dataclass(frozen=True, eq=False)
class _Periods:
    """What the account held and earned. Tables are periods × symbols.

    Attributes:
        lead_weights: What a return of 1 in each period adds to the yearly lead.
        gains: What each position gained, as a share of equity.
        weights: Each position's mean share of equity.
        returns: Each stock's return.
        eligible: The stocks that could be picked and have a return.
        universe_returns: The mean return of those stocks, as periods × 1.
    """

    lead_weights: Floats
    gains: Floats
    weights: Floats
    returns: Floats
    eligible: Bools
    universe_returns: Floats


def lead_parts(
    market: Market,
    lead: Lead,
    gains: Floats,
    weights: Floats,
    closes: Floats,
    eligible: Bools,
    in_all_stocks: Floats | None = None,
) -> pd.DataFrame:
    """The parts of the yearly lead, with columns `by`, `field`, `part`, `lead` and `between`.

    The stocks' rows add up to the whole lead, and so do the years' rows and each field's rows.
    `between` is the part of a group's lead that comes from holding more or less of the group than
    the universe does.

    The tables are periods × symbols, and `closes` has one more row. For positions that change
    within a period, `in_all_stocks` is what their money would have gained in the whole universe.
    """
    is_stock = market.close.columns.isin(market.stocks)
    gains = gains * is_stock
    weights = weights * is_stock
    returns = cross_sections.growth(closes[:-1], closes[1:]) - 1
    eligible = eligible & ~np.isnan(returns)
    universe_returns = np.nan_to_num(cross_sections.row_means(returns, eligible))[:, None]
    if in_all_stocks is not None:
        # Timing the market within a period is no part of the lead, and so of no stock's.
        gains = gains - (in_all_stocks * is_stock - weights * universe_returns)
    lead_weights = lead.fit.intercept_weights * lead.comparison.periods_per_year
    periods = _Periods(lead_weights, gains, weights, returns, eligible, universe_returns)

    rows = [*_stock_rows(market, lead, periods), *_year_rows(lead)]
    for field in text_fields(market):
        rows += _field_rows(market, lead, periods, field)
    return pd.DataFrame(rows, columns=_COLUMNS)


def yearly_parts(lead: Lead) -> pd.DataFrame:
    """The table of `lead_parts` for a record whose holdings are not known: only the years."""
    return pd.DataFrame(list(_year_rows(lead)), columns=_COLUMNS)


def _stock_rows(market: Market, lead: Lead, periods: _Periods) -> Iterator[_Row]:
    """A row for each stock that was ever held, best first, and one for the rest of the lead."""
    leads = periods.lead_weights @ (periods.gains - periods.weights * periods.universe_returns)
    held = np.flatnonzero((periods.gains != 0).any(axis=0) | (periods.weights != 0).any(axis=0))
    best_first = held[np.argsort(-leads[held], kind="stable")]
    for column in best_first.tolist():
        yield STOCK, "", market.close.columns[column], leads[column], np.nan
    yield STOCK, "", REST, lead.estimate - leads.sum(), np.nan


def _year_rows(lead: Lead) -> Iterator[_Row]:
    """A row for each year. A period belongs to the year in which it ends."""
    leads = pd.Series(lead.fit.intercept + lead.fit.residuals, lead.comparison.days[1:].year)
    for year, total in leads.groupby(level=0).sum().items():
        yield YEAR, "", str(year), total * lead.comparison.periods_per_year / len(leads), np.nan


def _field_rows(market: Market, lead: Lead, periods: _Periods, field: str) -> Iterator[_Row]:
    """A row for each group of the field, best first, and one for the rest of the lead."""
    labels = [
        market.data[field].as_of(day_number(day), market.close.columns)[0]
        for day in lead.comparison.days[:-1]
    ]
    codes, names = pd.factorize(np.concatenate(labels).astype(object), use_na_sentinel=False)
    groups = codes.reshape(periods.gains.shape)

    # These tables are periods × groups.
    counts = _sums_by_group(periods.eligible.astype(np.float64), groups)
    summed_returns = _sums_by_group(np.where(periods.eligible, periods.returns, 0), groups)
    weights = _sums_by_group(periods.weights, groups)
    gains = _sums_by_group(periods.gains, groups)
    returns = np.where(counts > 0, summed_returns / counts.clip(1), periods.universe_returns)
    universe_weights = counts * (weights.sum(axis=1) / counts.sum(axis=1).clip(1))[:, None]

    allocation = (weights - universe_weights) * (returns - periods.universe_returns)
    selection = gains - weights * returns
    between = periods.lead_weights @ allocation
    totals = between + periods.lead_weights @ selection
    for group in np.argsort(-totals, kind="stable"):
        if counts[:, group].any() or weights[:, group].any():
            name = UNKNOWN if pd.isna(names[group]) else str(names[group])
            yield FIELD, field, name, totals[group], between[group]
    yield FIELD, field, REST, lead.estimate - totals.sum(), np.nan


def _sums_by_group(table: Floats, groups: Ints) -> Floats:
    """Periods × groups, from periods × symbols tables of values and of group numbers."""
    count = int(groups.max()) + 1
    return np.array(
        [
            np.bincount(row_groups, weights=values, minlength=count)
            for row_groups, values in zip(groups, table, strict=True)
        ]
    )
