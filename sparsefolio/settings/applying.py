"""Holds every entry point to one rule: an option takes effect there, or the user is told."""

import logging
from collections.abc import Collection, Mapping
from typing import Any

from sparsefolio.errors import SettingsError
from sparsefolio.settings.fields import Settings, Tag, flag_name, option_of
from sparsefolio.settings.paper import PaperSettings
from sparsefolio.settings.run import RunSettings

logger = logging.getLogger(__name__)

DECLARED = PaperSettings.model_fields | RunSettings.model_fields


def applying_to(entry: Tag, model: type[Settings], options: Mapping[str, Any]) -> dict[str, Any]:
    """A Python function's keyword arguments, without those that only other entry points read.

    Programs may pass the options of release 0.1 anywhere, so those get a warning, not an error.
    """
    function = str(entry.name).lower()
    fields = RunSettings.model_fields | model.model_fields
    declared = {name: option_of(fields[name]) for name in sorted(options.keys() & fields.keys())}
    idle = [
        name
        for name, option in declared.items()
        if entry not in option.tags or Tag.COMMAND_LINE in option.tags
    ]
    refuse_idle([name for name in idle if declared[name].since], function)
    for name in idle:
        if Tag.COMMAND_LINE in declared[name].tags:
            cure = "sparsefolio.save writes a folder of results."
            logger.warning("%s has no effect on %s. %s", name, function, cure)
        else:
            logger.warning("%s has no effect on %s.", name, function)
    return {name: value for name, value in options.items() if name not in idle}


def refuse_idle(names: Collection[str], target: str, cure: str = "") -> None:
    """Raise unless `names` is empty. They are options that can have no effect on `target`."""
    if names:
        causes = [f"{name} has no effect on {target}." for name in sorted(names)]
        leave_out = "Leave it out." if len(names) == 1 else "Leave them out."
        raise SettingsError(" ".join([*causes, cure or leave_out]))


def warn_of_idle(
    entry: Tag, given: Collection[str], values: Mapping[str, Any], stored: Collection[str] = ()
) -> None:
    """Name the options that do nothing because something that they need is missing.

    `stored` are a run file's keys. They may be meant for another command, so they count only if
    they would be idle on every command.
    """
    for name in sorted({*given, *stored} & DECLARED.keys()):
        needs = option_of(DECLARED[name]).needs
        value = values.get(name)
        is_table = hasattr(value, "shape")
        is_default = not is_table and value == DECLARED[name].default
        if needs is None or is_default or needs.is_met(values):
            continue
        if needs.on is None or (entry in needs.on and name in given):
            logger.warning("%s has no effect without %s.", flag_name(name), needs.what)
