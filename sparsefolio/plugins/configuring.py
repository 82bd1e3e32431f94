"""Finds a plugin's settings, and gives it the `--param` values that are meant for it."""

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
    """A plugin that is ready to be called.

    Attributes:
        target: A function or an instance.
        arguments: The keyword arguments that a function gets after the window.
        overrides: Values that replace the target's attributes, such as `lookback_months`.
    """

    name: str
    target: Any
    arguments: Mapping[str, Any] = field(default_factory=dict)
    overrides: Mapping[str, Any] = field(default_factory=dict)

    @property
    def is_built_in(self) -> bool:
        """Whether only our code runs. That is false for a user's subclass, and for a Learner."""
        definition = self.target if inspect.isfunction(self.target) else type(self.target)
        is_ours = str(definition.__module__).startswith("sparsefolio.")
        return is_ours and not hasattr(definition, "runs_user_code")

    def attribute(self, name: str, default: Any) -> Any:
        """An attribute that the plugin declares, unless a setting overrides it."""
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

    `--param` may also set its `overridable` attributes, whether or not it has them. With
    `needs_name`, only a key with the plugin's name does that.
    """

    name: str
    target: Any
    overridable: tuple[str, ...] = ()
    memo: Memo = field(default_factory=Memo, compare=False, repr=False)
    needs_name: bool = False

    @property
    def settings(self) -> dict[str, inspect.Parameter]:
        """A class's constructor arguments, or a function's arguments after the window."""
        is_class = inspect.isclass(self.target)
        if not (is_class or inspect.isfunction(unwrapped(self.target))):
            return {}
        parameters = list(inspect.signature(self.target).parameters.values())
        if not is_class:
            parameters = parameters[1:]
        return {
            parameter.name: parameter
            for parameter in parameters
            if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
        }

    def own_params(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """The `--param` values that are meant for this plugin, by setting.

        A key with the plugin's name, such as `momentum.skip`, wins over a bare `skip`.
        """
        values: dict[str, Any] = {}
        bare_keys_first = sorted(params, key=lambda key: "." in key)
        for key in bare_keys_first:
            owner, setting = _owner_and_setting(key)
            is_bare_override = not owner and setting not in self.settings
            if is_bare_override and self.needs_name:
                continue
            if owner in ("", self.name) and setting in (*self.settings, *self.overridable):
                values[setting] = params[key]
        return values

    def configured(self, kind: type[Wrapper], params: Mapping[str, Any]) -> Wrapper:
        """The plugin with its settings, wrapped as a selector or a weighting."""
        given = self.own_params(params)
        settings = self.settings
        arguments = {
            key: self._converted(key, value) for key, value in given.items() if key in settings
        }
        for key, parameter in settings.items():
            if parameter.default is parameter.empty and key not in arguments:
                raise SettingsError(f"{self.name} needs --param {self.name}.{key}=VALUE.")
        defaults = {key: parameter.default for key, parameter in settings.items()}
        values = defaults | given
        overrides = {key: values[key] for key in self.overridable if key in values}
        if not inspect.isclass(self.target):
            return kind(self.name, self.target, arguments, overrides)
        try:
            with redirect_stdout(sys.stderr):
                return kind(self.name, self.target(**arguments), {}, overrides)
        except SparsefolioError:
            raise
        except Exception as error:
            raise PluginError(f"{self.name} could not be set up: {describe(error)}") from error

    def _converted(self, key: str, value: Any) -> Any:
        """`value` as the type of the setting `key`, or unchanged if that type is unknown."""
        default = self.settings[key].default
        problem = f"--param {self.name}.{key} cannot be {value!r}"
        if isinstance(default, Enum) and isinstance(value, str):
            members = {name.lower(): member for name, member in type(default).__members__.items()}
            if value.lower() not in members:
                raise SettingsError(f"{problem}. {suggest(value, members)}")
            return members[value.lower()]
        adapter = self._type_adapter(key, default)
        if adapter is None:
            return value
        try:
            return adapter.validate_python(value)
        except ValidationError as error:
            cause = error.errors()[0]["msg"].replace("Input should", "it should")
            raise SettingsError(f"{problem}: {cause}.") from None

    def _type_adapter(self, key: str, default: Any) -> TypeAdapter[Any] | None:
        """A validator for the setting's annotation; None if pydantic cannot use that."""
        function = self.target.__init__ if inspect.isclass(self.target) else unwrapped(self.target)
        type_if_unannotated = type(default) if isinstance(default, bool | str) else Any
        config = ConfigDict(coerce_numbers_to_str=True, allow_inf_nan=False)
        try:
            annotation = typing.get_type_hints(function).get(key, type_if_unannotated)
            return TypeAdapter(annotation, config=config)
        except (NameError, TypeError, PydanticUserError):
            return None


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
        name = Path(source).name.partition(".")[0].replace(":", "_")
    elif isinstance(source, str):
        name = source
    else:
        # A functools.partial is named after its function, and an instance after its class.
        target = getattr(source, "func", source)
        name = getattr(target, "__name__", type(target).__name__)
    object_name = name.rpartition(":")[2]
    return re.sub(r"[^\w-]+", "_", object_name).strip("_") or "selector"


def check_params(params: Collection[str], plugins: Sequence[Plugin]) -> None:
    """Refuse a setting that no plugin of the run has, rather than ignore it."""
    names = {plugin.name for plugin in plugins}
    for key in params:
        owner, setting = _owner_and_setting(key)
        if owner and owner not in names:
            _report_absent_owner(key, owner, names)
            continue
        owners = [plugin for plugin in plugins if owner in ("", plugin.name)]
        known = {name for plugin in owners for name in (*plugin.settings, *plugin.overridable)}
        if setting not in known:
            owner_names = " or ".join(plugin.name for plugin in owners)
            raise SettingsError(
                f"--param {key}: {setting!r} is no setting of {owner_names}. "
                f"{suggest(setting, known)}"
            )


def _report_absent_owner(key: str, owner: str, names_in_run: set[str]) -> None:
    """Warn of a `--param` for an installed plugin outside the run. Refuse an unknown plugin."""
    installed = registrations("selectors") + registrations("weights")
    if owner not in {entry.name for entry in installed}:
        raise SettingsError(f"--param {key}: no {owner!r} here. {suggest(owner, names_in_run)}")
    logger.warning("--param %s has no effect: %s is not part of this run.", key, owner)


def unwrapped(target: Any) -> Any:
    """The function inside any number of `functools.partial`s."""
    while isinstance(target, functools.partial):
        target = target.func
    return target


def _owner_and_setting(key: str) -> tuple[str, str]:
    """Split a `--param` key such as `momentum.skip`. The owner of a bare key is empty."""
    prefix, _, setting = key.rpartition(".")
    owner = name_of(prefix) if prefix else ""
    return owner, setting.replace("-", "_")
