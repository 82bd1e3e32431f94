"""What `sparsefolio select --explain` shows."""

import dataclasses
from collections.abc import Mapping, Sequence

import pandas as pd

from sparsefolio.cli.console import say, show_table
from sparsefolio.decisions.explanation import explain
from sparsefolio.decisions.policy import Decision, Policy
from sparsefolio.market.market import Market
from sparsefolio.reports.text import NO_FIGURE, csv_text, json_text


def show_explanations(
    market: Market,
    policies: Sequence[Policy],
    decisions: Mapping[str, Decision],
    symbol: str,
    output: str,
) -> None:
    found = {p.name: explain(market, p, decisions[p.name], symbol) for p in policies}
    day = f"{decisions[policies[0].name].date:%Y-%m-%d}"
    if output == "json":
        by_selector = {name: dataclasses.asdict(one) for name, one in found.items()}
        say(json_text({"date": day, "explanations": by_selector}).rstrip())
        return
    for name, one in found.items():
        rows = [
            ("rank", one.rank),
            ("score", one.score),
            ("weight", one.weight),
            *one.figures.items(),
        ]
        if output == "csv":
            rows = [("symbol", one.symbol), ("outcome", one.outcome), *rows]
            say(csv_text(pd.DataFrame(rows, columns=["figure", "value"])).rstrip())
            continue
        say(f"{name} on {day}: {one.symbol} {one.outcome}.")
        if one.eligible:
            show_table(("Figure", "Value"), [(figure, _shown(value)) for figure, value in rows])
        say()


def _shown(value: object) -> str:
    if value is None or value != value:
        return NO_FIGURE
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:.5g}"
    return str(value)
