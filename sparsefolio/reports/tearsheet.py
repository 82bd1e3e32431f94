"""A QuantStats tearsheet, made offline and without its silent re-alignments."""

import html
import logging
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from sparsefolio.numerics.performance import SESSIONS_PER_YEAR, daily_returns, yearly_rate
from sparsefolio.reports.pages import write_page

# QuantStats pastes a title unescaped, so it gets this and the escaped text goes in afterwards.
_TITLE = "sparsefolio-title"
_HEAD = """<link rel="icon" href="data:,">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">"""


@dataclass(frozen=True, eq=False)
class Tearsheet:
    """What one sheet shows. `equity` and `benchmark` are values on the same sessions."""

    title: str
    name: str
    equity: pd.Series
    benchmark_name: str
    benchmark: pd.Series
    risk_free: pd.Series

    def write(self, path: Path) -> None:
        if len(self.equity) < 3 or min(self.equity.nunique(), self.benchmark.nunique()) == 1:
            # QuantStats fails on these.
            write_page("no_tearsheet.html", path, title=self.title)
            return
        import matplotlib

        logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)
        days = pd.DatetimeIndex(self.equity.index[1:])
        own, rival = (
            pd.Series(daily_returns(values.to_numpy()), days)
            for values in (self.equity, self.benchmark)
        )
        rate = float(yearly_rate(float(np.prod(1 + self.risk_free.to_numpy())), len(days)))
        rival_name = _plain(self.benchmark_name)
        # Importing QuantStats changes matplotlib's global settings.
        with matplotlib.rc_context({"text.parse_math": False}), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import quantstats

            quantstats.reports.html(
                own,
                rival,
                rf=rate,
                title=_TITLE,
                output=str(path),
                match_dates=False,
                periods_per_year=SESSIONS_PER_YEAR,
                strategy_title=self.name if self.name.upper() != rival_name.upper() else "Strategy",
                benchmark_title=rival_name,
            )
        page = path.read_text(encoding="utf-8").replace(' onload="save()"', "")
        page = re.sub(r'<link rel="shortcut icon"[^>]*>', _HEAD, page)
        page = re.sub(r"<title>.*?</title>", f"<title>{_TITLE}</title>", page, count=1)
        path.write_text(page.replace(_TITLE, html.escape(self.title)), encoding="utf-8")


def _plain(name: str) -> str:
    """A name goes into escaped and unescaped places alike, so markup gets look-alike signs."""
    return name.translate(str.maketrans("<>&{}", "‹›＆｛｝"))
