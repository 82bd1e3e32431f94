"""A QuantStats tearsheet, made offline and without its silent re-alignments."""

import html
import importlib
import inspect
import logging
import re
import tempfile
import warnings
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sparsefolio.errors import UntestedVersionError
from sparsefolio.numerics.performance import daily_returns, sessions_per_year, yearly_rate
from sparsefolio.reports.pages import render

if TYPE_CHECKING:
    from matplotlib.axes import Axes

logger = logging.getLogger(__name__)

# QuantStats pastes a title unescaped, so it gets this and the escaped text goes in afterwards.
_TITLE = "sparsefolio-title"
_HEAD = """<link rel="icon" href="data:,">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">"""
_TOO_LITTLE = "the run has a single day, or the account or the benchmark never changed in value."
_BLUE, _YELLOW = "#348dc1", "#fedd78"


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
        path.write_text(self.page(), encoding="utf-8")

    def page(self) -> str:
        if len(self.equity) < 3 or min(self.equity.nunique(), self.benchmark.nunique()) == 1:
            # QuantStats fails on these.
            return render("no_tearsheet.html", title=self.title, reason=_TOO_LITTLE)
        from sparsefolio.reports.charts import picture

        try:
            with tempfile.TemporaryDirectory() as scratch:
                self._run_quantstats(path := Path(scratch, "tearsheet.html"))
                page = path.read_text(encoding="utf-8").replace(' onload="save()"', "")
        except UntestedVersionError as error:
            logger.warning("No tearsheet was made: %s", error)
            return render("no_tearsheet.html", title=self.title, reason=error)
        page = re.sub(r'<link rel="shortcut icon"[^>]*>', "", page)
        page = re.sub(r"<head\b[^>]*>", lambda head: head[0] + _HEAD, page, count=1)
        page = re.sub(r"<title>.*?</title>", f"<title>{_TITLE}</title>", page, count=1)
        # With pandas 3, QuantStats draws more than ten yearly bars away from their labels.
        years = f'<img alt="Returns by year" src="{picture(self._draw_years, 6.5, 3.2)}">'
        page = re.sub(r'(?s)(?<=<div id="eoy_returns">).*?(?=</div>)', years, page, count=1)
        return page.replace(_TITLE, html.escape(self.title))

    def _run_quantstats(self, path: Path) -> None:
        from unittest.mock import patch

        import matplotlib
        from matplotlib.ticker import FuncFormatter

        from sparsefolio.reports.charts import percent_label

        logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)
        days = pd.DatetimeIndex(self.equity.index[1:])
        own, rival = (
            pd.Series(daily_returns(values.to_numpy()), days)
            for values in (self.equity, self.benchmark)
        )
        per_year, growth = sessions_per_year(days), float(np.prod(1 + self.risk_free.to_numpy()))
        rate = float(yearly_rate(growth, len(days), per_year))
        rival_name = _plain(self.benchmark_name)
        with (
            # Importing QuantStats changes matplotlib's global settings.
            matplotlib.rc_context({"text.parse_math": False, "svg.fonttype": "none"}),
            warnings.catch_warnings(action="ignore"),
            ExitStack() as patches,
        ):
            import quantstats
            from matplotlib import pyplot

            # It takes any keyword, so one that it has dropped would be ignored in silence.
            known = inspect.signature(quantstats.reports.html).parameters
            for name in {"rf", "output", "match_dates", "periods_per_year"} - known.keys():
                raise UntestedVersionError("quantstats", f"the argument {name}", "0.0.86")
            for hook, mended in {
                # Its axes cut digits off, and so label 20% as 19% and 2.5% as 2%.
                "quantstats._plotting.core.format_pct_axis": percent_label,
                "matplotlib.pyplot.FuncFormatter": lambda _: FuncFormatter(percent_label),
                # These only save time: pyplot draws a saved figure again, one chart is ours,
                # and pandas takes long over the quantile of each of hundreds of drawdowns.
                "matplotlib.pyplot.savefig": lambda *a, **k: pyplot.gcf().savefig(*a, **k),
                "quantstats.reports._plots.yearly_returns": lambda *_, **__: None,
                "quantstats.stats.remove_outliers": _below_quantile,
            }.items():
                with suppress(AttributeError, ImportError):
                    patches.enter_context(patch(hook, mended))
            quantstats.reports.html(
                own,
                rival,
                rf=rate,
                title=_TITLE,
                output=str(path),
                match_dates=False,
                periods_per_year=per_year,
                strategy_title=self.name if self.name.upper() != rival_name.upper() else "Strategy",
                benchmark_title=rival_name,
            )

    def _draw_years(self, axes: "Axes") -> None:
        from sparsefolio.reports.curves import Curve, draw_years

        rival = Curve(self.benchmark_name, self.benchmark, _YELLOW)
        draw_years([rival, Curve(self.name, self.equity, _BLUE)], axes)
        axes.set_title("EOY Returns vs Benchmark", fontweight="bold", fontsize=11)
        axes.legend()


def load_quantstats() -> None:
    """For a worker process to do while it waits: the import takes as long as a tearsheet."""
    import matplotlib

    matplotlib.use("svg")
    importlib.import_module("quantstats")


def _below_quantile(returns: pd.Series, quantile: float = 0.95) -> pd.Series:
    values = returns.to_numpy()
    return returns.take(np.flatnonzero(values < np.nanquantile(values, quantile)))


def _plain(name: str) -> str:
    """A name goes into escaped and unescaped places alike, so markup gets look-alike signs."""
    return name.translate(str.maketrans("<>&{}", "‹›＆｛｝"))
