"""From a name, `module:object` or `file.py:object` to the object."""

import functools
import hashlib
import importlib
import importlib.util
import logging
import sys
import traceback
from dataclasses import dataclass
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

from sparsefolio.errors import PluginError
from sparsefolio.settings.resolve import suggest

logger = logging.getLogger(__name__)

Kind = Literal["selectors", "weights"]
_OWN_PACKAGE = "sparsefolio"


@dataclass(frozen=True)
class Registration:
    """An entry point: the name it claims, its `module:object`, and the package it came with."""

    name: str
    target: str
    package: str

    @property
    def is_built_in(self) -> bool:
        return self.package == _OWN_PACKAGE


def registrations(kind: Kind) -> list[Registration]:
    """Every installed plugin of a kind, the built-in ones first."""
    found = [_registration(point) for point in entry_points(group=f"sparsefolio.{kind}")]
    return sorted(found, key=lambda entry: (not entry.is_built_in, entry.name, entry.package))


def load(kind: Kind, spec: str) -> Any:
    """The function, class or instance that `spec` names."""
    if spec.endswith(".py"):
        raise PluginError(f"Name the function or class in the file too, as {spec}:NAME.")
    source, _, path = (spec if ":" in spec else _registered(kind, spec)).rpartition(":")
    try:
        module = _import_file(Path(source)) if source.endswith(".py") else _import_module(source)
    except PluginError:
        raise
    except (Exception, SystemExit) as error:
        raise PluginError(f"{spec} failed to import: {describe(error)}") from error
    try:
        return functools.reduce(getattr, path.split("."), module)
    except AttributeError:
        own = [
            name
            for name, value in vars(module).items()
            if getattr(value, "__module__", None) == module.__name__
        ]
        raise PluginError(f"{source} has no {path!r}. {suggest(path, own)}") from None


def describe(error: BaseException) -> str:
    """An exception in one line, with the place in the plugin's own code that led to it."""
    ours = str(Path(__file__).parents[1])
    for frame in traceback.extract_tb(error.__traceback__):
        if not frame.filename.startswith((ours, "<frozen")) and "importlib" not in frame.filename:
            # Code that was sent to a worker has lost its file's name.
            file = "" if frame.filename.startswith("<") else f" of {Path(frame.filename).name}"
            return f"{type(error).__name__}: {error} (line {frame.lineno}{file})"
    return f"{type(error).__name__}: {error}"


def _registration(point: EntryPoint) -> Registration:
    return Registration(point.name, point.value, point.dist.name if point.dist else "unknown")


def _registered(kind: Kind, name: str) -> str:
    known = registrations(kind)
    claims = [entry for entry in known if entry.name == name]
    if not claims:
        raise PluginError(
            f"None of the {kind} is called {name!r}. {suggest(name, {e.name for e in known})} "
            "Your own can be named as file.py:object."
        )
    if len(claims) > 1:
        rivals = " and ".join(f"{entry.target} ({entry.package})" for entry in claims)
        if not claims[0].is_built_in:
            raise PluginError(f"{rivals} both claim {name!r}. Name one as module:object.")
        logger.warning("%s both claim %r; the built-in one is used.", rivals, name)
    return claims[0].target


def _import_module(name: str) -> ModuleType:
    # A console script, unlike `python -m`, does not look in the current folder.
    if importlib.util.find_spec(name.partition(".")[0]) is None:
        _search_also(Path.cwd())
    return importlib.import_module(name)


def _import_file(path: Path) -> ModuleType:
    import cloudpickle

    if not path.is_file():
        raise PluginError(f"There is no file {path}.")
    path = path.resolve()
    source = path.read_bytes()
    name = f"sparsefolio_plugin_{hashlib.sha256(bytes(path) + source).hexdigest()[:12]}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    _search_also(path.parent)
    exec(compile(source, str(path), "exec"), vars(module))
    # Workers, perhaps on other machines, get the code itself rather than a name to import.
    cloudpickle.register_pickle_by_value(module)
    return module


def _search_also(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
