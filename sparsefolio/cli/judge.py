"""`sparsefolio judge`."""

from pathlib import Path
from typing import Annotated

import typer

from sparsefolio.cli.backtest import show_and_save
from sparsefolio.cli.console import progress_bars
from sparsefolio.cli.options import Flags, with_flags, with_output_folder
from sparsefolio.settings.fields import Tag
from sparsefolio.settings.request import make_request
from sparsefolio.settings.run import JudgeSettings, RecordKind


@with_flags(JudgeSettings, Tag.JUDGE)
def judge(
    flags: Flags,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Dated values, returns or weights.")],
    kind: Annotated[
        RecordKind | None, typer.Option(help="What the file holds, where that is unclear.")
    ] = None,
) -> None:
    """Give the verdict on a track record from anywhere: a fund, an account, another tool."""
    from sparsefolio import running

    request = make_request(JudgeSettings, Tag.JUDGE, flags, record=file)
    run = with_output_folder(request, f"{running.record_name(file)}-judged")
    with progress_bars() as progress:
        result = running.judge(run, kind, progress)
    show_and_save(result, run)
