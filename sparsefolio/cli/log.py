"""`sparsefolio log`."""

import datetime as dt
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sparsefolio.cli.console import say, say_wrapped, show_table, warn
from sparsefolio.cli.options import option_text
from sparsefolio.errors import SettingsError
from sparsefolio.settings.fields import parse_date
from sparsefolio.settings.run import NO_LOG
from sparsefolio.verdict.finding_logs import (
    LOG_NAME,
    USUAL_LOG,
    about_the_others,
    log_flag,
    logs_near,
)

if TYPE_CHECKING:
    from sparsefolio.verdict.research_log import LoggedTry

_HEADER = ("Try", "When", "Selector", "Period", "What differed", "Lead", "p-value", "Family")
_LogOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="By default the nearest log at or above this folder."),
]

app = typer.Typer(invoke_without_command=True)


@app.callback()
def list_tries(context: typer.Context, log: _LogOption = None) -> None:
    """List the tries that the verdict counts, or seal the last years."""
    context.obj = log
    if context.invoked_subcommand:
        return
    from sparsefolio.numerics.formats import probability, signed
    from sparsefolio.verdict.research_log import read_tries

    path = _chosen(log)
    if not path.exists():
        raise SettingsError(
            f"There is no research log at {path}. A backtest of your own prices begins one, and "
            "says where. Name it with --log."
        )
    tries, worth = read_tries(path)
    rows = [
        [
            logged.number,
            logged.made[:16].replace("T", " "),
            logged.name,
            f"{logged.first_day} to {logged.last_day}",
            _differences(logged, previous),
            signed(logged.lead),
            probability(logged.p_value),
            logged.family,
        ]
        for logged, previous in zip(tries, [None, *tries], strict=False)
    ]
    show_table(_HEADER, rows, left=5)
    say_wrapped(
        f"Tries in {path}: {len(tries):,}. Independent ones that they are worth: {worth:,.1f}. "
        "Each p-value is that of its try alone. A family is the variations of one idea, and has "
        f"the number of its first try. {_about_the_seal(path, tries)}"
    )


@app.command()
def seal(
    context: typer.Context,
    day: Annotated[str, typer.Argument(metavar="DATE|none", help="The first sealed day.")],
    log: _LogOption = None,
) -> None:
    """Make later backtests and sweeps end before a day, until --open-holdout tests on the rest."""
    from sparsefolio.verdict.research_log import read_tries, write_seal

    first_sealed = None if day.lower() == "none" else _parsed_day(day)
    path = _chosen(log or context.obj)
    write_seal(path, first_sealed)
    tries, _ = read_tries(path)
    say(f"{path}: {_about_the_seal(path, tries)}")
    if first_sealed is None:
        return
    if path.name == LOG_NAME:
        folder = Path(str(path.resolve()).removesuffix(str(USUAL_LOG)).removesuffix(LOG_NAME))
        say(f"It binds the commands that run on your own prices in or under {folder}.")
    say(f"Give {log_flag(path)} to bind any run.")


def _parsed_day(text: str) -> dt.date:
    try:
        day = parse_date(text)
    except ValueError as error:
        raise SettingsError(f"The seal cannot be {text!r}: {error}.") from None
    if not (isinstance(day, dt.date) and 1700 <= day.year < 2200):
        raise SettingsError(f"The seal cannot be {text!r}: no prices are of that year.")
    return day


def _chosen(log: Path | None) -> Path:
    if str(log) == NO_LOG:
        raise SettingsError(f"--log {NO_LOG} names no log. Give its file, or leave --log out.")
    if log is not None:
        return log.expanduser()
    # A backtest without --out looks in the same order.
    found = logs_near(USUAL_LOG)
    if not found:
        return USUAL_LOG
    warn(about_the_others(found[0], found))
    return found[0]


def _about_the_seal(path: Path, tries: Sequence["LoggedTry"]) -> str:
    from sparsefolio.verdict.research_log import read_seal

    day = read_seal(path)
    if day is None:
        return "No years are sealed."
    saw_them = [logged for logged in tries if logged.last_day >= str(day)]
    openings = {logged.made for logged in saw_them if logged.is_opening}
    without_opening = sum(not logged.is_opening for logged in saw_them)
    return (
        f"The years from {day} on are sealed. Openings: {len(openings)}. Tries that saw those "
        f"years without one: {without_opening:,}."
    )


def _differences(logged: "LoggedTry", previous: "LoggedTry | None") -> str:
    """How a try differs from the one before it, or the first from the defaults."""
    now = logged.settings
    before = previous.settings if previous else {}
    changes = []
    if previous and logged.name != previous.name:
        changes.append("the selector")
    if logged.is_opening:
        changes.append("opened the seal")
    for name in now | before:
        if now.get(name) != before.get(name):
            changes.append(f"{name}={option_text(now[name]) if name in now else 'default'}")
    if changes or previous is None:
        return ", ".join(changes)
    is_same_period = (logged.first_day, logged.last_day) == (previous.first_day, previous.last_day)
    return "a plugin or the data" if is_same_period else "the period"
