"""A paper account's tearsheet, tables and slippage from its ledger, and its verdict."""

import dataclasses
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from sparsefolio.brokers.costs import BASIS_POINT
from sparsefolio.errors import SettingsError, SparsefolioError
from sparsefolio.feeds.sources import load_market
from sparsefolio.folders import whole_folder
from sparsefolio.numerics.performance import performance, sessions_per_year
from sparsefolio.paper import promise
from sparsefolio.paper.ledger import Ledger
from sparsefolio.paper.promise import Gap
from sparsefolio.paper.remembering import GivenOptions, settings_for
from sparsefolio.reports.folder import fill_folder, write_account
from sparsefolio.reports.tearsheet import Tearsheet
from sparsefolio.reports.text import write_csv
from sparsefolio.verdict.result import Result


@dataclass(frozen=True)
class PaperReport:
    """Slippage is in basis points of the value traded; positive is a cost."""

    figures: dict[str, dict[str, float]]
    realised_slippage: float
    model_slippage: float
    slippage_from_quotes: float
    warnings: list[str]
    result: Result | None
    gap: Gap | None


def write_paper_report(ledger: Ledger, home: Path, folder: Path, *, pages: bool) -> PaperReport:
    """`home` is the ledger's own folder."""
    state = ledger.state
    balances = ledger.table("balances").set_index("date")
    if len(balances) < 2:
        raise SettingsError("The account has no finished session yet. Report after the next close.")
    equity, risk_free = balances["equity"], balances["risk_free"].iloc[1:]
    benchmark = (1 + balances["benchmark_return"]).cumprod()
    trades, events = ledger.table("trades"), ledger.table("events")
    fills = trades.dropna(subset="open")
    result, gap, warnings = _judged(ledger, home, pages=pages)
    with whole_folder(folder) as draft:
        if result:
            fill_folder(result, draft, folder)
        write_account(draft, balances[["equity", "cash"]], trades, ledger.table("holdings"), events)
        write_csv(fills.drop(columns="commission"), draft / "slippage.csv")
        if pages and result:
            shutil.copy(draft / state.strategy / "tearsheet.html", draft)
        elif pages:
            title = f"Paper trading ({state.broker}): {state.strategy}"
            sheet = Tearsheet(title, state.strategy, equity, state.benchmark, benchmark, risk_free)
            sheet.write(draft / "tearsheet.html")
    notable = events[events["event"].isin(["mismatch", "settings", "delisted", "cash"])]
    warnings += [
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
        result=result,
        gap=gap,
    )


def _judged(
    ledger: Ledger, home: Path, *, pages: bool
) -> tuple[Result | None, Gap | None, list[str]]:
    """As far as the prices at hand allow: the rest of the report needs only the ledger."""
    state, result = ledger.state, None
    if state.options is None:
        return None, None, ["There is no verdict until a run has told the ledger of its data."]
    try:
        own, _ = settings_for(GivenOptions(None, {}), state, home)
        account = promise.account_of(ledger, own)
        market = load_market(own.model_copy(update={"offline": True}))
        title = f"Paper trading ({state.broker})"
        settings = promise.run_settings(own, account)
        settings = settings.model_copy(update={"report": pages, "title": title})
        result = promise.verdict_on(market, state.strategy, account, settings)
        gap = promise.gap_to_backtest(market, state.strategy, account, settings)
    except SparsefolioError as error:
        missing = "gap to a backtest" if result else "verdict, and no gap to a backtest"
        return result, None, [f"There is no {missing}. {error}"]
    details = {"gap": dataclasses.asdict(gap), "gap_sentence": gap.sentence}
    return dataclasses.replace(result, record=result.record | details), gap, []


def _slippage(fills: pd.DataFrame, price: str, reference: str) -> float:
    if fills.empty:
        return np.nan
    lost = (fills["shares"] * (fills[price] - fills[reference])).sum()
    return float(lost / (fills["shares"].abs() * fills[reference]).sum() / BASIS_POINT)
