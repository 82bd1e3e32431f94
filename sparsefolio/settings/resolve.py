"""Turns raw options into checked settings, or into an error that names the option."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from sparsefolio.errors import SettingsError
from sparsefolio.settings.fields import Settings, flag_name, option_of
from sparsefolio.settings.run import SelectSettings, parse_params

Model = TypeVar("Model", bound=Settings)

# Picking 25 of the sample's 20 stocks would be no selection.
SAMPLE_SIZE = 5
SAMPLE_START = "2013-01-01"


def validated(model: type[Model], options: Mapping[str, object]) -> Model:
    """Check `options` against `model`, or raise an error that names the option at fault."""
    fields = model.model_fields
    if unknown := [name for name in options if name not in fields]:
        faults = [f"Unknown setting {name!r}. {suggest(name, fields)}" for name in unknown]
        raise SettingsError(" ".join(faults))
    for name, value in options.items():
        # pydantic would take true for 1.
        is_switch = option_of(fields[name]).metavar is None
        if isinstance(value, bool) and not is_switch:
            raise SettingsError(f"{flag_name(name)} cannot be {value}: it needs a value.")
    try:
        return model.model_validate(options)
    except ValidationError as error:
        fault = error.errors()[0]
        cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        if not fault["loc"]:
            raise SettingsError(f"{cause}.") from None
        name = str(fault["loc"][0])
        raise SettingsError(
            f"{flag_name(name)} cannot be {options.get(name)!r}: {cause}."
        ) from None


def resolve(model: type[Model], stored: Mapping[str, Any], flags: Mapping[str, Any]) -> Model:
    """A run file's options overlaid with flags, and the sample's defaults where it is used."""
    options = {**stored, **flags}
    if "param" in stored and "param" in flags:
        try:
            earlier, later = parse_params(stored["param"]), parse_params(flags["param"])
        except ValueError as error:
            raise SettingsError(f"--param: {error}.") from None
        options["param"] = merged_params(earlier, later)
    settings = validated(model, options)
    if not (isinstance(settings, SelectSettings) and settings.is_sample and settings.needs_stocks):
        return settings
    defaults: dict[str, object] = {"size": SAMPLE_SIZE}
    if "start" in model.model_fields and "end" not in options:
        defaults["start"] = SAMPLE_START
    return validated(model, defaults | options)


def merged_params(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """A later value without an owner also overrides that name's earlier value for any owner."""
    kept = {key: value for key, value in earlier.items() if key.rpartition(".")[2] not in later}
    return {**kept, **later}


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the closest known name, or else all of them."""
    names = sorted(known)
    close = difflib.get_close_matches(name.lower(), names, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(names) or 'none'}."
