"""The options that Python's functions take, typed so that editors and mypy know them.

.ci/make_keywords.py writes this file from the declarations in `settings/`. Do not edit it.
"""

import datetime as dt
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Literal, TypedDict

import pandas as pd

File = str | PathLike[str]


class BacktestOptions(TypedDict, total=False):
    """The options of `sparsefolio.backtest`."""

    calendar: str
    """The exchange that the stocks trade on, such as XBOM or XLON."""
    tickers: str | Sequence[str]
    """Take prices from Yahoo: comma-separated symbols, a file of them, or sp500."""
    membership: File | pd.DataFrame | None
    """Dated index membership; only members on the day can be picked."""
    renames: File | pd.DataFrame | None
    """Changes of ticker, as date,old,new. The list sp500 brings its own."""
    risk_free: float | File | pd.Series | None
    """The risk-free rate: a file, ^IRX, or a yearly rate such as 0.02. By default the factor file's
    RF, or else zero."""
    factors: str | Sequence[str] | pd.DataFrame | None
    """Comma-separated factors, the market first."""
    factor_file: File | Sequence[File]
    """Daily factor returns, such as Ken French's."""
    benchmark: str | pd.Series | None
    """What reports compare with; by default the market."""
    fund: str | None
    """A fund to hold, instead of cash, in months when nothing is picked."""
    hedge: str | None
    """Sell this fund or index short, by the holdings' beta to it over a year."""
    exclude: str | Sequence[str]
    """Comma-separated symbols to leave out."""
    data: File | Sequence[File] | pd.DataFrame | Sequence[File | pd.DataFrame] | Mapping[str, Any]
    """A file or folder of fields for selectors, such as fundamentals. A value counts from the day
    on which it became public."""
    data_lag: int
    """Days to add to the dates in --data."""
    columns: str | Sequence[str] | Mapping[str, str | Sequence[str]] | None
    """What the columns of any input are, as in close=Son, shares=Amount or published=Filed; or
    wide, for a column of closes for each stock."""
    date_order: Literal["day-first", "month-first", "year-first"] | None
    """How to read 01/02/2024: day-first, month-first or year-first."""
    decimal: Literal["point", "comma"] | None
    """The decimal mark, point or comma, where 1,234 could be either."""
    encoding: str | None
    """The code page of text files that are not Unicode; by default cp1252."""
    duplicates: Literal["first", "last"] | None
    """Which of two conflicting rows for a day to keep: first or last."""
    values: Literal["prices", "returns", "percent-returns"] | None
    """What the price files hold: prices, returns or percent-returns."""
    factor_unit: Literal["percent", "fraction"] | None
    """The unit of a factor file's returns: percent or fraction."""
    rate_unit: Literal["yearly-percent", "yearly-fraction", "daily-percent", "daily-fraction"] | None
    """The unit of a rate file: yearly-percent, yearly-fraction, daily-percent or daily-fraction."""
    history_start: dt.date | str
    """The first day to download from Yahoo; by default 2000-01-01."""
    membership_url: str
    """Where the dated membership of sp500 is published."""
    cache: File | None
    """Where downloads are kept; by default the user's cache folder."""
    offline: bool
    """Download nothing: use what the cache has."""
    param: Mapping[str, Any] | str | Sequence[str]
    """A setting of a selector or of the weights."""
    size: int
    """Stocks to pick."""
    lookback: int
    """Calendar months in the window."""
    seed: int
    """The seed of all randomness."""
    rebalance: str
    """weekly, monthly, quarterly or yearly."""
    keep: int
    """A previous pick stays while it ranks in the top N."""
    min_price: float
    """The lowest close of an eligible stock on the decision day."""
    min_dollar_volume: float
    """The lowest median value traded a day in the window of an eligible stock."""
    max_per: Mapping[str, int] | str | Sequence[str]
    """At most N picks with the same value of a --data field."""
    short: int
    """Also sell short the N stocks with the lowest scores."""
    exposure: float | Sequence[float] | str | None
    """Each side's value as a share of equity; by default 1,0, or 1,1 with --short."""
    rebalance_months: int | Sequence[int] | str
    """Decide only at the ends of these months, such as 6,12."""
    delay: int
    """Trade so many sessions after the next open."""
    allow_stale: str | Sequence[str]
    """Stay eligible although their prices seldom move, like a bill fund."""
    commission_bps: float
    """Commission in basis points of the value traded."""
    commission_per_share: float
    """Commission per share."""
    commission_per_order: float
    """Commission per order."""
    commission_minimum: float
    """The least commission on an order."""
    slippage_bps: float
    """How far each fill is from the open, in basis points."""
    impact_bps: float
    """Further slippage: this × √(shares / the day's volume)."""
    volume_cap: float | None
    """The largest share of a day's volume to trade, such as 0.05."""
    fractional: bool
    """Trade fractions of shares."""
    min_trade: float
    """Leave out smaller orders, except to close a position."""
    delisting_return: float
    """A delisted holding pays its last price × (1 + this)."""
    delist_after: int
    """Sessions in a row without a bar that count as a delisting."""
    cache_rankings: bool
    """Keep the slow built-in selectors' rankings under --cache."""
    cash: float
    """Cash at the start."""
    cash_interest: bool
    """Cash earns the risk-free rate."""
    borrow_bps: float
    """The yearly fee on short positions."""
    start: dt.date | str | None
    """The first day invested; in a backtest, by default the earliest."""
    end: dt.date | str | None
    """The last day; by default the data's last."""
    jobs: int | None
    """Worker processes; by default all cores, when that pays."""
    chance: int
    """Chance portfolios per selector, or fewer in a very large run; 0 leaves their band out."""
    log: File | None
    """The research log, which counts your tries; by default the nearest research.sqlite above the
    results, and none for the sample or in Python."""
    open_holdout: bool
    """Run on the log's sealed years alone."""
    title: str
    """The pages' title."""
    report: bool
    """Make report.html and the tearsheets."""
    open: pd.DataFrame | None
    """Days × symbols, to go with a frame of closes."""
    high: pd.DataFrame | None
    """Days × symbols, to go with a frame of closes."""
    low: pd.DataFrame | None
    """Days × symbols, to go with a frame of closes."""
    volume: pd.DataFrame | None
    """Days × symbols, to go with a frame of closes."""


