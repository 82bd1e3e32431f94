"""`sparsefolio paper`."""

import math
import re
import shlex
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sparsefolio.cli.console import progress_bars, say, say_wrapped, show_table, tell, warn
from sparsefolio.cli.options import Flags, RunFileArgument, with_flags
from sparsefolio.errors import NeedsAttentionError, SettingsError, TryLaterError
from sparsefolio.settings.fields import Tag
from sparsefolio.settings.paper import LOCAL, LedgerPlace, PaperSettings
from sparsefolio.settings.request import checked_run_file
from sparsefolio.settings.resolve import validated
from sparsefolio.settings.run import RunSettings
from sparsefolio.settings.run_file import read_run_file

if TYPE_CHECKING:
    from sparsefolio.paper.ledger import Ledger
    from sparsefolio.paper.remembering import GivenOptions

app = typer.Typer(no_args_is_help=True, help="Trade a run file forward, on paper.")

# Short naps keep the time right on a machine that was suspended.
_NAP_SECONDS = 60


@app.command()
@with_flags(PaperSettings, Tag.PAPER, tolerating=[RunSettings])
def run(
    flags: Flags,
    run_file: RunFileArgument = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the orders and send none.")
    ] = False,
    follow: Annotated[
        bool, typer.Option("--follow", help="Keep going by the exchange's calendar.")
    ] = False,
    forget: Annotated[
        list[str] | None,
        typer.Option(metavar="OPTION", help="Drop a flag that the ledger remembers, such as fund."),
    ] = None,
) -> None:
    """Do whatever is due, then exit. The ledger remembers the options for later runs.

    Exit codes: 0 done, 75 unfinished but a later run carries on, 2 or 3 a person is needed.
    """
    given, folder = _given(run_file, flags, forget or ()), _folder(run_file, flags)
    if follow and (dry_run or "as_of" in flags | (given.run_file or {})):
        raise SettingsError(
            "--follow trades in real time, so it cannot go with --dry-run or --as-of."
        )
    with _advice_for(run_file, flags):
        if follow:
            _follow(given, folder)
        else:
            _run_once(given, folder, dry_run)


@app.command()
@with_flags(LedgerPlace, Tag.LEDGER, tolerating=[PaperSettings])
def status(flags: Flags, run_file: RunFileArgument = None) -> None:
    """Show holdings against targets, open orders and the next action, as of the last run."""
    from sparsefolio.cli.paper_views import show_status

    with _existing(_folder(run_file, flags)) as ledger:
        show_status(ledger)


@app.command()
@with_flags(PaperSettings, Tag.PAPER)
def check(flags: Flags, run_file: RunFileArgument = None) -> None:
    """Test the keys, the data and the clock without trading."""
    from sparsefolio.paper.session import paper_account

    given, folder = _given(run_file, flags), _folder(run_file, flags)
    with (
        _advice_for(run_file, flags),
        paper_account(folder, given, copy=True) as opened,
        opened.new_options(),
    ):
        for passed in opened.account.check():
            say(f"ok  {passed}")


@app.command()
@with_flags(PaperSettings, Tag.PAPER)
def resolve(
    flags: Flags,
    run_file: RunFileArgument = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what would be done, and change nothing.")
    ] = False,
    adopt: Annotated[
        str,
        typer.Option(
            metavar="SYMBOLS",
            help="After restoring a backup: the stocks whose changes are the strategy's own "
            "trades. Write AAA=40 if you traded AAA too, and 40 of its shares are now yours.",
        ),
    ] = "",
    other_cash: Annotated[
        float | None,
        typer.Option(metavar="AMOUNT", help="The account's cash that is not the strategy's."),
    ] = None,
    write_off: Annotated[
        bool, typer.Option("--write-off", help="Count what is held apart as lost for good.")
    ] = False,
) -> None:
    """Settle what stopped a run, by taking the broker's and the data's side. Sends no order."""
    from sparsefolio.paper.account import Instructions
    from sparsefolio.paper.session import resolve_account

    given, folder = _given(run_file, flags), _folder(run_file, flags)
    if other_cash is not None and not math.isfinite(other_cash):
        raise SettingsError(f"--other-cash takes an amount, not {other_cash}.")
    instructions = Instructions(_adopted(adopt), other_cash, write_off)
    with _existing(folder), _advice_for(run_file, flags):
        done = resolve_account(folder, given, instructions, dry=dry_run)
    say("\n".join(done) or "There is nothing to resolve.")
    if dry_run:
        say("Dry run: nothing was saved.")
    elif done:
        tell(f"`sparsefolio paper undo {_place(run_file, flags)}".rstrip() + "` takes this back.")


@app.command()
@with_flags(LedgerPlace, Tag.LEDGER, tolerating=[PaperSettings])
def undo(flags: Flags, run_file: RunFileArgument = None) -> None:
    """Take the last resolve back."""
    from sparsefolio.paper.session import undo_resolve

    folder = _folder(run_file, flags)
    with _existing(folder):
        session = undo_resolve(folder)
    say(f"The ledger is as it was before the last resolve. The next run goes on from {session}.")


