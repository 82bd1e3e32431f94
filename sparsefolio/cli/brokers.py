"""`sparsefolio brokers`."""

import inspect
from typing import Annotated

import typer

from sparsefolio.cli.console import say, warn
from sparsefolio.cli.options import Flags, with_flags
from sparsefolio.errors import PluginError
from sparsefolio.settings.fields import Tag, flag_name
from sparsefolio.settings.paper import LOCAL, BrokerSettings
from sparsefolio.settings.resolve import validated

app = typer.Typer(no_args_is_help=True, help="List and check the brokers for paper trading.")


@app.command("list")
def list_brokers() -> None:
    """Show every installed broker with its origin and its optional methods."""
    from sparsefolio.brokers.registry import OPTIONAL, find_broker
    from sparsefolio.plugins.loading import registrations

    say(f"{LOCAL}  (built in)\n    Fills by the backtest's cost model, and needs no account.")
    entries = registrations("brokers")
    for entry in entries:
        origin = "built in" if entry.is_built_in else f"{entry.package}, {entry.target}"
        say(f"{entry.name}  ({origin})")
        if [LOCAL, *(other.name for other in entries)].count(entry.name) > 1:
            say(f"    NAME CLASH; name this one as {entry.target}")
        try:
            target = find_broker(entry.target)
        except PluginError as error:
            say(f"    BROKEN: {error}")
            continue
        say("    " + (inspect.getdoc(target) or "No description.").splitlines()[0])
        if extras := [method for method in OPTIONAL if hasattr(target, method)]:
            say(f"    also has: {', '.join(extras)}")


@app.command()
@with_flags(BrokerSettings, Tag.BROKER_CHECK)
def check(
    flags: Flags,
    name: Annotated[str, typer.Argument(help="A name, module:object or file.py:object.")],
    symbol: Annotated[
        str | None,
        typer.Option(metavar="SYMBOL", help="A stock to ask about; by default a holding, or SPY."),
    ] = None,
) -> None:
    """Try a broker's methods without placing an order. Exits with 1 if one fails."""
    from sparsefolio.brokers.checks import run_checks, safeguards
    from sparsefolio.brokers.registry import open_broker

    settings = validated(BrokerSettings, flags)
    if name == LOCAL:
        warn(f"{flag_name(option)} has no effect without an outside broker." for option in flags)
        say("ok    the local broker has no connection; `sparsefolio paper check` tests its data")
        return
    broker, has_failed = open_broker(name, settings), False
    for result in run_checks(broker, symbol):
        say(f"{result.status:4}  {result.method}: {result.detail}")
        has_failed |= result.status == "FAIL"
    if has_failed:
        raise typer.Exit(1)
    say("\nSafeguards:")
    for result in safeguards(broker):
        say(f"{result.status:4}  {result.method}: {result.detail}")