class SweepOptions(TypedDict, total=False):
    """The options of `sparsefolio.sweep`."""

    calendar: str
    """The exchange that the stocks trade on, such as XBOM or XLON."""
    tickers: str | Sequence[str]
    """Take prices from Yahoo: comma-separated symbols, a file of them, or sp500."""
    membership: File | pd.DataFrame | None
    """Dated index membership; only members on the day can be picked."""
    renames: File | pd.DataFrame | None
    """Changes of ticker, as date,old,new. The list sp500 brings its own."""
    risk_free: float | File | pd.Series | None
    """The risk-free rate: a file, ^IRX, or a yearly rate such as 0.02. By default the factor file's
    RF, or else zero."""
    factors: str | Sequence[str] | pd.DataFrame | None
    """Comma-separated factors, the market first."""
    factor_file: File | Sequence[File]
    """Daily factor returns, such as Ken French's."""
    benchmark: str | pd.Series | None
    """What reports compare with; by default the market."""
    fund: str | None
    """A fund to hold, instead of cash, in months when nothing is picked."""
    hedge: str | None
    """Sell this fund or index short, by the holdings' beta to it over a year."""
    exclude: str | Sequence[str]
    """Comma-separated symbols to leave out."""
    data: File | Sequence[File] | pd.DataFrame | Sequence[File | pd.DataFrame] | Mapping[str, Any]
    """A file or folder of fields for selectors, such as fundamentals. A value counts from the day
    on which it became public."""
    data_lag: int
    """Days to add to the dates in --data."""
    columns: str | Sequence[str] | Mapping[str, str | Sequence[str]] | None
    """What the columns of any input are, as in close=Son, shares=Amount or published=Filed; or
    wide, for a column of closes for each stock."""
    date_order: Literal["day-first", "month-first", "year-first"] | None
    """How to read 01/02/2024: day-first, month-first or year-first."""
    decimal: Literal["point", "comma"] | None
    """The decimal mark, point or comma, where 1,234 could be either."""
    encoding: str | None
    """The code page of text files that are not Unicode; by default cp1252."""
    duplicates: Literal["first", "last"] | None
    """Which of two conflicting rows for a day to keep: first or last."""
    values: Literal["prices", "returns", "percent-returns"] | None
    """What the price files hold: prices, returns or percent-returns."""
    factor_unit: Literal["percent", "fraction"] | None
    """The unit of a factor file's returns: percent or fraction."""
    rate_unit: Literal["yearly-percent", "yearly-fraction", "daily-percent", "daily-fraction"] | None
    """The unit of a rate file: yearly-percent, yearly-fraction, daily-percent or daily-fraction."""
    history_start: dt.date | str
    """The first day to download from Yahoo; by default 2000-01-01."""
    membership_url: str
    """Where the dated membership of sp500 is published."""
    cache: File | None
    """Where downloads are kept; by default the user's cache folder."""
    offline: bool
    """Download nothing: use what the cache has."""
    param: Mapping[str, Any] | str | Sequence[str]
    """A setting of a selector or of the weights."""
    size: int
    """Stocks to pick."""
    lookback: int
    """Calendar months in the window."""
    seed: int
    """The seed of all randomness."""
    rebalance: str
    """weekly, monthly, quarterly or yearly."""
    keep: int
    """A previous pick stays while it ranks in the top N."""
    min_price: float
    """The lowest close of an eligible stock on the decision day."""
    min_dollar_volume: float
    """The lowest median value traded a day in the window of an eligible stock."""
    max_per: Mapping[str, int] | str | Sequence[str]
    """At most N picks with the same value of a --data field."""
    short: int
    """Also sell short the N stocks with the lowest scores."""
    exposure: float | Sequence[float] | str | None
    """Each side's value as a share of equity; by default 1,0, or 1,1 with --short."""
    rebalance_months: int | Sequence[int] | str
    """Decide only at the ends of these months, such as 6,12."""
    delay: int
    """Trade so many sessions after the next open."""
    allow_stale: str | Sequence[str]
    """Stay eligible although their prices seldom move, like a bill fund."""
    commission_bps: float
    """Commission in basis points of the value traded."""
    commission_per_share: float
    """Commission per share."""
    commission_per_order: float
    """Commission per order."""
    commission_minimum: float
    """The least commission on an order."""
    slippage_bps: float
    """How far each fill is from the open, in basis points."""
    impact_bps: float
    """Further slippage: this × √(shares / the day's volume)."""
    volume_cap: float | None
    """The largest share of a day's volume to trade, such as 0.05."""
    fractional: bool
    """Trade fractions of shares."""
    min_trade: float
    """Leave out smaller orders, except to close a position."""
    delisting_return: float
    """A delisted holding pays its last price × (1 + this)."""
    delist_after: int
    """Sessions in a row without a bar that count as a delisting."""
    cache_rankings: bool
    """Keep the slow built-in selectors' rankings under --cache."""
    cash: float
    """Cash at the start."""
    cash_interest: bool
    """Cash earns the risk-free rate."""
    borrow_bps: float
    """The yearly fee on short positions."""
    start: dt.date | str | None
    """The first day invested; in a backtest, by default the earliest."""
    end: dt.date | str | None
    """The last day; by default the data's last."""
    jobs: int | None
    """Worker processes; by default all cores, when that pays."""
    walk_forward: bool
    """In a sweep: each year, hold the cell that was best until then."""
    log: File | None
    """The research log, which counts your tries; by default the nearest research.sqlite above the
    results, and none for the sample or in Python."""
    open_holdout: bool
    """Run on the log's sealed years alone."""
    title: str
    """The pages' title."""
    report: bool
    """Make report.html and the tearsheets."""
    open: pd.DataFrame | None
    """Days × symbols, to go with a frame of closes."""
    high: pd.DataFrame | None
    """Days × symbols, to go with a frame of closes."""
    low: pd.DataFrame | None
    """Days × symbols, to go with a frame of closes."""
    volume: pd.DataFrame | None
    """Days × symbols, to go with a frame of closes."""


