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
from sparsefolio.plugins.configuring import check_params
from sparsefolio.selectors.score_table import ScoreTable
from sparsefolio.settings.fields import as_list
from sparsefolio.settings.resolve import suggest, validated
from sparsefolio.settings.run import AccountSettings, RunSettings, SelectionSettings, parse_params
from sparsefolio.version import code_digest
from sparsefolio.weights.registry import find_weights

MOST_CELLS = 10_000
_AXES = {*SelectionSettings.model_fields, *AccountSettings.model_fields, "hedge"} - {"param"}
_PLUGIN_AXES = ("selector", "weights")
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
    """Each axis's values. An axis with a dot in its name is a plugin's setting."""
    axes: dict[str, list[Any]] = {"selector": list(dict.fromkeys(base.selector))}
    for name, values in table.items():
        found: Any = {name: values}
        if name == "max_per" and isinstance(values, Mapping):
            limits = [[f"{field}={most}" for most in as_list(n)] for field, n in values.items()]
            found = {name: [list(one) for one in itertools.product(*limits)]}
        elif isinstance(values, Mapping):
            found = parse_params(values if name == "param" else {name: values})
            found = {key if "." in key else f".{key}": item for key, item in found.items()}
        for axis, items in found.items():
            if "." not in axis and axis not in _AXES:
                raise SettingsError(
                    f"[sweep] cannot vary {axis!r}. {suggest(axis, _AXES)} A plugin's setting is "
                    "written as bayes-oracle.underpriced."
                )
            items = list(items) if isinstance(items, tuple | range) else items
            if not (isinstance(items, list) and items):
                raise SettingsError(f"[sweep] {axis} must be a list of values, such as [10, 25].")
            # One object for each name, so that a repeated name is one plugin.
            axes[axis] = [sys.intern(item) if type(item) is str else item for item in items]
    if (count := math.prod(map(len, axes.values()))) > MOST_CELLS:
        raise SettingsError(f"The grid has {count:,} cells, and the limit is {MOST_CELLS:,}.")
    return axes


def axes_given(axes: Collection[str], options: Mapping[str, Any]) -> list[str]:
    """The axes for which `options` has a single value as well."""
    params: Any = parse_params(options.get("param", {}))
    names = {key.rpartition(".")[2] for key in params}
    return [
        axis
        for axis in axes
        if axis in options
        or axis in params
        or ("." in axis and axis.rpartition(".")[2] in (names if axis[0] == "." else params))
    ]


def cells_of(axes: Mapping[str, list[Any]], base: RunSettings) -> list[Cell]:
    """The values of `selector` and `weights` may be names or objects."""
    for spec in axes["selector"]:
        if isinstance(spec, Mapping):
            raise SettingsError("A sweep takes a list of selectors, not a mapping from names.")
    selectors = {id(spec): selector_from(spec, base) for spec in axes["selector"]}
    weights = {id(spec): find_weights(spec) for spec in axes.get("weights", [base.weights])}
    plugins = [*selectors.values(), *weights.values()]
    for kind in (selectors, weights):
        if len({plugin.name for plugin in kind.values()}) < len(kind):
            raise SettingsError("Two plugins of the sweep have the same name. Rename one.")
    params = [axis.lstrip(".") for axis in axes if "." in axis]
    check_params([*base.param, *params], plugins)
    sources = {plugin.name: _source(plugin.target) for plugin in plugins}

    cells: dict[str, Cell] = {}
    for values in itertools.product(*axes.values()):
        place = dict(zip((axis.lstrip(".") for axis in axes), values, strict=True))
        pair = selectors[id(place["selector"])], weights[id(place.get("weights", base.weights))]
        place |= {axis: p.name for axis, p in zip(_PLUGIN_AXES, pair, strict=True) if axis in place}
        varied = {key: place[key] for key in params}
        plain = {key: value for key, value in place.items() if key not in varied}
        fixed = {k: v for k, v in base.param.items() if k.rpartition(".")[2] not in varied}
        settings = validated(RunSettings, vars(base) | plain | {"param": fixed | varied})
        picker, weigher = ((p.name, sources[p.name], p.own_params(settings.param)) for p in pair)
        account = settings.model_dump(include={*AccountSettings.model_fields})
        policy = policy_of(*pair, settings)
        rules = {*SelectionSettings.model_fields} - {"param", *_PLUGIN_AXES}
        selection = _digest(picker, settings.model_dump(include=rules), policy.windows)
        for key, value in varied.items():
            place[key] = value if any(plugin.own_params({key: value}) for plugin in pair) else None
        if "max_per" in place:
            place["max_per"] = " ".join(f"{k}={most}" for k, most in settings.max_per.items())
        for axis in place.keys() & {"exposure", "rebalance_months", "allow_stale"}:
            place[axis] = ",".join(
                f"{one:g}" if axis == "exposure" else str(one) for one in getattr(settings, axis)
            )
        identity = _digest(selection, weigher, account)
        cells.setdefault(
            identity, Cell(place, settings, policy, selection, identity, _digest(account))
        )
    if len(cells) < 2:
        raise SettingsError(
            "A sweep needs at least two cells. Add a [sweep] table with lists, such as "
            "size = [10, 25]; `sparsefolio init` writes an example."
        )
    prune_caches(cell.policy for cell in cells.values())
    return list(cells.values())


def _source(target: Any) -> str:
    """A user's code, so that stored cells are not reused after it has been edited."""
    bound = ""
    if isinstance(target, Learner):
        settings = (target.train_months, target.refit, target.estimator.get_params())
        return _source(target.features) + _source(type(target.estimator)) + _plain(settings)
    if isinstance(target, ScoreTable):
        return target.table.digest(int(target.table.dates[-1]))
    while isinstance(target, functools.partial):
        bound += f"{target.args}{target.keywords}"
        target = target.func
    if not (inspect.isclass(target) or inspect.isroutine(target)):
        target, bound = type(target), f"{bound}{getattr(target, '__dict__', '')}"
    bound = _plain(bound)
    if str(target.__module__).startswith("sparsefolio."):
        return f"{target.__qualname__}{bound}"
    try:
        return hashlib.sha256(Path(inspect.getfile(target)).read_bytes()).hexdigest() + bound
    except (OSError, TypeError):
        return f"{target.__module__}.{target.__qualname__}{bound}"


def _plain(value: object) -> str:
    """An object's address changes from run to run, and says nothing."""
    return re.sub(r" at 0x\w+", "", str(value))


def _digest(*parts: object) -> str:
    """With this package's own source, so that no stored cell outlives a correction."""
    text = json.dumps([code_digest(libraries=_LIBRARIES), *parts], sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()
