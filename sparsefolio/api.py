"""Backtests and selections from Python. Options are a run file's keys."""

import dataclasses
import logging
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from sparsefolio.decisions.policy import Policy, policies_of
from sparsefolio.decisions.selection import decision_day, portfolio_table
from sparsefolio.decisions.windows import window_at
from sparsefolio.engine.backtest import run_backtest
from sparsefolio.engine.result import Result
from sparsefolio.errors import SettingsError
from sparsefolio.feeds import sources
from sparsefolio.feeds.frames import market_from_frames
from sparsefolio.market.market import Market
from sparsefolio.reports.folder import write_results
from sparsefolio.selectors.window import Window
from sparsefolio.settings.data import DataSettings
from sparsefolio.settings.resolve import resolve, validated
from sparsefolio.settings.run import RunSettings

logger = logging.getLogger(__name__)

Prices = Market | pd.DataFrame | Mapping[str, pd.DataFrame] | str | PathLike[str] | None
_FOR_FRAMES = (
    "open",
    "volume",
    "factors",
    "benchmark",
    "risk_free",
    "membership",
    "fund",
    "exclude",
)


def backtest(
    prices: Prices = None, *, selector: Any = None, weights: Any = None, **options: Any
) -> Result:
    """Backtest selectors side by side and judge each against chance.

    Args:
        prices: DataFrames as for `market_from_frames`, a Market, or a path. By default the
            offline sample.
        selector: A name, function or object; a list of them; or a mapping from names to them.
            By default the paper's four.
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
    market, _, policies, _ = _prepare(prices, selector, weights, options)
    if len(policies) > 1:
        raise SettingsError("select takes one selector.")
    decision = policies[0].decide(market, decision_day(market, month))
    for warning in (*market.warnings, *decision.notes):
        logger.warning("%s", warning)
    return portfolio_table(decision)


def save(result: Result, folder: str | PathLike[str]) -> None:
    """Write the folder that `sparsefolio backtest` writes."""
    write_results(result, Path(folder))


def load_market(prices: str | PathLike[str] | None = None, **options: Any) -> Market:
    """Read a Market once, to use in several runs. Options are a run file's data keys."""
    return sources.load_market(
        validated(DataSettings, options | ({"prices": prices} if prices else {}))
    )


def window(market: Market, month: str | None = None, *, lookback: int = 1, seed: int = 0) -> Window:
    """What a selector sees at the end of `month` (YYYY-MM), by default the last complete one."""
    validated(RunSettings, {"lookback": lookback, "seed": seed})
    return window_at(market, decision_day(market, month), lookback, seed)


def _prepare(
    prices: Prices, selector: Any, weights: Any, options: dict[str, Any]
) -> tuple[Market, RunSettings, list[Policy], list[str]]:
    """Also names the arguments that were objects, which no run file can hold."""
    names = selector if isinstance(selector, list | tuple) else [selector]
    objects = {}
    if selector is not None and all(isinstance(name, str) for name in names):
        options["selector"] = names
    elif selector is not None:
        objects["selector"] = selector
    if isinstance(weights, str):
        options["weights"] = weights
    elif weights is not None:
        objects["weights"] = weights

    if isinstance(prices, Market | pd.DataFrame | Mapping):
        objects["prices"] = prices
        market = _market_in_memory(prices, options)
        settings = validated(RunSettings, options)
    else:
        settings = resolve(RunSettings, {}, options | ({"prices": prices} if prices else {}))
        market = sources.load_market(settings)
    policies = policies_of(settings, objects.get("selector"), objects.get("weights"))
    return market, settings, policies, sorted(objects)


def _market_in_memory(
    prices: Market | pd.DataFrame | Mapping[str, pd.DataFrame], options: dict[str, Any]
) -> Market:
    """Takes the options that describe data out of `options`."""
    taken = (
        {}
        if isinstance(prices, Market)
        else {k: options.pop(k) for k in _FOR_FRAMES if k in options}
    )
    for name in options.keys() & DataSettings.model_fields.keys():
        raise SettingsError(f"{name} has no effect on these prices. Give it when loading them.")
    return prices if isinstance(prices, Market) else market_from_frames(prices, **taken)
