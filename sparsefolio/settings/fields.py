"""The building blocks of settings models."""

import datetime as dt
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict
from pydantic.fields import FieldInfo


class Settings(BaseModel):
    """A group of options. A field `some_name` is the flag `--some-name` and a run-file key."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


@dataclass(frozen=True)
class Flag:
    """Field metadata: how the option is written.

    Attributes:
        metavar: The name of its value in `--help`.
        repeatable: Whether the flag may be given several times, to make a list.
        path: Whether its values may be paths, which a run file gives relative to itself.
    """

    metavar: str
    repeatable: bool = False
    path: bool = False


def flag_name(setting: str) -> str:
    return "--" + setting.replace("_", "-")


def flag_of(field: FieldInfo) -> Flag | None:
    return next((item for item in field.metadata if isinstance(item, Flag)), None)


def as_list(value: object) -> Sequence[object]:
    """Let a single value stand for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


def path_as_text(value: object) -> object:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def parse_date(value: object) -> object:
    """Accept dates and ISO text only: pydantic would read 2006 as seconds since 1970."""
    if isinstance(value, dt.datetime):
        return value.date()
    if value is None or isinstance(value, dt.date):
        return value
    text = str(value).strip()
    if not re.fullmatch(r"\d{4}-\d\d-\d\d", text):
        raise ValueError("write the date as YYYY-MM-DD")
    return dt.date.fromisoformat(text)


def _split_commas(value: object) -> object:
    items = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(item, str) for item in items):
        return value
    return [part.strip() for part in ",".join(map(str, items)).split(",") if part.strip()]


Names = Annotated[tuple[str, ...], BeforeValidator(_split_commas)]
"""A list of names, also written as one comma-separated text."""
