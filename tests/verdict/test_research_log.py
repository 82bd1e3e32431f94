"""Counting tries, and sealed years."""

import json
import math
import re
import shutil
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sparsefolio as sf
from sparsefolio.verdict import research_log
from sparsefolio.verdict.counting import Counter
from sparsefolio.verdict.families import Blend
from sparsefolio.verdict.lead import Comparison, Lead
from sparsefolio.verdict.tries import Try, effective_tries
from tests.support import random_bars

MONTHS = 240
DAYS = pd.date_range("1999-12-31", periods=MONTHS + 1, freq=pd.offsets.MonthEnd())
CLOSE = random_bars(stocks=16, months=30, alphas=np.linspace(-0.0035, 0.0035, 16))[0]
RUN = ["--prices", "prices.csv", "--size", 4, "--chance", 0, "--no-report", "--jobs", 1]
ALL = ["--selector", "all"]


def try_of(series, days=DAYS):
    comparison = Comparison(series * 0, np.empty((len(series), 0)), 12, days)
    lead = Lead.of(series, comparison)
    return Try.of("it", {}, [lead], lead.p_value)


def ideas(count, correlation=0.0):
    noise = np.random.default_rng(0).normal(size=(count + 1, MONTHS))
    return [try_of(correlation**0.5 * noise[0] + (1 - correlation) ** 0.5 * n) for n in noise[1:]]


@pytest.mark.parametrize("correlation", [0, 0.5, 0.95])
def test_the_effective_number_of_tries_is_that_of_equally_correlated_normals(correlation):
    def none_above(shared):
        return stats.norm.cdf((2.5 - correlation**0.5 * shared) / (1 - correlation) ** 0.5) ** 30

    expected = np.log(stats.norm.expect(none_above)) / np.log(stats.norm.cdf(2.5))
    found = effective_tries([one.hits for one in ideas(30, correlation)])
    assert found == pytest.approx(expected, rel=0.15)


def counts_of(*runs):
    """The counts of the last of these runs, each a list of tries."""
    counter = Counter([], 1)
    for number, tries in enumerate(runs):
        entries = counter.add(tries, str(number))
    return [counter.count_with_blend(*pair) for pair in zip(entries, tries, strict=True)]


def test_the_kth_independent_try_pays_k_squared_and_tries_together_pay_less():
    def multiplier(earlier, together):
        return counts_of(earlier, together)[-1].multiplier

    tries = ideas(5)
    assert multiplier([], tries[:1]) == 1
    assert multiplier(tries[:4], tries[4:]) == pytest.approx(5 * 5, rel=0.06)
    assert multiplier([], tries) == pytest.approx(5, rel=0.03)
    assert multiplier(tries[:2], tries[2:]) == pytest.approx(5 * 3, rel=0.06)


NOISE = np.random.default_rng(1).normal(size=(40, MONTHS))


def like(series, correlation, other):
    """A series with exactly this correlation, made of `series` and the part of `other` apart."""
    first = series - series.mean()
    apart = other - np.polyval(np.polyfit(series, other, 1), series)
    unit = [part / part.std() for part in (first, apart)]
    return correlation * unit[0] + (1 - correlation**2) ** 0.5 * unit[1]


@pytest.mark.parametrize(
    ("correlation", "is_variation"), [(0.86, True), (0.84, False), (-1, False)]
)
def test_a_variation_pays_for_its_first_try_and_its_own_family(correlation, is_variation):
    earlier = [[try_of(series)] for series in NOISE[:13]]
    varied = try_of(like(NOISE[2], correlation, NOISE[20]))
    (count,) = counts_of(*earlier, [varied])
    assert count.variation_of == (3 if is_variation else 0)
    within = effective_tries([earlier[2][0].hits, varied.hits])
    expected = 3**2 * within**2 if is_variation else 14**2
    assert count.multiplier == pytest.approx(expected, rel=0.1)


