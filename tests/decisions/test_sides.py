"""Which stocks each side gets, and at what weights."""

import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from sparsefolio.verdict.random_picks import RandomPicks
from tests.support import MARKET, decided, market_of, random_bars, trade

PLAIN = market_of(random_bars(0, 12))


def in_order(window):
    return pd.Series(range(window.returns.shape[1]), window.returns.columns, dtype=float)


def test_the_lowest_scores_are_sold_and_the_weighting_favours_the_strongest_on_each_side():
    def tilted(window):
        return window.scores.rank() / window.scores.rank().sum()

    picks = sf.select(PLAIN, selector=in_order, weights=tilted, size=2, short=2, exposure="1.2,0.6")
    expected = {"S011": 0.8, "S010": 0.4, "S001": -0.2, "S000": -0.4}
    assert picks["weight"].to_dict() == pytest.approx(expected)
    assert picks["score"].tolist() == [11, 10, 1, 0]


def test_no_stock_is_on_both_sides(caplog):
    weights = sf.select(PLAIN, selector=in_order, size=20, short=10)["weight"]
    assert np.sign(weights).tolist() == [1] * 8 + [-1] * 4
    assert "too few stocks had a score for both sides" in caplog.text


def test_keep_and_max_per_apply_to_each_side():
    def drifting(window):
        scores = in_order(window)
        return scores if window.date.month == 1 else scores.replace({0: 2.5, 11: 8.5})

    _, decisions, *_ = decided(PLAIN, drifting, size=1, short=1, keep=3)
    assert [[*made.scores.index] for made in decisions[:2]] == [["S011", "S000"]] * 2
    _, decisions, *_ = decided(PLAIN, drifting, size=1, short=1, keep=2)
    assert [*decisions[1].scores.index] == ["S010", "S001"]
    sectors = pd.DataFrame({"symbol": PLAIN.stocks, "sector": [*"AABBCCDDBBAA"]})
    picks = sf.select(PLAIN, selector=in_order, size=2, short=2, data=sectors, max_per="sector=1")
    assert [*picks.index] == ["S011", "S009", "S002", "S000"]


@pytest.mark.parametrize(
    ("selector", "param"),
    [
        ("bayes-oracle", {}),
        ("bayes-oracle", {"underpriced": True}),
        ("bayes-oracle", {"threshold": True}),
        ("capm", {}),
        ("horseshoe", {}),
        ("empirical-oracle", {}),
        ("empirical-oracle", {"bfdr": 0.01}),
        ("local-horseshoe", {"test": "joint"}),
    ],
)
def test_each_built_in_selector_shorts_the_planted_overpriced_stocks(selector, param):
    alphas = np.r_[[0.03] * 3, [-0.04] * 3, np.zeros(54)]
    market = market_of(random_bars(1, 60, 3, alphas, noise=0.01))
    picks = sf.select(market, selector=selector, param=param, size=3, short=3)["weight"]
    assert sorted(picks[picks > 0].index) == ["S000", "S001", "S002"]
    assert sorted(picks[picks < 0].index) == ["S003", "S004", "S005"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"selector": "lars-lasso", "short": 2}, "calls none overpriced"),
        ({"selector": "all", "short": 2}, "buys all it scores"),
        ({"selector": lambda w: w.returns.sum() > -1, "short": 2}, "needs a full ranking"),
        ({"exposure": "1,1"}, "nothing would be sold short"),
        ({"exposure": "1,0", "short": 2}, "SHORT is above 0"),
        ({"exposure": "1.5,0.3", "short": 2}, "cash is never borrowed"),
        ({"exposure": "2,2", "short": 2}, "margin call"),
        ({"exposure": "1"}, "LONG,SHORT"),
        ({"hedge": "SPY"}, "--hedge SPY: it has no prices"),
        ({"weights": lambda w: -w.scores * 0 - 0.1, "short": 2}, "signed = True"),
        ({"rebalance_months": 6, "rebalance": "weekly"}, "cannot go with --rebalance weekly"),
    ],
)
def test_what_cannot_work_is_refused(options, message):
    with pytest.raises(sf.SparsefolioError, match=message):
        sf.select(PLAIN, **{"selector": "capm", "size": 2} | options)


def test_a_signed_weighting_gets_both_sides_within_the_exposure():
    def spread(window):
        centred = window.scores - window.scores.mean()
        return centred / centred.abs().sum() * 1.6

    spread.signed = True
    picks = sf.select(PLAIN, selector=in_order, weights=spread, size=2, short=2)
    assert picks["weight"].tolist() == pytest.approx([0.44, 0.36, -0.36, -0.44])
    with pytest.raises(sf.SparsefolioError, match=r"short weights that sum to 0\.8, beyond"):
        sf.select(PLAIN, selector=in_order, weights=spread, size=2, short=2, exposure="1,0.5")


def test_a_band_leaves_short_positions_alone_too():
    def stay(window):
        return window.held.reindex(window.returns.columns).fillna(0.5)

    account = trade(PLAIN, in_order, size=2, short=2, exposure="0.8,0.4", weights=stay)
    assert account.trades["date"].nunique() == 1
    assert (account.trades["shares"] < 0).sum() == 2


def test_a_weighting_may_name_the_market_but_no_volatility_index():
    close, opens, volume = (table.rename(columns={"S000": "^VIX"}) for table in random_bars(0, 4))
    market = market_of((close, opens, volume))

    def core(symbol):
        return lambda window: pd.Series({symbol: 0.6, window.returns.columns[0]: 0.4})

    result = sf.backtest(market, selector="capm", weights=core(MARKET), size=1, chance=10)
    held = result.strategies["capm"].holdings.query("symbol == @MARKET")
    np.testing.assert_allclose(held["weight"], 0.6, atol=0.03)
    with pytest.raises(sf.SparsefolioError, match=r"not in its window: \^VIX"):
        sf.select(market, selector="capm", weights=core("^VIX"), size=1)


def test_the_hedge_is_the_picks_beta_over_the_past_year_and_is_never_picked():
    bars = random_bars(2, 6, 20)
    picks = sf.select(market_of(bars), selector=in_order, size=2, hedge="s005", month="2021-03")
    returns = bars[0].pct_change().loc["2020-04-01":"2021-03-31"]
    beta = np.polyfit(returns["S005"], returns[["S004", "S003"]].mean(axis=1), 1)[0]
    assert picks["weight"].to_dict() == pytest.approx({"S004": 0.5, "S003": 0.5, "S005": -beta})


@pytest.mark.parametrize("stocks", [10, 200])
def test_chance_never_has_a_stock_on_both_sides(stocks):
    long, short = (RandomPicks(300, stocks, np.random.default_rng(seed)) for seed in (0, 1))
    for kept in (0, 3, 5, 4):
        bought = long.draw(np.arange(stocks), 5, 0)
        both = np.hstack([bought, short.draw(np.arange(stocks), 5, kept, taken=bought)])
        assert (np.diff(np.sort(both), axis=1) > 0).all()
