"""From a run file's `[sweep]` table to the cells that differ."""

import hashlib
import inspect
import itertools
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from sparsefolio.decisions.configuring import policy_of, selector_from
from sparsefolio.decisions.policy import Policy
from sparsefolio.errors import SettingsError
from sparsefolio.plugins.configuring import Plugin, check_params, name_of
from sparsefolio.selectors.score_table import ScoreTable
from sparsefolio.settings.fields import as_list
from sparsefolio.settings.resolve import suggest, validated
from sparsefolio.settings.run import AccountSettings, RunSettings, SelectionSettings, parse_params
from sparsefolio.weights.registry import find_weights

MOST_CELLS = 10_000
_AXES = {*SelectionSettings.model_fields, *AccountSettings.model_fields} - {"param"}
_LATER_OPTIONS = {"rebalance", "keep", "min_price", "min_dollar_volume", "max_per", "cash_interest"}


@dataclass(frozen=True)
class Cell:
    """One backtest. Cells with the same `selection` make the same picks.

    Attributes:
        place: Its value on each axis; None on a setting that its plugins do not have.
        selection: A digest of all that the picks depend on, the data aside.
        identity: Likewise for the whole backtest.
    """

    place: dict[str, Any]
    settings: RunSettings
    policy: Policy
    selection: str
    identity: str

    @property
    def label(self) -> str:
        return ", ".join(
            f"{axis}={value}" for axis, value in self.place.items() if value is not None
        )


def axes_of(table: Mapping[str, Any], base: RunSettings) -> dict[str, list[Any]]:
    """Each axis's values. An axis with a dot in its name is a plugin's setting."""
    axes: dict[str, list[Any]] = {"selector": list(base.selector)}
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
            if not (isinstance(items, list) and items):
                raise SettingsError(f"[sweep] {axis} must be a list of values, such as [10, 25].")
            axes[axis] = items
    if (count := math.prod(map(len, axes.values()))) > MOST_CELLS:
        raise SettingsError(f"The grid has {count:,} cells, and the limit is {MOST_CELLS:,}.")
    return axes


def cells_of(axes: Mapping[str, list[Any]], base: RunSettings) -> list[Cell]:
    selectors = {str(spec): selector_from(str(spec), base) for spec in axes["selector"]}
    weights = {str(spec): find_weights(str(spec)) for spec in axes.get("weights", [base.weights])}
    if len({plugin.name for plugin in selectors.values()}) < len(selectors):
        raise SettingsError("Two selectors of the sweep have the same name. Rename one.")
    params = [axis.lstrip(".") for axis in axes if "." in axis]
    check_params([*base.param, *params], [*selectors.values(), *weights.values()])
    sources = {plugin.name: _source(plugin) for plugin in (*selectors.values(), *weights.values())}

    cells: dict[str, Cell] = {}
    for values in itertools.product(*axes.values()):
        place = dict(zip((axis.lstrip(".") for axis in axes), values, strict=True))
        varied = {key: place[key] for key in params}
        plain = {key: value for key, value in place.items() if key not in varied}
        fixed = {k: v for k, v in base.param.items() if k.rpartition(".")[2] not in varied}
        settings = validated(RunSettings, vars(base) | plain | {"param": fixed | varied})
        pair = selectors[str(place["selector"])], weights[settings.weights]
        picker, weigher = ((p.name, sources[p.name], p.own_params(settings.param)) for p in pair)
        # Later options count only when they are used, so that older stores keep their keys.
        later = settings.model_dump(include=_LATER_OPTIONS, exclude_defaults=True)
        interest = {"cash_interest": True} if later.pop("cash_interest", False) else {}
        rules = [later] if later else []
        selection = _digest(picker, settings.size, settings.lookback, settings.seed, *rules)
        account = settings.model_dump(include={*AccountSettings.model_fields} - _LATER_OPTIONS)
        for key, value in varied.items():
            place[key] = value if any(plugin.own_params({key: value}) for plugin in pair) else None
        place |= {axis: name_of(place[axis]) for axis in ("selector", "weights") if axis in place}
        if "max_per" in place:
            place["max_per"] = " ".join(f"{k}={most}" for k, most in settings.max_per.items())
        identity = _digest(selection, weigher, account | interest)
        cells.setdefault(
            identity, Cell(place, settings, policy_of(*pair, settings), selection, identity)
        )
    if len(cells) < 2:
        raise SettingsError(
            "A sweep needs at least two cells. Add a [sweep] table with lists, such as "
            "size = [10, 25]; `sparsefolio init` writes an example."
        )
    return list(cells.values())


def _source(plugin: Plugin) -> str:
    """A user's code, so that stored cells are not reused after it has been edited."""
    target = plugin.target
    if isinstance(target, ScoreTable):
        return target.table.digest(int(target.table.dates[-1]))
    if not (inspect.isclass(target) or inspect.isroutine(target)):
        target = type(getattr(target, "func", target))
    if str(target.__module__).startswith("sparsefolio."):
        return str(target.__qualname__)
    try:
        return hashlib.sha256(Path(inspect.getfile(target)).read_bytes()).hexdigest()
    except (OSError, TypeError):
        return repr(target)


def _digest(*parts: object) -> str:
    text = json.dumps([version("sparsefolio"), *parts], sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()
