"""The table, the plot and the checks of docs/mispricing.md: python -m benchmarks.mispricing DATA"""

import argparse
import dataclasses
import time
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

import sparsefolio
from benchmarks.seeds import SIZE, month_ends
from sparsefolio.decisions.windows import WindowRules
from sparsefolio.numerics.performance import SESSIONS_PER_YEAR
from sparsefolio.reports.charts import GREY, colour, date_axis, percent_axis, percent_label, styled
from sparsefolio.selectors.factor_model import design_of
from sparsefolio.selectors.mispricing.departures import departures_of

SELECTORS = {
    "empirical-oracle": sparsefolio.EmpiricalOracle,
    "local-horseshoe": sparsefolio.LocalHorseshoe,
}
LOOKBACKS = (1, 12, 60)
BFDR = 0.1
PLANTED, PLANTED_SD = 25, 0.02
# Yearly alphas to plant in a one-month window. Longer windows get smaller ones, by √months.
TRIED_ALPHAS = np.geomspace(0.6, 9.6, 9)
PLANT_EVERY = 4


def selection_seconds(market) -> dict[str, float]:
    """By selector, the time to cut all the months' windows and select from them, on one core."""
    rules, seconds = WindowRules(), {}
    for name, kind in SELECTORS.items():
        began = time.perf_counter()
        for day in month_ends(market):
            kind().select(rules.window(market, day), SIZE)
        seconds[name] = time.perf_counter() - began
    return seconds


def windows_of(market, lookback, every=1):
    days = month_ends(market, lookback)[::every]
    return (WindowRules(lookback).window(market, day) for day in days)


def planted(window, alphas, rng):
    """The window with these daily alphas added to random stocks, and the alphas by symbol."""
    added = pd.Series(0.0, window.returns.columns)
    added.iloc[rng.choice(len(added), len(alphas), replace=False)] = alphas
    return dataclasses.replace(window, returns=window.returns + added), added


def planted_check(market, kind, every=1) -> dict[str, float]:
    """Error rates with normal alphas planted in each real month."""
    rng, counts, empty = np.random.default_rng(0), [], []
    for real in windows_of(market, 1, every):
        empty.append(kind(bfdr=BFDR).select(real, SIZE).scores.empty)
        window, added = planted(real, rng.normal(0, PLANTED_SD, PLANTED), rng)
        found = added[kind().posterior(window).detected(BFDR)]
        bought = added[kind(bfdr=BFDR).select(window, SIZE).scores.index]
        counts.append([len(found), sum(found != 0), len(bought), sum(bought > 0), sum(added > 0)])
    found, rightly_found, bought, rightly_bought, positive = np.sum(counts, axis=0)
    return {
        "real months without a pick": np.mean(empty),
        "planted stocks detected": rightly_found / (PLANTED * len(counts)),
        "false detections": 1 - rightly_found / found,
        "positive planted stocks bought": rightly_bought / positive,
        "false picks": 1 - rightly_bought / bought,
    }


def detections(market, lookback, kind) -> pd.Series:
    found = (kind().posterior(window).detected(BFDR) for window in windows_of(market, lookback))
    return pd.Series(map(len, found))


def against_the_nulls(market, lookback) -> tuple[dict[str, object], np.ndarray]:
    """What the empirical null changes, and all alphas as scores that it makes standard normal."""
    scores, widths, textbook = [], [], []
    for window in windows_of(market, lookback):
        found = departures_of(design_of(window).matrix, window.returns.to_numpy(), joint=False)
        law, values = stats.t(found.dof), found.values[:, 0]
        scores.append(stats.norm.ppf(law.cdf(values)))
        widths.append(found.width)
        p_values = 2 * law.sf(np.abs(found.centre + found.width * values))
        textbook.append(sum(stats.false_discovery_control(p_values) <= BFDR))
    figures = {
        "stocks": round(np.mean([len(month) for month in scores])),
        "null's width, median and largest": f"{np.median(widths):.2f}, {max(widths):.2f}",
        "textbook null: months with a detection": np.count_nonzero(textbook),
        "textbook null: mean detected": round(np.mean(textbook), 1),
    }
    return figures, np.concatenate(scores)


