"""report.html: all selectors side by side, with charts to explore."""

import base64
import hashlib
import html
from importlib import resources
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

from sparsefolio.numerics.performance import yearly_returns
from sparsefolio.reports import attribution
from sparsefolio.reports.pages import write_page
from sparsefolio.reports.palette import GREY, INK, colour
from sparsefolio.reports.summary import HEADER, LEAD_HEADER, lead_rows, summary_rows
from sparsefolio.reports.text import without_nan
from sparsefolio.verdict.result import ZERO_RATE, Result, StrategyResult


def write_comparison(result: Result, path: Path) -> None:
    curves = {name: own.equity["equity"] for name, own in result.strategies.items()}
    series = [
        *curves.items(),
        *((own.name, own.equity) for own in result.baselines),
    ]
    yearly = pd.concat([yearly_returns(values) for _, values in series], axis="columns")
    scripts = [
        _plotly(),
        resources.files(__package__).joinpath("templates/report.js").read_text("utf-8"),
    ]
    colours = [*map(colour, range(len(curves))), INK, GREY][: len(series)]
    data = {
        "dates": _days(result.benchmark.equity.index),
        "series": [
            {
                "name": name,
                # Plotly reads tags in a label.
                "label": html.escape(name, quote=False),
                "colour": own_colour,
                "growth": _rounded(values / values.iloc[0]),
                **(_selector(result.strategies[name]) if at < len(curves) else {}),
            }
            for at, ((name, values), own_colour) in enumerate(zip(series, colours, strict=True))
        ],
    }
    write_page(
        "report.html",
        path,
        title=result.settings.title,
        result=result,
        settings=result.settings,
        header=HEADER,
        rows=summary_rows(result),
        lead_header=LEAD_HEADER,
        leads=lead_rows(result),
        side_header=attribution.SIDE_HEADER,
        sides=attribution.side_rows(result),
        signal_header=attribution.SIGNAL_HEADER,
        signals=attribution.signal_rows(result),
        correlations=attribution.correlation_rows(result),
        parts={name: attribution.parts_of(own) for name, own in result.strategies.items()},
        zero_rate=ZERO_RATE * result.assumes_zero_rate,
        names=[name for name, _ in series],
        colours=colours,
        ranked=[
            {"name": name, "colour": colour(at), "dashed": False}
            for at, (name, own) in enumerate(result.strategies.items())
            if own.ranking
        ],
        yearly=[(year, list(row)) for year, row in yearly.iterrows()],
        data=without_nan(data),
        scripts=scripts,
        script_hashes=" ".join(map(_hash, scripts)),
    )


def _selector(own: StrategyResult) -> dict[str, Any]:
    parts: dict[str, Any] = {
        "holdings": _columns(own.holdings),
        "rebalances": _days(own.rebalance_days),
    }
    parts["trades"] = _columns(own.trades[["date", "symbol", "shares", "price"]])
    if own.skill:
        parts["skill"] = {
            k: getattr(own.skill, k) for k in ("lead", "low", "high", "detectable_lead")
        }
    if own.exposures is not None:
        parts["exposures"] = _columns(own.exposures.round(3))
    if own.chance:
        parts["band"] = _columns((own.chance.band / own.equity["equity"].iloc[0]).reset_index())
    if own.ranking:
        parts["rankIc"] = _columns(own.ranking.rank_ic[1].rename("value").dropna().reset_index())
        parts["horizons"] = _columns(own.ranking.horizons.reset_index())
        parts["quintiles"] = _rounded(own.ranking.quintiles)
    return parts


def _columns(table: pd.DataFrame) -> dict[str, list[Any]]:
    return {
        str(name): _days(column)
        if name == "date"
        else _rounded(column)
        if column.dtype.kind == "f"
        else column.tolist()
        for name, column in table.items()
    }


def _days(days: Any) -> list[str]:
    return list(pd.DatetimeIndex(days).to_numpy().astype("datetime64[D]").astype(str).tolist())


def _rounded(values: pd.Series) -> list[float]:
    return [float(f"{value:.7g}") for value in values.tolist()]


def _plotly() -> str:
    # Importing plotly takes longer than making the page, and only its script is needed.
    package = find_spec("plotly")
    script = (
        Path(package.origin or "" if package else "").with_name("package_data") / "plotly.min.js"
    )
    if script.is_file():
        return script.read_text(encoding="utf-8")
    from plotly.offline import get_plotlyjs

    return str(get_plotlyjs())


def _hash(script: str) -> str:
    """The page may run these scripts and no others."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
