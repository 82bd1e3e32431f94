"""A paper account's tearsheet, tables and slippage, from its ledger alone."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from sparsefolio.brokers.costs import BASIS_POINT
from sparsefolio.errors import SettingsError
from sparsefolio.folders import whole_folder
from sparsefolio.numerics.performance import performance, sessions_per_year
from sparsefolio.paper.ledger import Ledger
from sparsefolio.reports.folder import write_account
from sparsefolio.reports.tearsheet import Tearsheet
from sparsefolio.reports.text import write_csv


@dataclass(frozen=True)
class PaperReport:
    """Slippage is in basis points of the value traded; positive is a cost."""

    figures: dict[str, dict[str, float]]
    realised_slippage: float
    model_slippage: float
    slippage_from_quotes: float
    warnings: list[str]


def write_paper_report(ledger: Ledger, folder: Path, *, pages: bool) -> PaperReport:
    state = ledger.state
    balances = ledger.table("balances").set_index("date")
    if len(balances) < 2:
        raise SettingsError("The account has no finished session yet. Report after the next close.")
    equity, risk_free = balances["equity"], balances["risk_free"].iloc[1:]
    benchmark = (1 + balances["benchmark_return"]).cumprod()
    trades, events = ledger.table("trades"), ledger.table("events")
    fills = trades.dropna(subset="open")
    with whole_folder(folder) as draft:
        write_account(draft, balances[["equity", "cash"]], trades, ledger.table("holdings"), events)
        write_csv(fills.drop(columns="commission"), draft / "slippage.csv")
        if pages:
            title = f"Paper trading ({state.broker}): {state.strategy}"
            sheet = Tearsheet(title, state.strategy, equity, state.benchmark, benchmark, risk_free)
            sheet.write(draft / "tearsheet.html")
    notable = events[events["event"].isin(["mismatch", "settings", "delisted", "cash"])]
    warnings = [
        f"{row.date:%Y-%m-%d}: " + f"{row.symbol} {row.detail}".strip()
        for row in notable.itertuples()
    ]
    if state.broker == "alpaca":
        warnings.append(
            "Alpaca's paper accounts get no dividends, so they trail a backtest by those."
        )
    return PaperReport(
        figures={
            name: performance(
                values.to_numpy(), risk_free.to_numpy(), sessions_per_year(equity.index)
            )
            for name, values in ((state.strategy, equity), (state.benchmark, benchmark))
        },
        realised_slippage=_slippage(fills, "price", "open"),
        model_slippage=_slippage(fills, "model_price", "open"),
        slippage_from_quotes=_slippage(fills, "price", "quoted"),
        warnings=warnings,
    )


def _slippage(fills: pd.DataFrame, price: str, reference: str) -> float:
    if fills.empty:
        return np.nan
    lost = (fills["shares"] * (fills[price] - fills[reference])).sum()
    return float(lost / (fills["shares"].abs() * fills[reference]).sum() / BASIS_POINT)
