"""Each attribute of a plugin acts, or the run says that it does not."""

import datetime as dt
import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import sparsefolio as sf
from sparsefolio.decisions.configuring import policies_of
from sparsefolio.settings.run import RunSettings
from tests.strategies.test_own_cerebro import assert_same_trades, cerebro_with
from tests.support import FREE, awkward_bars, market_of, random_bars, trade

CLOSE = random_bars(stocks=5, months=10)[0]
RETURNS = np.log(CLOSE.iloc[:, :-1]).diff()
MARKET = sf.market_from_frames(CLOSE)


def having(**attributes):
    """Inverse volatility, which serves as a selector, a weighting or a feature."""

    def calm(window):
        inverse = 1 / window.returns.std()
        return inverse / inverse.sum()

    vars(calm).update(attributes)
    return calm


def weights_of(weights, market=MARKET, month="2020-09", **options):
    table = sf.select(market, selector="momentum", weights=weights, month=month, **options)
    return table["weight"].to_dict()


def inverse_volatility(returns):
    inverse = 1 / returns.std()
    return pytest.approx((inverse / inverse.sum()).to_dict())


class TestAWeightingsWindow:
    def test_it_may_be_longer_or_shorter_than_the_selectors(self, caplog):
        half_year = inverse_volatility(RETURNS["2020-04":"2020-09"])
        assert weights_of(having(lookback_months=6)) == half_year
        assert weights_of(having(), param="calm.lookback_months=6") == half_year
        month = inverse_volatility(RETURNS.loc["2020-09"])
        assert weights_of(having(lookback_months=1), lookback=6) == month
        assert weights_of(having(lookback_months=1), param="lookback_months=6") == month
        assert "window" not in caplog.text

    def test_later_prices_change_nothing(self):
        changed = CLOSE.copy()
        changed.loc["2020-10":, "S001"] *= 1.3
        weights = having(lookback_months=6)
        assert weights_of(weights, sf.market_from_frames(changed)) == weights_of(weights)

    def test_a_young_pick_stays_and_the_days_that_it_lacks_go(self, caplog):
        young = CLOSE.copy()
        young.loc[:"2020-07-14", "S001"] = np.nan

        def recent(window):
            return having()(window.last(4))

        recent.lookback_months = 6
        weights = weights_of(recent, sf.market_from_frames(young))
        assert weights == inverse_volatility(RETURNS["2020-07-16":"2020-09"])
        assert "6-month window lacks the days on which a pick had no return" in caplog.text

    def test_short_data_shortens_it_and_its_earlier_windows(self, caplog):
        def earlier(window):
            return having()(window.ago(1))

        earlier.lookback_months, earlier.history_months = 6, 1
        assert weights_of(earlier) == inverse_volatility(RETURNS["2020-03":"2020-08"])
        assert "less than its" not in caplog.text
        assert weights_of(earlier, month="2020-03") == inverse_volatility(RETURNS[:"2020-02"])
        assert "got less than its 6-month window" in caplog.text

    def test_an_account_fetches_enough_prices_for_it(self):
        (policy,) = policies_of(RunSettings(), "momentum", having(lookback_months=6))
        assert policy.windows.history_start(dt.date(2020, 10, 1)) == dt.date(2020, 4, 1)

    def test_a_cerebro_trades_as_the_backtest_through_listings_and_halts(self):
        bars = awkward_bars(stocks=6)
        options = {"selector": "momentum", "weights": having(lookback_months=4), "size": 4}
        cerebro = cerebro_with(bars)
        cerebro.addstrategy(sf.MonthlyRebalance, **options)
        assert_same_trades(cerebro.run()[0], trade(market_of(bars), **options, **FREE))

    def test_chance_is_not_weighed_on_another_window(self):
        options = {"weights": "markowitz", "param": "markowitz.lookback_months=3", "size": 3}
        result = sf.backtest(MARKET, selector="momentum", chance=5, start="2020-08-01", **options)
        assert result.strategies["momentum"].chance.weights == "equal"


def test_an_unsafe_weighting_is_warned_of_and_withholds_the_pass(caplog):
    weights = having(safe_to_backtest=False)
    weights_of(weights)
    assert "not safe" not in caplog.text
    result = sf.backtest(MARKET, selector="momentum", weights=weights, size=2, chance=5)
    assert "calm declares that it is not safe to backtest" in caplog.text
    doubts = result.strategies["momentum"].skill.doubts
    assert any(doubt.is_grave and "not safe to backtest" in doubt for doubt in doubts)


def test_an_unsafe_selector_inside_another_is_named(caplog):
    sf.select(MARKET, selector=lambda window: sf.score(having(safe_to_backtest=False), window))
    assert "it uses calm, which declares that it is not safe to backtest" in caplog.text


@dataclass
class Slip:
    lookback: int = 6

    def select(self, window, size):
        return window.returns.sum().nlargest(size)


class OwnLookback(Slip):
    def select(self, window, size):
        return window.returns.tail(self.lookback).sum().nlargest(size)


class OnTheMethod:
    def weigh(self, window):
        return having()(window)

    weigh.lookback_months = 6


class Owner:
    lookback_months = 6

    def features(self, window):
        return window.returns.sum()


def with_argument(window, lookback_months=6):
    return window.returns.sum()


def learner(features):
    return sf.Learner(features, Ridge())


@pytest.mark.parametrize(
    ("selector", "weights", "warning"),
    [
        ("capm", having(lookback_month=6), "calm.lookback_month has no effect. Did you mean"),
        ("capm", having(singed=True), "Did you mean signed?"),
        ("capm", having(ignores_size=True), "ignores_size has no effect on a weighting"),
        ("capm", having(lookback_months="a year"), "gets the selector's window instead"),
        ("capm", OnTheMethod, "weigh.lookback_months has no effect. Set it on the class."),
        (Slip, "equal", "Slip.lookback has no effect. Did you mean lookback_months?"),
        (functools.partial(having(History_Months=6)), "equal", "Did you mean history_months?"),
        (learner(having(lookback_month=6)), "equal", "Did you mean lookback_months?"),
        (learner(having(ignores_size=True)), "equal", "no effect on a Learner's features"),
        (learner(Owner().features), "equal", "Owner.lookback_months has no effect"),
        (learner(with_argument), "equal", "The argument lookback_months of with_argument"),
    ],
)
def test_an_attribute_that_cannot_act_is_named(caplog, selector, weights, warning):
    policies_of(RunSettings(), selector, weights)
    assert warning in caplog.text


def test_sound_plugins_get_no_warning(caplog):
    features = having(lookback_months=3, history_months=1, size=3, seed=1)
    selectors = [OwnLookback, with_argument, learner(features), "horseshoe", "momentum-12-1", "all"]
    for weights in ("markowitz", "MeanRisk", having(signed=True, lookback_months=2)):
        policies_of(RunSettings(), selectors, weights)
    policies_of(RunSettings(), pd.DataFrame({"S000": [1.0]}, CLOSE.index[:1]))
    assert caplog.text == ""
