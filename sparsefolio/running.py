"""Carries out a request. The command line and Python's functions both come here."""

import dataclasses
import logging
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from sparsefolio.decisions.configuring import policies_of, warn_unless_learning
from sparsefolio.decisions.history import selection_warnings
from sparsefolio.decisions.policy import Decision, Policy
from sparsefolio.decisions.selection import decide_as_in_a_backtest, decision_day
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
from sparsefolio.notices import grave, gravest_first
from sparsefolio.plugins.configuring import name_of
from sparsefolio.progress import Progress, silent
from sparsefolio.records.backtest import OnTraded, run_backtest
from sparsefolio.records.outside import result_of_track_record
from sparsefolio.settings.data import DataSettings
from sparsefolio.settings.fields import Tag, as_list, options_with
from sparsefolio.settings.paper import OrderSettings
from sparsefolio.settings.request import Model, Request
from sparsefolio.settings.run import PickSettings, RecordKind, RunSettings, SelectSettings
from sparsefolio.strategies.order_list import OrderList, list_orders
from sparsefolio.studies.sweep.grid import axes_given, axes_of, cells_of
from sparsefolio.studies.sweep.result import Sweep
from sparsefolio.studies.sweep.sweeping import run_sweep
from sparsefolio.verdict.research import Research
from sparsefolio.verdict.result import Result

logger = logging.getLogger(__name__)

FRAME_ARGUMENTS = options_with(Tag.FRAMES, DataSettings) | {"open", "high", "low", "volume"}
"""The inputs that go with prices in frames, as arguments of `market_from_frames`."""
FOR_ANY_PRICES = options_with(Tag.ANY_PRICES, DataSettings)
"""The data options that also act on prices in memory."""

_PLUGINS = ("selector", "weights")
_UNSAVED_INPUTS = ("data", "prices", *_PLUGINS)


class Selected(NamedTuple):
    """One period's decisions, by the name of each selector."""

    market: Market
    policies: list[Policy]
    day: pd.Timestamp
    decisions: dict[str, Decision]
    warnings: list[str]


def backtest(
    request: Request[RunSettings], progress: Progress = silent, on_traded: OnTraded | None = None
) -> Result:
    policies = policies_for(request)
    research = Research.of_request(request)
    market = market_for(request, progress)
    result = run_backtest(market, policies, request.settings, research, progress, on_traded)
    if in_memory := [name for name in _UNSAVED_INPUTS if name in request.inputs]:
        result = dataclasses.replace(result, record=result.record | {"in_memory": in_memory})
    return _checked_against_run_file(result, request)


def sweep(
    request: Request[RunSettings],
    store: Path | None,
    scheduler: str | None,
    progress: Progress = silent,
) -> Sweep:
    """`store` is a folder that keeps finished cells, and `scheduler` is Dask's address."""
    cells = cells_of(_axes(request), request.settings)
    research = Research.of_request(request)
    market = market_for(request, progress)
    return run_sweep(market, cells, request.settings, research, store, scheduler, progress)


def judge(
    request: Request[RunSettings], kind: RecordKind | None, progress: Progress = silent
) -> Result:
    if request.is_on_the_sample:
        raise SettingsError(
            "A record is judged against prices. Give --prices with its stocks and an index, or "
            "with an index fund alone."
        )
    source, settings = request.inputs.get("record"), _with_exclusions(request)
    track_record = read_track_record(source, kind, settings, request.inputs.get("deposits"))
    research = Research.of_request(request)
    market = market_for(request, progress)
    name = record_name(source)
    return result_of_track_record(market, name, track_record, settings, research, request.given)


def select(
    request: Request[PickSettings], month: str | None, progress: Progress = silent
) -> Selected:
    """`month` is the window's, as YYYY-MM; by default the last complete one."""
    settings, policies = request.settings, policies_for(request)
    market = market_for(request, progress)
    day = decision_day(market, month, policies[0].schedule, settings.calendar)
    decisions, warnings = {}, []
    for policy in policies:
        decision = decide_as_in_a_backtest(market, policy, day, settings.start, progress)
        decisions[policy.name] = decision
        warnings += selection_warnings(market, policy, decision)
    return Selected(market, policies, day, decisions, gravest_first(warnings))


def orders(
    request: Request[OrderSettings], month: str | None, progress: Progress = silent
) -> tuple[str, OrderList]:
    """The selector's name, and the orders that turn the request's holdings into its picks."""
    settings, policies = _with_exclusions(request), policies_for(request)
    if len(policies) > 1:
        raise SettingsError("An account trades one selector. Name it with --selector.")
    held, warnings = read_holdings(request.inputs.get("holdings"), settings)
    for warning in warnings:
        logger.warning("%s", warning)
    if "renames" in request.inputs:
        renames = read_renames(request.inputs["renames"], settings)
    else:
        renames = load_renames(settings)
    market = market_for(request, progress)
    (policy,) = policies
    return policy.name, list_orders(market, policy, held, settings, month, renames.current_symbol)


