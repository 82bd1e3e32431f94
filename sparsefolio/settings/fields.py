"""The building blocks of settings models."""

import datetime as dt
import enum
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import auto
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict
from pydantic.fields import FieldInfo


class Settings(BaseModel):
    """A group of options. A field `some_name` is the flag `--some-name` and a run-file key."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class Tag(enum.Flag):
    """Where an option takes effect, and how it is handled."""

    BACKTEST = auto()
    SWEEP = auto()
    TABLES = auto()
    PAPER = auto()
    """`paper run`, `check` and `resolve`."""
    LEDGER = auto()
    """The paper commands that only open a ledger."""
    SELECT = auto()
    ORDERS = auto()
    CEREBRO = auto()
    WINDOW = auto()
    LOAD = auto()
    """`load_market` and `data check`."""
    FETCH = auto()
    JUDGE = auto()
    BROKER_CHECK = auto()
    STUDY = auto()
    """A simulation, which has options of its own."""

    RUNS = BACKTEST | SWEEP | TABLES
    ACCOUNTS = RUNS | PAPER
    DECISIONS = ACCOUNTS | SELECT | ORDERS
    MARKETS = DECISIONS | LOAD | JUDGE

    PATH = auto()
    """A value may be a path, which a run file gives relative to itself."""
    ONLY_PATH = auto()
    """Every value is a path, also while there is no such file."""
    OPERATIONAL = auto()
    """It changes no figure, so neither `compare` nor a paper account points out a change."""
    NOT_SAVED = auto()
    """It is left out of a result's run.toml."""
    NOT_REMEMBERED = auto()
    """A paper account uses it for one run."""
    IDENTITY = auto()
    """A paper account fixes it when it opens."""
    COMMAND_LINE = auto()
    """Python's functions have no use for it."""
    FRAMES = auto()
    """An argument of `market_from_frames` that is about the prices."""
    ANY_PRICES = auto()
    """It also goes with a ready Market."""
    UNIVERSE = auto()
    """The account that holds all stocks equally has it too."""


PORTFOLIOS = Tag.BACKTEST | Tag.SWEEP | Tag.PAPER | Tag.SELECT | Tag.ORDERS | Tag.CEREBRO
"""Wherever a user's own portfolio is made. The paper's tables have rules of their own."""


@dataclass(frozen=True)
class Needs:
    """Something without which an option does nothing.

    Attributes:
        what: The end of the sentence "it has no effect without ...".
        is_met: Asked with the values of all the options, by name.
        on: The entry points where this holds; None for all of them.
    """

    what: str
    is_met: Callable[[Mapping[str, Any]], object]
    on: Tag | None = None

    @classmethod
    def any_of(cls, *names: str, on: Tag | None = None) -> "Needs":
        what = " or ".join(map(flag_name, names))
        return cls(what, lambda values: any(is_set(values.get(name)) for name in names), on)


@dataclass(frozen=True)
class Option:
    """Field metadata: the one declaration from which every list of options is derived.

    Attributes:
        metavar: The name of its value in `--help`; None for a switch.
        repeatable: Whether the flag may be given several times, to make a list.
        since: The release that added it, if later than 0.1. Where it has no effect it is then
            refused, while an older option is still accepted, with a warning.
    """

    metavar: str | None
    tags: Tag = Tag.STUDY
    repeatable: bool = False
    needs: Needs | None = None
    since: str = ""


def flag_name(setting: str) -> str:
    return "--" + setting.replace("_", "-")


def option_of(field: FieldInfo) -> Option:
    return next(item for item in field.metadata if isinstance(item, Option))


def options_with(tags: Tag, model: type[Settings]) -> set[str]:
    """The names of the model's options that have any of `tags`."""
    return {name for name, field in model.model_fields.items() if option_of(field).tags & tags}


def is_set(value: object) -> bool:
    """Whether an option has a value. A DataFrame counts, although it has no truth value."""
    return hasattr(value, "shape") or bool(value)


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
    items = as_list(value)
    if not all(isinstance(item, str) for item in items):
        return value
    return [part.strip() for part in ",".join(map(str, items)).split(",") if part.strip()]


Names = Annotated[tuple[str, ...], BeforeValidator(_split_commas)]
"""A list of names, also written as one comma-separated text."""
