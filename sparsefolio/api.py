"""Backtests and selections from Python. Options are a run file's keys."""

import dataclasses
import logging
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from sparsefolio.decisions.configuring import policies_of, warn_unless_learning
from sparsefolio.decisions.history import selection_warnings
from sparsefolio.decisions.policy import Policy
from sparsefolio.decisions.selection import decide_as_in_a_backtest, decision_day, portfolio_table
from sparsefolio.decisions.windows import WindowRules
from sparsefolio.errors import SettingsError
from sparsefolio.feeds import sources
from sparsefolio.feeds.frames import market_from_frames, symbol_names
from sparsefolio.feeds.holdings import read_holdings
from sparsefolio.feeds.renames import load_renames, read_renames
from sparsefolio.feeds.stock_data import read_stock_data, with_data_lag, with_stock_data
from sparsefolio.feeds.tables.finding import require_named_columns
from sparsefolio.feeds.track_records import read_track_record
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import listing
from sparsefolio.plugins.configuring import name_of
from sparsefolio.records.backtest import run_backtest
from sparsefolio.records.outside import result_of_track_record
from sparsefolio.reports.folder import write_results
from sparsefolio.reports.loading import SavedTables, load_folder
from sparsefolio.selectors.window import Window
from sparsefolio.settings.applying import applying_to, warn_of_idle
from sparsefolio.settings.data import DataSettings
from sparsefolio.settings.fields import Tag, options_with
from sparsefolio.settings.paper import OrderSettings
from sparsefolio.settings.resolve import resolve, validated
from sparsefolio.settings.run import JudgeSettings, RecordKind, RunSettings
from sparsefolio.strategies.order_list import list_orders
from sparsefolio.studies.sweep.grid import axes_given, axes_of, cells_of
from sparsefolio.studies.sweep.report import write_sweep
from sparsefolio.studies.sweep.result import Sweep
from sparsefolio.studies.sweep.sweeping import run_sweep
from sparsefolio.verdict.research import Research
from sparsefolio.verdict.result import Result

logger = logging.getLogger(__name__)

