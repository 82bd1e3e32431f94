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

_BASELINE_COLOURS = (INK, GREY)


def write_comparison(result: Result, path: Path) -> None:
    strategies = result.strategies
    curves = [(name, strategy.equity["equity"]) for name, strategy in strategies.items()]
    curves += [(baseline.name, baseline.equity) for baseline in result.baselines]
    colours = [colour(position) for position in range(len(strategies))]
    colours += _BASELINE_COLOURS[: len(result.baselines)]
    yearly = pd.concat([yearly_returns(equity) for _, equity in curves], axis="columns")
    scripts = [
        _plotly_script(),
        resources.files("sparsefolio.reports").joinpath("templates/report.js").read_text("utf-8"),
    ]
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
        parts={name: attribution.parts_of(strategy) for name, strategy in strategies.items()},
        zero_rate=ZERO_RATE if result.assumes_zero_rate else "",
        names=[name for name, _ in curves],
        colours=colours,
        ranked=[
            {"name": name, "colour": colour(position), "dashed": False}
            for position, (name, strategy) in enumerate(strategies.items())
            if strategy.ranking
        ],
        yearly=[(year, list(row)) for year, row in yearly.iterrows()],
        data=without_nan(_chart_data(result, curves, colours)),
        scripts=scripts,
        script_hashes=" ".join(map(_script_hash, scripts)),
    )


def _chart_data(
    result: Result, curves: list[tuple[str, pd.Series]], colours: list[str]
) -> dict[str, Any]:
    """What report.js draws. `curves` has the strategies' equity first, then the baselines'."""
    series = []
    for position, (name, equity) in enumerate(curves):
        entry = {
            "name": name,
            # Plotly reads tags in a label.
            "label": html.escape(name, quote=False),
            "colour": colours[position],
            "growth": _rounded(equity / equity.iloc[0]),
        }
        if position < len(result.strategies):
            entry |= _strategy_data(result.strategies[name])
        series.append(entry)
    return {"dates": _days(result.benchmark.equity.index), "series": series}


def _strategy_data(strategy: StrategyResult) -> dict[str, Any]:
    data: dict[str, Any] = {
        "holdings": _columns(strategy.holdings),
        "rebalances": _days(strategy.rebalance_days),
        "trades": _columns(strategy.trades[["date", "symbol", "shares", "price"]]),
    }
    if strategy.skill:
        data["skill"] = {
            "lead": strategy.skill.lead,
            "low": strategy.skill.low,
            "high": strategy.skill.high,
            "detectable_lead": strategy.detectable_lead,
        }
    if strategy.exposures is not None:
        data["exposures"] = _columns(strategy.exposures.round(3))
    if strategy.chance:
        band = strategy.chance.band / strategy.equity["equity"].iloc[0]
        data["band"] = _columns(band.reset_index())
    if strategy.ranking:
        rank_ic = strategy.ranking.rank_ic[1].rename("value").dropna()
        data["rankIc"] = _columns(rank_ic.reset_index())
        data["horizons"] = _columns(strategy.ranking.horizons.reset_index())
        data["quintiles"] = _rounded(strategy.ranking.quintiles)
    return data


def _columns(table: pd.DataFrame) -> dict[str, list[Any]]:
    """The table as a list for each column, ready for JSON."""
    columns: dict[str, list[Any]] = {}
    for name, column in table.items():
        if name == "date":
            columns[str(name)] = _days(column)
        elif column.dtype.kind == "f":
            columns[str(name)] = _rounded(column)
        else:
            columns[str(name)] = column.tolist()
    return columns


def _days(days: Any) -> list[str]:
    return list(pd.DatetimeIndex(days).to_numpy().astype("datetime64[D]").astype(str).tolist())


def _rounded(values: pd.Series) -> list[float]:
    return [float(f"{value:.7g}") for value in values.tolist()]


def _plotly_script() -> str:
    # Importing plotly takes longer than making the page, and only its script is needed.
    package = find_spec("plotly")
    if package is not None and package.origin:
        script = Path(package.origin).with_name("package_data") / "plotly.min.js"
        if script.is_file():
            return script.read_text(encoding="utf-8")
    from plotly.offline import get_plotlyjs

    return str(get_plotlyjs())


def _script_hash(script: str) -> str:
    """The script's entry in the Content-Security-Policy, which lets no other script run."""
    digest = hashlib.sha256(script.encode()).digest()
    return f"'sha256-{base64.b64encode(digest).decode()}'"