def test_small_steps_cannot_carry_a_family_to_another_idea():
    step = like(NOISE[0], 0.9, NOISE[1])
    further = like(NOISE[0], 0.9**2 - (1 - 0.9**2), NOISE[1])
    assert np.corrcoef(step, further)[0, 1] == pytest.approx(0.9)
    assert counts_of([try_of(NOISE[0])], [try_of(step)], [try_of(further)])[0].variation_of == 0


def test_a_blend_of_earlier_tries_pays_for_every_blend_and_so_do_its_variations():
    earlier = [[try_of(series)] for series in NOISE[:20]]
    series = NOISE[[3, 7]].sum(axis=0) - NOISE[11] + 0.6
    blend = try_of(series)
    (count,) = counts_of(*earlier, [blend])
    assert (count.blend.size, count.blend.among) == (3, 20)
    assert count.least_p_value == pytest.approx(1140 * stats.chi2.sf(blend.t**2, 3))
    for again in (blend, try_of(series[:-1], DAYS[:-1]), try_of(like(series, 0.87, NOISE[30]))):
        assert counts_of(*earlier, [blend], [again])[0].blend.size == 3
    # Neither a new idea is one, nor an old one that later tries happen to add up to.
    assert counts_of(*earlier, [try_of(NOISE[25])])[0].blend is None
    assert counts_of(*earlier, [blend], [try_of(NOISE[3][:-1], DAYS[:-1])])[0].blend is None


@pytest.mark.parametrize(("size", "among"), [(1, 1), (2, 9), (7, 30), (40, 10_000)])
def test_the_t_that_a_blend_needs_equals_scipys(size, among):
    expected = stats.chi2.isf(0.05 / math.comb(among, size), size) ** 0.5
    assert Blend(size, among).t_needed(0.05) == pytest.approx(expected, rel=1e-5)


def test_tries_on_other_dates_line_up_by_calendar_month():
    series = np.random.default_rng(0).normal(size=MONTHS)
    shorter = [try_of(series).hits, try_of(series[2:], DAYS[2:]).hits]
    apart = [try_of(series[:120], DAYS[:121]).hits, try_of(series[:120], DAYS[120:]).hits]
    assert (effective_tries(shorter) < 1.2, effective_tries(apart) > 1.9) == (True, True)


def run(log, selector="momentum", **options):
    return sf.backtest(CLOSE, selector=selector, size=4, chance=0, jobs=1, log=log, **options)


def search(result):
    return next(iter(result.strategies.values())).search


def fill(log, count):
    """With tries of other years, which are independent of any on CLOSE."""
    research_log.count_tries(log, ideas(count), None, write=True)


def test_the_log_denies_a_late_pass_and_leaves_the_runs_own_figures(tmp_path):
    alone, first = run(None), run(tmp_path / "new.sqlite")
    fill(log := tmp_path / "old.sqlite", 22)
    late = run(log)
    skill = alone.strategies["momentum"].skill
    assert (skill.passed, search(alone), late.strategies["momentum"].skill) == (True, None, skill)
    assert (search(first).p_value, search(first).passed) == (skill.p_value, True)
    assert "lead to expect" in first.verdict
    assert (search(late).tries, search(late).passed) == (23, False)
    assert search(late).p_value == pytest.approx(min(skill.p_value * 23**2, 1), rel=0.3)
    assert "By itself this would be evidence of skill" in late.verdict
    assert "But it is your 23rd try, worth about 2" in late.verdict
    assert "lead to expect" not in late.verdict
    assert run(log, ["momentum", "random"]).verdict.startswith("No evidence of skill")
    sf.save(late, tmp_path / "late", report=False)
    again = sf.load(tmp_path / "late").strategies["momentum"]
    assert (again.search, again.verdict.sentence) == (search(late), late.verdict)