def power(market, lookback, kind) -> pd.Series:
    """By yearly alpha, the share of the stocks given it that would have been bought."""
    rng, alphas, shares = np.random.default_rng(0), TRIED_ALPHAS / np.sqrt(lookback), []
    for real in windows_of(market, lookback, PLANT_EVERY):
        for alpha in alphas:
            window, added = planted(real, np.full(PLANTED, alpha / SESSIONS_PER_YEAR), rng)
            bought = kind(bfdr=BFDR).select(window, SIZE).scores.index
            shares.append(sum(added[bought] > 0) / PLANTED)
    return pd.Series(np.reshape(shares, (-1, len(alphas))).mean(axis=0), alphas)


def monthly_leads(market, lookback) -> pd.DataFrame:
    """Each account's monthly return less that of all eligible stocks held equally, after costs."""
    selectors = {"all": "all"}
    for name, kind in SELECTORS.items():
        selectors |= {name: kind(), f"{name}-bfdr": kind(bfdr=BFDR)}
    start = month_ends(market, lookback)[0] + pd.Timedelta(days=1)
    options = {"size": SIZE, "lookback": lookback, "start": start.date(), "chance": 0, "jobs": 1}
    result = sparsefolio.backtest(market, selector=selectors, **options)
    equity = pd.DataFrame({name: own.equity["equity"] for name, own in result.strategies.items()})
    returns = equity.resample("ME").last().pct_change().iloc[1:]
    return returns.drop(columns="all").sub(returns["all"], axis="index")


def yearly(leads: pd.Series) -> str:
    return f"{12 * leads.mean():+.1%} ± {12 * leads.sem():.1%}"


def draw(curves, path):
    bins = np.linspace(-5, 5, 41)
    with styled():
        figure = Figure(figsize=(9.5, 3.4), layout="constrained")
        alphas, powers, leads = figure.subplots(1, 3)
        for position, (lookback, (scores, shares, lead)) in enumerate(curves.items()):
            ink = colour(position)
            label = f"{lookback}-month window"
            alphas.hist(scores, bins, density=True, histtype="step", color=ink, label=label)
            powers.plot(shares, ".-", color=ink)
            leads.plot(lead.cumsum(), color=ink)
        alphas.plot(bins, stats.norm.pdf(bins), "--", color=GREY, label="Noise alone")
        alphas.set(title="Distribution of the real alphas", xlabel="Standard errors from the null")
        powers.set(title="Planted stocks that are bought", xlabel="Yearly alpha", xscale="log")
        powers.set_xticks([0.1, 0.3, 1, 3, 10])
        powers.xaxis.set_major_formatter(percent_label)
        leads.set_title(f"Best {SIZE} less all stocks, summed")
        leads.axhline(0, color=GREY, linewidth=0.8)
        date_axis(leads)
        for axes in (powers, leads):
            percent_axis(axes)
        figure.legend(loc="outside lower center", ncols=len(curves) + 1)
        figure.savefig(path, dpi=130)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "data", type=Path, help="folder of sp500-2018.parquet, sp500-membership.csv and SPY.csv"
    )
    parser.add_argument("--plot", type=Path, default=Path("docs", "mispricing.png"))
    data, plot = vars(parser.parse_args()).values()
    market = sparsefolio.load_market(
        [data / "sp500-2018.parquet", data / "SPY.csv"],
        membership=str(data / "sp500-membership.csv"),
        benchmark="SPY",
        fund="SPY",
    )
    rows, curves = {}, {}
    for lookback in LOOKBACKS:
        leads = monthly_leads(market, lookback)
        figures, scores = against_the_nulls(market, lookback)
        for name, kind in SELECTORS.items():
            found, shares = detections(market, lookback, kind), power(market, lookback, kind)
            rows[lookback, name] = {
                "months": len(found),
                **figures,
                "months with a detection": sum(found > 0),
                "mean detected": round(found.mean(), 1),
                "visible alpha": f"{np.exp(np.interp(0.5, shares, np.log(shares.index))):.0%}",
                f"best {SIZE}": yearly(leads[name]),
                "bfdr and fund": yearly(leads[f"{name}-bfdr"]),
            }
            curves.setdefault(lookback, (scores, shares, leads[name]))
    print(pd.DataFrame(rows).to_string(), end="\n\n")
    checks = {name: planted_check(market, kind) for name, kind in SELECTORS.items()}
    print(pd.DataFrame(checks).to_string(float_format="{:.1%}".format))
    draw(curves, plot)


if __name__ == "__main__":
    main()
