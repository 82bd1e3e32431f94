"""Loading the Market that a run's settings describe."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from sparsefolio.feeds.assembly import Inputs, assemble
from sparsefolio.feeds.bars import merge_quotes
from sparsefolio.feeds.layouts import read_quotes
from sparsefolio.feeds.market import Market
from sparsefolio.feeds.membership import read_membership
from sparsefolio.feeds.parquet import parquet_table
from sparsefolio.feeds.roles import Wishes
from sparsefolio.feeds.sample import SMALL_SAMPLE, sample_table
from sparsefolio.feeds.table import Table, table_from_frame
from sparsefolio.progress import Progress, silent
from sparsefolio.settings.data import DataSettings


def load_market(settings: DataSettings, progress: Progress = silent) -> Market:
    """Read the sources and align them."""
    tables = [_table(path) for path in settings.prices] or [sample_table()]
    pieces = [piece for table in tables for piece in read_quotes(table, settings)]
    if settings.is_sample:
        pieces = [replace(piece, dividends=True) for piece in pieces]
    bars = merge_quotes(pieces)
    del pieces
    wishes = Wishes(settings.factors, settings.benchmark, settings.fund, settings.exclude)
    members = read_membership(_table(Path(settings.membership))) if settings.membership else None
    rate = None if settings.risk_free is None else float(settings.risk_free)
    return assemble(Inputs(bars, wishes, None, rate, members, [SMALL_SAMPLE] * settings.is_sample))


def _table(path: Path) -> Table:
    if path.suffix == ".parquet":
        return parquet_table(path, str(path), path.stem)
    return table_from_frame(pd.read_csv(path), str(path), path.stem)
