"""A request: what a user asked for, by flags, by a run file or by keyword arguments."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

from sparsefolio.errors import SettingsError
from sparsefolio.settings.applying import warn_of_idle
from sparsefolio.settings.data import DataSettings
from sparsefolio.settings.fields import Tag
from sparsefolio.settings.paper import PaperOptions
from sparsefolio.settings.resolve import resolve, validated
from sparsefolio.settings.run import PAPER_SELECTORS, RunSettings, repeated_params
from sparsefolio.settings.run_file import RunFile, read_run_file

logger = logging.getLogger(__name__)

Model = TypeVar("Model", bound=DataSettings, covariant=True)


@dataclass(frozen=True)
class Request(Generic[Model]):
    """The checked options of one command or one call.

    Attributes:
        entry: Which command or function was asked.
        settings: The run file's options, overlaid with the given ones.
        given: The options that were named as flags or as keyword arguments.
        inputs: By name, what a run file cannot hold: frames and plugins in memory, and a
            command's own arguments, such as `holdings`.
        out: The folder for the results. Python's functions write none.
    """

    entry: Tag
    settings: Model
    given: Mapping[str, Any]
    inputs: Mapping[str, Any]
    run_file: RunFile
    out: Path | None = None

    @property
    def is_on_the_sample(self) -> bool:
        return self.settings.is_sample and "prices" not in self.inputs

    @property
    def folder(self) -> Path:
        assert self.out is not None, "only a command has a folder of results"
        return self.out

    def writing_to(self, out: Path) -> Self:
        return replace(self, out=out)

    def warn_of_idle_options(self, **facts: object) -> None:
        """`facts` replace the values of options where more is known than the request says."""
        values = vars(self.settings) | dict(self.inputs) | facts
        stored = self.run_file.options.keys() & type(self.settings).model_fields.keys()
        warn_of_idle(self.entry, self.given, values, stored)


def make_request(
    model: type[Model],
    entry: Tag,
    given: Mapping[str, Any],
    run_file_path: Path | None = None,
    **inputs: Any,
) -> Request[Model]:
    """Check the options that `model` covers. An input that is None was not given."""
    inputs = {name: value for name, value in inputs.items() if value is not None}
    run_file = checked_run_file(run_file_path, given)
    stored = {name: value for name, value in run_file.options.items() if name in model.model_fields}
    if entry in Tag.SELECT | Tag.ORDERS:
        stored.setdefault("selector", PAPER_SELECTORS[:1])
    if entry == Tag.ORDERS:
        # A run file's cash is what a backtest starts with, not what the account has now.
        stored.pop("cash", None)
    # An option that came as an object, such as a frame of factors, is checked where it is read.
    options = {name: value for name, value in given.items() if name not in inputs}
    has_prices = "prices" in inputs
    settings = validated(model, options) if has_prices else resolve(model, stored, options)
    return Request(entry, settings, given, inputs, run_file)


def checked_run_file(path: Path | None, given: Mapping[str, Any]) -> RunFile:
    """A run file whose every key is right, also those that this command does not read."""
    run_file = read_run_file(path) if path else RunFile()
    for options in (run_file.options, given):
        for warning in repeated_params(options):
            logger.warning("%s", warning)
    if path is None:
        return run_file
    try:
        validated(RunSettings, run_file.options)
        validated(PaperOptions, run_file.paper)
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None
    if "judged" in run_file.record:
        raise SettingsError(f"{path} is about a track record, which no run file can make again.")
    missing = sorted(set(run_file.record.get("in_memory", ())) - given.keys())
    if missing:
        objects = "was an object" if len(missing) == 1 else "were objects"
        raise SettingsError(
            f"{path} comes from a run in Python whose {' and '.join(missing)} {objects}, which a "
            f"run file cannot hold. Give {' and '.join(f'--{name}' for name in missing)}."
        )
    return run_file
