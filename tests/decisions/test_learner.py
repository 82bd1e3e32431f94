"""`Learner` against a plain walk-forward loop, on noise, and on a planted signal."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

import sparsefolio as sf
from sparsefolio.decisions.windows import WindowRules
from sparsefolio.plugins.memo import Memo
from tests.strategies.test_own_cerebro import assert_same_trades, cerebro_with
from tests.support import FREE, market_of, plan, random_bars, trade, write_bars

JUNE_30 = pd.Timestamp("2020-06-30")
PLUGIN = """
from pathlib import Path

import pandas as pd
from sklearn.linear_model import Ridge

import sparsefolio

def note(text):
    with Path(__file__).with_name("calls").open("a") as calls:
        calls.write(f"{text}\\n")

class Counted(Ridge):
    def fit(self, x, y):
        note("fit")
        return super().fit(x, y)

def features(window):
    note(window.date)
    before = window.ago(1).returns.sum()
    return pd.DataFrame({"month": window.returns.sum(), "before": before})

features.history_months = 1
ranker = sparsefolio.Learner(features, Counted(), train_months=3, refit="quarterly")
"""


def features(window):
    return pd.DataFrame({"month": window.returns.sum(), "risk": window.returns.std()})


def scores_by_day(market, learner, **options):
    _, selections, _, _ = plan(market, learner, size=3, **options)
    return pd.DataFrame({made.date: made.candidates for made in selections}).T.sort_index(axis=1)


def test_predictions_are_those_of_a_plain_loop_with_a_delisting_among_the_returns():
    close, opens, volume = random_bars(stocks=15, months=26)
    close.loc["2020-06-10":, "S003"] = np.nan
    stocks = close.iloc[:, :-1]
    daily = np.log(stocks).diff().iloc[1:]
    by_month = daily.groupby(daily.index.to_period("M"))
    whole = daily.notna().groupby(daily.index.to_period("M")).all()
    x = pd.concat({"month": by_month.sum()[whole].stack(), "risk": by_month.std().stack()}, axis=1)
    x = x.dropna()
    ends = stocks.ffill().groupby(stocks.index.to_period("M")).last()
    ends.loc["2020-06":, "S003"] *= 0.5
    following = (ends / opens.groupby(opens.index.to_period("M")).first()).shift(-1).stack()
    y = following.reindex(x.index).groupby(level=0).rank(pct=True)

    learner = sf.Learner(features, LinearRegression(), train_months=9, refit="yearly")
    found = scores_by_day(market_of((close, opens, volume)), learner, delisting_return=-0.5)
    assert found.index[0] == pd.Timestamp("2020-12-31")
    for day, row in found.iterrows():
        month = day.to_period("M")
        fitted = month - month.month % 12
        rows = slice(fitted - 9, fitted - 1)
        model = LinearRegression().fit(x.loc[rows], y.loc[rows])
        np.testing.assert_allclose(row.dropna(), model.predict(x.loc[month]), rtol=1e-9)


@pytest.mark.parametrize("refit", ["weekly", "monthly", "quarterly", "yearly"])
@pytest.mark.parametrize("rebalance", ["weekly", "monthly", "quarterly", "yearly"])
def test_changing_everything_after_a_day_changes_nothing_up_to_it(rebalance, refit):
    day, train = ("2021-12-31", 12) if rebalance == "yearly" else ("2020-12-31", 3)
    day = "2021-01-01" if rebalance == "weekly" else day
    bars = random_bars(stocks=6, months=26)
    other = random_bars(seed=1, stocks=6, months=26)
    # A gap across the day, which only later turns out to be a halt or a delisting.
    bars[0].loc[pd.Timestamp(day) - pd.Timedelta(days=3) :, "S001"] = np.nan
    changed = [
        pd.concat([a.loc[:day], b.loc[day:].iloc[1:]]) for a, b in zip(bars, other, strict=True)
    ]
    learner = sf.Learner(features, LinearRegression(), train, refit)
    options = {"rebalance": rebalance, "delisting_return": -0.9, "start": pd.Timestamp(day)}
    options["start"] += pd.offsets.BDay()
    options["end"] = options["start"] + pd.DateOffset(months=1)
    one, two = (scores_by_day(market_of(b), learner, **options) for b in (bars, changed))
    assert one.index[0] == pd.Timestamp(day)
    pd.testing.assert_series_equal(one.iloc[0].dropna(), two.iloc[0].dropna(), check_exact=True)


def window_return(window):
    return window.returns.sum()


def june_by_a_straight_line(bars, months):
    """June's predictions, from a line through the decisions of April and May.

    The feature is the log return over `months`, and the target is the next month's rank.
    """
    close, opens = (table.iloc[:, :-1] for table in bars[:2])
    month = close.index.month
    in_2020 = close.index.year == 2020
    last_close = close[in_2020].groupby(month[in_2020]).last()
    first_open = opens[in_2020].groupby(month[in_2020]).first()
    feature = np.log(last_close).diff(months)
    rank = (last_close / first_open).rank(axis=1, pct=True)
    line = np.polyfit(feature.loc[[4, 5]].stack(), rank.loc[[5, 6]].stack(), 1)
    return np.polyval(line, feature.loc[6])


def test_one_memo_keeps_the_models_of_other_prices_and_other_rules_apart():
    learner = sf.Learner(window_return, LinearRegression(), train_months=2, refit="monthly")
    memo = Memo()
    for seed, lookback in [(0, 1), (1, 1), (0, 2)]:
        bars = random_bars(seed, months=8)
        window = WindowRules(lookback).window(market_of(bars), JUNE_30, memo)
        scores = sf.score(learner, window).sort_index()
        np.testing.assert_allclose(scores, june_by_a_straight_line(bars, lookback), rtol=1e-9)


def test_one_memo_keeps_other_learners_and_other_window_lengths_apart():
    bars = random_bars(months=8)
    window = WindowRules(lookback=2).window(market_of(bars), JUNE_30, Memo())
    constant = sf.Learner(window_return, DummyRegressor(), train_months=2, refit="monthly")
    # The mean of the ranks 1/12, 2/12, ..., 12/12.
    np.testing.assert_allclose(sf.score(constant, window), 13 / 24)
    learner = sf.Learner(window_return, LinearRegression(), train_months=2, refit="monthly")
    for months in (2, 1):
        scores = sf.score(learner, window.last(months)).sort_index()
        np.testing.assert_allclose(scores, june_by_a_straight_line(bars, months), rtol=1e-9)


def rank_correlation(bars, learner):
    scores, close = scores_by_day(market_of(bars), learner), bars[0].iloc[:, :-1]
    following = close.loc[scores.index].pct_change().shift(-1)
    by_month = scores.iloc[:-1].corrwith(following.iloc[:-1], axis=1, method="spearman")
    return by_month.mean(), by_month.sem()


def test_a_full_grown_tree_finds_nothing_in_noise():
    tree = sf.Learner(features, DecisionTreeRegressor(), train_months=6, refit="monthly")
    mean, error = rank_correlation(random_bars(stocks=80, months=36), tree)
    assert abs(mean) < 2.5 * error < 0.07


@pytest.mark.parametrize("sign", [1, -1])
def test_a_planted_signal_is_learned_with_its_sign(sign):
    rng = np.random.default_rng(0)
    days = random_bars(stocks=1, months=20)[0].index
    month = (days.year * 12 + days.month).to_numpy() - 2019 * 12 - 12
    drift = np.zeros((month.max() + 1, 40))
    for at in range(1, len(drift)):
        drift[at] = 0.7 * sign * drift[at - 1] + rng.normal(0, 0.004, 40)
    bars = random_bars(stocks=40, months=20, alphas=drift[month], noise=0.005)
    learner = sf.Learner(features, LinearRegression(), train_months=6, refit="quarterly")
    assert rank_correlation(bars, learner)[0] > 0.4


def test_scores_depend_on_the_runs_seed_but_not_on_its_start():
    market = market_of(random_bars(months=10))
    trees = make_pipeline(StandardScaler(), ExtraTreesRegressor(3))
    learner = sf.Learner(features, trees, train_months=3, refit="quarterly")
    whole = scores_by_day(market, learner)
    late = scores_by_day(market, learner, start="2020-09-10")
    pd.testing.assert_frame_equal(late, whole.loc[late.index], check_exact=True)
    assert not scores_by_day(market, learner, seed=1).equals(whole)
    assert not hasattr(trees[-1], "estimators_")


@pytest.fixture
def files(cli):
    bars = random_bars(stocks=8, months=13)
    write_bars(bars, "prices.csv")
    Path("model.py").write_text(PLUGIN)
    return bars


RUN = ["--prices", "prices.csv", "--selector", "model.py:ranker", "--size", 3]


def test_each_date_and_each_refit_is_computed_once_across_workers_and_cells(cli, files):
    def calls(*words):
        Path("calls").write_text("")
        assert cli(*words, "--no-report").code == 0
        return pd.Series(Path("calls").read_text().splitlines()).value_counts()

    Path("grid.toml").write_text("[sweep]\nsize = [2, 3, 4]\n")
    swept = calls("sweep", "grid.toml", *RUN[:4], "--jobs", 2)
    # June, September and December
    assert (swept.pop("fit"), swept.max(), len(swept)) == (3, 1, 11)
    for jobs in (1, 2):
        counts = calls("backtest", *RUN, "--jobs", jobs, "--out", jobs)
        # The check for leaks asks again, on windows whose stocks it has swapped.
        assert (counts.pop("fit"), counts["2020-03-31 00:00:00"]) == (3, 1)
    assert Path("1/ranker/trades.csv").read_text() == Path("2/ranker/trades.csv").read_text()


def test_a_cerebro_a_paper_account_select_and_orders_agree_with_the_backtest(cli, files):
    account = trade(market_of(files), "model.py:ranker", size=3, **FREE)
    cerebro = cerebro_with(files)
    cerebro.addstrategy(sf.MonthlyRebalance, selector="model.py:ranker", size=3)
    assert_same_trades(cerebro.run()[0], account)

    paper = ["paper", "run", *RUN, "--commission-bps=0", "--slippage-bps=0", "--state=here"]
    for day in ("2020-07-01", "2020-09-15", "2021-02-02"):
        assert cli(*paper, "--accept-data", "--as-of", day).code == 0
    cli("paper", "report", "--state=here", "--no-report")
    assert pd.read_csv("here/report/trades.csv")["shares"].tolist() == [*account.trades["shares"]]

    picks = set(account.holdings.set_index("date").loc["2020-11-02", "symbol"])
    options = {"selector": "model.py:ranker", "size": 3, "month": "2020-10"}
    assert set(sf.select("prices.csv", **options).index) == picks
    assert set(sf.orders("prices.csv", holdings={}, cash=1e5, **options)["symbol"]) == picks


def test_explain_shows_the_features_and_the_checks_pass(cli, files):
    shown = cli("select", *RUN, "--month", "2020-10", "--explain", "S002", "--format", "csv").out
    before = np.log(files[0].at["2020-09-30", "S002"] / files[0].at["2020-08-31", "S002"])
    assert float(shown.partition("before,")[2].split()[0]) == pytest.approx(before)
    ran = cli("selectors", "check", "model.py:ranker")
    assert ran.code == 0, ran.out


def test_in_a_blend_it_gives_its_own_scores_once_the_history_is_declared():
    market = market_of(random_bars(months=12))
    learner = sf.Learner(features, LinearRegression(), train_months=3, refit="quarterly")

    def blend(window):
        return sf.score(learner, window)

    with pytest.raises(sf.SparsefolioError, match="history_months = 6"):
        sf.select(market, selector=blend)
    blend.history_months = 6
    pd.testing.assert_frame_equal(*(sf.select(market, selector=s) for s in (blend, learner)))


def patchy(window):
    table = features(window).assign(one=1.0, never=np.nan, up=window.returns.sum() > 0)
    table.loc["S000", "risk"], table.loc["S001", "month"] = np.nan, np.inf
    return table


@pytest.mark.parametrize(
    ("estimator", "scored"),
    [
        (LinearRegression(), 10),
        (make_pipeline(StandardScaler(), LinearRegression()), 10),
        (make_pipeline(SimpleImputer(), LinearRegression()), 12),
        (HistGradientBoostingRegressor(max_iter=5, min_samples_leaf=3), 12),
    ],
)
def test_missing_and_constant_features(estimator, scored, caplog):
    learner = sf.Learner(patchy, estimator, train_months=3, refit="monthly")
    assert len(sf.select(market_of(random_bars()), selector=learner)) == scored
    assert ("were left out" in caplog.text) == (scored < 12)
    assert "never had no values" in caplog.text


def test_lightgbm_takes_categories_that_differ_between_dates():
    lightgbm = pytest.importorskip("lightgbm")

    def with_kinds(window):
        kinds = (window.returns.sum() * 20).round().astype(str).astype("category")
        return features(window).assign(kind=kinds)

    model = lightgbm.LGBMRegressor(n_estimators=5, min_child_samples=3, verbose=-1)
    learner = sf.Learner(with_kinds, model, train_months=3, refit="monthly")
    assert sf.select(market_of(random_bars()), selector=learner)["score"].between(0, 1).sum() == 12


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((features, make_pipeline(StandardScaler(), LogisticRegression())), "is a classifier"),
        ((features, LinearRegression), r"not its class: LinearRegression\(\)"),
        ((LinearRegression(), features), "features first"),
        ((features, DummyRegressor(), 0), "train_months cannot be 0"),
        ((features, DummyRegressor(), 3, "daily"), "refit cannot be 'daily'"),
        ((features, DummyRegressor(), 60), "too short.*60 months of history"),
        ((lambda w: w.returns, DummyRegressor(), 2, "monthly"), "not the window's symbols"),
        ((lambda w: [1], DummyRegressor(), 2, "monthly"), "got a list"),
        ((lambda w: features(w) * np.nan, DummyRegressor(), 2, "monthly"), "nothing to learn"),
        ((lambda w: w.ago(1).returns.sum(), DummyRegressor(), 2, "monthly"), "history_months = 1"),
        ((lambda w: w.data["pe"], DummyRegressor(), 2, "monthly"), "(?s)2020-01-31.*give --data"),
    ],
)
def test_a_slip_is_named(arguments, cause):
    with pytest.raises(sf.SparsefolioError, match=cause):
        sf.backtest(market_of(random_bars()), selector=sf.Learner(*arguments), chance=0)


def looks_back(window):
    return (window.returns.sum() - window.ago(2).returns.sum()).dropna()


def only_the_past(window):
    return window.ago(2).returns.sum().reindex(window.returns.columns).dropna()


def looked_up(window):
    return pd.Series([int(symbol[1:]) for symbol in window.returns], window.returns.columns)


looks_back.history_months = only_the_past.history_months = 2


@pytest.mark.parametrize(
    ("selector", "is_honest"),
    [
        (looks_back, True),
        (only_the_past, True),
        (sf.Learner(features, LinearRegression(), 3, "quarterly"), True),
        (sf.Learner(looked_up, LinearRegression(), 3, "quarterly"), False),
    ],
)
def test_the_check_for_leaks_knows_the_past_from_a_lookup(selector, is_honest):
    market = market_of(random_bars(0, 40, 14))
    result = sf.backtest(market, selector={"own": selector}, size=5, chance=0, jobs=1)
    doubts = result.strategies["own"].skill.doubts
    assert any(doubt.kind == "leak" for doubt in doubts) != is_honest


def test_select_trains_with_the_accounts_delisting_return(caplog):
    close, opens, volume = random_bars(0, 12, 8)
    close.loc["2020-05-06":, ["S000", "S001", "S002"]] = np.nan
    market = market_of((close, opens.where(close.notna()), volume))
    learner = sf.Learner(features, LinearRegression(), 4, "monthly")
    options = {"selector": learner, "size": 3, "delisting_return": -0.9}
    held = trade(market, **options).holdings.set_index("date").loc["2020-07-01"]
    picks = sf.select(market, month="2020-06", **options)
    assert picks["score"].tolist() == held["score"].tolist()
    assert "no effect" not in caplog.text
    plain = sf.select(market, selector=learner, size=3, month="2020-06")
    assert plain["score"].tolist() != held["score"].tolist()


def test_a_sweep_reuses_a_learners_cells_until_the_estimator_changes(tmp_path):
    market = market_of(random_bars(0, 12, 8))

    def reused(depth):
        learner = sf.Learner(features, DecisionTreeRegressor(max_depth=depth), 3, "monthly")
        options = {"grid": {"size": [2, 3]}, "store": tmp_path, "jobs": 1}
        return sf.sweep(market, selector=learner, **options).reused

    assert [reused(2), reused(2), reused(3)] == [0, 2, 0]
