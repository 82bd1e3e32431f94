"""Python's functions. Each turns its arguments into a request, as a command does with its flags."""

import dataclasses
import logging
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from sparsefolio import running
from sparsefolio.decisions.selection import decision_day, portfolio_table
from sparsefolio.decisions.windows import WindowRules
from sparsefolio.errors import SettingsError
from sparsefolio.keywords import (
    BacktestOptions,
    JudgeOptions,
    MarketOptions,
    OrderOptions,
    SelectOptions,
    SweepOptions,
    WindowOptions,
)
from sparsefolio.market.market import Market
from sparsefolio.reports.folder import write_results
from sparsefolio.reports.loading import SavedTables, load_folder
from sparsefolio.selectors.window import Window
from sparsefolio.settings.applying import applying_to, refuse_idle
from sparsefolio.settings.data import DataSettings
from sparsefolio.settings.fields import Tag, as_list, options_with
from sparsefolio.settings.paper import OrderSettings
from sparsefolio.settings.request import Model, Request, make_request
from sparsefolio.settings.resolve import validated
from sparsefolio.settings.run import JudgeSettings, PickSettings, RecordKind, RunSettings
from sparsefolio.studies.sweep.report import write_sweep
from sparsefolio.studies.sweep.result import Sweep
from sparsefolio.verdict.result import Result

logger = logging.getLogger(__name__)

Prices = Market | pd.DataFrame | pd.Series | Mapping[str, pd.DataFrame] | str | PathLike[str] | None


def backtest(
    prices: Prices = None,
    *,
    selector: Any = None,
    weights: Any = None,
    **options: Unpack[BacktestOptions],
) -> Result:
    """Backtest selectors side by side and judge each against chance.

    Args:
        prices: DataFrames as for `market_from_frames`, a Market, or a path. By default the
            offline sample.
        selector: A name, function or object, or a file or frame of scores; a list of them; or a
            mapping from names to them. By default the paper's four.
        weights: A name, function or object, or a skfolio optimiser. By default equal weights.
        options: A run file's keys, such as `size=25`, `start="2006-01-01"`, `slippage_bps=5`.
            With `log="research.sqlite"`, the verdict allows for the earlier tries in that file.
    """
    request = _request(RunSettings, Tag.BACKTEST, prices, options, selector, weights)
    return running.backtest(request)


def judge(
    record: Any,
    prices: Prices = None,
    *,
    kind: RecordKind | None = None,
    **options: Unpack[JudgeOptions],
) -> Result:
    """The verdict on a track record from anywhere, as a Result with one strategy.

    Args:
        record: A Series of account values or returns, dates × weights, or a file of those.
        prices: As for `backtest`. With only an index fund, the record is compared with that.
        kind: What the record holds, where that is unclear: values, returns, percent-returns,
            log-returns, percent-log-returns, weights, percent-weights or positions.
        options: A run file's keys for the data, the universe and the log; for weights, the costs.
    """
    idle = RunSettings.model_fields.keys() - options_with(Tag.JUDGE, RunSettings)
    refuse_idle(options.keys() & idle, "judge")
    return running.judge(_request(JudgeSettings, Tag.JUDGE, prices, options, record=record), kind)


def select(
    prices: Prices = None,
    *,
    selector: Any = "bayes-oracle",
    weights: Any = None,
    month: str | None = None,
    **options: Unpack[SelectOptions],
) -> pd.DataFrame:
    """One selector's picks with score and weight, best first. Arguments are as for `backtest`.

    `month` is the window's month as YYYY-MM, by default the last complete one.
    """
    request = _request(PickSettings, Tag.SELECT, prices, options, selector, weights)
    selected = running.select(request, month)
    if len(selected.decisions) > 1:
        raise SettingsError("select takes one selector.")
    _log(selected.warnings)
    (decision,) = selected.decisions.values()
    return portfolio_table(decision)


