import re
from pathlib import Path

import pytest

import sparsefolio as sf
from sparsefolio.decisions.selector_checks import run_checks
from sparsefolio.plugins.loading import registrations
from tests.decisions import faulty
from tests.support import random_bars

FAULTY = Path(__file__).with_name("faulty.py")


@pytest.mark.parametrize(
    "name", [entry.name for entry in registrations("selectors") if entry.is_built_in]
)
def test_the_built_in_selectors_pass(cli, name):
    ran = cli("selectors", "check", name)
    assert (ran.code, ran.out.count("ok  ")) == (0, 6), ran.out


@pytest.mark.parametrize(
    ("name", "check"),
    [
        ("positional", "column order"),
        ("drops_a_column", "input unchanged"),
        ("Remembers", "no state between months"),
        ("remembers_globally", "no state between months"),
        ("caches_its_first_window", "no state between months"),
        ("needs_twenty_days", "awkward windows"),
    ],
)
def test_a_subtle_fault_fails_its_own_check_and_no_other(name, check):
    assert [outcome.check for outcome in run_checks(f"{FAULTY}:{name}", {}) if outcome.fault] == [
        check
    ]


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("not_a_number", "valid picks and scores: .* returned NaN"),
        ("unseeded", "same seed, same picks: two calls on one window disagree"),
        ("overwrites", "input unchanged: it writes to its window"),
    ],
)
def test_a_gross_fault_fails_from_pytest_and_the_command_line(cli, name, fault):
    with pytest.raises(sf.SparsefolioError, match=fault):
        sf.check_selector(f"{FAULTY}:{name}")
    assert cli("selectors", "check", f"{FAULTY}:{name}").code == 1


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("unknown_symbol", "returned symbols that are not in its window: NOPE"),
        ("duplicate", "returned a symbol more than once: AAPL"),
        ("not_a_number", "returned NaN or infinity"),
        ("a_list", "returned a list, not a pandas Series"),
        ("raises", "raised ZeroDivisionError: division by zero (line "),
        ("exits", "raised SystemExit"),
        ("TooMany", "picked 20 stocks when asked for at most 5"),
    ],
)
def test_a_bad_answer_stops_the_run_with_name_date_and_cause(cli, name, cause):
    ran = cli("backtest", "--selector", f"{FAULTY}:{name}", "--start", "2022-11-01")
    assert (ran.code, ran.out) == (2, "")
    assert ran.err.startswith(f"error: Selector {name}, on 2022-1")
    assert cause in ran.err
    assert not Path("runs").exists()


def test_state_kept_on_a_selector_never_reaches_the_next_month():
    result = sf.backtest(
        random_bars()[0], selector=[f"{FAULTY}:Remembers", "momentum"], size=3, chance=0
    )
    assert result.strategies["Remembers"].trades.equals(result.strategies["momentum"].trades)


def test_a_selector_may_declare_that_it_must_not_be_backtested(cli):
    assert "not safe to backtest" in cli("backtest", "--selector", f"{FAULTY}:peeks").err
    assert cli("select", "--selector", f"{FAULTY}:peeks").code == 0


def test_the_checks_give_a_selector_its_own_window_and_data(cli):
    ran = cli("selectors", "check", f"{FAULTY}:needs_a_year_and_data")
    assert (ran.code, "random numbers for pe, cap" in ran.err) == (0, True), ran.out
    Path("facts.csv").write_text("date,symbol,pe\n2001-01-05,AAA,3\n")
    assert (
        "cap"
        in cli("selectors", "check", f"{FAULTY}:needs_a_year_and_data", "--data", "facts.csv").out
    )


def test_state_in_the_globals_of_an_imported_module_is_caught():
    with pytest.raises(sf.SparsefolioError, match="module's globals"):
        sf.check_selector(faulty.caches_its_first_window)


@pytest.mark.parametrize("jobs", [1, 2])
def test_an_exception_shows_the_plugins_own_frames(cli, jobs):
    selector = f"{FAULTY}:fails_in_a_helper"
    ran = cli("backtest", "--selector", selector, "--start", "2022-11-01", "--jobs", jobs)
    assert re.findall(r"line \d+, in (\w+)", ran.err) == ["fails_in_a_helper", "_ratio"]
    assert 'return window.returns["NOPE"]' in ran.err


def test_a_plugins_print_stays_out_of_the_csv(cli):
    ran = cli("select", "--selector", f"{FAULTY}:chatty", "--format", "csv")
    assert (ran.out.startswith("symbol,"), "debug" in ran.out, "debug" in ran.err) == (
        True,
        False,
        True,
    )


def test_a_forgotten_data_file_is_named(cli):
    ran = cli("select", "--selector", f"{FAULTY}:needs_data")
    assert ran.err.endswith("window.data is empty: give --data FILE.\n")
