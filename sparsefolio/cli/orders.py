"""`sparsefolio orders`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from sparsefolio.cli.console import progress_bars, say, show_table, tell, warn
from sparsefolio.cli.options import Flags, RunFileArgument, with_flags
from sparsefolio.errors import SettingsError
from sparsefolio.settings.fields import Tag
from sparsefolio.settings.paper import OrderSettings
from sparsefolio.settings.request import make_request
from sparsefolio.settings.run import RunSettings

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
    request = make_request(OrderSettings, Tag.ORDERS, flags, run_file, holdings=holdings)

    from sparsefolio import running
    from sparsefolio.reports.text import csv_text, json_text

    with progress_bars() as progress:
        selector, order_list = running.orders(request, month, progress)
    warn(order_list.warnings)
    if output == "csv":
        tell(_holdings_text(order_list))
        say(csv_text(order_list.table).rstrip())
    elif output == "json":
        say(json_text(_as_json(order_list)).rstrip())
    else:
        say(_holdings_text(order_list) + "\n")
        _show_orders(selector, order_list)


def _as_json(order_list: "OrderList") -> dict[str, object]:
    return {
        "date": str(order_list.decided),
        "prices_date": str(order_list.priced),
        "orders": order_list.table.to_dict("records"),
        "cash_left": round(order_list.cash_left, 2),
        "holdings": order_list.table.attrs["holdings"],
        "holdings_value": round(float(order_list.holdings["value"].sum()), 2),
    }


def _show_orders(selector: str, order_list: "OrderList") -> None:
    from sparsefolio.reports.text import number

    say(f"{selector}'s picks of {order_list.decided}, at the closes of {order_list.priced}")
    rows = [
        (symbol, f"{shares:+,.12g}", number(price, 4), number(value))
        for symbol, shares, price, value in order_list.table.itertuples(index=False)
    ]
    show_table(("Symbol", "Shares", "Price", "Value"), rows)
    say(f"\nCash afterwards, less the estimated costs: {number(order_list.cash_left)}")


def _holdings_text(order_list: "OrderList") -> str:
    """What was read, for a person to compare with the account."""
    from sparsefolio.reports.text import number

    holdings, day = order_list.holdings, order_list.priced
    lines = [f"Holdings as read, at the closes of {day}. Compare them with your account."]
    width = max(map(len, holdings["symbol"]), default=0)
    for symbol, shares, price, value in holdings.itertuples(index=False):
        if math.isnan(price):
            worth = "left alone"
        else:
            worth = f"at {number(price, 4):>10} = {number(value):>12}"
        lines.append(f"  {symbol:<{width}} {shares:>12,.12g} shares {worth}")
    lines.append(f"Value of the holdings: {number(holdings['value'].sum())}")
    return "\n".join(lines)
