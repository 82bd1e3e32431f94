"""From a name, `module:object` or `file.py:object` to the object."""

import functools
import hashlib
import importlib
import importlib.util
import logging
import os
import sys
import sysconfig
import traceback
from contextlib import redirect_stdout
from dataclasses import dataclass
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any, Literal

from sparsefolio.errors import PluginError
from sparsefolio.settings.resolve import suggest

logger = logging.getLogger(__name__)

Kind = Literal["selectors", "weights", "brokers"]
_OWN_PACKAGE = "sparsefolio"
_MOST_FRAMES = 10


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
        with redirect_stdout(sys.stderr):
            is_file = source.endswith(".py")
            module = _import_file(Path(source)) if is_file else _import_module(source)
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
    """An exception, and below it the frames of its traceback that are the plugin's own."""
    ours = str(Path(__file__).parents[1]) + os.sep
    frames = [
        traceback.FrameSummary(file, line, frame.f_code.co_name)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not (file := _file_of(frame)).startswith((ours, "<frozen")) and "importlib" not in file
    ]
    summary = f"{type(error).__name__}: {error}"
    if not frames:
        return summary
    # The first frame is the plugin's, even if it is installed among the libraries.
    own = [f for f in frames if library_of(f.filename) in (None, library_of(frames[0].filename))]
    own = [f for f in own if f is frames[0] or not f.filename.endswith((".pyx", ".pxi"))]
    place = f"line {own[-1].lineno} of {Path(own[-1].filename).name}"
    return f"{summary} ({place})\n{''.join(traceback.format_list(own[-_MOST_FRAMES:])).rstrip()}"


def _file_of(frame: FrameType) -> str:
    # Code that was sent to a worker has lost its file's name, but its globals have not.
    file = frame.f_code.co_filename
    return str(frame.f_globals.get("__file__", file)) if file == "<dynamic-code>" else file


def library_of(file: str) -> str | None:
    """The installed or standard package that a file belongs to; None for a user's own file."""
    for place in ("purelib", "platlib", "stdlib"):
        if Path(file).is_relative_to(folder := sysconfig.get_path(place)):
            return Path(file).relative_to(folder).parts[0]
    return None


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