class JudgeOptions(TypedDict, total=False):
    """The options of `sparsefolio.judge`."""

    calendar: str
    """The exchange that the stocks trade on, such as XBOM or XLON."""
    tickers: str | Sequence[str]
    """Take prices from Yahoo: comma-separated symbols, a file of them, or sp500."""
    membership: File | pd.DataFrame | None
    """Dated index membership; only members on the day can be picked."""
    renames: File | pd.DataFrame | None
    """Changes of ticker, as date,old,new. The list sp500 brings its own."""
    risk_free: float | File | pd.Series | None
    """The risk-free rate: a file, ^IRX, or a yearly rate such as 0.02. By default the factor file's
    RF, or else zero."""
    factors: str | Sequence[str] | pd.DataFrame | None
    """Comma-separated factors, the market first."""
    factor_file: File | Sequence[File]
    """Daily factor returns, such as Ken French's."""
    benchmark: str | pd.Series | None
    """What reports compare with; by default the market."""
    fund: str | None
    """A fund to hold, instead of cash, in months when nothing is picked."""
    exclude: str | Sequence[str]
    """Comma-separated symbols to leave out."""
    data: File | Sequence[File] | pd.DataFrame | Sequence[File | pd.DataFrame] | Mapping[str, Any]
    """A file or folder of fields for selectors, such as fundamentals. A value counts from the day
    on which it became public."""
    data_lag: int
    """Days to add to the dates in --data."""
    columns: str | Sequence[str] | Mapping[str, str | Sequence[str]] | None
    """What the columns of any input are, as in close=Son, shares=Amount or published=Filed; or
    wide, for a column of closes for each stock."""
    date_order: Literal["day-first", "month-first", "year-first"] | None
    """How to read 01/02/2024: day-first, month-first or year-first."""
    decimal: Literal["point", "comma"] | None
    """The decimal mark, point or comma, where 1,234 could be either."""
    encoding: str | None
    """The code page of text files that are not Unicode; by default cp1252."""
    duplicates: Literal["first", "last"] | None
    """Which of two conflicting rows for a day to keep: first or last."""
    values: Literal["prices", "returns", "percent-returns"] | None
    """What the price files hold: prices, returns or percent-returns."""
    factor_unit: Literal["percent", "fraction"] | None
    """The unit of a factor file's returns: percent or fraction."""
    rate_unit: Literal["yearly-percent", "yearly-fraction", "daily-percent", "daily-fraction"] | None
    """The unit of a rate file: yearly-percent, yearly-fraction, daily-percent or daily-fraction."""
    history_start: dt.date | str
    """The first day to download from Yahoo; by default 2000-01-01."""
    membership_url: str
    """Where the dated membership of sp500 is published."""
    cache: File | None
    """Where downloads are kept; by default the user's cache folder."""
    offline: bool
    """Download nothing: use what the cache has."""
    lookback: int
    """Calendar months in the window."""
    seed: int
    """The seed of all randomness."""
    rebalance: str
    """weekly, monthly, quarterly or yearly."""
    min_price: float
    """The lowest close of an eligible stock on the decision day."""
    min_dollar_volume: float
    """The lowest median value traded a day in the window of an eligible stock."""
    rebalance_months: int | Sequence[int] | str
    """Decide only at the ends of these months, such as 6,12."""
    allow_stale: str | Sequence[str]
    """Stay eligible although their prices seldom move, like a bill fund."""
    commission_bps: float
    """Commission in basis points of the value traded."""
    commission_per_share: float
    """Commission per share."""
    commission_per_order: float
    """Commission per order."""
    commission_minimum: float
    """The least commission on an order."""
    slippage_bps: float
    """How far each fill is from the open, in basis points."""
    impact_bps: float
    """Further slippage: this × √(shares / the day's volume)."""
    volume_cap: float | None
    """The largest share of a day's volume to trade, such as 0.05."""
    fractional: bool
    """Trade fractions of shares."""
    min_trade: float
    """Leave out smaller orders, except to close a position."""
    delisting_return: float
    """A delisted holding pays its last price × (1 + this)."""
    delist_after: int
    """Sessions in a row without a bar that count as a delisting."""
    cash: float
    """Cash at the start."""
    cash_interest: bool
    """Cash earns the risk-free rate."""
    borrow_bps: float
    """The yearly fee on short positions."""
    start: dt.date | str | None
    """The first day invested; in a backtest, by default the earliest."""
    end: dt.date | str | None
    """The last day; by default the data's last."""
    deposits: File | pd.Series | pd.DataFrame | None
    """The money paid into a judged account, as date,amount, with withdrawals negative; or none, if
    nothing was paid in or out."""
    log: File | None
    """The research log, which counts your tries; by default the nearest research.sqlite above the
    results, and none for the sample or in Python."""
    open_holdout: bool
    """Run on the log's sealed years alone."""
    title: str
    """The pages' title."""
    report: bool
    """Make report.html and the tearsheets."""
    open: pd.DataFrame | None
    """Days × symbols, to go with a frame of closes."""
    high: pd.DataFrame | None
    """Days × symbols, to go with a frame of closes."""
    low: pd.DataFrame | None
    """Days × symbols, to go with a frame of closes."""
    volume: pd.DataFrame | None
    """Days × symbols, to go with a frame of closes."""