def orders(
    prices: Prices = None,
    *,
    holdings: Any,
    cash: float = 0.0,
    selector: Any = "bayes-oracle",
    weights: Any = None,
    month: str | None = None,
    **options: Unpack[OrderOptions],
) -> pd.DataFrame:
    """The orders that turn `holdings` and `cash` into one selector's picks, sales first.

    `holdings` is shares by symbol, a DataFrame, or a broker's export. The other arguments are
    as for `select`. The columns are symbol, shares, price and value.
    """
    with_cash = {**options, "cash": cash}
    request = _request(
        OrderSettings, Tag.ORDERS, prices, with_cash, selector, weights, holdings=holdings
    )
    _, order_list = running.orders(request, month)
    _log(order_list.warnings)
    return order_list.table


def sweep(
    prices: Prices = None,
    *,
    grid: Mapping[str, Any],
    selector: Any = None,
    weights: Any = None,
    store: str | PathLike[str] | None = None,
    scheduler: str | None = None,
    **options: Unpack[SweepOptions],
) -> Sweep:
    """Backtest every combination in `grid`, which is like a run file's `[sweep]` table.

    `store` is a folder that keeps finished cells for later sweeps, and `scheduler` is a Dask
    scheduler's address. The other arguments are as for `backtest`.
    """
    request = _request(RunSettings, Tag.SWEEP, prices, options, selector, weights, grid=grid)
    return running.sweep(request, Path(store) if store else None, scheduler)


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


def load_market(
    prices: str | PathLike[str] | None = None, **options: Unpack[MarketOptions]
) -> Market:
    """Read a Market once, to use in several runs. Options are a run file's data keys."""
    given: dict[str, Any] = {**options, "prices": prices} if prices else {**options}
    request = make_request(DataSettings, Tag.LOAD, given, **_objects_among(given))
    return running.market_for(request)


def window(
    market: Market,
    month: str | None = None,
    *,
    lookback: int = 1,
    seed: int = 0,
    **options: Unpack[WindowOptions],
) -> Window:
    """What a selector sees at the end of `month` (YYYY-MM), by default the last complete one.

    The other options are `rebalance`, `rebalance_months`, `min_price`, `min_dollar_volume` and
    `allow_stale`.
    """
    refuse_idle(options.keys() - options_with(Tag.WINDOW, RunSettings), "a window")
    rules = WindowRules.of(validated(RunSettings, {"lookback": lookback, "seed": seed, **options}))
    return rules.window(market, decision_day(market, month, rules.schedule))


def _request(
    model: type[Model],
    entry: Tag,
    prices: Prices,
    options: Mapping[str, Any],
    selector: Any = None,
    weights: Any = None,
    **inputs: Any,
) -> Request[Model]:
    """Sort a call's arguments into options, which a run file could hold, and objects."""
    given = applying_to(entry, model, options)
    if selector is not None:
        is_named = all(isinstance(part, str | PathLike) for part in as_list(selector))
        given["selector"] = [str(part) for part in as_list(selector)] if is_named else selector
        inputs["selector"] = None if is_named else selector
    if weights is not None:
        given["weights"] = weights
        inputs["weights"] = None if isinstance(weights, str) else weights
    inputs |= _objects_among(given)
    if isinstance(prices, Market | pd.DataFrame | pd.Series | Mapping):
        inputs |= _with_prices_in_memory(prices, given)
    elif prices:
        given["prices"] = prices
    return make_request(model, entry, given, **inputs)


def _objects_among(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options that may be files or frames, where they are frames."""
    objects = {}
    for name in given.keys() & {"data", "deposits"}:
        if not all(isinstance(source, str | PathLike) for source in as_list(given[name])):
            objects[name] = given[name]
    return objects


def _with_prices_in_memory(prices: Prices, given: dict[str, Any]) -> dict[str, Any]:
    """The prices and the arguments that go with them. Those that are None leave `given`."""
    arguments = set() if isinstance(prices, Market) else running.FRAME_ARGUMENTS
    for name in arguments & given.keys():
        if given[name] is None:
            del given[name]
    for_files = DataSettings.model_fields.keys() - running.FOR_ANY_PRICES - arguments
    refuse_idle(given.keys() & for_files, "these prices", "Give such options when loading them.")
    # `columns` stays an option, because it is about the run's other tables too.
    with_frames = (arguments & given.keys()) - {"columns"}
    return {"prices": prices} | {name: given[name] for name in with_frames}


def _log(warnings: Iterable[str]) -> None:
    for warning in warnings:
        logger.warning("%s", warning)