@app.command()
@with_flags(LedgerPlace, Tag.LEDGER, tolerating=[PaperSettings])
def report(
    flags: Flags,
    run_file: RunFileArgument = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default report/ in the ledger's folder.")
    ] = None,
    pages: Annotated[bool, typer.Option("--report/--no-report", help="Make the pages.")] = True,
) -> None:
    """Give the verdict, the gap to a backtest of the same days, and the tearsheet."""
    from sparsefolio.paper.report import write_paper_report
    from sparsefolio.reports.text import number, percent

    folder = _folder(run_file, flags)
    out = out or folder / "report"
    with _existing(folder) as ledger:
        written = write_paper_report(ledger, folder, out, pages=pages)
    warn(written.warnings)
    show_table(
        ("", "Return", "Volatility", "Sharpe", "Drawdown"),
        [
            (
                name,
                percent(figures["total_return"], 2),
                percent(figures["volatility"]),
                number(figures["sharpe"]),
                percent(figures["max_drawdown"]),
            )
            for name, figures in written.figures.items()
        ],
    )
    say(
        f"\nSlippage from the open: {number(written.realised_slippage, 1)} bp realised, "
        f"{number(written.model_slippage, 1)} bp in the model. From the price when the order was "
        f"sized: {number(written.slippage_from_quotes, 1)} bp."
    )
    if written.gap:
        say_wrapped(written.gap.sentence)
    if written.result:
        say_wrapped(written.result.verdict)
    page = "report.html" if written.result else "tearsheet.html"
    tell(f"\nResults: {out / page if pages else out}")


def _adopted(text: str) -> dict[str, float | None]:
    """`--adopt` by symbol: the shares that are the owner's, or None if no number was given."""
    owners_shares: dict[str, float | None] = {}
    for part in filter(None, map(str.strip, text.split(","))):
        match = re.fullmatch(r"([^=]+?)(?:\s*=\s*(\d+\.?\d*))?", part)
        if match is None:
            raise SettingsError(f"--adopt takes stocks as AAA or AAA=40, not {part!r}.")
        symbol, shares = match.groups()
        owners_shares[symbol] = float(shares) if shares else None
    return owners_shares


def _run_once(given: "GivenOptions", folder: Path, dry: bool) -> None:
    from sparsefolio.cli.paper_views import run_view
    from sparsefolio.paper.session import run_account

    with progress_bars() as progress:
        run_account(folder, given, progress, lambda ledger: run_view(ledger, dry=dry), dry=dry)


def _follow(given: "GivenOptions", folder: Path) -> None:
    from sparsefolio.market import calendar
    from sparsefolio.paper.schedule import next_wake
    from sparsefolio.paper.session import current_settings

    while True:
        retry = False
        try:
            _run_once(given, folder, dry=False)
        except TryLaterError as error:
            warn([str(error)])
            retry = True
        settings = current_settings(folder, given)
        at_open = settings.broker != LOCAL
        wake = next_wake(calendar.now(), settings.calendar, at_open=at_open, retry=retry)
        tell(f"Sleeping until {wake.astimezone():%Y-%m-%d %H:%M %Z}.")
        while (left := (wake - calendar.now()).total_seconds()) > 0:
            time.sleep(min(left, _NAP_SECONDS))


def _given(run_file: Path | None, flags: Flags, forget: Sequence[str] = ()) -> "GivenOptions":
    from sparsefolio.paper.remembering import GivenOptions

    stored = checked_run_file(run_file, flags)
    if run_file is None:
        return GivenOptions(None, flags, forget)
    options = {
        name: value for name, value in stored.options.items() if name in PaperSettings.model_fields
    }
    return GivenOptions(options | stored.paper, flags, forget)


def _folder(run_file: Path | None, flags: Flags) -> Path:
    """The ledger's folder. By default it is beside the run file, as cron may start anywhere."""
    named = flags.get("state")
    if named is None and run_file:
        named = read_run_file(run_file).paper.get("state")
    if state := validated(LedgerPlace, {"state": named}).state:
        return state
    if run_file:
        return run_file.parent / "paper" / run_file.stem
    return Path("runs", "paper", "sample")


def _place(run_file: Path | None, flags: Flags) -> str:
    """The arguments that lead to the same ledger."""
    words = [str(run_file)] if run_file else []
    return shlex.join(words + (["--state", flags["state"]] if "state" in flags else []))


@contextmanager
def _advice_for(run_file: Path | None, flags: Flags) -> Iterator[None]:
    """Makes the command that an error advises fit this account."""
    try:
        yield
    except NeedsAttentionError as error:
        command = f"paper resolve {_place(run_file, flags)}".rstrip()
        raise NeedsAttentionError(str(error).replace("paper resolve", command)) from error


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
