"""Holds every entry point to one rule: an option takes effect there, or is named."""

import logging
from collections.abc import Collection, Mapping
from typing import Any

from sparsefolio.errors import SettingsError
from sparsefolio.settings.fields import Tag, flag_name, option_of
from sparsefolio.settings.paper import PaperSettings
from sparsefolio.settings.run import RunSettings

logger = logging.getLogger(__name__)

DECLARED = PaperSettings.model_fields | RunSettings.model_fields


def applying_to(entry: Tag, options: Mapping[str, Any], function: str) -> dict[str, Any]:
    """A Python function's keyword arguments, without those that only other entry points read.

    Programs may pass the options of release 0.1 anywhere, so those get a warning, not an error.
    """
    used = dict(options)
    for name in sorted(options.keys() & RunSettings.model_fields.keys()):
        option = option_of(DECLARED[name])
        if entry in option.tags and Tag.COMMAND_LINE not in option.tags:
            continue
        cure = " sparsefolio.save writes a folder of results." * (Tag.COMMAND_LINE in option.tags)
        if option.since:
            raise SettingsError(f"{name} has no effect on {function}. Leave it out.{cure}")
        logger.warning("%s has no effect on %s.%s", name, function, cure)
        del used[name]
    return used


def warn_of_idle(
    entry: Tag, given: Collection[str], values: Mapping[str, Any], stored: Collection[str] = ()
) -> None:
    """Name the options that lack something without which they do nothing.

    `stored` are a run file's keys. They may be meant for another command, so they count only if
    they would be idle on all of them.
    """
    for name in sorted({*given, *stored} & DECLARED.keys()):
        needs = option_of(DECLARED[name]).needs
        value = values.get(name)
        is_default = not hasattr(value, "shape") and value == DECLARED[name].default
        if needs is None or is_default or needs.is_met(values):
            continue
        if needs.on is None or (entry in needs.on and name in given):
            logger.warning("%s has no effect without %s.", flag_name(name), needs.what)
