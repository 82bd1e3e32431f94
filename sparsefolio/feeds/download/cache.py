"""Downloads kept on disk: one Parquet file a symbol, replaced whole or not at all."""

import hashlib
import json
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from urllib.parse import quote

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from platformdirs import user_cache_path

from sparsefolio.folders import write_whole
from sparsefolio.formats import DOWNLOAD_CACHE, upgraded

FORMAT_VERSION = DOWNLOAD_CACHE.version
COLUMNS = ("open", "high", "low", "close", "adj_close", "volume", "split", "raw_close")
"""`close` has later splits applied, as Yahoo gives it, and `raw_close` is the price paid."""

_VERSIONS_NEWEST_FIRST = range(FORMAT_VERSION, 0, -1)
_METADATA_KEY = b"sparsefolio"


@dataclass(frozen=True)
class History:
    """One download of one symbol, and so one consistent adjustment.

    Attributes:
        bars: `COLUMNS` by day; empty if Yahoo has never had any.
        start: The first day that was asked for.
        checked: The last finished session when Yahoo last answered.
        note: Why that answer brought no new bars; empty if it did.
        version: The format that it was read from. Version 1 lacks some of the columns, and its
            note may record an outage as a lack of prices.
    """

    bars: pd.DataFrame
    start: date
    checked: date
    note: str = ""
    version: int = FORMAT_VERSION

    @property
    def last_day(self) -> date | None:
        return None if self.bars.empty else self.bars.index[-1].date()


def no_bars() -> pd.DataFrame:
    return pd.DataFrame(columns=list(COLUMNS), index=pd.DatetimeIndex([]), dtype=float)


class Cache:
    """The cache folder. Each format has its own subfolder, so versions can share it.

    An older format is read where the present one has no file, and is never written.
    """

    def __init__(self, root: Path | None) -> None:
        base = user_cache_path("sparsefolio", appauthor=False) if root is None else root
        self.folder = base.expanduser() / f"v{FORMAT_VERSION}"

    def history_path(self, symbol: str) -> Path:
        # The prefix keeps tickers such as PRN clear of the names that Windows reserves.
        return self.folder / f"yahoo-{quote(symbol, safe='')}.parquet"

    def list_paths(self, url: str) -> list[Path]:
        """Where a membership list is written, and then where older versions wrote it."""
        name = f"members-{hashlib.sha256(url.encode()).hexdigest()[:16]}.json"
        return [self.folder.with_name(f"v{version}") / name for version in _VERSIONS_NEWEST_FIRST]

    def has(self, symbol: str) -> bool:
        """Whether it holds any prices of the symbol."""
        history = self.load(symbol)
        return history is not None and not history.bars.empty

    def load(self, symbol: str) -> History | None:
        """The symbol's history; None if it is absent, damaged or of an unknown format."""
        histories = (self._load(symbol, version) for version in _VERSIONS_NEWEST_FIRST)
        return next(filter(None, histories), None)

    def _load(self, symbol: str, version: int) -> History | None:
        path = self.folder.with_name(f"v{version}") / self.history_path(symbol).name
        try:
            with pq.ParquetFile(path, page_checksum_verification=True) as file:
                table = file.read()
            facts = json.loads(table.schema.metadata[_METADATA_KEY])
            if facts["format_version"] != version:
                return None
            stored = {name: table[name].to_numpy() for name in table.column_names}
            present = upgraded(DOWNLOAD_CACHE, stored, version)
            columns = {name: present[name] for name in COLUMNS}
            bars = pd.DataFrame(columns, index=pd.DatetimeIndex(table["date"].to_numpy()))
            start, checked = (date.fromisoformat(facts[key]) for key in ("start", "checked"))
            return History(bars, start, checked, facts["note"], version)
        except (OSError, pa.ArrowException, KeyError, TypeError, ValueError):
            return None

    def save(self, symbol: str, history: History) -> None:
        facts = {
            "format_version": FORMAT_VERSION,
            "start": history.start.isoformat(),
            "checked": history.checked.isoformat(),
            "note": history.note,
        }
        columns = {name: history.bars[name].to_numpy(dtype=float) for name in COLUMNS}
        days = pa.array(history.bars.index.to_numpy().astype("datetime64[D]"), pa.date32())
        table = pa.table({"date": days, **columns}, metadata={_METADATA_KEY: json.dumps(facts)})
        sink = pa.BufferOutputStream()
        pq.write_table(table, sink, compression="zstd", write_page_checksum=True)
        write_whole(self.history_path(symbol), sink.getvalue().to_pybytes())
