"""The sizes past which input is refused. 5,000 stocks over 30 years stay inside all of them."""

from collections.abc import Iterator
from contextlib import contextmanager

from sparsefolio.errors import DataError

MAX_BYTES = 4 * 2**30
"""Of one file, or of all that one archive unpacks to."""

MAX_EXPANSION = 200
"""Price files compress about 4 to 1, and sparse wide tables about 30 to 1."""

ALWAYS_UNPACKED_BYTES = 16 * 2**20
MAX_FILES = 100_000
MAX_COLUMNS = 200_000
MAX_LINE_BYTES = 8 * 2**20
MAX_LIST_BYTES = 64 * 2**20
MAX_SHEET_CELLS = 50_000_000
MAX_STATEMENT_CELLS = 5_000_000
"""Of one table in a file of holdings or tickers, which is read cell by cell."""

MAX_HOLDINGS_BYTES = 5_000_000
MAX_CELLS = 250_000_000
"""Of days × symbols."""


def unpacked_limit(packed_bytes: int) -> int:
    """The most that an archive of this size may unpack to."""
    return min(MAX_BYTES, max(ALWAYS_UNPACKED_BYTES, packed_bytes * MAX_EXPANSION))


@contextmanager
def within_memory() -> Iterator[None]:
    """Data inside every limit can still exceed what a machine, or its `ulimit`, allows."""
    try:
        yield
    except MemoryError as error:
        raise DataError(
            "The data is too large for the memory that this process may use. Keep only the "
            "symbols and years that you need, save them as Parquet, or allow more memory."
        ) from error


def check_limit(name: str, amount: int, limit: int, unit: str) -> None:
    if amount > limit:
        raise DataError(
            f"{name} is too large: {amount:,} {unit}, and the limit is {limit:,}. "
            "Keep only the symbols and years that you need."
        )
