"""A track record from a file or a frame: an account's values, its returns, or dated weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from sparsefolio.errors import DataError, SettingsError
from sparsefolio.feeds.tables.dates import holds_periods, read_days, read_period_ends
from sparsefolio.feeds.tables.finding import find_table
from sparsefolio.feeds.tables.headers import (
    columns_option,
    find_roles,
    has_given_role,
    plain_name,
    role_of,
    written_name,
)
from sparsefolio.feeds.tables.numbers import has_percent_signs, read_numbers
from sparsefolio.feeds.tables.table import Table
from sparsefolio.market.symbols import listing, looks_like_ticker
from sparsefolio.notices import grave
from sparsefolio.numerics.performance import growth_of_one, sessions_per_year
from sparsefolio.settings.data import DataSettings
from sparsefolio.settings.run import RecordKind

_KIND = "record"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# Returns with a yearly volatility under the first are fractions, and over the second percent.
_FRACTIONS, _PERCENT = 0.8, 2.0
_HIGHEST_GROSS_WEIGHT, _JUMP = 4.0, 0.25


@dataclass(frozen=True, eq=False)
class TrackRecord:
    """`table` is dates × symbols of weights, or the account's worth without its deposits."""

    table: pd.DataFrame | pd.Series
    what: str
    warnings: Sequence[str] = ()


def read_track_record(source: Any, kind: RecordKind | None, settings: DataSettings) -> TrackRecord:
    """Without a `kind`, the record is taken for what it clearly is, or refused."""
    if kind not in (None, *get_args(RecordKind)):
        raise SettingsError(
            f"--kind cannot be {kind!r}: choose from {', '.join(get_args(RecordKind))}."
        )
    table = find_table(_as_frame(source), _KIND, settings)
    roles = find_roles(table.headers, _KIND)
    if {"jan", "dec"} <= roles.keys():
        return _of_series(table, *_grid(table, settings), kind, "return")
    date_at = roles.get("date", table.date_position())
    days = _days(table, date_at, settings)
    numeric = [at for at in table.value_positions() if at != date_at]
    if not numeric and len(table.headers) == 2:
        numeric = [1 - date_at]
    if "symbol" in roles and ("weight" in roles or "weights" in (kind or "")):
        at = _one_column(table, [roles["weight"]] if "weight" in roles else numeric, "weight")
        return _of_weights(table, _pivoted(table, days, roles["symbol"], at, settings), [at], kind)
    names = [written_name(table.headers[at]) for at in numeric]
    are_symbols = len(names) > 1 and all(map(looks_like_ticker, names))
    # NAV is a ticker too, but not among a few columns, and not where `--columns` names one.
    is_one_of_many = len(names) > 4 and all(map(str.isupper, names))
    is_named = {"value", "return"} & roles.keys() and not is_one_of_many
    is_named = is_named or any(has_given_role(table.headers[at]) for at in numeric)
    if "weights" in (kind or "") or (kind is None and are_symbols and not is_named):
        return _of_weights(table, _frame(table, days, numeric, settings), numeric, kind)
    return _of_an_account(table, days, numeric, kind, settings)


def _of_an_account(
    table: Table,
    days: pd.DatetimeIndex,
    numeric: list[int],
    kind: RecordKind | None,
    settings: DataSettings,
) -> TrackRecord:
    roles = find_roles(table.headers, _KIND)
    flows = {role: roles[role] for role in ("deposit", "withdrawal") if role in roles}
    numeric = [at for at in numeric if at not in flows.values()]
    # A return has the deposits taken out, which a value beside it may not have.
    prefers_value = kind == "values" or (kind is None and flows)
    order = ("value", "return") if prefers_value else ("return", "value")
    named = [roles[role] for role in order if role in roles]
    given = [at for at in named if has_given_role(table.headers[at])]
    at = _one_column(table, (given or named)[:1] or numeric, "value")
    frame = _frame(table, days, [at, *flows.values()], settings, adds=len(flows))
    deposits = pd.Series(0.0, frame.index)
    for role, (_, amounts) in zip(flows, frame.iloc[:, 1:].items(), strict=True):
        deposits += amounts if role == "deposit" else -amounts.abs()
    hint, is_percent = role_of(table.headers[at], _KIND), _is_in_percent(table, [at])
    record = _of_series(
        table, frame.iloc[:, 0], is_percent, kind, hint, deposits if flows else None
    )
    column = f", from the column {written_name(table.headers[at])}" if numeric[1:] else ""
    return replace(record, what=record.what + column)


