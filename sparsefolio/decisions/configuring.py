"""From settings, names, files and objects to a run's policies."""

import functools
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

import pandas as pd

from sparsefolio.decisions.policy import Policy
from sparsefolio.decisions.ranking_cache import RankingCache
from sparsefolio.decisions.windows import WindowRules
from sparsefolio.errors import SettingsError
from sparsefolio.feeds.stock_data import read_scores
from sparsefolio.plugins.configuring import Plugin, check_params, is_table_file, name_of
from sparsefolio.selectors.registry import CheckedSelector, find_selector, history_of
from sparsefolio.selectors.score_table import ScoreTable
from sparsefolio.selectors.window import Window
from sparsefolio.settings.applying import warn_of_idle
from sparsefolio.settings.data import DataSettings
from sparsefolio.settings.fields import Tag
from sparsefolio.settings.run import DelistingSettings, SelectSettings
from sparsefolio.weights.registry import CheckedWeighting, find_weights


def policies_of(
    settings: SelectSettings, selectors: Any = None, weights: Any = None
) -> list[Policy]:
    """One policy per selector. Objects may stand in for the names in `settings`.

    `selectors` is one selector, a list of them, or a mapping from names to them.
    """
    sources = settings.selector if selectors is None else selectors
    if isinstance(sources, Mapping):
        plugins = [selector_from(source, settings, name) for name, source in sources.items()]
    else:
        listed = sources if isinstance(sources, list | tuple) else [sources]
        plugins = [selector_from(source, settings) for source in listed]
    if not plugins:
        raise SettingsError("Name at least one selector.")
    # Each name becomes a folder, and some file systems ignore case.
    names = [plugin.name.lower() for plugin in plugins]
    for name in names:
        if names.count(name) > 1:
            raise SettingsError(f"Two selectors are called {name!r}. Drop or rename one.")
    weigher = find_weights(settings.weights if weights is None else weights)
    check_params(settings.param, [*plugins, weigher])
    policies = [policy_of(plugin, weigher, settings) for plugin in plugins]
    prune_caches(policies)
    return policies


def warn_unless_learning(entry: Tag, given: Mapping[str, Any], policies: Iterable[Policy]) -> None:
    """Without an account, the options of delistings and `--delay` matter only to a Learner."""
    options = {k: v for k, v in given.items() if k in {*DelistingSettings.model_fields, "delay"}}
    warn_of_idle(entry, options, options | {"learns": any(p.windows.history for p in policies)})


def prune_caches(policies: Iterable[Policy]) -> None:
    for cache in {policy.cache for policy in policies if policy.cache}:
        cache.prune()


def policy_of(selector: Plugin, weights: Plugin, settings: SelectSettings) -> Policy:
    checked = selector.configured(CheckedSelector, settings.param)
    weighting = weights.configured(CheckedWeighting, settings.param)
    if settings.short:
        checked = checked.for_short_sales()
    elif settings.sides[1] and not weighting.is_signed:
        raise SettingsError(
            "--exposure has a SHORT above 0, but nothing would be sold short. Add --short N, or "
            "use a weighting with signed = True."
        )
    return Policy(
        checked,
        weighting,
        settings.size,
        WindowRules.of(
            settings,
            checked.lookback,
            max(history_of(checked), history_of(weighting)),
            checked.attribute("refit_schedule", None),
        ),
        settings.keep,
        settings.max_per,
        RankingCache.of(checked, settings),
        selector.memo,
        settings.short,
        settings.sides,
    )


def selector_from(source: Any, settings: DataSettings, name: str | None = None) -> Plugin:
    """A selector, or a file or frame of ready scores as one."""
    is_frame = isinstance(source, pd.DataFrame | pd.Series)
    if not (is_frame or (isinstance(source, str | PathLike) and is_table_file(source))):
        return find_selector(source, name)
    table, warnings = read_scores(source, settings)
    if settings.data_lag:
        warnings.append(f"--data-lag does not move the dates of the scores in {table.source}.")
    name = name or ("scores" if is_frame else name_of(source))
    return find_selector(ScoreTable(table, tuple(warnings)), name)


def score(selector: Any, window: Window, **settings: Any) -> pd.Series:
    """A selector's score for every stock that it scores, best first.

    `selector` is a name, function or object, or a file or frame of scores; `settings` are its
    own. If it has a `lookback_months`, it sees that part of the window.
    """
    is_installed = isinstance(selector, str) and not set(selector) & set(".:")
    plugin = _installed(selector) if is_installed else selector_from(selector, DataSettings())
    check_params(settings, [plugin])
    checked = plugin.configured(CheckedSelector, settings)
    return checked.scores(window.last(checked.lookback) if checked.lookback else window)


# A blend asks at every decision, and looking through the entry points is slow.
_installed = functools.cache(find_selector)
