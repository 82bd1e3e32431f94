"""`sparsefolio init`."""

from pathlib import Path
from typing import Annotated

import typer

from sparsefolio.cli.console import say
from sparsefolio.folders import write_new


def init(
    folder: Annotated[Path, typer.Argument(help="Where the run files go.")] = Path("runs"),
) -> None:
    """Write the ready run files. Files that are already there are kept."""
    from importlib import resources

    ready = resources.files("sparsefolio") / "runs"
    for source in sorted(ready.iterdir(), key=lambda file: file.name):
        path = folder / source.name
        say(f"{'wrote' if write_new(path, source.read_bytes()) else 'kept '} {path}")
    say(f"\nNext: sparsefolio backtest {folder / 'sample.toml'}")