def _as_frame(source: Any) -> Any:
    if isinstance(source, pd.Series):
        source = source.to_frame(
            str(source.name or "amount") if source.index.nlevels == 1 else "weight"
        )
    if not isinstance(source, pd.DataFrame):
        return source
    if isinstance(source.index, pd.PeriodIndex):
        return source.set_axis(source.index.to_timestamp(how="end").normalize())
    is_grid = "jan" in find_roles([*map(str, source.columns)], _KIND)
    return (
        source.rename_axis("year")
        if is_grid and not isinstance(source.index, pd.RangeIndex)
        else source
    )


def _days(table: Table, at: int, settings: DataSettings) -> pd.DatetimeIndex:
    is_periods = holds_periods(table, at)
    days = read_period_ends(table, at) if is_periods else read_days(table, at, settings.date_order)
    return pd.DatetimeIndex(days.astype("datetime64[ns]"))


def _one_column(table: Table, positions: Sequence[int], role: str) -> int:
    if len(positions) == 1:
        return positions[0]
    names = [written_name(table.headers[at]) for at in positions]
    if not names:
        raise DataError(f"{table.name} has no column of numbers beside its dates.")
    raise DataError(
        f"{table.name} has several columns that could be the record: {listing(names)}. Name the "
        f"right one in the form {columns_option(role, 'NAME')}."
    )


def _frame(
    table: Table,
    days: pd.DatetimeIndex,
    positions: list[int],
    settings: DataSettings,
    adds: int = 0,
) -> pd.DataFrame:
    """One row a day, in order. The last `adds` columns are amounts, which add up within a day."""
    values = np.column_stack(read_numbers(table, positions, settings.decimal)).astype(np.float64)
    is_filled = ~np.isnan(values).all(axis=1)
    for row in np.flatnonzero(
        is_filled & (np.isnat(days.to_numpy()) | np.isinf(values).any(axis=1))
    )[:1]:
        raise table.error(int(row), "a value has no date, or is infinite.")
    names = [written_name(table.headers[at]) for at in positions]
    rows, levels = (
        pd.DataFrame(values[is_filled], days.to_numpy()[is_filled]),
        len(positions) - adds,
    )
    by_day = rows.iloc[:, :levels].groupby(level=0)
    differs = by_day.nunique().max(axis="columns") > 1
    if differs.any() and settings.duplicates is None:
        raise DataError(
            f"{table.name} has different rows for {differs.idxmax():%Y-%m-%d}. If they are of one "
            "account, choose with --duplicates first or --duplicates last."
        )
    chosen = by_day.last() if settings.duplicates == "last" else by_day.first()
    amounts = rows.iloc[:, levels:].groupby(level=0).sum()
    return chosen.join(amounts).set_axis(names, axis="columns")


def _grid(table: Table, settings: DataSettings) -> tuple[pd.Series, bool]:
    """A fact sheet's years × months, and whether it is in percent."""
    first = find_roles(table.headers, _KIND)["jan"]
    positions = list(range(first, first + 12))
    if tuple(plain_name(name)[:3] for name in table.headers[first : first + 12]) != _MONTHS:
        raise DataError(f"{table.name} should have the twelve months in order, after the year.")
    years = pd.to_numeric(pd.Series(table.cells(0)).str.extract(r"^(\d{4})\b")[0])
    values = np.column_stack(read_numbers(table, positions, settings.decimal))
    is_faulty = (years.isna() | years.duplicated()).to_numpy() & ~np.isnan(values).all(axis=1)
    for row in np.flatnonzero(is_faulty)[:1]:
        raise table.error(int(row), "each row of a grid of months must begin with a new year.")
    ends = [
        pd.Period(year=int(year), month=month, freq="M").end_time.normalize()
        for year in years.dropna()
        for month in range(1, 13)
    ]
    series = pd.Series(values[years.notna()].ravel(), pd.DatetimeIndex(ends)).sort_index()
    return series, _is_in_percent(table, positions)


