import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import sparsefolio as sf
from sparsefolio.verdict.chance import against_chance, period_end_values
from sparsefolio.verdict.random_picks import RandomPicks
from sparsefolio.verdict.universe import Universe
from tests.support import awkward_bars, by_month, decided, market_of, random_bars, trade


def month_ends(account):
    equity = account.equity["equity"]
    return [equity.iloc[0], *equity.iloc[1:].resample("ME").last()]


@given(
    st.integers(0, 999),
    st.fixed_dictionaries(
        {
            "size": st.integers(1, 8),
            "fractional": st.booleans(),
            "cash": st.sampled_from([5_000, 1e6]),
            "commission_bps": st.sampled_from([0, 25]),
            "commission_per_share": st.sampled_from([0, 0.02]),
            "commission_minimum": st.sampled_from([0, 5]),
            "impact_bps": st.sampled_from([0, 100]),
        }
    ),
)
def test_bulk_arithmetic_equals_the_engine(seed, options):
    close, opens, volume = random_bars(seed)
    market = market_of((close, opens, volume * 100))
    run = decided(market, **options)
    bulk = period_end_values(market, *run, portfolios=3)[:, 0]
    np.testing.assert_allclose(bulk, month_ends(trade(market, **options)), atol=0.01)


@pytest.mark.parametrize("weights", ["equal", "markowitz"])
def test_a_chance_portfolio_earns_what_the_engine_earns_on_its_picks(weights, monkeypatch):
    market, options = (
        market_of(random_bars(stocks=60)),
        {"size": 6, "weights": weights, "fractional": True},
    )
    drawn, draw = [], RandomPicks.draw
    monkeypatch.setattr(RandomPicks, "draw", lambda *given: drawn.append(draw(*given)) or drawn[-1])
    values = period_end_values(market, *decided(market, "low-volatility", **options), portfolios=5)
    picks = {month + 1: market.close.columns[rows[3]] for month, rows in enumerate(drawn)}
    np.testing.assert_allclose(
        values[:, 4], month_ends(trade(market, by_month(picks), **options)), rtol=1e-6
    )


def test_halts_and_delistings_cost_the_bulk_accounts_about_what_they_cost_the_engine():
    market = market_of(awkward_bars(stocks=20))
    finals = {}
    for loss in (0, -0.9):
        run = decided(market, "all", fractional=True, delisting_return=loss)
        engine = trade(market, "all", fractional=True, delisting_return=loss).equity["equity"]
        finals[loss] = engine.iloc[-1]
        np.testing.assert_allclose(
            Universe(market, run[2], [made.eligible for made in run[1]], run[3]).equity.iloc[-1],
            finals[loss],
            rtol=0.005,
        )
    assert finals[-0.9] < 0.93 * finals[0]


@pytest.mark.parametrize("stocks", [12, 200])
def test_draws_are_eligible_distinct_even_and_keep_as_many_as_asked(stocks):
    random_picks = RandomPicks(4000, stocks + 1, np.random.default_rng(0))
    eligible = np.arange(1, stocks + 1)
    before = random_picks.draw(eligible, 5, 0)
    for kept in (2, 0, 5):
        now = random_picks.draw(eligible, 5, kept)
        assert {len(set(row)) for row in now} == {5}
        assert {len(set(a) & set(b)) for a, b in zip(before, now, strict=True)} == {kept}
        counts = np.bincount(now.ravel())
        assert counts[0] == 0
        assert stats.chisquare(counts[1:]).pvalue > 0.001
        before = now
    assert random_picks.draw(eligible[4:], 5, 5).min() == 5


def chance_on(seed, selector, portfolios, size=5, **market):
    data = market_of(random_bars(seed, **market))
    return against_chance(
        data, *decided(data, selector, size=size, seed=seed, fractional=True), portfolios
    )


def test_without_skill_the_p_values_are_uniform():
    p_values = [chance_on(seed, "capm", 199, stocks=40, months=14).p_value for seed in range(100)]
    assert stats.kstest(p_values, "uniform").pvalue > 0.05
    assert 0.01 <= np.mean(np.array(p_values) <= 0.05) <= 0.1


@pytest.mark.parametrize("seed", range(2))
def test_persistent_planted_alphas_are_found(seed):
    close = random_bars(
        seed, stocks=100, months=60, alphas=0.003 * (np.arange(100) < 10), noise=0.01
    )[0]
    result = sf.backtest(close, selector=["capm", "random"], size=10, chance=499)
    capm, lot = result.strategies.values()
    assert (capm.chance.rank, capm.chance.percentile, capm.verdict.corrected_p_value) == (
        1,
        100,
        2 / 500,
    )
    assert capm.verdict.beats_chance
    assert lot.skill.low < 0 < capm.skill.low
    assert result.verdict.startswith("Of the 2 selectors, capm ")


def test_a_few_lucky_months_are_no_evidence():
    close = random_bars(stocks=40, alphas=0.01 * (np.arange(40) < 4))[0]
    result = sf.backtest(close, selector="capm", size=4, chance=199)
    assert result.strategies["capm"].chance.p_value <= 0.05
    assert "too short to tell" in result.verdict
    assert not result.strategies["capm"].verdict.beats_chance


def test_taking_every_stock_ties_with_chance_and_is_the_universe():
    result = sf.backtest(random_bars()[0], selector="all", fractional=True)
    own = result.strategies["all"]
    assert (own.chance.p_value, own.chance.percentile) == (1, 50)
    pd.testing.assert_series_equal(
        own.equity["equity"], result.universe.equity, check_names=False, check_index=False
    )


def test_what_cannot_be_bought_stays_in_cash_in_bulk_as_in_the_engine():
    """A pick that is gone by the fill, a month with nobody eligible, and a fund not yet listed."""
    close, opens, _ = random_bars(stocks=40)
    close.loc["2020-02-01":, "S001"] = np.nan
    close.loc[:"2020-04-14", "S002"] = np.nan
    spans = [("2019-01-01", "2020-03-15"), ("2020-04-15", None)]
    members = pd.DataFrame(
        [(s, *span) for s in close for span in spans], columns=["ticker", "start_date", "end_date"]
    )
    market = sf.market_from_frames(close, open=opens, fund="S002", membership=members)
    picks = by_month({1: ["S000", "S001"], 2: ["S003"], 4: ["S004"]})
    run = decided(market, picks, delisting_return=-1, fractional=True)
    account = trade(market, picks, delisting_return=-1, fractional=True)
    bulk = period_end_values(market, *run, portfolios=20)
    np.testing.assert_allclose(bulk[:, 0], month_ends(account), rtol=1e-3)
    assert bulk.max() < 2e6