class SelectOptions(TypedDict, total=False):
    """The options of `sparsefolio.select`."""

    calendar: str
    """The exchange that the stocks trade on, such as XBOM or XLON."""
    tickers: str | Sequence[str]
    """Take prices from Yahoo: comma-separated symbols, a file of them, or sp500."""
    membership: File | pd.DataFrame | None
    """Dated index membership; only members on the day can be picked."""
    renames: File | pd.DataFrame | None
    """Changes of ticker, as date,old,new. The list sp500 brings its own."""
    risk_free: float | File | pd.Series | None
    """The risk-free rate: a file, ^IRX, or a yearly rate such as 0.02. By default the factor file's
    RF, or else zero."""
    factors: str | Sequence[str] | pd.DataFrame | None
    """Comma-separated factors, the market first."""
    factor_file: File | Sequence[File]
    """Daily factor returns, such as Ken French's."""
    benchmark: str | pd.Series | None
    """What reports compare with; by default the market."""
    fund: str | None
    """A fund to hold, instead of cash, in months when nothing is picked."""
    hedge: str | None
    """Sell this fund or index short, by the holdings' beta to it over a year."""
    exclude: str | Sequence[str]
    """Comma-separated symbols to leave out."""
    data: File | Sequence[File] | pd.DataFrame | Sequence[File | pd.DataFrame] | Mapping[str, Any]
    """A file or folder of fields for selectors, such as fundamentals. A value counts from the day
    on which it became public."""
    data_lag: int
    """Days to add to the dates in --data."""
    columns: str | Sequence[str] | Mapping[str, str | Sequence[str]] | None
    """What the columns of any input are, as in close=Son, shares=Amount or published=Filed; or
    wide, for a column of closes for each stock."""
    date_order: Literal["day-first", "month-first", "year-first"] | None
    """How to read 01/02/2024: day-first, month-first or year-first."""
    decimal: Literal["point", "comma"] | None
    """The decimal mark, point or comma, where 1,234 could be either."""
    encoding: str | None
    """The code page of text files that are not Unicode; by default cp1252."""
    duplicates: Literal["first", "last"] | None
    """Which of two conflicting rows for a day to keep: first or last."""
    values: Literal["prices", "returns", "percent-returns"] | None
    """What the price files hold: prices, returns or percent-returns."""
    factor_unit: Literal["percent", "fraction"] | None
    """The unit of a factor file's returns: percent or fraction."""
    rate_unit: Literal["yearly-percent", "yearly-fraction", "daily-percent", "daily-fraction"] | None
    """The unit of a rate file: yearly-percent, yearly-fraction, daily-percent or daily-fraction."""
    history_start: dt.date | str
    """The first day to download from Yahoo; by default 2000-01-01."""
    membership_url: str
    """Where the dated membership of sp500 is published."""
    cache: File | None
    """Where downloads are kept; by default the user's cache folder."""
    offline: bool
    """Download nothing: use what the cache has."""
    param: Mapping[str, Any] | str | Sequence[str]
    """A setting of a selector or of the weights."""
    size: int
    """Stocks to pick."""
    lookback: int
    """Calendar months in the window."""
    seed: int
    """The seed of all randomness."""
    rebalance: str
    """weekly, monthly, quarterly or yearly."""
    keep: int
    """A previous pick stays while it ranks in the top N."""
    min_price: float
    """The lowest close of an eligible stock on the decision day."""
    min_dollar_volume: float
    """The lowest median value traded a day in the window of an eligible stock."""
    max_per: Mapping[str, int] | str | Sequence[str]
    """At most N picks with the same value of a --data field."""
    short: int
    """Also sell short the N stocks with the lowest scores."""
    exposure: float | Sequence[float] | str | None
    """Each side's value as a share of equity; by default 1,0, or 1,1 with --short."""
    rebalance_months: int | Sequence[int] | str
    """Decide only at the ends of these months, such as 6,12."""
    delay: int
    """Trade so many sessions after the next open."""
    allow_stale: str | Sequence[str]
    """Stay eligible although their prices seldom move, like a bill fund."""
    delisting_return: float
    """A delisted holding pays its last price × (1 + this)."""
    delist_after: int
    """Sessions in a row without a bar that count as a delisting."""
    cache_rankings: bool
    """Keep the slow built-in selectors' rankings under --cache."""
    start: dt.date | str | None
    """The first day invested; in a backtest, by default the earliest."""
    open: pd.DataFrame | None
    """Days × symbols, to go with a frame of closes."""
    high: pd.DataFrame | None
    """Days × symbols, to go with a frame of closes."""
    low: pd.DataFrame | None
    """Days × symbols, to go with a frame of closes."""
    volume: pd.DataFrame | None
    """Days × symbols, to go with a frame of closes."""