def _is_in_percent(table: Table, positions: Sequence[int]) -> bool:
    return any("%" in table.headers[at] or has_percent_signs(table, at) for at in positions)


def _pivoted(
    table: Table, days: pd.DatetimeIndex, symbol_at: int, at: int, settings: DataSettings
) -> pd.DataFrame:
    (weights,) = read_numbers(table, [at], settings.decimal)
    rows = pd.DataFrame({"date": days, "symbol": table.cells(symbol_at), "weight": weights})
    rows = rows[rows["weight"].notna()]
    is_faulty = rows["date"].isna() | (rows["symbol"] == "") | rows.duplicated(["date", "symbol"])
    for row in rows.index[is_faulty][:1]:
        raise table.error(
            row, "each weight needs a date and a symbol, and each such pair one weight."
        )
    return rows.set_index(["date", "symbol"])["weight"].unstack()


def _of_weights(
    table: Table, weights: pd.DataFrame, positions: Sequence[int], kind: RecordKind | None
) -> TrackRecord:
    """A blank is no position, and a column of cash is the rest."""
    whole, net = weights.abs().sum(axis="columns"), weights.sum(axis="columns")
    is_cash = [plain_name(str(name)) in ("cash", "usd") for name in weights.columns]
    weights = weights.loc[:, ~np.array(is_cash)].fillna(0.0)
    if not whole.any():
        raise DataError(f"{table.name} has no weights other than zero.")
    is_percent = kind == "percent-weights" or _is_in_percent(table, positions)
    if kind is None and not is_percent and whole.max() > _HIGHEST_GROSS_WEIGHT:
        is_percent = bool((net - 100).abs().median() < 1)
        if not is_percent:
            raise DataError(
                f"The columns of {table.name} add up to as much as {whole.max():,.4g}, so they are "
                "no weights. If they are in percent, say --kind percent-weights. If each is an "
                f"account, name one in the form {columns_option('value', 'NAME')}."
            )
    # Weights seldom change sign from one row to the next, and returns do half of the time.
    signs = np.sign(weights.to_numpy())
    flips = (signs[1:] * signs[:-1] < 0).sum() / max(np.count_nonzero(signs[1:]), 1)
    if kind is None and len(weights) >= 12 and flips > 0.3 and whole.std() > 0.2 * whole.mean():
        raise DataError(
            f"The columns of {table.name} could be weights or returns. Say --kind weights, or name "
            f"the record's returns in the form {columns_option('return', 'NAME')}."
        )
    what = "weights in percent" if is_percent else "weights"
    return TrackRecord(weights / 100 if is_percent else weights, what, table.warnings)


def _of_series(
    table: Table,
    series: pd.Series,
    is_percent: bool,
    kind: RecordKind | None,
    hint: str | None,
    deposits: pd.Series | None = None,
) -> TrackRecord:
    if "weights" in (kind or ""):
        raise DataError(f"{table.name} has months for its columns, so it holds no weights.")
    known = series.dropna()
    if len(known) < 2:
        raise DataError(f"{table.name} has under two dated numbers, which make no track record.")
    per_year = sessions_per_year(known.index)
    pace = {52: "weekly", 12: "monthly", 4: "quarterly", 1: "yearly"}
    every = "daily" if per_year > 100 else pace[min(pace, key=lambda n: abs(n - per_year))]
    kind = kind or _evident_kind(table.name, known, per_year, hint, is_percent=is_percent)
    warnings = list(table.warnings)
    if kind == "values":
        values, what = _without_deposits(known, deposits, warnings), f"{every} account values"
    else:
        is_percent |= kind == "percent-returns"
        values = _compounded(table.name, known / 100 if is_percent else known, every, warnings)
        what = f"{every} returns{' in percent' if is_percent else ', as fractions'}"
    moves = np.flatnonzero(values.to_numpy() != values.iloc[0])
    if len(moves) and moves[0] > 1:
        values = values.iloc[moves[0] - 1 :]
        what += f", without the flat start up to {values.index[0]:%Y-%m-%d}"
    return TrackRecord(values, what, warnings)