def test_a_repeat_costs_nothing_under_any_name_and_a_tweak_little(tmp_path):
    first = search(run(log := tmp_path / "log"))
    assert search(run(log, slippage_bps=6)).effective_tries < 1.05
    fill(log, 5)
    again = run(log, {"renamed": "momentum"})
    assert (search(again).p_value, search(again).later_tries) == (first.p_value, 6)
    assert "from when you first ran it" in again.verdict
    assert len(research_log.read_tries(log)[0]) == 7


def test_a_sweeps_cells_are_tries_and_a_backtest_of_one_is_a_repeat(tmp_path):
    options = {"selector": "momentum", "grid": {"size": [4, 5]}, "jobs": 1}
    found = sf.sweep(CLOSE, log=(log := tmp_path / "log"), **options)
    assert (found.search.tries, found.search.passed, search(run(log)).tries) == (2, True, 2)
    fill(log := tmp_path / "long", 200)
    late = sf.sweep(CLOSE, log=log, walk_forward=False, **options)
    assert (late.p_value, late.passed, late.search.passed) == (found.p_value, True, False)
    assert "But it brings you to 202 tries" in late.verdict


def in_sql(statement):
    def change(path):
        with closing(sqlite3.connect(path)) as log, log:
            log.execute(statement)

    return change


def read_only(path):
    """SQLite opens a file of a later write version read-only, also for the superuser."""
    content = path.read_bytes()
    path.write_bytes(content[:18] + b"\x03" + content[19:])


@pytest.mark.parametrize(
    ("damage", "said", "tries"),
    [
        (read_only, "could not be added", 4),
        (lambda path: path.write_text("date,close\n" * 99), "could not be read", None),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "could not be read", None),
        (in_sql("UPDATE tries SET hits = x'ffff'"), "could not be read", None),
        (in_sql("PRAGMA application_id = 0"), "could not be read", None),
        (in_sql("PRAGMA user_version = 3"), "could not be read", None),
    ],
)
def test_a_log_that_fails_is_left_alone_and_loses_no_result(tmp_path, damage, said, tries):
    fill(log := tmp_path / "log", 3)
    damage(log)
    before, result = log.read_bytes(), run(log, end="2021-03-31")
    assert (said in result.verdict, str(log) in result.warnings[0]) == (True, True)
    assert (search(result) and search(result).tries, log.read_bytes()) == (tries, before)


def test_a_log_that_cannot_be_read_allows_no_pass(tmp_path):
    (log := tmp_path / "log").write_text("damaged" * 99)
    assert run(None).strategies["momentum"].skill.passed
    assert run(log).strategies["momentum"].skill.is_withheld
    sweep = sf.sweep(CLOSE, selector="momentum", grid={"size": [4, 5]}, jobs=1, log=log)
    assert (sweep.p_value < 0.05, sweep.passed, "a seal" in sweep.verdict) == (True, False, True)


def test_a_good_idea_keeps_its_pass_with_another_month_of_data(tmp_path):
    close = random_bars(stocks=16, months=30, alphas=np.linspace(-0.006, 0.006, 16))[0]
    options = {"selector": "momentum", "size": 4, "chance": 0, "log": tmp_path / "log"}
    assert search(sf.backtest(close, end="2022-05-31", **options)).passed
    fill(tmp_path / "log", 200)
    again = sf.backtest(close, **options)
    assert (search(again).tries, search(again).passed) == (202, True)
    assert "a variation of try 1," in again.verdict
    assert search(again).detectable_lead < 1.1 * again.strategies["momentum"].skill.detectable_lead


def test_the_detectable_lead_allows_for_the_log(tmp_path):
    fill(log := tmp_path / "log", 9)
    result = run(log)
    skill, dof = result.strategies["momentum"].skill, 29 - 1
    level = 1 - 0.025 / search(result).effective_tries ** 2
    error = skill.lead / skill.portfolio_t
    expected = (stats.t.ppf(level, dof) + stats.t.ppf(0.8, dof)) * error
    assert (skill.periods, search(result).detectable_lead) == (
        30,
        pytest.approx(expected, rel=0.01),
    )
    assert f"{expected:.1%} a year, up from {skill.detectable_lead:.1%}" in result.verdict
    assert "log seal" in result.verdict


