"""The rows of report.html's tables on sides, on the lead's parts, and on signals."""

import math
from typing import Any

import pandas as pd

from sparsefolio.numerics.formats import number, percent, signed
from sparsefolio.verdict.lead_parts import FIELD, REST, STOCK, YEAR
from sparsefolio.verdict.result import Result, StrategyResult

SIDE_HEADER = ("A year", "Long side", "Short side", "Gross exposure", "Net exposure", "Borrow fees")
SIGNAL_HEADER = ("", "Rank correlation", "t", "Quintile spread", "Turnover of ranks")
_SHOWN = 5


def side_rows(result: Result) -> list[list[str]]:
    """One row under SIDE_HEADER for each selector that was ever short."""
    rows = []
    for name, own in result.strategies.items():
        if "short_return" in (figures := own.figures):
            equity = own.equity["equity"].where(own.equity["equity"] > 0).shift()
            fees = (own.borrow_fees / equity).fillna(0).iloc[1:].mean() * result.sessions_per_year
            returns = (signed(figures[key]) for key in ("long_return", "short_return"))
            sizes = (percent(figures[key], 0) for key in ("gross_exposure", "net_exposure"))
            rows.append([name, *returns, *sizes, percent(fees, 2)])
    return rows


def signal_rows(result: Result) -> list[list[str]]:
    return [
        [str(name), number(ic, 3), number(t, 1), signed(spread), number(turnover)]
        for name, (ic, t, spread, turnover, _) in result.signals.iterrows()
        if not math.isnan(ic)
    ]


def correlation_rows(result: Result) -> list[list[str]]:
    """With the header first."""
    ranked = result.signals["rank_ic"].dropna().index
    if result.signal_correlations is None or len(ranked) < 2:
        return []
    table = result.signal_correlations.loc[ranked, ranked]
    return [["", *ranked], *([str(name), *map(number, row)] for name, row in table.iterrows())]


def parts_of(own: StrategyResult) -> dict[str, Any] | None:
    """None for a run that was not tested."""
    if own.lead_parts is None or own.skill is None:
        return None
    parts, lead = own.lead_parts, own.skill.lead
    stocks = parts[(parts["by"] == STOCK) & (parts["part"] != REST)]
    best = stocks.head(_SHOWN).query("lead > 0")
    worst = stocks.tail(_SHOWN).iloc[::-1].query("lead < 0")
    shown = best["lead"].sum() + worst["lead"].sum()
    years = parts[parts["by"] == YEAR]
    length = (own.equity.index[-1] - own.equity.index[0]).days / 365.25
    return {
        "lead": _points(lead),
        "best": _rows(best),
        "worst": _rows(worst),
        "has_stocks": len(stocks) > 0,
        "whole": [
            ["Those stocks", _points(shown)],
            ["Other stocks", _points(stocks["lead"].sum() - shown)],
            ["Costs and the rest", _points(lead - stocks["lead"].sum())],
            ["The lead", _points(lead)],
        ],
        "without_best": _points(lead - best["lead"].sum()),
        "fields": {
            field: _field_rows(groups)
            for field, groups in parts[parts["by"] == FIELD].groupby("field", sort=False)
        },
        "years": [
            *([year, signed(part * length), _points(part)] for year, part in _pairs(years)),
            ["All", "", _points(lead)],
        ],
    }


def _field_rows(groups: pd.DataFrame) -> list[list[str]]:
    table = groups.set_index("part")[["lead", "between"]]
    table["within"] = table["lead"] - table["between"]
    rows = [*table.iterrows(), ("All", table.sum())]
    return [[str(name), *map(_points, row)] for name, row in rows]


def _pairs(parts: pd.DataFrame) -> list[tuple[str, float]]:
    return list(zip(parts["part"], parts["lead"], strict=True))


def _rows(parts: pd.DataFrame) -> list[list[str]]:
    return [[part, _points(lead)] for part, lead in _pairs(parts)]


def _points(value: float) -> str:
    return signed(value, 2)
