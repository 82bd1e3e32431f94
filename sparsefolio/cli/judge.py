"""`sparsefolio judge`."""

from pathlib import Path
from typing import Annotated

import typer

from sparsefolio.cli.backtest import finish
from sparsefolio.cli.console import progress_bars
from sparsefolio.cli.log import research_of
from sparsefolio.cli.options import Flags, output_folder, settings_from, with_flags
from sparsefolio.errors import SettingsError
from sparsefolio.folders import check_output
from sparsefolio.settings.fields import Tag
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
    from sparsefolio.feeds.sources import load_market
    from sparsefolio.feeds.track_records import read_track_record
    from sparsefolio.plugins.configuring import name_of
    from sparsefolio.records.outside import result_of_track_record

    settings = settings_from(JudgeSettings, Tag.JUDGE, None, flags, record=file)
    if settings.is_sample:
        raise SettingsError(
            "A record is judged against prices. Give --prices with its stocks and an index, or "
            "with an index fund alone."
        )
    name = name_of(file.name.partition(".")[0])
    out = output_folder(settings, None, name, "-judged")
    check_output(out)
    record, research = read_track_record(file, kind, settings), research_of(settings, out)
    with progress_bars() as progress:
        market = load_market(settings, progress, others={"record": file})
        result = result_of_track_record(market, name, record, settings, research, flags)
    finish(result, out, research)
