"""Small markets, and sums done independently of the package."""

import numpy as np
import pandas as pd

import sparsefolio as sf
from sparsefolio.accounts.simulation import simulate
from sparsefolio.decisions.configuring import policies_of
from sparsefolio.decisions.history import select_all
from sparsefolio.decisions.period import period_of
from sparsefolio.settings.run import RunSettings

MARKET = "^GSPC"
FREE = {"commission_bps": 0, "slippage_bps": 0}


def random_bars(seed=0, stocks=12, months=6, alphas=0.0, noise=0.02):
    """Closes, opens and volumes from 2019-12-31, so that trading can start in February."""
    rng = np.random.default_rng(seed)
    days = pd.bdate_range("2019-12-31", periods=22 * months)
    market = rng.normal(0.0003, 0.01, (len(days), 1))
    own = alphas - np.square(noise) / 2 + noise * rng.standard_normal((len(days), stocks))
    returns = np.hstack([market * rng.uniform(0.7, 1.3, stocks) + own, market])
    symbols = [*(f"S{number:03}" for number in range(stocks)), MARKET]
    close = pd.DataFrame(
        rng.uniform(10, 200, stocks + 1) * np.exp(returns.cumsum(0)), days, symbols
    )
    opens = close * np.exp(rng.normal(0, 0.01, close.shape) - returns / 2)
    volume = pd.DataFrame(rng.integers(20_000, 90_000, close.shape).astype(float), days, symbols)
    return close, opens, volume


def awkward_bars(seed=0, stocks=8, months=7):
    """With a late listing, a halt over a month's turn, a long gap and a delisting."""
    close, opens, volume = random_bars(seed, stocks, months)
    for symbol, first, last in [
        ("S000", "2019-01-01", "2020-02-20"),
        ("S001", "2020-04-01", "2020-04-03"),
        ("S002", "2020-05-12", "2030-01-01"),
        ("S003", "2020-02-26", "2020-03-20"),
        ("S004", "2020-05-28", "2020-06-02"),
    ]:
        close.loc[first:last, symbol] = np.nan
    return close, opens.where(close.notna()), volume.where(close.notna())


def market_of(bars, **options):
    close, opens, volume = bars
    return sf.market_from_frames(close, open=opens, volume=volume, **options)


def write_bars(bars, path):
    table = pd.concat(
        dict(zip(("close", "open", "volume"), (b.stack() for b in bars), strict=True)), axis=1
    )
    table.dropna().rename_axis(["date", "symbol"]).reset_index().to_csv(path, index=False)
    return path


def plan(market, selector="capm", weights=None, **options):
    """A policy, its selections, the period and the settings."""
    settings = RunSettings(**options)
    (policy,) = policies_of(settings, selector, weights)
    period = period_of(market, policy.windows, settings.start, settings.end)
    return policy, select_all(market, policy, period.decision_days, jobs=1), period, settings


def trade(market, selector="capm", **options):
    return simulate(market, *plan(market, selector, **options))[0]


def decided(market, selector="capm", **options):
    """As `plan`, with the decisions of a backtest in place of the selections."""
    policy, selections, period, settings = plan(market, selector, **options)
    return policy, simulate(market, policy, selections, period, settings)[1], period, settings


def by_month(picks):
    """A selector that takes given symbols, by the window's month number."""

    def scripted(window):
        return pd.Series(1.0, list(picks.get(window.date.month, ())), dtype=float)

    return scripted


def rebuilt(trades, close, cash):
    """Daily cash, share counts and equity from nothing but trades and prices."""
    paid = (trades["shares"] * trades["price"] + trades["commission"]).groupby(trades["date"]).sum()
    balance = cash - paid.reindex(close.index, fill_value=0).cumsum()
    shares = trades.pivot_table(index="date", columns="symbol", values="shares", aggfunc="sum")
    held = shares.reindex(close.index).fillna(0).cumsum()
    return balance, held, balance + (held * close[held.columns].ffill()).sum(axis=1)


def random_window(seed=0, stocks=40, days=21, factors=3):
    rng = np.random.default_rng(seed)
    index = pd.bdate_range(end="2020-01-31", periods=days)
    exposures = pd.DataFrame(rng.normal(0, 0.01, (days, factors)), index).add_prefix("F")
    betas = rng.normal(np.eye(factors)[:, :1], 0.4, (factors, stocks))
    noise = rng.normal(0, rng.uniform(0.005, 0.03, stocks), (days, stocks))
    symbols = [f"S{number:03}" for number in range(stocks)]
    return sf.Window(
        pd.DataFrame(exposures.to_numpy() @ betas + noise, index, symbols), exposures, index[-1]
    )


def long_bars(seed=0, stocks=12, months=14):
    """Bars as a vendor has them: quoted prices, and an adjusted close that knows all dividends."""
    close, opens, volume = random_bars(seed, stocks, months)
    rng = np.random.default_rng(seed)
    yields = (rng.random(close.shape) < 0.02) * 0.01
    growth = pd.DataFrame(np.cumprod(1 + yields, axis=0), close.index, close.columns)
    tables = {
        "open": opens,
        "high": np.maximum(opens, close) * 1.01,
        "low": np.minimum(opens, close) * 0.99,
        "close": close,
        "adj_close": close * growth / growth.iloc[-1],
        "volume": volume,
    }
    long = pd.concat({name: table.stack() for name, table in tables.items()}, axis=1)
    return long.rename_axis(["date", "symbol"]).reset_index()


def fundamentals(symbols, seed=0):
    """Quarterly reports, published on scattered days. Some stocks change sector."""
    rng = np.random.default_rng(seed)
    rows = [
        (
            day + pd.Timedelta(days=int(rng.integers(45))),
            name,
            rng.uniform(5, 40),
            rng.choice([*"ABC"]),
        )
        for day in pd.date_range("2019-10-01", "2021-12-31", freq="QS")
        for name in symbols
    ]
    return pd.DataFrame(rows, columns=["date", "symbol", "pe", "sector"])
