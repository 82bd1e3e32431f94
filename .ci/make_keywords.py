"""Writes sparsefolio/keywords.py, the typed options of the functions, from their declarations."""

import datetime as dt
import textwrap
import types
import typing
from pathlib import Path

from sparsefolio.settings.fields import Tag, option_of
from sparsefolio.settings.run import RunSettings

MODULE = Path(__file__).resolve().parents[1] / "sparsefolio" / "keywords.py"
HEAD = '''"""The options that Python's functions take, typed so that editors and mypy know them.

.ci/make_keywords.py writes this file from the declarations in `settings/`. Do not edit it.
"""

import datetime as dt
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Literal, TypedDict

import pandas as pd

File = str | PathLike[str]
'''
# Each class, its function, its entry point, and the options that are that function's own arguments.
OWN = {"prices", "selector", "weights"}
CLASSES = [
    ("BacktestOptions", "backtest", Tag.BACKTEST, OWN),
    ("SweepOptions", "sweep", Tag.SWEEP, OWN),
    ("JudgeOptions", "judge", Tag.JUDGE, OWN),
    ("SelectOptions", "select", Tag.SELECT, OWN),
    ("OrderOptions", "orders", Tag.ORDERS, OWN),
    ("MarketOptions", "load_market", Tag.LOAD, OWN),
    ("WindowOptions", "window", Tag.WINDOW, {"lookback", "seed"}),
]
# What an option accepts beyond what its checked type implies.
ALSO = {
    "factors": ["pd.DataFrame", "None"],
    "benchmark": ["pd.Series"],
    "risk_free": ["pd.Series"],
    "membership": ["pd.DataFrame"],
    "renames": ["pd.DataFrame"],
    "deposits": ["pd.Series", "pd.DataFrame"],
    "columns": ["Mapping[str, str | Sequence[str]]", "None"],
    "data": ["pd.DataFrame", "Sequence[File | pd.DataFrame]", "Mapping[str, Any]"],
}
BARS = ("open", "high", "low", "volume")


def accepted(kind):
    """The types that a field of this checked type is given in."""
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if origin is typing.Annotated:
        return accepted(parts[0])
    if origin in (typing.Union, types.UnionType):
        return [name for part in parts for name in accepted(part)]
    if origin is typing.Literal:
        return ["Literal[" + ", ".join(f'"{value}"' for value in parts) + "]"]
    if origin is tuple:
        (item,) = accepted(parts[0])
        return [item, f"Sequence[{item}]", *(["str"] if item in ("int", "float") else [])]
    if origin is dict:
        return [f"Mapping[str, {accepted(parts[1])[0]}]", "str", "Sequence[str]"]
    simple = {dt.date: ["dt.date", "str"], Path: ["File"], types.NoneType: ["None"]}
    return simple.get(kind) or [kind.__name__]


def annotation(name, field):
    kinds = accepted(field.annotation) + ALSO.get(name, [])
    if option_of(field).tags & (Tag.PATH | Tag.ONLY_PATH) and not option_of(field).repeatable:
        kinds = ["File" if kind == "str" else kind for kind in kinds]
    return " | ".join(sorted(dict.fromkeys(kinds), key=lambda kind: kind == "None"))


def documented(name, kind, description):
    lines = textwrap.wrap(f'"""{description}"""', 96)
    return [f"    {name}: {kind}", *(f"    {line}" for line in lines)]


def module():
    lines = [HEAD]
    for title, function, entry, own in CLASSES:
        lines += ["", f"class {title}(TypedDict, total=False):"]
        lines += [f'    """The options of `sparsefolio.{function}`."""', ""]
        for name, field in RunSettings.model_fields.items():
            tags = option_of(field).tags
            if entry in tags and name not in own and Tag.COMMAND_LINE not in tags:
                lines += documented(name, annotation(name, field), field.description)
        if entry not in Tag.LOAD | Tag.WINDOW:
            for name in BARS:
                text = "Days × symbols, to go with a frame of closes."
                lines += documented(name, "pd.DataFrame | None", text)
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    MODULE.write_text(module(), encoding="utf-8")
