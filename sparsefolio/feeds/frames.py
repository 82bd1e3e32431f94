"""A Market from DataFrames."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from sparsefolio.errors import DataError
from sparsefolio.feeds.assembly.inputs import Inputs, assemble
from sparsefolio.feeds.assembly.roles import RequestedRoles
from sparsefolio.feeds.factors import is_market_series, read_factor_returns, riskless_column
from sparsefolio.feeds.membership import read_membership
from sparsefolio.feeds.prices.bars import PriceRows, merge_price_rows
from sparsefolio.feeds.prices.layouts import headers_in, is_wide, read_price_rows
from sparsefolio.feeds.rates import Rate, checked_rate, fixed_rate
from sparsefolio.feeds.renames import read_renames
from sparsefolio.feeds.series import read_series
from sparsefolio.feeds.stock_data import read_stock_data, with_stock_data
from sparsefolio.feeds.tables.dates import looks_like_date
from sparsefolio.feeds.tables.finding import find_table, require_named_columns
from sparsefolio.feeds.tables.headers import GivenRoles, TableKind, with_roles
from sparsefolio.feeds.tables.table import Table, table_from_frame
from sparsefolio.market.market import Market
from sparsefolio.settings.applying import warn_of_idle
from sparsefolio.settings.data import WIDE, DataSettings
from sparsefolio.settings.fields import Tag
from sparsefolio.settings.resolve import validated


def market_from_frames(
    prices: pd.DataFrame | pd.Series | Mapping[str, pd.DataFrame],
    *,
    open: pd.DataFrame | None = None,
    high: pd.DataFrame | None = None,
    low: pd.DataFrame | None = None,
    volume: pd.DataFrame | None = None,
    factors: str | Sequence[str | int] | pd.DataFrame | None = None,
    benchmark: str | pd.Series | None = None,
    risk_free: float | pd.Series | None = None,
    membership: pd.DataFrame | None = None,
    fund: str | None = None,
    exclude: Iterable[str] = (),
    data: Any = (),
    data_lag: int = 0,
    columns: str | Mapping[str, str] | None = None,
    renames: str | PathLike[str] | pd.DataFrame | None = None,
    _reading: Mapping[str, Any] | None = None,
    _others: Mapping[str, Any] | None = None,
    _needs_stocks: bool = True,
) -> Market:
    """Build a Market by the same rules as from files. The frames are left unchanged.

    Args:
        prices: Days × symbols of adjusted closes; a long frame with date and symbol; a frame
            from `yfinance.download`; each symbol's own frame of bars; or a Series of closes
            indexed by date and symbol.
        open, high, low: Days × symbols, adjusted like a wide `prices`.
        volume: Days × symbols, to go with a wide `prices`.
        factors: Symbols in `prices`, or days × simple daily returns; the market first.
        benchmark: A symbol, or a series of levels.
        risk_free: A yearly rate such as 0.02, or a series of such yearly rates. By default the
            `RF` column of `factors`, or else zero.
        membership: Columns ticker, start_date and end_date; or date, add and remove.
        fund: The symbol to hold when nothing is picked.
        exclude: Symbols to leave out.
        data: Frames or files with the columns date, symbol and any fields; or a mapping from a
            field's name to its days × symbols frame, or to its series by symbol.
        data_lag: Days to add to the dates in `data`.
        columns: What the columns of any table are, such as `{"close": "Son"}`; or "wide".
        renames: A frame or file with the columns date, old and new; or "sp500".
    """
    reading = {**(_reading or {}), "data_lag": data_lag, "columns": ()}
    settings = validated(DataSettings, reading)
    named = validated(DataSettings, reading | {"columns": columns or ()})
    others = {"data": data, "membership": membership, "renames": renames, **(_others or {})}
    warn_of_idle(Tag.LOAD, ["data_lag"], {"data": data, "data_lag": data_lag})
    if _reading is None:
        warn_of_idle(Tag.LOAD, ["columns"], others | {"prices": True, "columns": named.columns})
    extras = {"open": open, "high": high, "low": low, "volume": volume}
    pieces = _price_rows(prices, extras, named, others)
    if isinstance(benchmark, pd.Series):
        name = "Benchmark" if benchmark.name is None else str(benchmark.name)
        pieces += read_price_rows(_table(benchmark.to_frame("close"), "benchmark", name), settings)
        benchmark = name
    factor_returns = None
    if isinstance(factors, pd.DataFrame):
        factor_returns = read_factor_returns([_table(factors, "factors")], settings)
        names = [name for name in factor_returns.columns if name != riskless_column([name])]
        factors = sorted(names, key=lambda name: not is_market_series(name))
    requested = RequestedRoles(
        symbol_names(factors),
        _name(benchmark),
        _name(fund),
        symbol_names(exclude),
        settings.hedge,
        _needs_stocks,
    )
    members = None
    if membership is not None:
        members = read_membership(find_table(membership, "membership", named), named.date_order)
    rate = _rate(risk_free, settings)
    bars, changes = merge_price_rows(pieces, settings.duplicates), read_renames(renames, named)
    market = assemble(Inputs(bars, requested, factor_returns, rate, members, renames=changes))
    return with_stock_data(market, read_stock_data(data, named))


def rate_from_frames(risk_free: float | pd.Series | None, factors: object) -> Rate | float:
    """The rate that `market_from_frames` takes from these two of its arguments."""
    settings = DataSettings()
    if risk_free is None and isinstance(factors, pd.DataFrame):
        returns = read_factor_returns([_table(factors, "factors")], settings)
        if name := riskless_column(returns.columns):
            return Rate("The factors' RF", returns[name], yearly=False)
    return _rate(risk_free, settings) or 0.0


def _name(symbol: object) -> str | None:
    """Symbols are text, also where a frame's columns are numbers."""
    return None if symbol is None else str(symbol)


