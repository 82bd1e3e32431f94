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
from sparsefolio.folders import RESULTS, check_output
from sparsefolio.settings.fields import Settings, Tag, flag_name, option_of
from sparsefolio.settings.request import Request
from sparsefolio.settings.run import RunSettings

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
    used = {
        name: field for name, field in model.model_fields.items() if entry & option_of(field).tags
    }
    tolerated = {
        name: field
        for other in tolerating
        for name, field in other.model_fields.items()
        if name not in used and not option_of(field).since
    }

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**arguments: Any) -> None:
            values = {name: arguments.pop(name) for name in (*used, *tolerated)}
            given = {name: value for name, value in values.items() if value not in (None, [])}
            idle = [name for name in given if name in tolerated]
            warn(f"{flag_name(name)} has no effect on this command." for name in idle)
            command(flags={name: given[name] for name in given if name in used}, **arguments)

        declared = inspect.signature(command).parameters
        parameters = [
            *(parameter for name, parameter in declared.items() if name != "flags"),
            *(_parameter(name, field, hidden=False) for name, field in used.items()),
            *(_parameter(name, field, hidden=True) for name, field in tolerated.items()),
        ]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return wrapper

    return decorate


def with_output_folder(request: Request[RunSettings], name: str) -> Request[RunSettings]:
    """Send the results to `--out`, or else to `name` under runs/results, if that can be written."""
    out = request.settings.out or RESULTS / name
    check_output(out)
    return request.writing_to(out)


def option_text(value: object) -> str:
    """An option's value for a table, with its paths tidied."""
    if isinstance(value, dict):
        return ", ".join(f"{key}={item}" for key, item in sorted(value.items())) or "-"
    if isinstance(value, list | tuple):
        return ", ".join(map(option_text, value)) or "-"
    if isinstance(value, float):
        return f"{value:.12g}"
    if value is None:
        return "-"
    text = str(value)
    is_path = os.sep in text and "://" not in text
    return os.path.normpath(text) if is_path else text


def _parameter(name: str, field: FieldInfo, *, hidden: bool) -> inspect.Parameter:
    """The parameter from which Typer makes an option's flag."""
    flag, declaration = flag_name(name), option_of(field)
    kind: Any
    if declaration.metavar is None:
        kind = bool | None
        both_spellings = f"{flag}/--no-{flag.removeprefix('--')}"
        option = typer.Option(both_spellings, help=field.description, hidden=hidden)
    else:
        # Values stay text here, so that flags and run files are checked in one place.
        kind = list[str] | None if declaration.repeatable else str | None
        option = typer.Option(flag, metavar=declaration.metavar, help=_help(field), hidden=hidden)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option]
    )


def _help(field: FieldInfo) -> str:
    text = str(field.description)
    if isinstance(field.default, int | float):
        text += f"  [default: {field.default:.10g}]"
    elif isinstance(field.default, str):
        text += f"  [default: {field.default}]"
    if option_of(field).repeatable:
        text += "  [repeatable]"
    return text
