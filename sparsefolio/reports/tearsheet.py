"""A QuantStats tearsheet, made offline and without its silent re-alignments."""

import html
import importlib
import inspect
import logging
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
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

# QuantStats pastes a title unescaped, so it gets this placeholder, which we then replace.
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
        """The tearsheet's HTML, or a page that says why there is none."""
        if len(self.equity) < 3 or min(self.equity.nunique(), self.benchmark.nunique()) == 1:
            # QuantStats fails on these.
            return render("no_tearsheet.html", title=self.title, reason=_TOO_LITTLE)
        try:
            with tempfile.TemporaryDirectory() as scratch:
                path = Path(scratch, "tearsheet.html")
                self._run_quantstats(path)
                page = path.read_text(encoding="utf-8")
        except UntestedVersionError as error:
            logger.warning("No tearsheet was made: %s", error)
            return render("no_tearsheet.html", title=self.title, reason=error)
        return self._corrected(page)

    def _corrected(self, page: str) -> str:
        """QuantStats' page, with nothing to fetch or run, and with our title and yearly chart."""
        from sparsefolio.reports.charts import picture

        page = page.replace(' onload="save()"', "")
        page = re.sub(r'<link rel="shortcut icon"[^>]*>', "", page)
        page = re.sub(r"<head\b[^>]*>", lambda head: head[0] + _HEAD, page, count=1)
        page = re.sub(r"<title>.*?</title>", f"<title>{_TITLE}</title>", page, count=1)
        # With pandas 3, QuantStats draws more than ten yearly bars away from their labels.
        years = f'<img alt="Returns by year" src="{picture(self._draw_years, 6.5, 3.2)}">'
        page = re.sub(r'(?s)(?<=<div id="eoy_returns">).*?(?=</div>)', years, page, count=1)
        return page.replace(_TITLE, html.escape(self.title))

    def _run_quantstats(self, path: Path) -> None:
        import matplotlib

        logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)
        days = pd.DatetimeIndex(self.equity.index[1:])
        returns = pd.Series(daily_returns(self.equity.to_numpy()), days)
        benchmark_returns = pd.Series(daily_returns(self.benchmark.to_numpy()), days)
        per_year = sessions_per_year(days)
        cash_growth = float(np.prod(1 + self.risk_free.to_numpy()))
        risk_free_rate = float(yearly_rate(cash_growth, len(days), per_year))
        benchmark_title = _without_markup(self.benchmark_name)
        has_same_name = self.name.upper() == benchmark_title.upper()
        with (
            # Importing QuantStats changes matplotlib's global settings.
            matplotlib.rc_context({"text.parse_math": False, "svg.fonttype": "none"}),
            warnings.catch_warnings(action="ignore"),
        ):
            import quantstats

            _require_arguments(inspect.signature(quantstats.reports.html))
            with _patched_quantstats():
                quantstats.reports.html(
                    returns,
                    benchmark_returns,
                    rf=risk_free_rate,
                    title=_TITLE,
                    output=str(path),
                    match_dates=False,
                    periods_per_year=per_year,
                    strategy_title="Strategy" if has_same_name else self.name,
                    benchmark_title=benchmark_title,
                )

    def _draw_years(self, axes: "Axes") -> None:
        from sparsefolio.reports.charts import Curve, draw_years

        benchmark = Curve(self.benchmark_name, self.benchmark, _YELLOW)
        draw_years([benchmark, Curve(self.name, self.equity, _BLUE)], axes)
        axes.set_title("EOY Returns vs Benchmark", fontweight="bold", fontsize=11)
        axes.legend()


def load_quantstats() -> None:
    """Import QuantStats ahead, in an idle worker. The import takes as long as a tearsheet."""
    import matplotlib

    matplotlib.use("svg")
    importlib.import_module("quantstats")


def _require_arguments(signature: inspect.Signature) -> None:
    """QuantStats takes any keyword, so it would silently ignore one that it no longer knows."""
    missing = sorted(
        {"rf", "output", "match_dates", "periods_per_year"} - set(signature.parameters)
    )
    if missing:
        noun = "argument" if len(missing) == 1 else "arguments"
        raise UntestedVersionError("quantstats", f"the {noun} {', '.join(missing)}", "0.0.86")


@contextmanager
def _patched_quantstats() -> Iterator[None]:
    """Replace some of the functions that QuantStats calls, where its version has them."""
    from unittest.mock import patch

    from matplotlib import pyplot
    from matplotlib.ticker import FuncFormatter

    from sparsefolio.reports.charts import percent_label

    replacements = {
        # Its axes cut digits off, and so label 20% as 19% and 2.5% as 2%.
        "quantstats._plotting.core.format_pct_axis": percent_label,
        "matplotlib.pyplot.FuncFormatter": lambda _: FuncFormatter(percent_label),
        # The others only save time. pyplot would draw each figure again after saving it.
        "matplotlib.pyplot.savefig": lambda *args, **kwargs: pyplot.gcf().savefig(*args, **kwargs),
        # We draw the yearly returns ourselves.
        "quantstats.reports._plots.yearly_returns": lambda *_, **__: None,
        # pandas takes long over the quantile of each of hundreds of drawdowns.
        "quantstats.stats.remove_outliers": _below_quantile,
    }
    with ExitStack() as patches:
        for target, replacement in replacements.items():
            with suppress(AttributeError, ImportError):
                patches.enter_context(patch(target, replacement))
        yield


def _below_quantile(returns: pd.Series, quantile: float = 0.95) -> pd.Series:
    values = returns.to_numpy()
    return returns.take(np.flatnonzero(values < np.nanquantile(values, quantile)))


def _without_markup(name: str) -> str:
    """Replace markup by look-alike signs, as QuantStats escapes a name in only some places."""
    return name.translate(str.maketrans("<>&{}", "‹›＆｛｝"))