def _evident_kind(
    name: str, series: pd.Series, per_year: int, hint: str | None, *, is_percent: bool
) -> RecordKind:
    active = series[series != 0]
    persistence = series.autocorr() if len(series) >= 12 and series.iloc[1:-1].std() else np.nan
    volatility = series.std() * np.sqrt(per_year)
    if (active > 0).all() and not is_percent:
        is_gross_return = 0.9 < series.mean() < 1.1 and persistence < 0.3
        is_level = np.log(active).diff().abs().median() < 0.5 and active.median() > 0.5
        if hint != "return" and not is_gross_return and (is_level or hint == "value"):
            return "values"
    if persistence > 0.9 and ((active < 0).any() or series.iloc[0] == 0):
        raise DataError(
            f"{name} looks like a running total of returns or profits. Give the account's values, "
            "or each period's own return. If these are such, say --kind values or --kind returns."
        )
    if is_percent or ((active < 0).any() and volatility > _PERCENT and series.abs().max() < 100):
        return "percent-returns"
    if (active < 0).any() and volatility < _FRACTIONS:
        return "returns"
    raise DataError(
        f"It is unclear what {name} holds: its numbers run from {series.min():,.4g} to "
        f"{series.max():,.4g}. Say --kind values, --kind returns (0.01 is 1%) or --kind "
        "percent-returns."
    )


def _without_deposits(
    values: pd.Series, deposits: pd.Series | None, warnings: list[str]
) -> pd.Series:
    """A deposit counts as arriving at the close of the first value that includes it."""
    values = values.loc[(values > 0).idxmax() :]
    if values.iloc[0] <= 0:
        raise DataError("The account's value is never above zero. For returns, say --kind returns.")
    if deposits is not None:
        added = deposits.cumsum().loc[values.index].diff()
        before = values.shift()
        growth = ((values - added) / before).where(before > 0, 1.0)
        values = values.iloc[0] * growth.cumprod()
    changes = values.pct_change().abs()
    if (jumps := changes[changes > max(_JUMP, 10 * changes.median())]).size:
        days = listing([f"{day:%Y-%m-%d}" for day in jumps.index], 3)
        text = (
            f"The value jumps on {days}. A deposit or withdrawal there would count as a return, "
            f"unless its column is named, in the form {columns_option('deposit', 'NAME')}."
        )
        warnings.append(grave(text, "data"))
    return values


def _compounded(name: str, returns: pd.Series, every: str, warnings: list[str]) -> pd.Series:
    """The growth of 1, from the end of the period before the first return."""
    if (returns < -1).any():
        raise DataError(
            f"{name} loses more than everything on {returns.idxmin():%Y-%m-%d}. If its returns are "
            "in percent, say --kind percent-returns."
        )
    days = pd.DatetimeIndex(returns.index)
    months = {"monthly": 1, "quarterly": 3, "yearly": 12}.get(every)
    if months and (days.day == 1).all():
        days += pd.offsets.MonthEnd(months)
        warnings.append("A return dated the 1st was taken for that of the period that it begins.")
    step = (
        pd.DateOffset(months=months) if months else pd.Timedelta(days=7 if every == "weekly" else 1)
    )
    before = days[0] - step
    if months and days[0].day > 24:
        before += pd.offsets.MonthEnd(0)
    days = days.insert(0, before)
    gaps = np.diff(days).astype("timedelta64[D]").astype(int)
    if gaps.max() > max(1.6 * np.median(gaps), 11):
        at = int(gaps.argmax())
        raise DataError(
            f"{name} has no returns between {days[at]:%Y-%m-%d} and {days[at + 1]:%Y-%m-%d}. Give "
            "the whole record, or the account's values."
        )
    return pd.Series(growth_of_one(returns.to_numpy()), days)
