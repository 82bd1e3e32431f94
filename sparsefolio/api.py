"""Backtests and selections from Python. Options are a run file's keys."""

import dataclasses
import logging
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from sparsefolio.decisions.configuring import policies_of
from sparsefolio.decisions.history import selection_warnings
from sparsefolio.decisions.policy import Policy
from sparsefolio.decisions.selection import decide_as_in_a_backtest, decision_day, portfolio_table
from sparsefolio.decisions.windows import WindowRules
from sparsefolio.engine.backtest import run_backtest
from sparsefolio.engine.result import Result
from sparsefolio.errors import SettingsError
from sparsefolio.feeds import sources
from sparsefolio.feeds.frames import MARKET_OPTIONS, market_from_frames
from sparsefolio.feeds.holdings import read_holdings
from sparsefolio.feeds.renames import load_renames, read_renames
from sparsefolio.feeds.stock_data import read_stock_data, with_stock_data
from sparsefolio.market.market import Market
from sparsefolio.reports.folder import write_results
from sparsefolio.reports.loading import SavedTables, load_folder
from sparsefolio.selectors.window import Window
from sparsefolio.settings.data import DataSettings
from sparsefolio.settings.paper import OrderSettings
from sparsefolio.settings.resolve import resolve, validated
from sparsefolio.settings.run import RunSettings
from sparsefolio.strategies.order_list import list_orders
from sparsefolio.studies.sweep.grid import axes_of, cells_of
from sparsefolio.studies.sweep.report import write_sweep
from sparsefolio.studies.sweep.result import Sweep, run_sweep

logger = logging.getLogger(__name__)

Prices = Market | pd.DataFrame | pd.Series | Mapping[str, pd.DataFrame] | str | PathLike[str] | None
_FOR_FRAMES = (*MARKET_OPTIONS, "open", "high", "low", "volume", "columns")


# These also describe the tables of data and scores, which can go with any prices.
_FOR_ANY_PRICES = {
    "data",
    "data_lag",
    "date_order",
    "decimal",
    "encoding",
    "duplicates",
    "cache",
    "calendar",
}


def backtest(
    prices: Prices = None, *, selector: Any = None, weights: Any = None, **options: Any
) -> Result:
    """Backtest selectors side by side and judge each against chance.

    Args:
        prices: DataFrames as for `market_from_frames`, a Market, or a path. By default the
            offline sample.
        selector: A name, function or object, or a file or frame of scores; a list of them; or a
            mapping from names to them. By default the paper's four.
        weights: A name, function or object, or a skfolio optimiser. By default equal weights.
        options: A run file's keys, such as `size=25`, `start="2006-01-01"`, `slippage_bps=5`.
    """
    market, settings, policies, in_memory = _prepare(prices, selector, weights, options)
    result = run_backtest(market, policies, settings)
    return dataclasses.replace(result, record=result.record | {"in_memory": in_memory})


