"""`sparsefolio log`, and where the command line keeps the research log."""

import datetime as dt
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from sparsefolio.cli.console import say, say_wrapped, show_table
from sparsefolio.cli.options import RESULTS, option_text
from sparsefolio.errors import SettingsError
from sparsefolio.settings.fields import parse_date
from sparsefolio.settings.run import NO_LOG

_NAME = "research.sqlite"
# The logs of runs without --out, and of those with one such as `--out first`.
_USUAL = (RESULTS / _NAME, Path(_NAME))
_LogOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help=f"By default {_USUAL[0]}, or else ./{_NAME}.")
]

app = typer.Typer(invoke_without_command=True)


@app.callback()
def tries(context: typer.Context, log: _LogOption = None) -> None:
    """List the tries that the verdict counts, or seal the last years."""
    context.obj = log
    if context.invoked_subcommand:
        return
    from sparsefolio.numerics.formats import probability, signed
    from sparsefolio.verdict.research_log import read_tries

    path = _chosen(log)
    if not path.exists():
        raise SettingsError(
            f"There is no research log at {path}. A backtest of your own prices begins one beside "
            "its results' folder. Name it with --log."
        )
    made, worth = read_tries(path)
    rows = [
        [
            one["number"],
            one["made"][:16].replace("T", " "),
            one["name"],
            f"{one['first_day']} to {one['last_day']}",
            _differences(one, before),
            signed(one["lead"]),
            probability(one["p_value"]),
        ]
        for one, before in zip(made, [None, *made], strict=False)
    ]
    show_table(["Try", "When", "Selector", "Period", "What differed", "Lead", "p-value"], rows, 5)
    say_wrapped(
        f"Tries in {path}: {len(made):,}. Independent ones that they are worth: {worth:,.1f}. Each "
        f"p-value is that of its try alone. {_about_the_seal(path, made)}"
    )


@app.command()
def seal(
    context: typer.Context,
    day: Annotated[str, typer.Argument(metavar="DATE|none", help="The first sealed day.")],
    log: _LogOption = None,
) -> None:
    """Make later backtests and sweeps end before a day, until --open-holdout tests on the rest."""
    from sparsefolio.verdict.research_log import read_tries, write_seal

    try:
        first: Any = None if day.lower() == "none" else parse_date(day)
        if first and not dt.date(1700, 1, 1) < first < dt.date(2200, 1, 1):
            raise ValueError("no prices are of that year")
    except ValueError as error:
        raise SettingsError(f"The seal cannot be {day!r}: {error}.") from None
    path = _chosen(log or context.obj)
    write_seal(path, first)
    say(f"{path}: {_about_the_seal(path, read_tries(path)[0])}")
    if first and path.name == _NAME:
        say(
            f"It binds runs on your own prices whose results' folder is in {path.resolve().parent}."
        )
    if first:
        say(f"Give --log {path} to bind any run.")


def _chosen(log: Path | None) -> Path:
    if str(log) == NO_LOG:
        raise SettingsError(f"--log {NO_LOG} names no log. Give its file, or leave --log out.")
    if log is None:
        log = next((path for path in _USUAL if path.exists()), _USUAL[0])
        from sparsefolio.verdict.research import warn_of_other_logs

        warn_of_other_logs(log)
    return log.expanduser()


def _about_the_seal(path: Path, made: list[dict[str, Any]]) -> str:
    from sparsefolio.verdict.research_log import read_seal

    if (day := read_seal(path)) is None:
        return "No years are sealed."
    saw = [one for one in made if one["last_day"] >= str(day)]
    openings = {one["made"] for one in saw if one["is_opening"]}
    return (
        f"The years from {day} on are sealed. Openings: {len(openings)}. Tries that saw those "
        f"years without one: {sum(not one['is_opening'] for one in saw):,}."
    )


def _differences(one: Mapping[str, Any], before: Mapping[str, Any] | None) -> str:
    """From the try before it; for the first, from the defaults."""
    now, then = one["settings"], before["settings"] if before else {}
    changes = [
        f"{name}={option_text(now[name]) if name in now else 'default'}"
        for name in now | then
        if now.get(name) != then.get(name)
    ]
    if one["is_opening"]:
        changes.insert(0, "opened the seal")
    if before and one["name"] != before["name"]:
        changes.insert(0, "the selector")
    if before and not changes:
        is_same_period = all(one[key] == before[key] for key in ("first_day", "last_day"))
        return "a plugin or the data" if is_same_period else "the period"
    return ", ".join(changes)
