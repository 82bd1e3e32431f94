"""What the commands show: results on standard output, the rest on standard error."""

import os
import re
import sys
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from sparsefolio.notices import briefly
from sparsefolio.progress import Progress, silent

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
failed_writes: list[OSError] = []


def say(text: str = "") -> None:
    """Print a result."""
    _write_line(sys.stdout, text)


def say_wrapped(paragraph: str) -> None:
    say("\n" + textwrap.fill(paragraph, 90, break_on_hyphens=False))


def tell(text: str) -> None:
    """Print something that is no result, and so stays out of a pipe."""
    _write_line(sys.stderr, text)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        tell(f"warning: {warning}")


def warn_briefly(warnings: Sequence[str], rest_in: object) -> None:
    for line in briefly(warnings, rest_in):
        tell(line)


def show_table(header: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> None:
    """Print aligned columns, the first `left` of them flush left. No cell is ever cut short."""
    cells = [[str(cell) for cell in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    for row in cells:
        padded = [
            cell.ljust(width) if position < left else cell.rjust(width)
            for position, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        say("  ".join(padded).rstrip())


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """One bar per task while the block runs, if a person is watching."""
    if not sys.stderr.isatty():
        yield silent
        return
    from rich import console, progress

    bars = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    shown: dict[str, Any] = {}

    def advance(task: str, done: int, total: int) -> None:
        if task not in shown:
            shown[task] = bars.add_task(task, total=total)
        bars.update(shown[task], completed=done, total=total)

    with bars:
        yield advance


def _write_line(stream: TextIO, text: str) -> None:
    """A stream that takes no more, as after `| head`, must not keep a command from its work."""
    try:
        stream.write(_printable(text) + "\n")
        stream.flush()
    except OSError as error:
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        if not isinstance(error, BrokenPipeError):
            failed_writes.append(error)


def _printable(text: str) -> str:
    """Keep escape codes in a user's symbols from steering the terminal."""
    return _CONTROL_CHARACTERS.sub("?", text)
