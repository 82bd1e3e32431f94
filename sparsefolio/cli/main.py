"""The `sparsefolio` command, and the one place where errors become exit codes."""

import atexit
import gc
import io
import logging
import sys
from typing import Annotated

import typer

from sparsefolio.cli import (
    backtest,
    brokers,
    calibration,
    compare,
    data,
    init,
    judge,
    log,
    orders,
    paper,
    select,
    selectors,
    simulate,
    sweep,
    tables,
)
from sparsefolio.cli.console import failed_writes, say, tell
from sparsefolio.cli.option_groups import group_help
from sparsefolio.cli.repeats import WarningOfRepeats
from sparsefolio.errors import OutputError, SparsefolioError
from sparsefolio.version import __version__

INTERRUPTED = 130

app = typer.Typer(
    cls=WarningOfRepeats,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command()(backtest.backtest)
app.command()(select.select)
app.command()(orders.orders)
app.command()(sweep.sweep)
app.command()(judge.judge)
app.command()(compare.compare)
app.command()(init.init)
app.add_typer(log.app, name="log")
app.add_typer(data.app, name="data")
app.add_typer(selectors.app, name="selectors")
app.add_typer(paper.app, name="paper")
app.add_typer(brokers.app, name="brokers")
study = typer.Typer(
    no_args_is_help=True, help="Reproduce the paper, and measure the verdict's errors."
)
study.command()(tables.tables)
study.command()(simulate.simulate)
study.command()(calibration.verdict)
app.add_typer(study, name="study")
group_help(app)


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"sparsefolio {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Pick a few stocks each month, backtest them, and learn whether that beats chance.

    `sparsefolio backtest` runs the offline sample.
    """


class _Warnings(logging.Handler):
    """Shows each of the library's warnings once."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (text := record.getMessage()) not in self._shown:
            self._shown.add(text)
            tell(f"warning: {text}")


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A legacy Windows console cannot show every symbol's name.
            stream.reconfigure(errors="replace")
    # Left alone, the collector walks every imported module dozens of times, and again at exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    logging.getLogger("sparsefolio").handlers = [_Warnings()]
    try:
        app(arguments, prog_name="sparsefolio")
    except SparsefolioError as error:
        tell(f"error: {error}")
        sys.exit(error.exit_code)
    except SystemExit as stop:
        if stop.code == INTERRUPTED:
            tell("Interrupted. Earlier results are untouched; run the command again to go on.")
        if failed_writes and not stop.code:
            cause = failed_writes.pop().strerror
            tell(f"error: The work was done, but not all was printed: {cause}.")
            sys.exit(OutputError.exit_code)
        raise
