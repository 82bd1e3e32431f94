"""Gives a command one flag per field of a settings model."""

import functools
import inspect
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic.fields import FieldInfo

from sparsefolio.cli.console import warn
from sparsefolio.errors import SettingsError
from sparsefolio.settings.applying import warn_of_idle
from sparsefolio.settings.fields import Settings, Tag, flag_name, option_of
from sparsefolio.settings.paper import PaperOptions
from sparsefolio.settings.resolve import Model, resolve, validated
from sparsefolio.settings.run import RunSettings
from sparsefolio.settings.run_file import RunFile, read_run_file

RESULTS = Path("runs", "results")

Command = Callable[..., None]
Flags = dict[str, Any]
RunFileArgument = Annotated[
    Path | None,
    typer.Argument(metavar="RUN.toml", help="A run file. Flags override its settings."),
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, to run on its workers.")
]


def with_flags(
    model: type[Settings], entry: Tag = Tag.STUDY, tolerating: Sequence[type[Settings]] = ()
) -> Callable[[Command], Command]:
    """Replace the command's `flags` parameter by the flags of `entry`; it gets those given.

    The flags that `tolerating` had in release 0.1 are accepted unlisted, so that one line of
    options still serves several commands. They get a warning in place of an effect.
    """
    used = {k: field for k, field in model.model_fields.items() if entry & option_of(field).tags}
    fields = used.copy()
    for other in tolerating:
        fields |= {
            name: field
            for name, field in other.model_fields.items()
            if name not in used and not option_of(field).since
        }

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**arguments: Any) -> None:
            values = {name: arguments.pop(name) for name in fields}
            given = {name: value for name, value in values.items() if value not in (None, [])}
            warn(
                f"{flag_name(name)} has no effect on this command."
                for name in given
                if name not in used
            )
            command(flags={name: given[name] for name in given if name in used}, **arguments)

        own = [p for p in inspect.signature(command).parameters.values() if p.name != "flags"]
        parameters = own + [
            _parameter(name, field, name not in used) for name, field in fields.items()
        ]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
        return wrapper

    return decorate


def open_run_file(path: Path | None) -> RunFile:
    return read_run_file(path) if path else RunFile()


def checked_run_file(path: Path | None, flags: Flags) -> RunFile:
    """A run file whose every key is right, also those that this command does not read."""
    stored = open_run_file(path)
    try:
        validated(RunSettings, stored.options)
        validated(PaperOptions, stored.paper)
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None
    if "judged" in stored.record:
        raise SettingsError(f"{path} is about a track record, which no run file can make again.")
    for name in set(stored.record.get("in_memory", ())) - flags.keys():
        raise SettingsError(
            f"{path} comes from a run in Python whose {name} was an object, which a run file "
            f"cannot hold. Give --{name}."
        )
    return stored


def settings_from(
    model: type[Model], entry: Tag, run_file: Path | None, flags: Flags, **inputs: object
) -> Model:
    """The part of a run file that `model` covers, overlaid with the flags.

    `inputs` are the command's own arguments that an option may be about.
    """
    options = checked_run_file(run_file, flags).options
    stored = {k: v for k, v in options.items() if k in model.model_fields}
    settings = resolve(model, stored, flags)
    warn_of_idle(entry, flags, vars(settings) | inputs, stored)
    return settings


def output_folder(
    settings: RunSettings, run_file: Path | None, name: str, suffix: str = ""
) -> Path:
    """`--out`, or a folder under runs/results that is called after the run file or else `name`."""
    return settings.out or RESULTS / ((run_file.stem if run_file else name) + suffix)


def option_text(value: object) -> str:
    """With the paths relative to the current folder."""
    if isinstance(value, dict):
        return ", ".join(f"{key}={item}" for key, item in sorted(value.items())) or "-"
    if isinstance(value, list | tuple):
        return ", ".join(map(option_text, value)) or "-"
    text = f"{value:.12g}" if isinstance(value, float) else "-" if value is None else str(value)
    return os.path.normpath(text) if os.sep in text and "://" not in text else text


def _parameter(name: str, field: FieldInfo, hidden: bool) -> inspect.Parameter:
    spelled, flag, default = flag_name(name), option_of(field), field.default
    kind: Any
    if flag.metavar is None:
        kind = bool | None
        spelled += f"/--no-{spelled[2:]}"
        option = typer.Option(spelled, help=field.description, hidden=hidden)
    else:
        # Values stay text here, so that flags and run files are checked in one place.
        kind = list[str] | None if flag.repeatable else str | None
        shown = f"{default:.10g}" if isinstance(default, int | float) else default
        note = f"  [default: {shown}]" if isinstance(shown, str) else ""
        note += "  [repeatable]" if flag.repeatable else ""
        option = typer.Option(
            spelled, metavar=flag.metavar, help=f"{field.description}{note}", hidden=hidden
        )
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option]
    )
