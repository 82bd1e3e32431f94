"""A plugin's settings: which it has, and which of a run's `--param` values are its own."""

import copy
import functools
import inspect
import logging
import re
import sys
import typing
from collections.abc import Collection, Mapping, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from enum import Enum
from os import PathLike
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import ConfigDict, PydanticUserError, TypeAdapter, ValidationError

from sparsefolio.errors import PluginError, SettingsError, SparsefolioError
from sparsefolio.plugins.loading import describe, registrations
from sparsefolio.plugins.memo import Memo
from sparsefolio.settings.resolve import suggest

logger = logging.getLogger(__name__)

_TABLE_SUFFIX = re.compile(r"(?i)\.(csv|tsv|tab|txt|dat|parquet|pq|xls[xm]?|gz|zip)$")


@dataclass(frozen=True)
class ConfiguredPlugin:
    """A function with its arguments, or an instance, behind one interface."""

    name: str
    target: Any
    arguments: Mapping[str, Any] = field(default_factory=dict)
    overrides: Mapping[str, Any] = field(default_factory=dict)

    @property
    def is_built_in(self) -> bool:
        """A user's subclass of a built-in is not, and neither is a Learner."""
        made_by = self.target if inspect.isfunction(self.target) else type(self.target)
        is_ours = str(made_by.__module__).startswith("sparsefolio.")
        return is_ours and not hasattr(made_by, "runs_user_code")

    def attribute(self, name: str, default: Any) -> Any:
        return self.overrides.get(name, declared(self.target, name, default))

    def fresh(self) -> Self:
        """A copy, so that one call cannot affect another. The built-in ones keep no state."""
        return self if self.is_built_in else copy.deepcopy(self)

    def __call__(self, window: object) -> Any:
        return self.target(window, **self.arguments)


Wrapper = TypeVar("Wrapper", bound=ConfiguredPlugin)


@dataclass(frozen=True)
class Plugin:
    """A loaded function, class or instance, under the name that results and `--param` use.

    `--param` may also set its `overridable` attributes, whether or not it has them.
    """

    name: str
    target: Any
    overridable: tuple[str, ...] = ()
    memo: Memo = field(default_factory=Memo, compare=False, repr=False)

    @property
    def settings(self) -> dict[str, inspect.Parameter]:
        """A class's constructor arguments, or a function's arguments after the window."""
        if not (inspect.isclass(self.target) or inspect.isfunction(_unwrapped(self.target))):
            return {}
        parameters = list(inspect.signature(self.target).parameters.values())
        own = parameters if inspect.isclass(self.target) else parameters[1:]
        return {p.name: p for p in own if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}

    def own_params(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """The values meant for this plugin; one that names it outranks one that names none."""
        own: dict[str, Any] = {}
        for key in sorted(params, key=lambda key: "." in key):
            owner, setting = _split(key)
            if owner in ("", self.name) and setting in (*self.settings, *self.overridable):
                own[setting] = params[key]
        return own

    def configured(self, kind: type[Wrapper], params: Mapping[str, Any]) -> Wrapper:
        """The plugin with its settings, wrapped as a selector or a weighting."""
        own, settings = self.own_params(params), self.settings
        values = {key: self._typed(key, value) for key, value in own.items() if key in settings}
        stated = {key: parameter.default for key, parameter in settings.items()} | own
        overrides = {key: stated[key] for key in self.overridable if key in stated}
        for key, parameter in self.settings.items():
            if parameter.default is parameter.empty and key not in values:
                raise SettingsError(f"{self.name} needs --param {self.name}.{key}=VALUE.")
        if not inspect.isclass(self.target):
            return kind(self.name, self.target, values, overrides)
        try:
            with redirect_stdout(sys.stderr):
                return kind(self.name, self.target(**values), {}, overrides)
        except SparsefolioError:
            raise
        except Exception as error:
            raise PluginError(f"{self.name} could not be set up: {describe(error)}") from error

    def _typed(self, key: str, value: Any) -> Any:
        default = self.settings[key].default
        problem = f"--param {self.name}.{key} cannot be {value!r}"
        if isinstance(default, Enum) and isinstance(value, str):
            members = {name.lower(): item for name, item in type(default).__members__.items()}
            if value.lower() not in members:
                raise SettingsError(f"{problem}. {suggest(value, members)}")
            return members[value.lower()]
        function = self.target.__init__ if inspect.isclass(self.target) else _unwrapped(self.target)
        config = ConfigDict(coerce_numbers_to_str=True, allow_inf_nan=False)
        try:
            plain = type(default) if isinstance(default, bool | str) else Any
            adapter = TypeAdapter(typing.get_type_hints(function).get(key, plain), config=config)
        except (NameError, TypeError, PydanticUserError):
            return value
        try:
            return adapter.validate_python(value)
        except ValidationError as error:
            cause = error.errors()[0]["msg"].replace("Input should", "it should")
            raise SettingsError(f"{problem}: {cause}.") from None


def declared(target: Any, name: str, default: Any) -> Any:
    """An attribute of a plugin, also from inside a `functools.partial`."""
    while not hasattr(target, name) and isinstance(target, functools.partial):
        target = target.func
    return getattr(target, name, default)


def is_table_file(source: str | PathLike[str]) -> bool:
    """Whether a selector's name is that of a file of scores."""
    return _TABLE_SUFFIX.search(str(source)) is not None and ".py:" not in str(source)


def name_of(source: Any) -> str:
    """A name for a spec, function, class or instance that is also safe as a folder's name."""
    if isinstance(source, str | PathLike) and is_table_file(source):
        source = Path(source).name.partition(".")[0].replace(":", "_")
    elif not isinstance(source, str):
        source = getattr(source, "func", source)
        source = getattr(source, "__name__", type(source).__name__)
    return re.sub(r"[^\w-]+", "_", source.rpartition(":")[2]).strip("_") or "selector"


def check_params(params: Collection[str], plugins: Sequence[Plugin]) -> None:
    """Refuse a setting that no plugin of the run has, rather than ignore it."""
    names = {plugin.name for plugin in plugins}
    for key in params:
        owner, setting = _split(key)
        if owner and owner not in names:
            installed = registrations("selectors") + registrations("weights")
            if owner not in {entry.name for entry in installed}:
                raise SettingsError(f"--param {key}: no {owner!r} here. {suggest(owner, names)}")
            logger.warning("--param %s has no effect: %s is not part of this run.", key, owner)
            continue
        owners = [plugin for plugin in plugins if owner in ("", plugin.name)]
        known = {name for plugin in owners for name in (*plugin.settings, *plugin.overridable)}
        if setting not in known:
            raise SettingsError(
                f"--param {key}: {setting!r} is no setting of "
                f"{' or '.join(plugin.name for plugin in owners)}. {suggest(setting, known)}"
            )


def _unwrapped(target: Any) -> Any:
    return _unwrapped(target.func) if isinstance(target, functools.partial) else target


def _split(key: str) -> tuple[str, str]:
    owner, _, setting = key.rpartition(".")
    return name_of(owner) if owner else "", setting.replace("-", "_")
