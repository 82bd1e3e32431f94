import pandas as pd
import pytest

import sparsefolio as sf
from sparsefolio.decisions import ranking_cache
from sparsefolio.selectors import lars_lasso
from tests.support import random_bars

CLOSE = random_bars()[0]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Gives the holdings, and how many decisions were computed."""
    calls, compute = [], lars_lasso.hedge_coefficients
    monkeypatch.setattr(lars_lasso, "hedge_coefficients", lambda *a: calls.append(1) or compute(*a))

    def backtest(close=CLOSE, selector="lars-lasso", **options):
        calls.clear()
        options = {"size": 4, "chance": 0, "jobs": 1, "cache": tmp_path / "cache"} | options
        (own,) = sf.backtest(close, selector=selector, **options).strategies.values()
        return own.holdings, len(calls)

    return backtest


def test_only_what_is_new_is_computed(run):
    assert run(end="2020-04-15")[1] == 3
    assert run(slippage_bps=20, weights="markowitz")[1] == 3
    changed = CLOSE.copy()
    changed.loc["2020-03-10", "S001"] *= 1.0000001
    assert run(changed)[1] == 1
    for other in ({"size": 3}, {"seed": 1}, {"param": "positive=true"}, {"cache_rankings": False}):
        assert run(**other)[1] == 6


@pytest.mark.parametrize("selector", ["lars-lasso", "horseshoe"])
def test_a_cold_warm_damaged_or_unwritable_cache_gives_the_same(run, tmp_path, selector):
    expected, _ = run(selector=selector, cache_rankings=False, keep=6)
    found = [run(selector=selector, keep=6)[0] for _ in range(2)]
    first, second, third, fourth = sorted((tmp_path / "cache").rglob("*.json"))[:4]
    first.write_bytes(b"")
    second.write_bytes(second.read_bytes().replace(b": ", b": -"))
    third.write_bytes(fourth.read_bytes())
    found += [
        run(selector=selector, keep=6, cache=cache)[0] for cache in (tmp_path / "cache", first)
    ]
    for holdings in found:
        pd.testing.assert_frame_equal(holdings, expected, check_exact=True)


def test_a_plugin_is_never_cached(run, tmp_path):
    class LarsLasso(sf.LarsLasso):
        pass

    # The verdict's check for leaks asks a plugin again, beyond the six decisions.
    first, second = (run(selector=LarsLasso())[1] for _ in range(2))
    assert first == second >= 6
    assert not (tmp_path / "cache").exists()


def test_the_cache_keeps_to_its_size(run, tmp_path, monkeypatch):
    run()
    monkeypatch.setattr(ranking_cache, "MOST_BYTES", 600)
    run(cache=tmp_path / "cache", end="2020-02-10")
    assert 1 <= len(list((tmp_path / "cache").rglob("*.json"))) <= 3


def test_a_draft_that_a_killed_run_left_is_pruned_too(tmp_path, monkeypatch):
    draft = tmp_path / ".entry.json.0a1b2c3d"
    draft.write_bytes(b"half an entry")
    monkeypatch.setattr(ranking_cache, "MOST_BYTES", 0)
    ranking_cache.RankingCache(tmp_path).prune()
    assert not draft.exists()
