"""`sparsefolio select`."""

from typing import Annotated, Literal

import typer

from sparsefolio.cli.console import progress_bars, say, show_table, warn
from sparsefolio.cli.options import Flags, RunFileArgument, settings_from, with_flags
from sparsefolio.errors import SettingsError
from sparsefolio.notices import (
    gravest_first,
)
from sparsefolio.settings.fields import Tag
from sparsefolio.settings.run import PAPER_SELECTORS, PickSettings, RunSettings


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
    settings = settings_from(PickSettings, Tag.SELECT, run_file, flags)
    if "selector" not in settings.model_fields_set:
        settings = settings.model_copy(update={"selector": PAPER_SELECTORS[:1]})
    if output == "csv" and len(settings.selector) > 1:
        raise SettingsError("--format csv shows one selector. Name it with --selector.")

    from sparsefolio.decisions.configuring import policies_of, warn_unless_learning
    from sparsefolio.decisions.history import selection_warnings
    from sparsefolio.decisions.selection import (
        decide_as_in_a_backtest,
        decision_day,
        portfolio_table,
    )
    from sparsefolio.feeds.sources import load_market
    from sparsefolio.reports.text import csv_text, json_text, percent

    policies = policies_of(settings)
    warn_unless_learning(Tag.SELECT, flags, policies)
    with progress_bars() as progress:
        market = load_market(settings, progress)
        day = decision_day(market, month, policies[0].schedule, settings.calendar)
        decisions = {
            policy.name: decide_as_in_a_backtest(market, policy, day, settings.start, progress)
            for policy in policies
        }
    warn(
        gravest_first(
            text for p in policies for text in selection_warnings(market, p, decisions[p.name])
        )
    )
    if explain:
        from sparsefolio.cli.explanation import show_explanations

        show_explanations(market, policies, decisions, explain, output)
        return

    tables = {name: portfolio_table(decision).reset_index() for name, decision in decisions.items()}
    if output == "json":
        picks = {name: table.to_dict("records") for name, table in tables.items()}
        say(json_text({"date": f"{day:%Y-%m-%d}", "picks": picks}).rstrip())
        return
    for name, table in tables.items():
        if output == "csv":
            say(csv_text(table).rstrip())
            continue
        say(f"{name} on {day:%Y-%m-%d}, from {len(decisions[name].eligible)} eligible stocks")
        rows = [
            (symbol, f"{score:.5g}", percent(weight, 2))
            for symbol, score, weight in table.to_numpy()
        ]
        show_table(("Symbol", "Score", "Weight"), rows)
        say()