class OrderOptions(TypedDict, total=False):
    """The options of `sparsefolio.orders`."""

    calendar: str
    """The exchange that the stocks trade on, such as XBOM or XLON."""
    tickers: str | Sequence[str]
    """Take prices from Yahoo: comma-separated symbols, a file of them, or sp500."""
    membership: File | pd.DataFrame | None
    """Dated index membership; only members on the day can be picked."""
    renames: File | pd.DataFrame | None
    """Changes of ticker, as date,old,new. The list sp500 brings its own."""
    risk_free: float | File | pd.Series | None
    """The risk-free rate: a file, ^IRX, or a yearly rate such as 0.02. By default the factor file's
    RF, or else zero."""
    factors: str | Sequence[str] | pd.DataFrame | None
    """Comma-separated factors, the market first."""
    factor_file: File | Sequence[File]
    """Daily factor returns, such as Ken French's."""
    benchmark: str | pd.Series | None
    """What reports compare with; by default the market."""
    fund: str | None
    """A fund to hold, instead of cash, in months when nothing is picked."""
    hedge: str | None
    """Sell this fund or index short, by the holdings' beta to it over a year."""
    exclude: str | Sequence[str]
    """Comma-separated symbols to leave out."""
    data: File | Sequence[File] | pd.DataFrame | Sequence[File | pd.DataFrame] | Mapping[str, Any]
    """A file or folder of fields for selectors, such as fundamentals. A value counts from the day
    on which it became public."""
    data_lag: int
    """Days to add to the dates in --data."""
    columns: str | Sequence[str] | Mapping[str, str | Sequence[str]] | None
    """What the columns of any input are, as in close=Son, shares=Amount or published=Filed; or
    wide, for a column of closes for each stock."""
    date_order: Literal["day-first", "month-first", "year-first"] | None
    """How to read 01/02/2024: day-first, month-first or year-first."""
    decimal: Literal["point", "comma"] | None
    """The decimal mark, point or comma, where 1,234 could be either."""
    encoding: str | None
    """The code page of text files that are not Unicode; by default cp1252."""
    duplicates: Literal["first", "last"] | None
    """Which of two conflicting rows for a day to keep: first or last."""
    values: Literal["prices", "returns", "percent-returns"] | None
    """What the price files hold: prices, returns or percent-returns."""
    factor_unit: Literal["percent", "fraction"] | None
    """The unit of a factor file's returns: percent or fraction."""
    rate_unit: Literal["yearly-percent", "yearly-fraction", "daily-percent", "daily-fraction"] | None
    """The unit of a rate file: yearly-percent, yearly-fraction, daily-percent or daily-fraction."""
    history_start: dt.date | str
    """The first day to download from Yahoo; by default 2000-01-01."""
    membership_url: str
    """Where the dated membership of sp500 is published."""
    cache: File | None
    """Where downloads are kept; by default the user's cache folder."""
    offline: bool
    """Download nothing: use what the cache has."""
    param: Mapping[str, Any] | str | Sequence[str]
    """A setting of a selector or of the weights."""
    size: int
    """Stocks to pick."""
    lookback: int
    """Calendar months in the window."""
    seed: int
    """The seed of all randomness."""
    rebalance: str
    """weekly, monthly, quarterly or yearly."""
    keep: int
    """A previous pick stays while it ranks in the top N."""
    min_price: float
    """The lowest close of an eligible stock on the decision day."""
    min_dollar_volume: float
    """The lowest median value traded a day in the window of an eligible stock."""
    max_per: Mapping[str, int] | str | Sequence[str]
    """At most N picks with the same value of a --data field."""
    short: int
    """Also sell short the N stocks with the lowest scores."""
    exposure: float | Sequence[float] | str | None
    """Each side's value as a share of equity; by default 1,0, or 1,1 with --short."""
    rebalance_months: int | Sequence[int] | str
    """Decide only at the ends of these months, such as 6,12."""
    delay: int
    """Trade so many sessions after the next open."""
    allow_stale: str | Sequence[str]
    """Stay eligible although their prices seldom move, like a bill fund."""
    commission_bps: float
    """Commission in basis points of the value traded."""
    commission_per_share: float
    """Commission per share."""
    commission_per_order: float
    """Commission per order."""
    commission_minimum: float
    """The least commission on an order."""
    slippage_bps: float
    """How far each fill is from the open, in basis points."""
    impact_bps: float
    """Further slippage: this × √(shares / the day's volume)."""
    volume_cap: float | None
    """The largest share of a day's volume to trade, such as 0.05."""
    fractional: bool
    """Trade fractions of shares."""
    min_trade: float
    """Leave out smaller orders, except to close a position."""
    delisting_return: float
    """A delisted holding pays its last price × (1 + this)."""
    delist_after: int
    """Sessions in a row without a bar that count as a delisting."""
    cache_rankings: bool
    """Keep the slow built-in selectors' rankings under --cache."""
    open: pd.DataFrame | None
    """Days × symbols, to go with a frame of closes."""
    high: pd.DataFrame | None
    """Days × symbols, to go with a frame of closes."""
    low: pd.DataFrame | None
    """Days × symbols, to go with a frame of closes."""
    volume: pd.DataFrame | None
    """Days × symbols, to go with a frame of closes."""


