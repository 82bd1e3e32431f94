"""Builds a run's policies from its settings and from selectors given by name, file or object."""

import functools
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

import pandas as pd

from sparsefolio.decisions.past import Past
from sparsefolio.decisions.policy import Policy
from sparsefolio.decisions.ranking_cache import RankingCache
from sparsefolio.decisions.windows import WindowRules
from sparsefolio.errors import SettingsError
from sparsefolio.feeds.stock_data import read_scores
from sparsefolio.notices import grave
from sparsefolio.plugins.configuring import Plugin, check_params, is_table_file, name_of
from sparsefolio.selectors.registry import CheckedSelector, find_selector, history_of
from sparsefolio.selectors.score_table import ScoreTable
from sparsefolio.selectors.window import Window
from sparsefolio.settings.applying import warn_of_idle
from sparsefolio.settings.data import DataSettings
from sparsefolio.settings.fields import Tag
from sparsefolio.settings.run import DelistingSettings, SelectSettings
from sparsefolio.weights.registry import CheckedWeighting, find_weights

_UNSAFE_WEIGHTING = grave(
    "its weighting declares that it is not safe to backtest, so its weights may know the future",
    "leak",
)


def policies_of(
    settings: SelectSettings, selectors: Any = None, weights: Any = None
) -> list[Policy]:
    """One policy per selector. Objects may stand in for the names in `settings`.

    `selectors` is one selector, a list of them, or a mapping from names to them.
    """
    plugins = _selector_plugins(settings.selector if selectors is None else selectors, settings)
    weighting = find_weights(settings.weights if weights is None else weights)
    check_params(settings.param, [*plugins, weighting])
    policies = [policy_of(plugin, weighting, settings) for plugin in plugins]
    prune_caches(policies)
    return policies


def _selector_plugins(sources: Any, settings: SelectSettings) -> list[Plugin]:
    """Load the run's selectors. There must be at least one, and their names must differ."""
    if isinstance(sources, Mapping):
        plugins = [selector_from(source, settings, name) for name, source in sources.items()]
    elif isinstance(sources, list | tuple):
        plugins = [selector_from(source, settings) for source in sources]
    else:
        plugins = [selector_from(sources, settings)]
    if not plugins:
        raise SettingsError("Name at least one selector.")
    # Each name becomes a folder, and some file systems ignore case.
    names = [plugin.name.lower() for plugin in plugins]
    repeated = [name for name in names if names.count(name) > 1]
    if repeated:
        raise SettingsError(f"Two selectors are called {repeated[0]!r}. Drop or rename one.")
    return plugins


def warn_unless_learning(entry: Tag, given: Mapping[str, Any], policies: Iterable[Policy]) -> None:
    """Warn that `--delay` and the delisting options have no effect, unless a policy may learn.

    It is for commands without an account, where they change only a Learner's training returns.
    """
    account_options = {*DelistingSettings.model_fields, "delay"}
    options = {name: value for name, value in given.items() if name in account_options}
    learns = any(policy.windows.history for policy in policies)
    warn_of_idle(entry, options, options | {"learns": learns})


def prune_caches(policies: Iterable[Policy]) -> None:
    """Keep each cache of rankings that the policies use within its size limit."""
    for cache in {policy.cache for policy in policies if policy.cache}:
        cache.prune()


def policy_of(selector: Plugin, weights: Plugin, settings: SelectSettings) -> Policy:
    """The policy of one selector and one weighting, each configured with its `--param` values."""
    checked = selector.configured(CheckedSelector, settings.param)
    weighting = weights.configured(CheckedWeighting, settings.param)
    checked.warn_of_idle_attributes()
    weighting.warn_of_idle_attributes()
    _, short_exposure = settings.sides
    if settings.short:
        checked = checked.for_short_sales()
    elif short_exposure and not weighting.is_signed:
        raise SettingsError(
            "--exposure has a SHORT above 0, but nothing would be sold short. Add --short N, or "
            "use a weighting with signed = True."
        )
    windows = WindowRules.of(
        settings,
        lookback=checked.lookback,
        history=max(history_of(checked), history_of(weighting)),
        refit=checked.attribute("refit_schedule", None),
        weighting_lookback=weighting.checked_lookback(),
    )
    is_weighting_safe = weighting.attribute("safe_to_backtest", True)
    return Policy(
        selector=checked,
        weighting=weighting,
        size=settings.size,
        windows=windows,
        keep=settings.keep,
        max_per=settings.max_per,
        cache=RankingCache.of(checked, settings),
        memo=selector.memo,
        short=settings.short,
        exposure=settings.sides,
        doubts=() if is_weighting_safe else (_UNSAFE_WEIGHTING,),
    )


def selector_from(source: Any, settings: DataSettings, name: str | None = None) -> Plugin:
    """The selector that `source` names or is. A file or frame of scores also makes a selector."""
    is_frame = isinstance(source, pd.DataFrame | pd.Series)
    is_file = isinstance(source, str | PathLike) and is_table_file(source)
    if not (is_frame or is_file):
        return find_selector(source, name)
    table, warnings = read_scores(source, settings)
    if settings.data_lag:
        warnings.append(f"--data-lag does not move the dates of the scores in {table.source}.")
    if not name:
        name = "scores" if is_frame else name_of(source)
    return find_selector(ScoreTable(table, tuple(warnings)), name)


def score(selector: Any, window: Window, **settings: Any) -> pd.Series:
    """A selector's score for every stock that it scores, best first.

    `selector` is a name, function or object, or a file or frame of scores; `settings` are its
    own. If it has a `lookback_months`, it sees that part of the window.
    """
    is_registered_name = isinstance(selector, str) and "." not in selector and ":" not in selector
    if is_registered_name:
        plugin = _find_registered_selector(selector)
    else:
        plugin = selector_from(selector, DataSettings())
    check_params(settings, [plugin])
    checked = plugin.configured(CheckedSelector, settings)
    if not checked.is_built_in:
        checked.warn_of_idle_attributes()
    if not checked.attribute("safe_to_backtest", True) and isinstance(window._past, Past):
        text = (
            f"it uses {checked.name}, which declares that it is not safe to backtest, so scores "
            "for past dates may know the future"
        )
        window._past.usage.doubts.append(grave(text, "leak"))
    if checked.lookback:
        window = window.last(checked.lookback)
    return checked.scores(window)


# A selector that blends others calls `score` at every decision, and reading entry points is slow.
_find_registered_selector = functools.cache(find_selector)
