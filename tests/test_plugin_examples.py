"""The ideas on the plugins page give what plain pandas gives."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from tests.example_files import blocks, example_tables
from tests.support import MARKET

PAGE = Path(__file__).parents[1] / "docs" / "plugins.md"
SOURCES = [text for text in blocks(PAGE, "python") if re.match(r"# \w+\.py\n", text)]
IDEAS = {}
for source in SOURCES:
    exec(source, IDEAS)

TABLES = example_tables()
WIDE = TABLES["prices.csv"].pivot(index="date", columns="symbol").loc[:"2023-01"]
BARS = WIDE.drop(columns=MARKET, level="symbol")
RETURNS = np.log(BARS["adj_close"]).diff()
FACTS = TABLES["fundamentals.csv"].sort_values("date").groupby("symbol").last()
JANUARY = RETURNS.loc["2023-01"]


@pytest.fixture(scope="module")
def market():
    return sf.market_from_frames(TABLES["prices.csv"], data=TABLES["fundamentals.csv"])


def growth():
    facts = TABLES["fundamentals.csv"].sort_values("date")
    before = facts[facts["date"] <= "2022-01-31"].groupby("symbol")["eps"].last()
    return FACTS["eps"] / before


def overlapping():
    half_years = RETURNS.resample("ME").sum().rolling(6).sum().tail(6)
    share = (half_years.rank(axis=1, ascending=False) <= 3).mean()
    return share[share > 0]


def blend():
    index = np.log(WIDE["adj_close"][MARKET]).diff().loc["2023-01"]
    alphas = pd.Series(np.polyfit(index, JANUARY, 1)[1], JANUARY.columns)
    return alphas.rank() + (-JANUARY.std()).rank()


EXPECTED = {
    "year_less_a_month": lambda: RETURNS.loc["2022-02":"2022-12"].sum(),
    "near_high": lambda: (
        BARS["adj_close"].iloc[-1]
        / (BARS["high"] * BARS["adj_close"] / BARS["close"]).loc["2022-02":].max()
    ),
    "amihud": lambda: (JANUARY.abs() / (BARS["close"] * BARS["volume"])).mean(),
    "value": lambda: 1 / FACTS["pe"],
    "growth": growth,
    "overlapping": overlapping,
    "cheap_risers": lambda: JANUARY.sum()[FACTS["pe"] < 20],
    "blend": blend,
}


def test_no_example_is_longer_than_ten_lines():
    assert max(len([*filter(None, text.splitlines()[1:])]) for text in SOURCES) <= 10


@pytest.mark.parametrize("name", EXPECTED)
def test_a_selector_scores_as_pandas_does(market, name):
    scores = sf.select(market, selector=IDEAS[name], month="2023-01", size=30)["score"]
    assert scores.to_dict() == pytest.approx(EXPECTED[name]().to_dict(), rel=1e-7, abs=0)


@pytest.mark.parametrize("name", [*EXPECTED, "in_uptrend", "ranker"])
def test_a_selector_passes_the_checks(name):
    sf.check_selector(IDEAS[name])


def test_the_weights(market):
    options = {"selector": "momentum", "month": "2023-01", "size": 3}
    assert sf.select(market, weights=IDEAS["by_score"], **options)[
        "weight"
    ].tolist() == pytest.approx([3 / 6, 2 / 6, 1 / 6])
    values = FACTS["market_value"][JANUARY.sum().nlargest(3).index]
    np.testing.assert_allclose(
        sf.select(market, weights=IDEAS["by_value"], **options)["weight"], values / values.sum()
    )


def test_the_trend_rule_holds_cash_under_the_average(market):
    own = sf.backtest(market, selector=IDEAS["in_uptrend"], size=5, chance=0).strategies[
        "in_uptrend"
    ]
    index = market.close[MARKET]
    is_up = (index > index.rolling(200).mean()).shift().loc[own.rebalance_days]
    is_invested = (own.equity["cash"] < own.equity["equity"]).loc[own.rebalance_days]
    assert is_invested.tolist() == is_up.tolist()
    assert 0 < is_invested.sum() < len(is_up)