def symbol_names(symbols: object) -> list[str]:
    if isinstance(symbols, str):
        return [part.strip() for part in symbols.split(",") if part.strip()]
    if isinstance(symbols, Iterable):
        return [str(symbol) for symbol in symbols]
    return [] if symbols is None else [str(symbols)]


def _long_frame(closes: pd.Series) -> pd.DataFrame:
    """A Series by date and symbol, in either order and under any names."""
    levels = [closes.index.get_level_values(at) for at in range(closes.index.nlevels)]
    dated = [len(level) > 0 and looks_like_date(str(level[0])) for level in levels]
    if all(dated):
        # Six digits are a month or a ticker.
        dated = [len(str(level[0])) > 6 for level in levels]
    if sorted(dated) != [False, True]:
        raise DataError(
            "A Series of `prices` must be indexed by date and symbol. Give a DataFrame."
        )
    dates, symbols = levels if dated[0] else levels[::-1]
    return pd.DataFrame({"date": dates, "symbol": symbols, "close": closes.array})


def _table(frame: object, argument: str, label: str = "", given: GivenRoles | None = None) -> Table:
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"`{argument}` is a {type(frame).__name__}. Give a pandas DataFrame.")
    if frame.empty:
        raise DataError(f"`{argument}` is empty. Give a DataFrame with rows and columns.")
    if given:

        def marked(name: object) -> object:
            return name if name is None else with_roles([str(name)], given)[0]

        frame = frame.rename(columns=marked)
        frame.index = frame.index.set_names([*map(marked, frame.index.names)])
    return table_from_frame(frame, f"`{argument}`", label)


def _price_rows(
    prices: object,
    extras: dict[str, pd.DataFrame | None],
    settings: DataSettings,
    others: Mapping[str, Any],
) -> list[PriceRows]:
    given = {name: frame for name, frame in extras.items() if frame is not None}
    roles = TableKind.of("prices", settings).given
    if isinstance(prices, pd.Series):
        prices = _long_frame(prices)
    if isinstance(prices, Mapping) and prices:
        tables = [
            _table(frame, f"prices[{symbol!r}]", str(symbol), roles)
            for symbol, frame in prices.items()
            if not (isinstance(frame, pd.DataFrame) and frame.empty)
        ]
    else:
        tables = [_table(prices, "prices", given=roles)]
    headers = [name for table in tables for name in headers_in(table, settings)]
    require_named_columns(settings, headers, others)
    for table in tables:
        if table.label and is_wide(table, settings):
            raise DataError(f"{table.name} has no column of closing prices. Name it in `columns`.")
    if given and not all(is_wide(table, settings) for table in tables):
        raise DataError(
            "`open`, `high`, `low` and `volume` go with a days × symbols frame of closes. "
            "Put them in the columns of `prices` instead."
        )
    pieces = [piece for table in tables for piece in read_price_rows(table, settings)]
    if not pieces:
        raise DataError("`prices` is empty. Give a DataFrame with rows and columns.")
    for name, frame in given.items():
        extra = read_price_rows(_table(frame, name), DataSettings(columns=(WIDE,)))
        pieces += [replace(piece, values={name: piece.values["close"]}) for piece in extra]
    return pieces


def _rate(risk_free: float | pd.Series | None, settings: DataSettings) -> Rate | float | None:
    if not isinstance(risk_free, pd.Series):
        return None if risk_free is None else fixed_rate(float(risk_free))
    table = _table(risk_free.to_frame("rate"), "risk_free")
    values = read_series(table, [len(table.headers) - 1], settings).iloc[:, 0]
    if np.abs(values).max() > 1:
        raise DataError("`risk_free` seems to be in percent. Divide it by 100.")
    return checked_rate(Rate(table.name, values, yearly=True))
