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
    """A function that makes a new copy of the plugin, as it is now, on each call.

    If the globals of the plugin's modules cannot be pickled, the copies share them.
    """
    import cloudpickle

    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in _modules_of(plugin) if module.__name__ not in registered]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        pickled = cloudpickle.dumps(plugin)
        # Some objects can be pickled but not loaded again.
        pickle.loads(pickled)
    except Exception:
        return functools.partial(copy.deepcopy, plugin)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    return functools.partial(pickle.loads, pickled)


def _modules_of(plugin: ConfiguredPlugin) -> list[ModuleType]:
    """The plugin's module and, if that is a user's file, the modules beside it."""
    target = plugin.target
    if hasattr(target, "runs_user_code"):
        # The user's part of a Learner is its function of features.
        target = target.features
    target = getattr(target, "func", target)
    module = sys.modules.get(getattr(target, "__module__", ""))
    if module is None or module.__name__.startswith("sparsefolio."):
        return []
    file = getattr(module, "__file__", None)
    if file is None or library_of(file):
        return [module]
    return _modules_in(Path(file).parent)


def _modules_in(folder: Path) -> list[ModuleType]:
    """The imported modules whose files lie in `folder`, without their aliases."""
    modules = []
    for name, module in list(sys.modules.items()):
        # vars() is used because getattr would make a lazy module import itself.
        if not isinstance(module, ModuleType) or vars(module).get("__name__") != name:
            continue
        file = vars(module).get("__file__")
        if file and Path(file).parent == folder:
            modules.append(module)
    return modules
