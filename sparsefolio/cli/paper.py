"""`sparsefolio paper`."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sparsefolio.cli.console import progress_bars, say, show_table, tell, warn
from sparsefolio.cli.options import Flags, RunFileArgument, open_run_file, settings_from, with_flags
from sparsefolio.errors import NeedsAttentionError, SettingsError, TryLaterError
from sparsefolio.progress import silent
from sparsefolio.settings.paper import LedgerPlace, PaperSettings
from sparsefolio.settings.resolve import validated
from sparsefolio.settings.run import RunSettings

if TYPE_CHECKING:
    from sparsefolio.paper.ledger import Ledger

app = typer.Typer(no_args_is_help=True, help="Trade a run file forward, on paper.")

# Short naps keep the time right on a machine that was suspended.
_NAP_SECONDS = 60


@app.command()
@with_flags(PaperSettings, tolerating=[RunSettings])
def run(
    flags: Flags,
    run_file: RunFileArgument = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the orders and send none.")
    ] = False,
    follow: Annotated[
        bool, typer.Option("--follow", help="Keep going by the exchange's calendar.")
    ] = False,
) -> None:
    """Do whatever is due, then exit.

    Exit codes: 0 done, 75 unfinished but a later run carries on, 2 or 3 a person is needed.
    """
    settings, folder = _settings(run_file, flags)
    if follow and (dry_run or settings.as_of):
        raise SettingsError(
            "--follow trades in real time, so it cannot go with --dry-run or --as-of."
        )
    try:
        if follow:
            _follow(settings, folder)
        else:
            _run_once(settings, folder, dry_run)
    except NeedsAttentionError as error:
        command = ["paper resolve", *filter(None, [run_file])]
        command += ["--state", settings.state] if settings.state else []
        raise NeedsAttentionError(
            str(error).replace("paper resolve", " ".join(map(str, command)))
        ) from error


@app.command()
@with_flags(LedgerPlace, tolerating=[PaperSettings])
def status(flags: Flags, run_file: RunFileArgument = None) -> None:
    """Show holdings against targets, open orders and the next action, as of the last run."""
    from sparsefolio.cli.paper_views import show_status

    with _existing(_folder(run_file, validated(LedgerPlace, flags).state)) as ledger:
        show_status(ledger)


@app.command()
@with_flags(PaperSettings)
def check(flags: Flags, run_file: RunFileArgument = None) -> None:
    """Test the keys, the data and the clock without trading."""
    from sparsefolio.paper.session import paper_account

    settings, folder = _settings(run_file, flags)
    with paper_account(folder, settings, silent, dry=True) as (account, _):
        for passed in account.check():
            say(f"ok  {passed}")


@app.command()
@with_flags(PaperSettings)
def resolve(flags: Flags, run_file: RunFileArgument = None) -> None:
    """Settle what stopped a run, by taking the broker's and the data's side. Sends no order."""
    from sparsefolio.paper.session import paper_account

    settings, folder = _settings(run_file, flags)
    with _existing(folder), paper_account(folder, settings, silent, dry=False) as (account, _):
        say("\n".join(account.resolve()) or "There is nothing to resolve.")


@app.command()
@with_flags(LedgerPlace, tolerating=[PaperSettings])
def report(
    flags: Flags,
    run_file: RunFileArgument = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default report/ in the ledger's folder.")
    ] = None,
    pages: Annotated[bool, typer.Option("--report/--no-report", help="Make the tearsheet.")] = True,
) -> None:
    """Make the tearsheet, and show realised slippage against the model."""
    from sparsefolio.paper.report import write_paper_report
    from sparsefolio.reports.text import number, percent

    folder = _folder(run_file, validated(LedgerPlace, flags).state)
    out = out or folder / "report"
    with _existing(folder) as ledger:
        made = write_paper_report(ledger, out, pages=pages)
    warn(made.warnings)
    show_table(
        ("", "Return", "Volatility", "Sharpe", "Drawdown"),
        [
            (
                name,
                percent(f["total_return"], 2),
                percent(f["volatility"]),
                number(f["sharpe"]),
                percent(f["max_drawdown"]),
            )
            for name, f in made.figures.items()
        ],
    )
    say(
        f"\nSlippage from the open: {number(made.realised_slippage, 1)} bp realised, "
        f"{number(made.model_slippage, 1)} bp in the model. From the price when the order was "
        f"sized: {number(made.slippage_from_quotes, 1)} bp."
    )
    tell(f"\nResults: {out / 'tearsheet.html' if pages else out}")


def _run_once(settings: PaperSettings, folder: Path, dry: bool) -> str:
    """Shows what was done even when the run then stops, and gives the broker's name."""
    from sparsefolio.cli.paper_views import ledger_snapshot, show_run
    from sparsefolio.paper.account import RunSummary
    from sparsefolio.paper.session import note_settings, paper_account

    outcome = RunSummary()
    with progress_bars() as progress, paper_account(folder, settings, progress, dry=dry) as opened:
        account, ledger = opened
        before = ledger_snapshot(ledger)
        try:
            account.run(outcome, dry=dry)
        finally:
            ledger.reload()
            if not ledger.is_new:
                note_settings(ledger, settings)
                show_run(ledger, before, outcome, dry=dry)
        return ledger.state.broker


def _follow(settings: PaperSettings, folder: Path) -> None:
    from sparsefolio.market import calendar
    from sparsefolio.paper.schedule import next_wake

    while True:
        try:
            at_open, retry = _run_once(settings, folder, dry=False) != "local", False
        except TryLaterError as error:
            warn([str(error)])
            at_open = retry = True
        wake = next_wake(calendar.now(), at_open=at_open, retry=retry)
        tell(f"Sleeping until {wake.astimezone():%Y-%m-%d %H:%M %Z}.")
        while (left := (wake - calendar.now()).total_seconds()) > 0:
            time.sleep(min(left, _NAP_SECONDS))


def _settings(run_file: Path | None, flags: Flags) -> tuple[PaperSettings, Path]:
    settings = settings_from(PaperSettings, run_file, flags)
    if "start" not in flags.keys() | open_run_file(run_file).options.keys():
        settings = settings.model_copy(update={"start": None})
    return settings, _folder(run_file, settings.state)


def _folder(run_file: Path | None, state: Path | None) -> Path:
    """Beside the run file, since cron may start in any folder."""
    if state:
        return state
    return (
        run_file.parent / "paper" / run_file.stem if run_file else Path("runs", "paper", "sample")
    )


@contextmanager
def _existing(folder: Path) -> Iterator["Ledger"]:
    from sparsefolio.paper.ledger import open_ledger

    with open_ledger(folder, copy=True) as ledger:
        if ledger.is_new:
            raise SettingsError(
                f"There is no paper account in {folder}. Start one with `sparsefolio paper run`, "
                "or say where it is with --state."
            )
        yield ledger
