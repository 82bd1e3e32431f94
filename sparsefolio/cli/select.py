"""`sparsefolio select`."""

import dataclasses
import math
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from sparsefolio.cli.console import progress_bars, say, show_table, warn
from sparsefolio.cli.options import Flags, RunFileArgument, with_flags
from sparsefolio.errors import SettingsError
from sparsefolio.settings.fields import Tag
from sparsefolio.settings.request import make_request
from sparsefolio.settings.run import PickSettings, RunSettings

if TYPE_CHECKING:
    from sparsefolio.running import Selected


@with_flags(PickSettings, Tag.SELECT, tolerating=[RunSettings])
def select(
    flags: Flags,
    run_file: RunFileArgument = None,
    month: Annotated[
        str | None,
        typer.Option(
            metavar="YYYY-MM", help="The window's month; by default the last complete one."
        ),
    ] = None,
    output: Annotated[
        Literal["table", "csv", "json"], typer.Option("--format", help="CSV takes one selector.")
    ] = "table",
    explain: Annotated[
        str | None,
        typer.Option(metavar="SYMBOL", help="Show why this stock was picked, or why it was not."),
    ] = None,
) -> None:
    """Show one period's picks, best first. Without --selector, the Bayes oracle's."""
    request = make_request(PickSettings, Tag.SELECT, flags, run_file)
    if output == "csv" and len(request.settings.selector) > 1:
        raise SettingsError("--format csv shows one selector. Name it with --selector.")

    from sparsefolio import running

    with progress_bars() as progress:
        selected = running.select(request, month, progress)
    warn(selected.warnings)
    if explain:
        _show_explanations(selected, explain, output)
    else:
        _show_picks(selected, output)


def _show_picks(selected: "Selected", output: str) -> None:
    from sparsefolio.decisions.selection import portfolio_table
    from sparsefolio.reports.text import csv_text, json_text, percent

    day, decisions = f"{selected.day:%Y-%m-%d}", selected.decisions
    tables = {name: portfolio_table(decision).reset_index() for name, decision in decisions.items()}
    if output == "json":
        picks = {name: table.to_dict("records") for name, table in tables.items()}
        say(json_text({"date": day, "picks": picks}).rstrip())
        return
    for name, table in tables.items():
        if output == "csv":
            say(csv_text(table).rstrip())
            continue
        say(f"{name} on {day}, from {len(decisions[name].eligible)} eligible stocks")
        rows = [
            (symbol, f"{score:.5g}", percent(weight, 2))
            for symbol, score, weight in table.to_numpy()
        ]
        show_table(("Symbol", "Score", "Weight"), rows)
        say()


def _show_explanations(selected: "Selected", symbol: str, output: str) -> None:
    import pandas as pd

    from sparsefolio.decisions.explanation import explain
    from sparsefolio.reports.text import csv_text, json_text

    day = f"{selected.day:%Y-%m-%d}"
    explanations = {
        policy.name: explain(selected.market, policy, selected.decisions[policy.name], symbol)
        for policy in selected.policies
    }
    if output == "json":
        by_selector = {name: dataclasses.asdict(why) for name, why in explanations.items()}
        say(json_text({"date": day, "explanations": by_selector}).rstrip())
        return
    for name, why in explanations.items():
        figures = {"rank": why.rank, "score": why.score, "weight": why.weight}
        rows = [*figures.items(), *why.figures.items()]
        if output == "csv":
            all_rows = [("symbol", why.symbol), ("outcome", why.outcome), *rows]
            say(csv_text(pd.DataFrame(all_rows, columns=["figure", "value"])).rstrip())
            continue
        say(f"{name} on {day}: {why.symbol} {why.outcome}.")
        if why.eligible:
            show_table(("Figure", "Value"), [(figure, _shown(value)) for figure, value in rows])
        say()


def _shown(value: object) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:.5g}"
    return str(value)