def test_a_blend_of_logged_noise_is_called_one_and_does_not_pass(tmp_path):
    close, log = random_bars(stocks=30, months=40)[0], tmp_path / "log"
    days = close.groupby(close.index.to_period("M")).tail(1).index
    signals = np.random.default_rng(0).normal(size=(3, len(days), 30))

    def tried(scores):
        frame = pd.DataFrame(scores, days, close.columns[:-1])
        return sf.backtest(close, selector=frame, size=5, chance=0, log=log, jobs=1)

    signs = [np.sign(tried(scores).strategies["scores"].skill.ranking_t) for scores in signals]
    result = tried(np.tensordot(signs, signals, 1))
    assert (search(result).blend_of, search(result).passed) == (3, False)
    assert "It is a blend of earlier tries" in result.verdict


def test_writers_at_once_take_turns_and_a_killed_one_leaves_nothing(tmp_path):
    def add(one):
        return research_log.count_tries(tmp_path / "log", [one], None, write=True)[0].tries

    *tries, last = ideas(9)
    with ThreadPoolExecutor(8) as pool:
        assert sorted(pool.map(add, tries)) == [*range(1, 9)]
    script = (
        "import os, sqlite3, sys; log = sqlite3.connect(sys.argv[1]); "
        "log.execute('PRAGMA cache_size = 1'); "
        "log.execute('UPDATE tries SET hits = zeroblob(99999)'); os._exit(1)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "log"], check=False)
    assert (tmp_path / "log-journal").exists()
    assert research_log.read_tries(tmp_path / "log")[1] == pytest.approx(8, abs=0.5)
    assert add(last) == 9


@pytest.fixture
def backtest(cli):
    CLOSE.to_csv("prices.csv")

    def summary(*more):
        ran = cli("backtest", *RUN, "--selector", "momentum", *more)
        assert ran.code == 0, ran.err
        return json.loads(Path("runs/results/backtest/summary.json").read_text())

    return summary


def test_sealed_years_are_hidden_until_opened_and_count_only_who_saw_them(cli, backtest):
    backtest()
    assert "saw those years without one: 1" in cli("log", "seal", "2021-04-01").out
    hidden = backtest("--end", "2022-01-01")
    assert (hidden["end"], "sealed" in hidden["verdict"]) == ("2021-03-31", True)
    opened = backtest("--open-holdout")
    assert (opened["start"], opened["end"]) == ("2021-04-01", f"{CLOSE.index[-1]:%Y-%m-%d}")
    assert "2nd try to see the sealed years" in opened["verdict"]
    assert backtest("--open-holdout", "--keep", 8)["strategies"]["momentum"]["search"]["tries"] == 3
    listed = cli("log").out
    assert "Openings: 2." in " ".join(listed.split())
    assert "opened the seal, keep=8" in listed.splitlines()[5]

    refused = cli("backtest", *RUN, "--start", "2021-06-01")
    assert (refused.code, "--open-holdout" in refused.err) == (2, True)
    assert "on 2022-06-30" in cli("select", "--prices", "prices.csv", "--selector", "momentum").out
    Path("grid.toml").write_text("[sweep]\nkeep = [0, 8]")
    cli("sweep", "grid.toml", *RUN[:4], *RUN[6:], "--selector", "momentum")
    assert sf.load("runs/results/grid-sweep").summary["end"] == "2021-03-31"
    cli("log", "seal", "none")
    assert backtest()["end"] == opened["end"]


def test_the_log_and_its_seal_are_found_from_any_folder(cli, backtest, monkeypatch):
    assert "starts a new one, runs/results/research.sqlite" in cli("backtest", *RUN, *ALL).err
    cli("log", "seal", "2021-04-01")
    home, prices = Path.cwd(), ["--prices", Path("prices.csv").resolve()]
    Path("notes/deep").mkdir(parents=True)
    places = [(".", "a/b/c"), ("notes/deep", "out"), ("notes", "runs/results/x"), ("runs", "../y")]
    for seed, (folder, out) in enumerate(places):
        monkeypatch.chdir(home / folder)
        ran = cli("backtest", *prices, *RUN[2:], "--selector=random", "--seed", seed, "--out", out)
        assert (" to 2021-03-31," in ran.out, "new one" in ran.err) == (True, False)
        assert f"sqlite: {seed + 2}." in " ".join(cli("log").out.split())
    assert len(list(home.rglob("*.sqlite"))) == 1


def test_a_first_log_is_put_where_later_runs_find_it(cli, backtest):
    cli("backtest", *RUN, *ALL, "--out", "a/b/c")
    assert backtest()["strategies"]["momentum"]["search"]["tries"] == 2
    cli("log", "seal", "2021-04-01", "--log", "runs/results/research.sqlite")
    assert "any seal in runs/results" in cli("backtest", *RUN, *ALL, "--out", "away").err


def test_python_warns_of_a_log_that_it_was_not_given(cli):
    def about_the_log(**options):
        return [text for text in run(**options).warnings if "research log" in text]

    assert about_the_log(log=None) == []
    cli("log", "seal", "2021-04-01")
    (before,), (over,) = about_the_log(log=None, end="2021-03-31"), about_the_log(log=None)
    assert (before.is_grave, over.is_grave, about_the_log(log="none")) == (False, True, [])
    advised = re.search(r"log='(.+?)'", over)[1]
    assert str(run(advised).settings.end) == "2021-03-31"


def test_where_the_log_is_kept(cli, backtest):
    backtest("--log", "none")
    cli("backtest", "runs/results/backtest/run.toml", "--out", "again")
    cli("backtest", *RUN[2:], "--selector", "momentum", "--start", "2022-06-01")
    assert (list(Path().rglob("*.sqlite")), list(Path().rglob("none"))) == ([], [])
    assert "no research log" in cli("log").err
    assert "is replaced" in cli("backtest", *RUN, "--out", "a", "--log", "a/log").err
    assert "needs sealed years" in cli("backtest", *RUN, "--open-holdout").err
    assert "YYYY-MM-DD" in cli("log", "seal", "2021").err
    Path("study").mkdir()
    Path("study/run.toml").write_text('log = "mine.sqlite"\nselector = "momentum"')
    cli("backtest", "study/run.toml", *RUN)
    assert "momentum" in cli("log", "--log", "study/mine.sqlite").out


def test_a_log_of_version_1_knows_its_tries_and_its_seal(tmp_path):
    log = Path(shutil.copy(Path(__file__).parents[1] / "formats/research-v1.sqlite", tmp_path))
    repeat, tweak = run(log), run(log, slippage_bps=6)
    assert (str(repeat.settings.end), search(repeat).later_tries) == ("2021-12-31", 1)
    # Only the same draws as the file's make a tweak cost next to nothing.
    assert (search(tweak).tries, round(search(tweak).effective_tries)) == (3, 2)
    assert search(tweak).variation_of > 0


def test_the_tries_of_version_1_keep_their_multipliers_and_reading_changes_nothing(cli):
    old = Path(__file__).parents[1] / "formats/13e6671/research.sqlite"
    log = Path(shutil.copy(old, "old.sqlite"))

    def counts(path):
        with closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as database:
            return database.execute(
                "SELECT tries, effective_tries, multiplier FROM tries"
            ).fetchall()

    assert (cli("log", "--log", log).code, log.read_bytes()) == (0, old.read_bytes())
    assert cli("log", "seal", "none", "--log", log).code == 0
    assert cli("log", "--log", log).code == 0
    run(log)
    assert counts(log)[:-1] == counts(old)
