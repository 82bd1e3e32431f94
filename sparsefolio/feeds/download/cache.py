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

FORMAT_VERSION = 1
COLUMNS = ("open", "close", "adj_close", "volume")

_METADATA_KEY = b"sparsefolio"


@dataclass(frozen=True)
class History:
    """One download of one symbol, and so one consistent adjustment.

    Attributes:
        bars: `COLUMNS` by day; empty if Yahoo has never had any.
        start: The first day that was asked for.
        checked: The last finished session when Yahoo last answered.
        note: Why that answer brought no new bars; empty if it did.
    """

    bars: pd.DataFrame
    start: date
    checked: date
    note: str = ""

    @property
    def last_day(self) -> date | None:
        return None if self.bars.empty else self.bars.index[-1].date()


def no_bars() -> pd.DataFrame:
    return pd.DataFrame(columns=list(COLUMNS), index=pd.DatetimeIndex([]), dtype=float)


class Cache:
    """The cache folder. Each format has its own subfolder, so versions can share it."""

    def __init__(self, root: Path | None) -> None:
        base = user_cache_path("sparsefolio", appauthor=False) if root is None else root
        self.folder = base.expanduser() / f"v{FORMAT_VERSION}"

    def history_path(self, symbol: str) -> Path:
        # The prefix keeps tickers such as PRN clear of the names that Windows reserves.
        return self.folder / f"yahoo-{quote(symbol, safe='')}.parquet"

    def list_path(self, url: str) -> Path:
        return self.folder / f"members-{hashlib.sha256(url.encode()).hexdigest()[:16]}.json"

    def load(self, symbol: str) -> History | None:
        """The symbol's history; None if it is absent, damaged or of another format."""
        try:
            with pq.ParquetFile(self.history_path(symbol), page_checksum_verification=True) as file:
                table = file.read()
            facts = json.loads(table.schema.metadata[_METADATA_KEY])
            if facts["format_version"] != FORMAT_VERSION:
                return None
            days = pd.DatetimeIndex(table["date"].to_numpy())
            bars = pd.DataFrame({name: table[name].to_numpy() for name in COLUMNS}, index=days)
            start, checked = (date.fromisoformat(facts[key]) for key in ("start", "checked"))
            return History(bars, start, checked, facts["note"])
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
