"""Loads a plugin from its registered name, from `module:object` or from `file.py:object`."""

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
    entries = [_registration(point) for point in entry_points(group=f"sparsefolio.{kind}")]
    return sorted(entries, key=lambda entry: (not entry.is_built_in, entry.name, entry.package))


def load(kind: Kind, spec: str) -> Any:
    """The function, class or instance that `spec` names."""
    if spec.endswith(".py"):
        raise PluginError(f"Name the function or class in the file too, as {spec}:NAME.")
    target = spec if ":" in spec else _registered_target(kind, spec)
    source, _, object_name = target.rpartition(":")
    is_file = source.endswith(".py")
    try:
        with redirect_stdout(sys.stderr):
            module = _import_file(Path(source)) if is_file else _import_module(source)
    except PluginError:
        raise
    except (Exception, SystemExit) as error:
        raise PluginError(f"{spec} failed to import: {describe(error)}") from error
    try:
        return functools.reduce(getattr, object_name.split("."), module)
    except AttributeError:
        defined_names = [
            name
            for name, value in vars(module).items()
            if getattr(value, "__module__", None) == module.__name__
        ]
        hint = suggest(object_name, defined_names)
        raise PluginError(f"{source} has no {object_name!r}. {hint}") from None


def describe(error: BaseException) -> str:
    """An exception's type and message, followed by the plugin's part of its traceback."""
    summary = f"{type(error).__name__}: {error}"
    frames = _plugin_frames(error)
    if not frames:
        return summary
    place = f"line {frames[-1].lineno} of {Path(frames[-1].filename).name}"
    listed_frames = "".join(traceback.format_list(frames[-_MOST_FRAMES:])).rstrip()
    return f"{summary} ({place})\n{listed_frames}"


def _plugin_frames(error: BaseException) -> list[traceback.FrameSummary]:
    """The frames of a traceback without those of sparsefolio, of imports and of libraries."""
    our_folder = str(Path(__file__).parents[1]) + os.sep
    frames = []
    for frame, line in traceback.walk_tb(error.__traceback__):
        file = _file_of(frame)
        if not file.startswith((our_folder, "<frozen")) and "importlib" not in file:
            frames.append(traceback.FrameSummary(file, line, frame.f_code.co_name))
    if not frames:
        return []
    # The first frame is the plugin's, even if it is installed among the libraries.
    plugin_library = library_of(frames[0].filename)
    plugin_frames = [frames[0]]
    for later in frames[1:]:
        is_cython = later.filename.endswith((".pyx", ".pxi"))
        if not is_cython and library_of(later.filename) in (None, plugin_library):
            plugin_frames.append(later)
    return plugin_frames


def _file_of(frame: FrameType) -> str:
    file = frame.f_code.co_filename
    if file == "<dynamic-code>":
        # Code that was sent to a worker has lost its file's name, but its globals have not.
        return str(frame.f_globals.get("__file__", file))
    return file


def library_of(file: str) -> str | None:
    """The installed or standard package that a file belongs to; None for a user's own file."""
    for place in ("purelib", "platlib", "stdlib"):
        folder = sysconfig.get_path(place)
        if Path(file).is_relative_to(folder):
            return Path(file).relative_to(folder).parts[0]
    return None


def _registration(point: EntryPoint) -> Registration:
    package = point.dist.name if point.dist else "unknown"
    return Registration(point.name, point.value, package)


def _registered_target(kind: Kind, name: str) -> str:
    """The `module:object` of the installed plugin that is called `name`."""
    known = registrations(kind)
    claims = [entry for entry in known if entry.name == name]
    if not claims:
        hint = suggest(name, {entry.name for entry in known})
        raise PluginError(
            f"None of the {kind} is called {name!r}. {hint} "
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
        _add_to_import_path(Path.cwd())
    return importlib.import_module(name)


def _import_file(path: Path) -> ModuleType:
    import cloudpickle

    if not path.is_file():
        raise PluginError(f"There is no file {path}.")
    path = path.resolve()
    source = path.read_bytes()
    name = f"sparsefolio_plugin_{hashlib.sha256(bytes(path) + source).hexdigest()[:12]}"
    module = ModuleType(name)
    module.__file__ = str(path)
    sys.modules[name] = module
    _add_to_import_path(path.parent)
    exec(compile(source, str(path), "exec"), vars(module))
    # Workers, perhaps on other machines, get the code itself rather than a name to import.
    cloudpickle.register_pickle_by_value(module)
    return module


def _add_to_import_path(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
