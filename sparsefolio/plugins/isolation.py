"""Copies of a plugin that share no state with it, not even its module's globals."""

import copy
import functools
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import TypeVar

from sparsefolio.plugins.configuring import ConfiguredPlugin
from sparsefolio.plugins.loading import library_of

Copied = TypeVar("Copied", bound=ConfiguredPlugin)


def copier(plugin: Copied) -> Callable[[], Copied]:
    """Makes copies of the plugin as it is now. Globals that cannot be copied stay shared."""
    import cloudpickle

    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in _own_modules(plugin) if module.__name__ not in registered]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        pickled = cloudpickle.dumps(plugin)
        pickle.loads(pickled)
    except Exception:
        return functools.partial(copy.deepcopy, plugin)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    return functools.partial(pickle.loads, pickled)


def _own_modules(plugin: ConfiguredPlugin) -> list[ModuleType]:
    """The plugin's module and, if that is a user's file, the modules beside it."""
    target = plugin.target.features if hasattr(plugin.target, "runs_user_code") else plugin.target
    target = getattr(target, "func", target)
    module = sys.modules.get(getattr(target, "__module__", ""))
    if module is None or module.__name__.startswith("sparsefolio."):
        return []
    file = getattr(module, "__file__", None)
    if file is None or library_of(file):
        return [module]
    return [
        other
        for name, other in list(sys.modules.items())
        if isinstance(other, ModuleType)
        and vars(other).get("__name__") == name
        and (its_file := vars(other).get("__file__"))
        and Path(its_file).parent == Path(file).parent
    ]
