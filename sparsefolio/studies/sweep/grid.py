"""From a run file's `[sweep]` table to the cells that differ."""

import functools
import hashlib
import inspect
import itertools
import json
import math
import re
import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sparsefolio.decisions.configuring import policy_of, prune_caches, selector_from
from sparsefolio.decisions.learner import Learner
from sparsefolio.decisions.policy import Policy
from sparsefolio.errors import SettingsError
from sparsefolio.plugins.configuring import Plugin, check_params
from sparsefolio.selectors.score_table import ScoreTable
from sparsefolio.settings.fields import as_list
from sparsefolio.settings.resolve import suggest, validated
from sparsefolio.settings.run import AccountSettings, RunSettings, SelectionSettings, parse_params
from sparsefolio.version import code_digest
from sparsefolio.weights.registry import find_weights

MOST_CELLS = 10_000
_AXES = {*SelectionSettings.model_fields, *AccountSettings.model_fields, "hedge"} - {"param"}
_SELECTION_RULES = {*SelectionSettings.model_fields} - {"param", "selector", "weights"}
_LIBRARIES = ("backtrader", "numpy", "pandas", "scipy", "numba", "scikit-learn", "skfolio")


@dataclass(frozen=True)
class Cell:
    """One backtest. Cells with the same `selection` make the same picks.

    Attributes:
        place: Its value on each axis; None on a setting that its plugins do not have.
        selection: A digest of all that the picks depend on, the data aside.
        identity: Likewise for the whole backtest.
        account: Likewise for its costs and the rest of its account, which nobody can choose.
    """

    place: dict[str, Any]
    settings: RunSettings
    policy: Policy
    selection: str
    identity: str
    account: str

    @property
    def label(self) -> str:
        return ", ".join(
            f"{axis}={value}" for axis, value in self.place.items() if value is not None
        )


def axes_of(table: Mapping[str, Any], base: RunSettings) -> dict[str, list[Any]]:
    """Each axis's values. An axis with a dot in its name is a plugin's setting.

    Its name is `OWNER.KEY`, or `.KEY` if it is for whichever plugin has that setting.
    """
    axes: dict[str, list[Any]] = {"selector": list(dict.fromkeys(base.selector))}
    for name, entry in table.items():
        for axis, values in _axes_in(name, entry).items():
            axes[axis] = _checked_values(axis, values)
    cells = math.prod(map(len, axes.values()))
    if cells > MOST_CELLS:
        raise SettingsError(f"The grid has {cells:,} cells, and the limit is {MOST_CELLS:,}.")
    return axes


def axes_given(axes: Collection[str], options: Mapping[str, Any]) -> list[str]:
    """The axes for which `options` has a single value as well."""
    params = parse_params(options.get("param", {}))
    keys = {_key_of(param) for param in params}

    def is_given(axis: str) -> bool:
        if "." not in axis:
            return axis in options or axis in params
        if axis.startswith("."):
            return _key_of(axis) in keys
        return axis in params or _key_of(axis) in params

    return [axis for axis in axes if is_given(axis)]


def cells_of(axes: Mapping[str, list[Any]], base: RunSettings) -> list[Cell]:
    """Every distinct combination. The values of `selector` and `weights` may be objects."""
    if any(isinstance(source, Mapping) for source in axes["selector"]):
        raise SettingsError("A sweep takes a list of selectors, not a mapping from names.")
    # A frame of scores cannot be hashed, so plugins are looked up by their source's identity.
    selectors = {id(source): selector_from(source, base) for source in axes["selector"]}
    weightings = {
        id(source): find_weights(source) for source in axes.get("weights", [base.weights])
    }
    for plugins in (selectors, weightings):
        if len({plugin.name for plugin in plugins.values()}) < len(plugins):
            raise SettingsError("Two plugins of the sweep have the same name. Rename one.")
    all_plugins = [*selectors.values(), *weightings.values()]
    params = [axis.lstrip(".") for axis in axes if "." in axis]
    check_params([*base.param, *params], all_plugins)
    code = {plugin.name: _source(plugin.target) for plugin in all_plugins}

    cells: dict[str, Cell] = {}
    for values in itertools.product(*axes.values()):
        place = {axis.lstrip("."): value for axis, value in zip(axes, values, strict=True)}
        selector = selectors[id(place["selector"])]
        weighting = weightings[id(place.get("weights", base.weights))]
        cell = _cell(place, params, selector, weighting, base, code)
        cells.setdefault(cell.identity, cell)
    if len(cells) < 2:
        raise SettingsError(
            "A sweep needs at least two cells. Add a [sweep] table with lists, such as "
            "size = [10, 25]; `sparsefolio init` writes an example."
        )
    prune_caches(cell.policy for cell in cells.values())
    return list(cells.values())


