"""Run files: TOML whose keys are the flags' names."""

import codecs
import json
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sparsefolio.errors import SettingsError
from sparsefolio.formats import RUN_FILE, UnknownVersionError, upgraded
from sparsefolio.settings.fields import Tag, options_with
from sparsefolio.settings.paper import PaperOptions
from sparsefolio.settings.run import NO_LOG, RunSettings

_LARGEST_BYTES = 1_000_000
_ONLY_PATHS = options_with(Tag.ONLY_PATH, RunSettings) | options_with(Tag.ONLY_PATH, PaperOptions)
_PATHS = _ONLY_PATHS | options_with(Tag.PATH, RunSettings) | options_with(Tag.PATH, PaperOptions)
_PLURALS = {"selectors": "selector", "params": "param"}


@dataclass(frozen=True)
class RunFile:
    """A run file's settings, its `[sweep]` grid, and the `[record]` of the run that wrote it.

    The keys that only paper trading reads are in `paper`, and not in `options`.
    """

    options: dict[str, Any] = field(default_factory=dict)
    sweep: dict[str, Any] = field(default_factory=dict)
    record: dict[str, Any] = field(default_factory=dict)
    paper: dict[str, Any] = field(default_factory=dict)
    path: Path | None = None


def read_run_file(path: Path) -> RunFile:
    """Read `path`, taking the paths in it as relative to its folder."""
    table = _parse(path)
    try:
        table = upgraded(RUN_FILE, table, table.pop("format_version", 1))
    except UnknownVersionError as error:
        raise SettingsError(f"{path} {error}. Upgrade sparsefolio.") from error
    sweep, record = table.pop("sweep", {}), table.pop("record", {})
    if not (isinstance(sweep, dict) and isinstance(record, dict)):
        raise SettingsError(f"{path}: sweep and record must be tables, written as [sweep].")
    options = _options(table, path)
    paper = {name: options.pop(name) for name in PaperOptions.model_fields if name in options}
    return RunFile(options, _options(sweep, path), record, paper, path)


def run_file_text(settings: RunSettings, record: Mapping[str, object], folder: Path) -> str:
    """Every setting that affects the results, for a run file in `folder`."""
    import tomli_w

    options = settings.model_dump(
        mode="json",
        exclude=options_with(Tag.NOT_SAVED, RunSettings),
        exclude_none=True,
        fallback=repr,
    )
    if None in options["param"].values():
        # TOML has no null, but the flag's own spelling does.
        options["param"] = [f"{key}={json.dumps(value)}" for key, value in options["param"].items()]
    options = with_paths_moved(options, Path.cwd(), folder.resolve())
    return tomli_w.dumps({"format_version": RUN_FILE.version, **options, "record": record})


def with_paths_moved(options: Mapping[str, Any], origin: Path, base: Path | None) -> dict[str, Any]:
    """Paths that are relative to `origin`, made relative to `base` or else joined to `origin`."""
    paths = _PATHS - {"log"} if options.get("log") == NO_LOG else _PATHS
    return {
        name: _moved(value, origin, base, always=name in _ONLY_PATHS) if name in paths else value
        for name, value in options.items()
    }


def _parse(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_BYTES + 1)
    except OSError as error:
        raise SettingsError(
            f"Cannot read the run file {path}: {error.strerror}. "
            "`sparsefolio init` writes ready ones."
        ) from error
    if path.suffix.lower() in (".csv", ".parquet") or len(content) > _LARGEST_BYTES:
        raise SettingsError(f"{path} is no run file (TOML, up to 1 MB). Give prices with --prices.")
    is_utf_16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return tomllib.loads(content.decode("utf-16" if is_utf_16 else "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise SettingsError(f"{path}, line {line}, is not UTF-8. Save it as UTF-8.") from error
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(
            f"{path} is not valid TOML: {error}. Text needs quotes, and a path with "
            "backslashes needs single ones."
        ) from error


def _options(table: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """The table's keys as the names of options, with its paths taken as relative to `path`."""
    options: dict[str, Any] = {}
    for key, value in table.items():
        # A plugin's name keeps its hyphens.
        names_a_plugin = "." in key or (isinstance(value, dict) and key != "max-per")
        name = _PLURALS.get(key, key if names_a_plugin else key.replace("-", "_"))
        if name == "no_report" and isinstance(value, bool):
            name, value = "report", not value
        if name in options:
            raise SettingsError(f"{path} sets {name} twice. Remove one.")
        options[name] = value
    return with_paths_moved(options, path.parent, None)


def _moved(value: object, origin: Path, base: Path | None, *, always: bool = False) -> object:
    """A path relative to `origin`, rewritten for `base`. Names and numbers pass unchanged."""
    if isinstance(value, list):
        return [_moved(item, origin, base, always=always) for item in value]
    if not isinstance(value, str) or not value:
        return value
    stem, plugin, object_name = value.rpartition(".py:")
    text = f"{stem}.py" if plugin else value
    suffix = f":{object_name}" if plugin else ""
    path = origin / Path(text).expanduser()
    # A paper ledger's files begin with .., and must stay paths even while they are missing.
    if not (always or plugin or value.startswith("../") or path.is_file()):
        return value
    if base is None:
        return f"{path}{suffix}"
    try:
        return Path(os.path.relpath(path.resolve(), base)).as_posix() + suffix
    except ValueError:  # On Windows, another drive has no relative path.
        return path.resolve().as_posix() + suffix