def select(
    prices: Prices = None,
    *,
    selector: Any = "bayes-oracle",
    weights: Any = None,
    month: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """One selector's picks with score and weight, best first. Arguments are as for `backtest`.

    `month` is the window's month as YYYY-MM, by default the last complete one.
    """
    market, settings, policies, _ = _prepare(prices, selector, weights, options)
    if len(policies) > 1:
        raise SettingsError("select takes one selector.")
    (policy,) = policies
    day = decision_day(market, month, policy.schedule, settings.calendar)
    decision = decide_as_in_a_backtest(market, policy, day, settings.start)
    for warning in selection_warnings(market, policy, decision):
        logger.warning("%s", warning)
    return portfolio_table(decision)


def orders(
    prices: Prices = None,
    *,
    holdings: Any,
    cash: float = 0.0,
    selector: Any = "bayes-oracle",
    weights: Any = None,
    month: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """The orders that turn `holdings` and `cash` into one selector's picks, sales first.

    `holdings` is shares by symbol, a DataFrame, or a broker's export. The other arguments are
    as for `select`. The columns are symbol, shares, price and value.
    """
    # Prices in memory take this argument for themselves.
    listed = options.get("renames")
    market, settings, policies, _ = _prepare(prices, selector, weights, options)
    if len(policies) > 1:
        raise SettingsError("orders takes one selector.")
    shared = {name: getattr(settings, name) for name in OrderSettings.model_fields}
    account = validated(OrderSettings, shared | {"cash": cash})
    is_taken = listed is not None and account.renames is None
    renames = read_renames(listed, account) if is_taken else load_renames(account)
    held, warnings = read_holdings(holdings, account)
    made = list_orders(market, policies[0], held, account, month, renames.current_symbol)
    for warning in (*warnings, *made.warnings):
        logger.warning("%s", warning)
    return made.table


def sweep(
    prices: Prices = None,
    *,
    grid: Mapping[str, Any],
    selector: Any = None,
    weights: Any = None,
    store: str | PathLike[str] | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Sweep:
    """Backtest every combination in `grid`, which is like a run file's `[sweep]` table.

    `store` is a folder that keeps finished cells for later sweeps, and `scheduler` is a Dask
    scheduler's address. The other arguments are as for `backtest`.
    """
    market, settings, objects = _market_and_settings(prices, selector, weights, options)
    given = {name: _listed(objects[name]) for name in ("selector", "weights") if name in objects}
    cells = cells_of(axes_of(given | dict(grid), settings), settings)
    return run_sweep(market, cells, settings, Path(store) if store else None, scheduler)


def save(
    result: Result | Sweep, folder: str | PathLike[str], *, report: bool | None = None
) -> None:
    """Write the folder that the command writes. `report=False` skips the slow pages."""
    pages = result.settings.report if report is None else report
    if isinstance(result, Sweep):
        write_sweep(result, Path(folder), pages=pages)
    else:
        settings = result.settings.model_copy(update={"report": pages})
        write_results(dataclasses.replace(result, settings=settings), Path(folder))


def load(folder: str | PathLike[str]) -> Result | SavedTables:
    """A backtest's folder as a Result, or the summary and tables of any other results folder."""
    return load_folder(Path(folder))


def load_market(prices: str | PathLike[str] | None = None, **options: Any) -> Market:
    """Read a Market once, to use in several runs. Options are a run file's data keys."""
    data = options.pop("data", ())
    settings = validated(DataSettings, options | ({"prices": prices} if prices else {}))
    return with_stock_data(sources.load_market(settings), read_stock_data(data, settings))


def window(
    market: Market, month: str | None = None, *, lookback: int = 1, seed: int = 0, **options: Any
) -> Window:
    """What a selector sees at the end of `month` (YYYY-MM), by default the last complete one.

    The other options are `rebalance`, `min_price` and `min_dollar_volume`.
    """
    for name in options.keys() - {"rebalance", "min_price", "min_dollar_volume"}:
        raise SettingsError(f"{name} has no effect on a window.")
    rules = WindowRules.of(validated(RunSettings, {"lookback": lookback, "seed": seed, **options}))
    return rules.window(market, decision_day(market, month, rules.schedule))


def _prepare(
    prices: Prices, selector: Any, weights: Any, options: dict[str, Any]
) -> tuple[Market, RunSettings, list[Policy], list[str]]:
    """Also names the arguments that were objects, which no run file can hold."""
    market, settings, objects = _market_and_settings(prices, selector, weights, options)
    policies = policies_of(settings, objects.get("selector"), objects.get("weights"))
    return market, settings, policies, sorted(objects)


def _market_and_settings(
    prices: Prices, selector: Any, weights: Any, options: dict[str, Any]
) -> tuple[Market, RunSettings, dict[str, Any]]:
    names = [str(one) if isinstance(one, PathLike) else one for one in _listed(selector)]
    objects = {}
    if selector is not None and all(isinstance(name, str) for name in names):
        options["selector"] = names
    elif selector is not None:
        objects["selector"] = selector
    if isinstance(weights, str):
        options["weights"] = weights
    elif weights is not None:
        objects["weights"] = weights

    if "data" in options and not all(
        isinstance(f, str | PathLike) for f in _listed(options["data"])
    ):
        objects["data"] = options.pop("data")
    if isinstance(prices, Market | pd.DataFrame | pd.Series | Mapping):
        objects["prices"] = prices
        market = _market_in_memory(prices, options)
        settings = validated(RunSettings, options)
        market = with_stock_data(market, read_stock_data(settings.data, settings))
    else:
        settings = resolve(RunSettings, {}, options | ({"prices": prices} if prices else {}))
        market = sources.load_market(settings)
    market = with_stock_data(market, read_stock_data(objects.get("data", ()), settings))
    return market, settings, objects


def _listed(one_or_more: Any) -> Sequence[Any]:
    return one_or_more if isinstance(one_or_more, list | tuple) else [one_or_more]


def _market_in_memory(
    prices: Market | pd.DataFrame | pd.Series | Mapping[str, pd.DataFrame], options: dict[str, Any]
) -> Market:
    """Takes the options that describe data out of `options`."""
    taken = (
        {}
        if isinstance(prices, Market)
        else {k: options.pop(k) for k in _FOR_FRAMES if k in options}
    )
    for name in options.keys() & DataSettings.model_fields.keys() - _FOR_ANY_PRICES:
        raise SettingsError(f"{name} has no effect on these prices. Give it when loading them.")
    return prices if isinstance(prices, Market) else market_from_frames(prices, **taken)