def _axes_in(name: str, entry: object) -> Mapping[str, object]:
    """An entry of `[sweep]` is one axis, unless it is a table of limits or of plugin settings."""
    if not isinstance(entry, Mapping):
        return {name: entry}
    if name == "max_per":
        limits = [[f"{field}={most}" for most in as_list(entry[field])] for field in entry]
        return {name: [list(combination) for combination in itertools.product(*limits)]}
    params = parse_params(entry if name == "param" else {name: entry})
    return {key if "." in key else f".{key}": values for key, values in params.items()}


def _checked_values(axis: str, values: object) -> list[Any]:
    if "." not in axis and axis not in _AXES:
        raise SettingsError(
            f"[sweep] cannot vary {axis!r}. {suggest(axis, _AXES)} A plugin's setting is "
            "written as bayes-oracle.underpriced."
        )
    if not (isinstance(values, list | tuple | range) and values):
        raise SettingsError(f"[sweep] {axis} must be a list of values, such as [10, 25].")
    # Equal texts become one object, so that a repeated name is one plugin.
    return [sys.intern(value) if type(value) is str else value for value in values]


def _key_of(param: str) -> str:
    """KEY in `[OWNER.]KEY`."""
    return param.rpartition(".")[2]


def _cell(
    place: dict[str, Any],
    params: Collection[str],
    selector: Plugin,
    weighting: Plugin,
    base: RunSettings,
    code: Mapping[str, str],
) -> Cell:
    """`params` are the axes that are plugins' settings, and `code` each plugin's source by name."""
    place["selector"] = selector.name
    if "weights" in place:
        place["weights"] = weighting.name
    varied = {param: place[param] for param in params}
    options = {axis: value for axis, value in place.items() if axis not in varied}
    fixed = {param: value for param, value in base.param.items() if _key_of(param) not in varied}
    settings = validated(RunSettings, vars(base) | options | {"param": fixed | varied})
    policy = policy_of(selector, weighting, settings)

    def described(plugin: Plugin) -> tuple[object, ...]:
        return plugin.name, code[plugin.name], plugin.own_params(settings.param)

    account = settings.model_dump(include={*AccountSettings.model_fields})
    rules = settings.model_dump(include=_SELECTION_RULES)
    selection = _digest(described(selector), rules, policy.windows)
    identity = _digest(selection, described(weighting), account)
    for param, value in varied.items():
        if not (selector.own_params({param: value}) or weighting.own_params({param: value})):
            place[param] = None
    place |= _lists_as_text(place, settings)
    return Cell(place, settings, policy, selection, identity, _digest(account))


def _lists_as_text(axes: Collection[str], settings: RunSettings) -> dict[str, str]:
    """The values of the axes that hold several things, as their flags spell them."""
    texts = {
        "max_per": " ".join(f"{field}={most}" for field, most in settings.max_per.items()),
        "exposure": ",".join(f"{side:g}" for side in settings.exposure or ()),
        "rebalance_months": ",".join(map(str, settings.rebalance_months)),
        "allow_stale": ",".join(settings.allow_stale),
    }
    return {axis: text for axis, text in texts.items() if axis in axes}


def _source(target: Any) -> str:
    """A text that changes with a plugin's code and bound values, so stored cells then expire."""
    bound = ""
    if isinstance(target, Learner):
        settings = (target.train_months, target.refit, target.estimator.get_params())
        return (
            _source(target.features)
            + _source(type(target.estimator))
            + _without_addresses(settings)
        )
    if isinstance(target, ScoreTable):
        return target.table.digest(int(target.table.dates[-1]))
    while isinstance(target, functools.partial):
        bound += f"{target.args}{target.keywords}"
        target = target.func
    if not (inspect.isclass(target) or inspect.isroutine(target)):
        bound += str(getattr(target, "__dict__", ""))
        target = type(target)
    bound = _without_addresses(bound)
    if str(target.__module__).startswith("sparsefolio."):
        return f"{target.__qualname__}{bound}"
    try:
        return hashlib.sha256(Path(inspect.getfile(target)).read_bytes()).hexdigest() + bound
    except (OSError, TypeError):
        return f"{target.__module__}.{target.__qualname__}{bound}"


def _without_addresses(value: object) -> str:
    """An object's address changes from run to run, and says nothing."""
    return re.sub(r" at 0x\w+", "", str(value))


def _digest(*parts: object) -> str:
    """A digest of the parts and of this package's source, so no cell outlives a correction."""
    text = json.dumps([code_digest(libraries=_LIBRARIES), *parts], sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()
