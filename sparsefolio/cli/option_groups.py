"""Sorts options into the groups of `--help` and of the manual, the most used first."""

from typing import Any

import typer
from typer.core import TyperCommand

from sparsefolio.settings import data, paper, run
from sparsefolio.settings.applying import DECLARED

_COMMON = "Common options"
_SELECTION = "Selection"
_SHORTS = "Short positions"
_ACCOUNT = "Account and costs"
_RUN = "Run"
_PAPER = "Paper account"
_DATA = "Data"
_DOWNLOADS = "Downloads"
_FILES = "Unusual files"
GROUPS = (_COMMON, _PAPER, _SELECTION, _SHORTS, _ACCOUNT, _RUN, _DATA, _DOWNLOADS, _FILES)

_BY_NAME = {
    _COMMON: "prices tickers selector param size rebalance weights start end out state broker",
    _SHORTS: "short exposure hedge borrow_bps",
    _DOWNLOADS: "history_start membership_url cache offline",
    _FILES: "columns date_order decimal encoding duplicates values factor_unit rate_unit",
}
_NAMED = {name: group for group, names in _BY_NAME.items() for name in names.split()}
# Any other option goes with the first of these models that has it, so a new one needs no entry.
_BY_MODEL = (
    (data.DataSettings, _DATA),
    (run.AccountSettings, _ACCOUNT),
    (run.SelectSettings, _SELECTION),
    (run.RunSettings, _RUN),
    (paper.PaperSettings, _PAPER),
)
_FEW_OPTIONS = 12


def grouped(names: list[str]) -> dict[str, list[str]]:
    """A command's own options, which are no settings, come first among the common ones."""
    groups: dict[str, list[str]] = {group: [] for group in GROUPS}
    groups[_COMMON] += [name for name in names if name not in DECLARED]
    for name, group in _NAMED.items():
        if name in names:
            groups[group].append(name)
    for name in names:
        if name in DECLARED and name not in _NAMED:
            group = next(group for model, group in _BY_MODEL if name in model.model_fields)
            groups[group].append(name)
    return {group: members for group, members in groups.items() if members}


class _GroupedCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        arguments, options = [], {}
        for parameter in self.params:
            if (row := parameter.get_help_record(ctx)) is None:
                continue
            if parameter.param_type_name == "argument":
                arguments.append(row)
            else:
                options[str(parameter.name)] = row
        if len(options) <= _FEW_OPTIONS:
            super().format_options(ctx, formatter)
            return
        sections = {"Arguments": arguments} if arguments else {}
        for group, names in grouped(list(options)).items():
            sections[group] = [options[name] for name in names]
        sections["Help"] = [("-h, --help", "Show this message and exit.")]
        for title, rows in sections.items():
            with formatter.section(title):
                formatter.write_dl(rows)


def group_help(app: typer.Typer) -> None:
    """Give grouped help to every command that `app` and its subcommands have so far."""
    for command in app.registered_commands:
        command.cls = _GroupedCommand
    for group in app.registered_groups:
        if group.typer_instance:
            group_help(group.typer_instance)
