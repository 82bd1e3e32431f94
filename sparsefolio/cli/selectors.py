"""`sparsefolio selectors`."""

import inspect
from pathlib import Path
from typing import Annotated

import typer

from sparsefolio.cli.console import say
from sparsefolio.errors import PluginError
from sparsefolio.settings.resolve import validated
from sparsefolio.settings.run import SelectionSettings

app = typer.Typer(no_args_is_help=True, help="List, write and check selectors.")


@app.command("list")
def list_selectors() -> None:
    """Show every installed selector with its settings and origin."""
    from sparsefolio.plugins.loading import registrations
    from sparsefolio.selectors.registry import find_selector

    entries = registrations("selectors")
    for entry in entries:
        origin = "built in" if entry.is_built_in else f"{entry.package}, {entry.target}"
        say(f"{entry.name}  ({origin})")
        for rival in entries:
            if rival.name == entry.name and rival is not entry:
                say(f"    NAME CLASH with {rival.package}; name this one as {entry.target}")
        try:
            plugin = find_selector(entry.target)
        except PluginError as error:
            say(f"    BROKEN: {error}")
            continue
        say("    " + (inspect.getdoc(plugin.target) or "No description.").splitlines()[0])
        settings = [
            f"{name} (required)"
            if setting.default is setting.empty
            else f"{name}={setting.default}"
            for name, setting in plugin.settings.items()
        ]
        if months := getattr(plugin.target, "lookback_months", None):
            say(f"    window: {months} months")
        if months := getattr(plugin.target, "history_months", None):
            say(f"    history: {months} months")
        if settings:
            say(f"    settings: {', '.join(settings)}")


@app.command()
def new(
    name: Annotated[str, typer.Argument(help="Such as my-selector.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The package's folder; by default NAME.")
    ] = None,
) -> None:
    """Write a small installable plugin package with a passing test."""
    from sparsefolio.selectors.scaffold import write_selector_package

    folder = out or Path(name)
    for path in write_selector_package(name, folder):
        say(f"wrote {path}")
    say(f'\nNext:\n  pip install -e "{folder.resolve()}"')
    say(f"  sparsefolio selectors check {name}\n  sparsefolio backtest --selector {name}")


@app.command()
def check(
    name: Annotated[str, typer.Argument(help="A name, module:object or file.py:object.")],
    param: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="A setting of the selector.")
    ] = None,
    data: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="Fields for window.data; without it, they are simulated."
        ),
    ] = None,
) -> None:
    """Check a selector on simulated windows. Exits with 1 if it fails."""
    from sparsefolio.decisions.selector_checks import run_checks

    has_failed = False
    settings = validated(SelectionSettings, {"param": param or []}).param
    for outcome in run_checks(name, settings, data or ()):
        say(
            f"FAIL  {outcome.check}: {outcome.fault}" if outcome.fault else f"ok    {outcome.check}"
        )
        has_failed |= bool(outcome.fault)
    if has_failed:
        raise typer.Exit(1)
