"""`sparsefolio orders`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from sparsefolio.cli.console import progress_bars, say, show_table, tell, warn
from sparsefolio.cli.options import Flags, RunFileArgument, settings_from, with_flags
from sparsefolio.errors import SettingsError
from sparsefolio.settings.fields import Tag
from sparsefolio.settings.paper import OrderSettings
from sparsefolio.settings.run import PAPER_SELECTORS, RunSettings

if TYPE_CHECKING:
    from sparsefolio.strategies.order_list import OrderList


@with_flags(OrderSettings, Tag.ORDERS, tolerating=[RunSettings])
def orders(
    flags: Flags,
    run_file: RunFileArgument = None,
    holdings: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The account's positions: symbol,shares, or an export."),
    ] = None,
    month: Annotated[
        str | None,
        typer.Option(metavar="YYYY-MM", help="The decision's month; by default the last complete."),
    ] = None,
    output: Annotated[
        Literal["table", "csv", "json"], typer.Option("--format", help="How to print them.")
    ] = "table",
) -> None:
    """List the orders that turn your holdings into the picks, to place by hand. Sends nothing."""
    if holdings is None:
        raise SettingsError(
            "Give the account's positions with --holdings FILE. For an account without any, the "
            "file is the one line symbol,shares."
        )
    # A run file's cash is what a backtest starts with, not what the account has now.
    settings = settings_from(
        OrderSettings, Tag.ORDERS, run_file, {"cash": 0} | flags, holdings=holdings
    )
    if "selector" not in settings.model_fields_set:
        settings = settings.model_copy(update={"selector": PAPER_SELECTORS[:1]})
    if len(settings.selector) > 1:
        raise SettingsError("An account trades one selector. Name it with --selector.")

    from sparsefolio.decisions.configuring import policies_of, warn_unless_learning
    from sparsefolio.feeds.holdings import read_holdings
    from sparsefolio.feeds.renames import load_renames
    from sparsefolio.feeds.sources import load_market
    from sparsefolio.reports.text import csv_text, json_text, number
    from sparsefolio.strategies.order_list import list_orders

    (policy,) = policies_of(settings)
    warn_unless_learning(Tag.ORDERS, flags, [policy])
    held, warnings = read_holdings(holdings, settings)
    warn(warnings)
    with progress_bars() as progress:
        renames = load_renames(settings)
        market = load_market(settings, progress, others={"holdings": holdings})
        made = list_orders(market, policy, held, settings, month, renames.current_symbol)
    warn(made.warnings)
    if output == "csv":
        tell("\n".join(_holdings_lines(made)))
        say(csv_text(made.table).rstrip())
    elif output == "json":
        days = {"date": str(made.decided), "prices_date": str(made.priced)}
        listed = {"orders": made.table.to_dict("records"), "cash_left": round(made.cash_left, 2)}
        value = round(float(made.holdings["value"].sum()), 2)
        read = {"holdings": made.table.attrs["holdings"], "holdings_value": value}
        say(json_text(days | listed | read).rstrip())
    else:
        say("\n".join(_holdings_lines(made)) + "\n")
        say(f"{policy.name}'s picks of {made.decided}, at the closes of {made.priced}")
        rows = [
            (symbol, f"{shares:+,.12g}", number(price, 4), number(value))
            for symbol, shares, price, value in made.table.itertuples(index=False)
        ]
        show_table(("Symbol", "Shares", "Price", "Value"), rows)
        say(f"\nCash afterwards, less the estimated costs: {number(made.cash_left)}")


def _holdings_lines(made: "OrderList") -> list[str]:
    """What was read, for a person to compare with the account."""
    from sparsefolio.reports.text import number

    lines = [f"Holdings as read, at the closes of {made.priced}. Compare them with your account."]
    width = max(map(len, made.holdings["symbol"]), default=0)
    for symbol, shares, price, value in made.holdings.itertuples(index=False):
        worth = (
            "left alone"
            if math.isnan(price)
            else f"at {number(price, 4):>10} = {number(value):>12}"
        )
        lines.append(f"  {symbol:<{width}} {shares:>12,.12g} shares {worth}")
    return [*lines, f"Value of the holdings: {number(made.holdings['value'].sum())}"]
