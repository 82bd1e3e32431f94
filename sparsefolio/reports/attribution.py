"""The rows of report.html's tables on sides, on the lead's parts, and on signals."""

import math
from typing import Any

import pandas as pd

from sparsefolio.numerics.formats import number, percent, signed
from sparsefolio.verdict.lead_parts import FIELD, REST, STOCK, YEAR
from sparsefolio.verdict.result import Result, StrategyResult

SIDE_HEADER = ("A year", "Long side", "Short side", "Gross exposure", "Net exposure", "Borrow fees")
SIGNAL_HEADER = ("", "Rank correlation", "t", "Quintile spread", "Turnover of ranks")
_STOCKS_SHOWN = 5


def side_rows(result: Result) -> list[list[str]]:
    """One row under SIDE_HEADER for each selector that was ever short."""
    rows = []
    for name, strategy in result.strategies.items():
        figures = strategy.figures
        if "short_return" not in figures:
            continue
        rows.append(
            [
                name,
                signed(figures["long_return"]),
                signed(figures["short_return"]),
                percent(figures["gross_exposure"], 0),
                percent(figures["net_exposure"], 0),
                percent(_daily_borrow_fees(strategy) * result.sessions_per_year, 2),
            ]
        )
    return rows


def _daily_borrow_fees(strategy: StrategyResult) -> float:
    """The mean fee of a session, as a share of the equity at the close before it."""
    equity = strategy.equity["equity"]
    previous_equity = equity.where(equity > 0).shift()
    return float((strategy.borrow_fees / previous_equity).fillna(0).iloc[1:].mean())


def signal_rows(result: Result) -> list[list[str]]:
    """One row under SIGNAL_HEADER for each selector that gave a ranking."""
    return [
        [str(name), number(rank_ic, 3), number(t, 1), signed(spread), number(turnover)]
        for name, (rank_ic, t, spread, turnover, _) in result.signals.iterrows()
        if not math.isnan(rank_ic)
    ]


def correlation_rows(result: Result) -> list[list[str]]:
    """The correlations between the selectors' rankings, with the header as the first row."""
    ranked = result.signals["rank_ic"].dropna().index
    if result.signal_correlations is None or len(ranked) < 2:
        return []
    table = result.signal_correlations.loc[ranked, ranked]
    rows = [[str(name), *map(number, row)] for name, row in table.iterrows()]
    return [["", *ranked], *rows]


def parts_of(strategy: StrategyResult) -> dict[str, Any] | None:
    """What attribution.html shows of the lead's parts. None for a run that was not tested."""
    if strategy.lead_parts is None or strategy.skill is None:
        return None
    parts = strategy.lead_parts
    lead = strategy.skill.lead
    stocks = parts[(parts["by"] == STOCK) & (parts["part"] != REST)]
    best = stocks.head(_STOCKS_SHOWN).query("lead > 0")
    worst = stocks.tail(_STOCKS_SHOWN).iloc[::-1].query("lead < 0")
    lead_of_shown = best["lead"].sum() + worst["lead"].sum()
    lead_of_stocks = stocks["lead"].sum()
    fields = parts[parts["by"] == FIELD].groupby("field", sort=False)
    run_years = (strategy.equity.index[-1] - strategy.equity.index[0]).days / 365.25
    return {
        "lead": _points(lead),
        "best": _stock_rows(best),
        "worst": _stock_rows(worst),
        "has_stocks": len(stocks) > 0,
        "whole": [
            ["Those stocks", _points(lead_of_shown)],
            ["Other stocks", _points(lead_of_stocks - lead_of_shown)],
            ["Costs and the rest", _points(lead - lead_of_stocks)],
            ["The lead", _points(lead)],
        ],
        "without_best": _points(lead - best["lead"].sum()),
        "fields": {field: _field_rows(groups) for field, groups in fields},
        "years": [*_year_rows(parts[parts["by"] == YEAR], run_years), ["All", "", _points(lead)]],
    }


def _stock_rows(stocks: pd.DataFrame) -> list[list[str]]:
    return [
        [symbol, _points(lead)] for symbol, lead in zip(stocks["part"], stocks["lead"], strict=True)
    ]


def _year_rows(years: pd.DataFrame, run_years: float) -> list[list[str]]:
    """Each year, the lead in that year, and its part of the whole run's yearly lead."""
    return [
        [year, signed(lead * run_years), _points(lead)]
        for year, lead in zip(years["part"], years["lead"], strict=True)
    ]


def _field_rows(groups: pd.DataFrame) -> list[list[str]]:
    """Each group's lead, and its parts between and within the groups. The totals come last."""
    table = groups.set_index("part")[["lead", "between"]]
    table["within"] = table["lead"] - table["between"]
    rows = [*table.iterrows(), ("All", table.sum())]
    return [[str(name), *map(_points, row)] for name, row in rows]


def _points(value: float) -> str:
    return signed(value, 2)