class MarketOptions(TypedDict, total=False):
    """The options of `sparsefolio.load_market`."""

    calendar: str
    """The exchange that the stocks trade on, such as XBOM or XLON."""
    tickers: str | Sequence[str]
    """Take prices from Yahoo: comma-separated symbols, a file of them, or sp500."""
    membership: File | pd.DataFrame | None
    """Dated index membership; only members on the day can be picked."""
    renames: File | pd.DataFrame | None
    """Changes of ticker, as date,old,new. The list sp500 brings its own."""
    risk_free: float | File | pd.Series | None
    """The risk-free rate: a file, ^IRX, or a yearly rate such as 0.02. By default the factor file's
    RF, or else zero."""
    factors: str | Sequence[str] | pd.DataFrame | None
    """Comma-separated factors, the market first."""
    factor_file: File | Sequence[File]
    """Daily factor returns, such as Ken French's."""
    benchmark: str | pd.Series | None
    """What reports compare with; by default the market."""
    fund: str | None
    """A fund to hold, instead of cash, in months when nothing is picked."""
    exclude: str | Sequence[str]
    """Comma-separated symbols to leave out."""
    data: File | Sequence[File] | pd.DataFrame | Sequence[File | pd.DataFrame] | Mapping[str, Any]
    """A file or folder of fields for selectors, such as fundamentals. A value counts from the day
    on which it became public."""
    data_lag: int
    """Days to add to the dates in --data."""
    columns: str | Sequence[str] | Mapping[str, str | Sequence[str]] | None
    """What the columns of any input are, as in close=Son, shares=Amount or published=Filed; or
    wide, for a column of closes for each stock."""
    date_order: Literal["day-first", "month-first", "year-first"] | None
    """How to read 01/02/2024: day-first, month-first or year-first."""
    decimal: Literal["point", "comma"] | None
    """The decimal mark, point or comma, where 1,234 could be either."""
    encoding: str | None
    """The code page of text files that are not Unicode; by default cp1252."""
    duplicates: Literal["first", "last"] | None
    """Which of two conflicting rows for a day to keep: first or last."""
    values: Literal["prices", "returns", "percent-returns"] | None
    """What the price files hold: prices, returns or percent-returns."""
    factor_unit: Literal["percent", "fraction"] | None
    """The unit of a factor file's returns: percent or fraction."""
    rate_unit: Literal["yearly-percent", "yearly-fraction", "daily-percent", "daily-fraction"] | None
    """The unit of a rate file: yearly-percent, yearly-fraction, daily-percent or daily-fraction."""
    history_start: dt.date | str
    """The first day to download from Yahoo; by default 2000-01-01."""
    membership_url: str
    """Where the dated membership of sp500 is published."""
    cache: File | None
    """Where downloads are kept; by default the user's cache folder."""
    offline: bool
    """Download nothing: use what the cache has."""


class WindowOptions(TypedDict, total=False):
    """The options of `sparsefolio.window`."""

    rebalance: str
    """weekly, monthly, quarterly or yearly."""
    min_price: float
    """The lowest close of an eligible stock on the decision day."""
    min_dollar_volume: float
    """The lowest median value traded a day in the window of an eligible stock."""
    rebalance_months: int | Sequence[int] | str
    """Decide only at the ends of these months, such as 6,12."""
    allow_stale: str | Sequence[str]
    """Stay eligible although their prices seldom move, like a bill fund."""
