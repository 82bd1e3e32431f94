"""A run's options: those given now, laid over those that the ledger remembers."""

import hashlib
import os
import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sparsefolio.decisions.policy import Policy
from sparsefolio.errors import SettingsError
from sparsefolio.paper.state import AccountState, RememberedOptions
from sparsefolio.plugins.configuring import name_of
from sparsefolio.settings.fields import Tag, options_with
from sparsefolio.settings.paper import LOCAL, PaperSettings
from sparsefolio.settings.resolve import merged_params, resolve, suggest, validated
from sparsefolio.settings.run_file import with_paths_moved

Options = dict[str, Any]

_FOR_ONE_RUN = options_with(Tag.NOT_REMEMBERED, PaperSettings)
_RECORDED = {*PaperSettings.model_fields} - options_with(
    Tag.OPERATIONAL | Tag.IDENTITY, PaperSettings
)
_SOURCES = {"prices", "tickers"}
_CODE_OF = "code of "


@dataclass(frozen=True)
class GivenOptions:
    """What a command was given. `run_file` is None if it was given none."""

    run_file: Options | None
    flags: Options
    forget: Collection[str] = field(default_factory=tuple)


def settings_for(
    given: GivenOptions, state: AccountState | None, folder: Path
) -> tuple[PaperSettings, RememberedOptions]:
    """The settings to run on, and what the ledger should remember of them.

    A flag holds until another replaces it, it is forgotten, or its key in the run file changes.
    """
    folder = folder.resolve()
    old_file, old_flags = _remembered(state, folder)
    flags = _lasting(given.flags, folder)
    run_file = old_file if given.run_file is None else _lasting(given.run_file, folder)
    edited = {name for name in run_file if run_file[name] != old_file.get(name)}
    dropped = (edited - {"param"}) | set(map(_setting_name, given.forget))
    # Leaving these out of a run file must not turn the account into another one.
    for names in (_SOURCES, {"selector"}, {"broker"}):
        if not names & run_file.keys():
            old_flags = {name: old_file[name] for name in names & old_file.keys()} | old_flags
    if (_SOURCES & (edited | flags.keys())) - old_file.keys() - old_flags.keys():
        dropped |= _SOURCES
    kept = {name: value for name, value in old_flags.items() if name not in dropped}
    if "param" in kept:
        before = old_file.get("param", {})
        changed = [k for k, v in run_file.get("param", {}).items() if before.get(k) != v]
        others = {key: value for key, value in kept["param"].items() if key not in changed}
        flags["param"] = merged_params(others, flags.get("param", {}))
    flags = kept | flags
    if state and "selector" not in run_file:
        flags.setdefault("selector", [state.strategy])

    once = {k: v for k, v in {**(given.run_file or {}), **given.flags}.items() if k in _FOR_ONE_RUN}
    layers = [with_paths_moved(layer, folder, Path.cwd()) for layer in (run_file, flags)]
    settings = resolve(PaperSettings, layers[0], layers[1] | once)
    defaults: Options = {} if "start" in run_file | flags else {"start": None}
    defaults["broker"] = settings.broker or (state.broker if state else LOCAL)
    return settings.model_copy(update=defaults), RememberedOptions(str(folder), run_file, flags)


def recorded_settings(settings: PaperSettings, folder: Path) -> Options:
    """Those whose change makes the track record a mix of two strategies."""
    values = settings.model_dump(mode="json", include=_RECORDED)
    values = with_paths_moved(values, Path.cwd(), folder.resolve())
    return values | {"weights": name_of(settings.weights)}


def plugin_digests(policy: Policy) -> Options:
    """Of the files of a user's own selector and weighting, to record beside the settings."""
    digests = {}
    for plugin in (policy.selector, policy.weighting):
        module = sys.modules.get(plugin.attribute("__module__", ""))
        path = Path(getattr(module, "__file__", None) or "")
        if path.is_file() and not plugin.is_built_in:
            source = path.read_bytes().replace(b"\r\n", b"\n")
            digests[_CODE_OF + plugin.name] = hashlib.sha256(source).hexdigest()[:8]
    return digests


def changes(state: AccountState, recorded: Options, folder: Path) -> list[str]:
    before = state.settings
    if state.options:
        # An earlier release recorded fewer settings, but remembered all that were given.
        defaults = PaperSettings().model_dump(mode="json", include=_RECORDED)
        given = state.options.run_file | state.options.flags
        before = {name: given.get(name, value) for name, value in defaults.items()} | before
    before = _relocated(before, state, folder.resolve())
    shown = [with_paths_moved(one, folder.resolve(), Path.cwd()) for one in (before, recorded)]
    return [
        f"the {name} was edited, and has changed to version {recorded[name]}"
        if name.startswith(_CODE_OF)
        else f"{name} changed from {shown[0][name]} to {shown[1][name]}"
        for name in before
        if recorded.get(name, before[name]) != before[name]
    ]


def _lasting(options: Mapping[str, Any], folder: Path) -> Options:
    """In one spelling, so that equal values compare equal, and with paths from `folder`."""
    names = options.keys() - _FOR_ONE_RUN
    values = validated(PaperSettings, options).model_dump(mode="json", include=names)
    return with_paths_moved(values, Path.cwd(), folder)


def _remembered(state: AccountState | None, folder: Path) -> tuple[Options, Options]:
    if state is None:
        return {}, {}
    if state.options is None:
        # Version 1 kept its settings only to point out changes, and not its data source.
        return {}, {k: v for k, v in state.settings.items() if v not in (None, [], {})}
    options = state.options
    return _relocated(options.run_file, state, folder), _relocated(options.flags, state, folder)


def _relocated(options: Options, state: AccountState, folder: Path) -> Options:
    """A ledger may have moved with its files or without them."""
    if state.options is None or state.options.folder == str(folder):
        return options
    left_behind = with_paths_moved(options, Path(state.options.folder), folder)

    def came_along(value: Any) -> bool:
        paths = [str(one).partition(".py:") for one in (value if type(value) is list else [value])]
        return any(Path(os.path.normpath(folder / (p + py[:3]))).exists() for p, py, _ in paths)

    return {
        k: v if left_behind[k] == v or came_along(v) else left_behind[k] for k, v in options.items()
    }


def _setting_name(written: str) -> str:
    name = written.lstrip("-").replace("-", "_")
    if name not in PaperSettings.model_fields:
        hint = suggest(name, PaperSettings.model_fields)
        raise SettingsError(f"--forget cannot be {written!r}. {hint}")
    return name