Options = dict[str, Any]
Prices = Market | pd.DataFrame | pd.Series | Mapping[str, pd.DataFrame] | str | PathLike[str] | None
_FOR_FRAMES = options_with(Tag.FRAMES, DataSettings) | {"open", "high", "low", "volume"}
_FOR_JUDGING = options_with(Tag.JUDGE, RunSettings)
_FOR_ANY_PRICES = options_with(Tag.ANY_PRICES, DataSettings)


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
            With `log="research.sqlite"`, the verdict allows for the earlier tries in that file.
    """
    market, settings, policies, in_memory = _prepare(
        Tag.BACKTEST, prices, selector, weights, options
    )
    result = run_backtest(market, policies, settings, Research.of(settings))
    return dataclasses.replace(result, record=result.record | {"in_memory": in_memory})


def judge(
    record: Any, prices: Prices = None, *, kind: RecordKind | None = None, **options: Any
) -> Result:
    """The verdict on a track record from anywhere, as a Result with one strategy.

    Args:
        record: A Series of account values or returns, dates × weights, or a file of those.
        prices: As for `backtest`. With only an index fund, the record is compared with that.
        kind: What the record holds, where that is unclear: values, returns, percent-returns,
            weights or percent-weights.
        options: A run file's keys for the data, the universe and the log; for weights, the costs.
    """
    if prices is None and "tickers" not in options:
        raise SettingsError(
            "A record is judged against prices. Give its stocks' or an index fund's."
        )
    for name in sorted(options.keys() & RunSettings.model_fields.keys() - _FOR_JUDGING):
        raise SettingsError(f"{name} has no effect on judge. Leave it out.")
    market, settings, _ = _market_and_settings(
        Tag.JUDGE, prices, None, None, options, record=record
    )
    # Prices in memory have taken this for themselves, but it is about the weights too.
    settings = settings.model_copy(update={"exclude": tuple(symbol_names(options.get("exclude")))})
    is_file = isinstance(record, str | PathLike)
    label = Path(record).name.partition(".")[0] if is_file else getattr(record, "name", None)
    name = name_of(label if isinstance(label, str) and label else "record")
    read = read_track_record(record, kind, settings)
    return result_of_track_record(market, name, read, settings, Research.of(settings), options)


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
    market, settings, policies, _ = _prepare(Tag.SELECT, prices, selector, weights, options)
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
    market, settings, policies, _ = _prepare(
        Tag.ORDERS, prices, selector, weights, options, holdings=holdings
    )
    if len(policies) > 1:
        raise SettingsError("orders takes one selector.")
    shared = {name: getattr(settings, name) for name in OrderSettings.model_fields}
    # Prices in memory have taken these two for themselves, but they are about the holdings too.
    listed, exclude = options.get("renames"), symbol_names(options.get("exclude"))
    account = validated(OrderSettings, shared | {"cash": cash, "exclude": exclude})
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
    market, settings, objects = _market_and_settings(Tag.SWEEP, prices, selector, weights, options)
    given = {name: _listed(objects[name]) for name in ("selector", "weights") if name in objects}
    axes = axes_of(given | dict(grid), settings)
    single = options | {
        k: v
        for k, v in [("selector", selector), ("weights", weights)]
        if v is not None and k in grid
    }
    for axis in axes_given(axes, single):
        logger.warning("%s is in the grid, so its single value has no effect.", axis.lstrip("."))
    cells = cells_of(axes, settings)
    folder = Path(store) if store else None
    return run_sweep(market, cells, settings, Research.of(settings), folder, scheduler)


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
    warn_of_idle(Tag.LOAD, options, vars(settings) | {"data": data})
    market = sources.load_market(settings, others={"data": data})
    return with_stock_data(market, read_stock_data(data, settings))


def window(
    market: Market, month: str | None = None, *, lookback: int = 1, seed: int = 0, **options: Any
) -> Window:
    """What a selector sees at the end of `month` (YYYY-MM), by default the last complete one.

    The other options are `rebalance`, `rebalance_months`, `min_price`, `min_dollar_volume` and
    `allow_stale`.
    """
    for name in options.keys() - options_with(Tag.WINDOW, RunSettings):
        raise SettingsError(f"{name} has no effect on a window.")
    rules = WindowRules.of(validated(RunSettings, {"lookback": lookback, "seed": seed, **options}))
    return rules.window(market, decision_day(market, month, rules.schedule))


def _prepare(
    entry: Tag, prices: Prices, selector: Any, weights: Any, options: Options, **inputs: object
) -> tuple[Market, RunSettings, list[Policy], list[str]]:
    """Also names the arguments that were objects, which no run file can hold."""
    market, settings, objects = _market_and_settings(
        entry, prices, selector, weights, options, **inputs
    )
    policies = policies_of(settings, objects.get("selector"), objects.get("weights"))
    warn_unless_learning(entry, options, policies)
    return market, settings, policies, sorted(objects)


def _market_and_settings(
    entry: Tag, prices: Prices, selector: Any, weights: Any, given: Options, **inputs: object
) -> tuple[Market, RunSettings, Options]:
    options = applying_to(entry, given, str(entry.name).lower())
    named, model = [*options], JudgeSettings if entry == Tag.JUDGE else RunSettings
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
        taken = {} if isinstance(prices, Market) else _taken(options, _FOR_FRAMES)
        for name in options.keys() & DataSettings.model_fields.keys() - _FOR_ANY_PRICES:
            raise SettingsError(f"{name} has no effect on these prices. Give it when loading them.")
        # The roles are for the run's other tables too.
        options |= {"columns": taken["columns"] or ()} if "columns" in taken else {}
        settings = validated(model, options)
        if isinstance(prices, Market):
            market = prices
            require_named_columns(settings, (), objects | inputs)
        else:
            reading = settings.model_dump(include=_FOR_ANY_PRICES - {"data"})
            others = {"data": settings.data, "selector": settings.selector} | objects | inputs
            market = market_from_frames(
                prices, **taken, _reading=reading, _others=others, _needs_stocks=model.needs_stocks
            )
        if "data_lag" in options and market.data:
            market = _lagged(
                market, settings.data_lag, has_more=bool(settings.data) or "data" in objects
            )
        market = with_stock_data(market, read_stock_data(settings.data, settings))
        inputs |= taken | {"prices": not isinstance(prices, Market)}
    else:
        settings = resolve(model, {}, options | ({"prices": prices} if prices else {}))
        market = sources.load_market(settings, others=objects | inputs)
    market = with_stock_data(market, read_stock_data(objects.get("data", ()), settings))
    warn_of_idle(entry, named, vars(settings) | objects | inputs | {"data": market.data})
    return market, settings, objects


def _lagged(market: Market, lag: int, *, has_more: bool) -> Market:
    """`has_more` is whether `data` comes with the lag, which is then meant for that."""
    if not has_more:
        return with_data_lag(market, lag)
    if others := [name for name, own in market.data.items() if own.is_dated and own.lag != lag]:
        logger.warning(
            "data_lag applies to the data given with it, and has no effect on the Market's own %s.",
            listing(others),
        )
    return market


def _taken(options: Options, names: set[str]) -> Options:
    return {name: options.pop(name) for name in names & options.keys()}


def _listed(one_or_more: Any) -> Sequence[Any]:
    return one_or_more if isinstance(one_or_more, list | tuple) else [one_or_more]