def record_name(source: object) -> str:
    """What a track record is called: after its file, or after its Series."""
    if isinstance(source, str | PathLike):
        label: object = Path(source).name.partition(".")[0]
    else:
        label = getattr(source, "name", None)
    return name_of(label if isinstance(label, str) and label else "record")


def policies_for(request: Request[SelectSettings]) -> list[Policy]:
    """A policy for each of the request's selectors."""
    inputs = request.inputs
    policies = policies_of(request.settings, inputs.get("selector"), inputs.get("weights"))
    warn_unless_learning(request.entry, request.given, policies)
    return policies


def market_for(request: Request[DataSettings], progress: Progress = silent) -> Market:
    """The request's prices, from wherever they come, with all the fields of its `data`."""
    settings, inputs = request.settings, request.inputs
    prices = inputs.get("prices")
    if isinstance(prices, Market):
        # A Market has read its own files, so the options for reading are not about it.
        has_data = bool(prices.data or settings.data) or "data" in inputs
        request.warn_of_idle_options(prices=(), data=has_data)
        require_named_columns(settings, (), inputs)
        market = _with_requested_lag(prices, request)
    else:
        request.warn_of_idle_options()
        if prices is None:
            market = sources.load_market(settings, progress, others=inputs)
        else:
            market = _market_of_frames(request)
    if prices is not None:
        market = with_stock_data(market, read_stock_data(settings.data, settings))
    return with_stock_data(market, read_stock_data(inputs.get("data", ()), settings))


def _market_of_frames(request: Request[DataSettings]) -> Market:
    settings, inputs = request.settings, request.inputs
    arguments = {name: value for name, value in inputs.items() if name in FRAME_ARGUMENTS}
    return market_from_frames(
        inputs["prices"],
        **arguments,
        columns=request.given.get("columns"),
        _reading=settings.model_dump(include=FOR_ANY_PRICES - {"data"}),
        _others={"data": settings.data, "selector": getattr(settings, "selector", ())} | {**inputs},
        _needs_stocks=settings.needs_stocks,
    )


def _with_requested_lag(market: Market, request: Request[DataSettings]) -> Market:
    """`data_lag` moves a ready Market's fields, unless it comes with `data` of its own."""
    lag = request.settings.data_lag
    if "data_lag" not in request.given or not market.data:
        return market
    if not (request.settings.data or "data" in request.inputs):
        return with_data_lag(market, lag)
    unmoved = [name for name, field in market.data.items() if field.is_dated and field.lag != lag]
    if unmoved:
        logger.warning(
            "data_lag applies to the data given with it, and has no effect on the Market's own %s.",
            listing(unmoved),
        )
    return market


def _with_exclusions(request: Request[Model]) -> Model:
    """With frames, `exclude` went to the prices. It must also filter holdings and weights."""
    if "exclude" not in request.inputs:
        return request.settings
    excluded = tuple(symbol_names(request.inputs["exclude"]))
    return request.settings.model_copy(update={"exclude": excluded})


def _axes(request: Request[RunSettings]) -> dict[str, list[Any]]:
    """A sweep's axes, from the `grid` of a call or else from the run file's `[sweep]` table."""
    settings, inputs = request.settings, request.inputs
    if "grid" not in inputs:
        # Flags override a run file, so a flag fixes its axis.
        axes = axes_of(request.run_file.sweep, settings)
        fixed = axes_given(axes, request.given)
        free = {axis: values for axis, values in axes.items() if axis not in fixed}
        return {"selector": list(dict.fromkeys(settings.selector))} | free
    grid: Mapping[str, Any] = inputs["grid"]
    plugins = {name: list(as_list(inputs[name])) for name in _PLUGINS if name in inputs}
    axes = axes_of(plugins | dict(grid), settings)
    for axis in axes_given(axes, request.given):
        if axis in grid or axis not in _PLUGINS:
            name = axis.lstrip(".")
            logger.warning("%s is in the grid, so its single value has no effect.", name)
    return axes


def _checked_against_run_file(result: Result, request: Request[RunSettings]) -> Result:
    """Warn if a saved run is made again, unchanged, on data that is no longer the same."""
    recorded = request.run_file.record.get("data_fingerprint")
    is_same_run = request.given.keys() <= options_with(Tag.OPERATIONAL, RunSettings)
    if not is_same_run or recorded in (None, result.record["data_fingerprint"]):
        return result
    text = (
        f"The data has changed since {request.run_file.path} was written, so the results may "
        "differ."
    )
    return dataclasses.replace(result, warnings=[grave(text, "changed"), *result.warnings])
