"""Loading the Market that a run's settings describe."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sparsefolio.errors import DataError
from sparsefolio.feeds.assembly.inputs import Inputs, assemble
from sparsefolio.feeds.assembly.roles import RequestedRoles
from sparsefolio.feeds.download.cache import Cache
from sparsefolio.feeds.download.yahoo import yahoo_symbol
from sparsefolio.feeds.factors import read_factor_returns, riskless_column
from sparsefolio.feeds.membership import Membership, read_membership_file
from sparsefolio.feeds.prices.bars import Bars, PriceRows, merge_price_rows
from sparsefolio.feeds.prices.layouts import read_price_rows
from sparsefolio.feeds.prices.price_files import read_price_files
from sparsefolio.feeds.rates import Rate, checked_rate, fixed_rate, read_rate
from sparsefolio.feeds.renames import Renames, load_renames
from sparsefolio.feeds.sample import SMALL_SAMPLE, sample_table
from sparsefolio.feeds.stock_data import read_stock_data, with_stock_data
from sparsefolio.feeds.tables.finding import find_table, require_named_columns
from sparsefolio.feeds.tables.limits import within_memory
from sparsefolio.feeds.tables.table import table_from_frame
from sparsefolio.feeds.ticker_lists import read_tickers
from sparsefolio.market import calendar
from sparsefolio.market.dated_warnings import dated_warning
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import (
    DEFAULT_FACTORS,
    TOTAL_RETURN_INDEX,
    find_symbol,
    is_index,
    is_yield,
    listing,
    symbol_key,
)
from sparsefolio.notices import Notice
from sparsefolio.progress import Progress, silent
from sparsefolio.settings.data import SP500, DataSettings
from sparsefolio.settings.fields import Tag, as_list, options_with

_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(%?)\s*", re.IGNORECASE)


Vendor = Callable[[list[str]], dict[str, pd.DataFrame]]
"""Gives adjusted bars for the stocks and funds among `tickers`, in place of Yahoo."""


def load_market(
    settings: DataSettings,
    progress: Progress = silent,
    vendor: Vendor | None = None,
    others: Mapping[str, Any] | None = None,
) -> Market:
    """Read or download everything that the settings name, and align it.

    `others` has the run's further tables that `--columns` may be about, such as its holdings.
    """
    data = read_stock_data(settings.data, settings)
    return with_stock_data(assemble(load_inputs(settings, progress, vendor, others)), data)


@within_memory()
def load_inputs(
    settings: DataSettings,
    progress: Progress = silent,
    vendor: Vendor | None = None,
    others: Mapping[str, Any] | None = None,
) -> Inputs:
    """Everything that the settings name, as its sources have it."""
    # The small files come first, so that a slip in one is not found after a long download.
    factor_returns = load_factor_returns(settings)
    rate = _given_rate(settings, factor_returns)
    renames, membership = load_renames(settings), load_membership(settings)
    bars, warnings, unfetched = _load_bars(
        settings, membership, renames, factor_returns, progress, vendor, others
    )
    # Arrow would otherwise hold on to the memory of the tables that were read.
    pa.default_memory_pool().release_unused()
    if isinstance(rate, str):
        rate = _quoted_rate(bars, rate)
    exclude = [name for name in settings.exclude if not find_symbol(name, unfetched)]
    requested = RequestedRoles(
        settings.factors,
        settings.benchmark,
        settings.fund,
        exclude,
        settings.hedge,
        settings.needs_stocks,
    )
    return Inputs(bars, requested, factor_returns, rate, membership, warnings, renames)


def load_factor_returns(settings: DataSettings) -> pd.DataFrame | None:
    tables = [find_table(path, "series", settings) for path in sorted(settings.factor_file)]
    return read_factor_returns(tables, settings) if tables else None


def load_membership(settings: DataSettings) -> Membership | None:
    source = settings.membership or next(filter(_is_sp500, settings.tickers), None)
    if source is None:
        return None
    if _is_sp500(source):
        from sparsefolio.feeds.download.public_list import published_membership

        return published_membership(settings)
    return read_membership_file(Path(source), settings)


def symbols_to_download(
    settings: DataSettings, membership: Membership | None, renames: Renames, in_hand: Iterable[str]
) -> tuple[list[str], list[str]]:
    """Yahoo's symbols for a run, indices first: those to download, and those excluded."""
    parts = list(settings.factors or DEFAULT_FACTORS)
    parts += [
        settings.benchmark or TOTAL_RETURN_INDEX,
        *filter(None, [settings.fund, settings.hedge]),
    ]
    if isinstance(settings.risk_free, str) and is_yield(settings.risk_free):
        parts.append(settings.risk_free)
    stocks = read_tickers([name for name in settings.tickers if not _is_sp500(name)], settings)
    if membership is not None and any(map(_is_sp500, settings.tickers)):
        since, today = np.datetime64(settings.history_start), calendar.now().date()
        cached = Cache(settings.cache).has
        for tickers in membership.members_since(since, renames, today):
            # Offline, a history that was saved under an older ticker will do.
            usable = [
                name
                for name in tickers
                if settings.offline and tickers[1:] and cached(yahoo_symbol(name))
            ]
            stocks.append((usable or tickers)[-1])
        stocks.sort()
    present, excluded = set(map(symbol_key, in_hand)), set(map(symbol_key, settings.exclude))
    symbols = dict.fromkeys(yahoo_symbol(name) for name in (*parts, *stocks))
    lacking = [symbol for symbol in symbols if symbol_key(symbol) not in present]
    wanted = [symbol for symbol in lacking if symbol_key(symbol) not in excluded]
    return wanted, sorted(set(lacking) - set(wanted))


