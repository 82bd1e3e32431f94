"""The offline sample: the 20 stocks and the index that ship with skfolio."""

from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.table import Table, table_from_frame
from sparsefolio.notices import grave

SMALL_SAMPLE = grave(
    "This is the small offline sample: 20 large US stocks, chosen with hindsight. It shows how the "
    "tool works, not whether a method does.",
    "sample",
)


def sample_table() -> Table:
    # Importing skfolio takes seconds, so its files are found without doing that.
    package = find_spec("skfolio")
    folder = Path(package.origin or "" if package else "").parent / "datasets" / "data"
    try:
        stocks, index = (
            pd.read_csv(folder / f"sp500_{name}.csv.gz", index_col=0, parse_dates=True)
            for name in ("dataset", "index")
        )
    except OSError as error:
        raise DataError(
            f"The offline sample is missing from skfolio ({error}). Install skfolio again, "
            "or give --prices."
        ) from error
    return table_from_frame(stocks.join(index.set_axis(["^GSPC"], axis=1)), "the offline sample")