def _is_sp500(name: str) -> bool:
    return name.lower() == SP500


def _load_bars(
    settings: DataSettings,
    membership: Membership | None,
    renames: Renames,
    factor_returns: pd.DataFrame | None,
    progress: Progress,
    vendor: Vendor | None,
    others: Mapping[str, Any] | None,
) -> tuple[Bars, list[str], list[str]]:
    """The bars, their warnings, and the symbols that were excluded from the download."""
    if settings.describes_prices and not settings.prices:
        raise DataError("--columns describes files of prices. Name them with --prices.")
    names = options_with(Tag.PATH | Tag.ONLY_PATH, type(settings)) - {"prices"}
    names -= options_with(Tag.OPERATIONAL, type(settings))
    values = [value for name in sorted(names) for value in as_list(getattr(settings, name))]
    reserved = [Path(str(value)) for value in values if value]
    pieces, warnings, headers = read_price_files(settings, reserved, progress)
    require_named_columns(settings, headers, others)
    if settings.is_sample:
        pieces = read_price_rows(sample_table(), DataSettings())
        sample = merge_price_rows([replace(piece, dividends=True) for piece in pieces])
        return sample, [SMALL_SAMPLE], []
    unfetched: list[str] = []
    ended: dict[str, str] = {}
    if settings.tickers:
        in_hand = {symbol for piece in pieces for symbol in piece.symbols}
        in_hand |= set(() if factor_returns is None else factor_returns.columns)
        symbols, unfetched = symbols_to_download(settings, membership, renames, in_hand)
        downloaded, download_warnings, ended = _downloaded_rows(symbols, settings, progress, vendor)
        pieces, warnings = pieces + downloaded, warnings + download_warnings
    if not pieces:
        reasons = [f"{name}: {reason}." for name, reason in list(ended.items())[:8]]
        raise DataError(f"No prices were found. {' '.join(warnings + reasons)} Check the tickers.")
    bars = merge_price_rows(pieces, settings.duplicates)
    return bars, warnings + _ended_warnings(ended, bars, membership), unfetched


def _ended_warnings(ended: dict[str, str], bars: Bars, membership: Membership | None) -> list[str]:
    """A warning for each reason. A former member matters only while it was in the index."""
    warnings = []
    listed = set(map(symbol_key, membership.symbols)) if membership else set()
    for reason in dict.fromkeys(ended.values()):
        names = [name for name in ended if ended[name] == reason]
        flags = np.tile([symbol_key(name) not in listed for name in names], (len(bars.days), 1))
        if membership:
            flags |= membership.on(bars.days, names)[0]
        more = " `sparsefolio data fetch` names them all." * (len(names) > 8)
        warnings += dated_warning(
            Notice(f"{reason}: {{symbols}}.{more}", "prices"), bars.days, flags, names
        )
    return warnings


def _downloaded_rows(
    symbols: list[str], settings: DataSettings, progress: Progress, vendor: Vendor | None
) -> tuple[list[PriceRows], list[str], dict[str, str]]:
    """The rows, warnings, and the symbols whose histories have ended, each with the reason."""
    from sparsefolio.feeds.download.downloads import update_histories

    from_yahoo = [symbol for symbol in symbols if vendor is None or is_index(symbol)]
    download = update_histories(from_yahoo, settings, progress)
    bars, warnings = download.complete_bars()
    if vendor:
        bars |= vendor([symbol for symbol in symbols if not is_index(symbol)])
        if lacking := [symbol for symbol in symbols if symbol not in bars]:
            warnings.append(f"There are no bars for {listing(lacking, 30)}.")
    tables = [
        table_from_frame(frame, f"The download of {symbol}", symbol)
        for symbol, frame in bars.items()
    ]
    as_prices = DataSettings(values="prices")
    pieces = [piece for table in tables for piece in read_price_rows(table, as_prices)]
    return pieces, warnings, download.ended


def _given_rate(
    settings: DataSettings, factor_returns: pd.DataFrame | None
) -> Rate | float | str | None:
    """The rate; or its symbol if it is among the prices; or None for the factors' own."""
    source = settings.risk_free
    if not isinstance(source, str):
        return None if source is None else fixed_rate(source)
    if number := _NUMBER.fullmatch(source):
        return fixed_rate(float(number[1]) / (100 if number[2] else 1))
    if source.upper() == "RF":
        if factor_returns is None or not riskless_column(factor_returns.columns):
            raise DataError("--risk-free RF needs a --factor-file with an RF column. Give one.")
        return None
    if is_yield(source):
        return source
    if not Path(source).exists():
        raise DataError(
            f"--risk-free {source} is neither a file nor a rate. Give a file, ^IRX, or a yearly "
            "rate such as 0.02."
        )
    return read_rate(find_table(source, "series", settings), settings)


def _quoted_rate(bars: Bars, wanted: str) -> Rate:
    symbol = find_symbol(wanted, bars.symbols)
    if symbol is None:
        raise DataError(
            f"The risk-free rate {wanted} is not among the prices. Add it to them, or give its "
            "file to --risk-free."
        )
    percent = pd.Series(bars.close[:, bars.symbols.index(symbol)], pd.DatetimeIndex(bars.days))
    return checked_rate(Rate(symbol, percent / 100, yearly=True))
