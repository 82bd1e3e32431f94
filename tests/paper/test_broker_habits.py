"""Each habit of a real broker on its own, and each way in which a ledger can fall behind."""

import shutil
import sqlite3
from pathlib import Path

import pytest

from sparsefolio import OrderReport
from sparsefolio.paper.ledger import Ledger
from tests.paper.habit_broker import OWNER, STRATEGY, HabitBroker, Habits
from tests.paper.ledgers import SCRIPT, ledger_state

FEBRUARY, MARCH = {"AAA", "BBB", "BRK-B"}, {"BBB", "DDD", "EEE"}
FORMATS = Path(__file__).parents[1] / "formats"
LEDGER = Path("paper/run/ledger.sqlite")


@pytest.fixture
def broker_with(cli, monkeypatch, no_pauses):
    made = []

    def make(**habits):
        Path("picks.py").write_text(SCRIPT)
        made.append(HabitBroker(monkeypatch, Habits(**habits)))
        return made[0]

    yield make
    assert made[0].violations == []


@pytest.fixture
def on(cli):
    """A paper command at ten o'clock on a day of 2020."""

    def run(broker, day, command="run", *more):
        broker.set_clock(f"2020-{day} 10:00")
        return cli("paper", command, "run.toml", *more)

    return run


def assert_true(broker, picks):
    state, truth = ledger_state(), broker.shares_of(STRATEGY)
    assert ({s: own.shares for s, own in state.positions.items()}, set(truth)) == (truth, picks)
    assert state.cash == pytest.approx(broker.cash_of(STRATEGY), abs=0.01)
    assert (state.apart, state.cash_apart) == ({}, 0)
    assert state.cash < 2_000 + 400 * (broker.habits.lot - 1)


@pytest.mark.parametrize("habits", [{}, {"admits": True}, {"no_ids": True, "no_list": True}])
@pytest.mark.parametrize("fates", [["cut off"], ["slow"] * 3], ids=["cut off", "left open"])
def test_an_order_that_the_broker_has_forgotten_is_known_by_its_shares(
    broker_with, on, habits, fates
):
    broker = broker_with(forgets=True, **habits)
    broker.script.extend(fates)
    assert on(broker, "02-03").code == 75
    broker.is_down = False
    broker.fill_open_orders()
    assert on(broker, "02-04", "resolve").code == 0
    ran = on(broker, "02-04")
    assert (ran.code, "taken for its fill" in ran.err) == (0, True)
    assert_true(broker, FEBRUARY)


def test_an_order_that_may_still_fill_is_not_sent_again_in_its_session(broker_with, on):
    broker = broker_with(no_ids=True)
    broker.script.append("lost")
    assert [on(broker, "02-03").code for _ in range(2)] == [75, 75]
    assert broker.orders == []
    assert on(broker, "02-04").code == 0
    assert_true(broker, FEBRUARY)


def test_a_ledger_of_the_last_release_with_an_unanswered_order_does_not_buy_twice(broker_with, on):
    """That release sent 424 AAA, and the line dropped."""
    broker = broker_with(forgets=True)
    shutil.copytree(FORMATS / "ledger-v2-unanswered", "paper/run")
    broker.trade_by_hand("AAA", 424)
    broker.orders[0].whose = STRATEGY
    assert on(broker, "02-04").code == 0
    assert_true(broker, FEBRUARY)


@pytest.mark.parametrize("habits", [{}, {"no_list": True}, {"hides_ids": True}])
def test_a_restored_backup_adopts_its_later_orders(broker_with, on, habits):
    broker = broker_with(**habits)
    on(broker, "02-03")
    backup = LEDGER.read_bytes()
    on(broker, "03-02")
    LEDGER.write_bytes(backup)
    ran = on(broker, "03-04")
    assert (ran.code, ran.err.count(" adopted: ")) == (0, 5)
    assert_true(broker, MARCH)


def test_a_restored_backup_stops_where_the_broker_cannot_show_its_orders(broker_with, on):
    broker = broker_with(forgets=True)
    broker.paid_in[OWNER] = 9_000
    on(broker, "02-03")
    backup = LEDGER.read_bytes()
    on(broker, "03-02")
    broker.trade_by_hand("DDD", 40)
    LEDGER.write_bytes(backup)
    sent, ran = len(broker.orders), on(broker, "03-04")
    assert (ran.code, "--adopt AAA,BBB,BRK-B,DDD,EEE`" in ran.err) == (3, True)
    for wrong in ("DDD=9999", "DDD=forty", "SPY"):
        assert on(broker, "03-04", "resolve", "--adopt", wrong).code == 2
    told = ["--adopt", "aaa,BBB,BRK.B, DDD=40,EEE", "--other-cash", broker.cash_of(OWNER)]
    assert (on(broker, "03-04", "resolve", *told).code, len(broker.orders)) == (0, sent)
    assert on(broker, "03-04").code in (0, 75)
    assert on(broker, "03-05").code == 0
    assert_true(broker, MARCH)


def test_a_restored_backup_finds_an_order_behind_an_id_that_the_broker_never_had(broker_with, on):
    broker = broker_with(admits=True, no_list=True)
    on(broker, "02-03")
    backup = LEDGER.read_bytes()
    broker.script.append("lost")
    assert [on(broker, day).code for day in ("03-02", "03-03")] == [75, 0]
    LEDGER.write_bytes(backup)
    assert on(broker, "03-04").code == 0
    assert_true(broker, MARCH)


def test_a_backup_with_an_unanswered_order_follows_the_orders_that_replaced_it(broker_with, on):
    broker = broker_with()
    broker.script.extend(["lost"] * 5)
    assert on(broker, "02-03").code == 75
    # As if the cash had been short at the first try.
    with sqlite3.connect(LEDGER) as ledger:
        ledger.execute("UPDATE orders SET shares = 7")
    backup = LEDGER.read_bytes()
    assert on(broker, "02-04").code == 0
    LEDGER.write_bytes(backup)
    assert on(broker, "02-05").code == 0
    assert_true(broker, FEBRUARY)


def test_the_owners_earlier_order_does_not_pass_for_a_lost_one(broker_with, on):
    broker = broker_with(no_ids=True)
    broker.paid_in[OWNER] = 9_000
    broker.trade_by_hand("AAA", 50)
    broker.script.append("lost")
    assert [on(broker, day).code for day in ("02-03", "02-04")] == [75, 0]
    assert_true(broker, FEBRUARY)


def test_tags_that_come_back_in_capitals_are_not_taken_for_lost_orders(broker_with, on):
    broker = broker_with()
    listed = broker.filled_orders
    broker.filled_orders = lambda since: [
        order._replace(client_id=order.client_id.upper()) for order in listed(since)
    ]
    assert [on(broker, day).code for day in ("02-03", "02-04", "03-02", "03-03")] == [0] * 4
    assert_true(broker, MARCH)


@pytest.mark.parametrize(
    ("saved", "traded", "picks"), [("02-02", "02-03", FEBRUARY), ("02-03", "03-02", MARCH)]
)
def test_a_plain_resolve_after_a_restore_can_be_mended(broker_with, on, saved, traded, picks):
    broker = broker_with(forgets=True)
    on(broker, saved)
    backup = LEDGER.read_bytes()
    on(broker, traded)
    LEDGER.write_bytes(backup)
    month = traded[:2]
    assert [on(broker, f"{month}-{day}", "resolve").code for day in ("04", "05")] == [0, 0]
    assert ledger_state().equity > 95_000
    stocks = ",".join(f"{symbol}=0" for symbol in FEBRUARY | picks)
    assert on(broker, f"{month}-05", "resolve", "--adopt", stocks, "--other-cash", 0).code == 0
    assert on(broker, f"{month}-06").code == 0
    assert_true(broker, picks)


def test_a_fill_larger_than_its_order_is_not_booked(broker_with, on):
    broker = broker_with()
    submit = broker.submit
    broker.submit = lambda *order: submit(*order)._replace(filled=9_999)
    broker.look_up = lambda name: (
        OrderReport("filled", 9_999, 50) if name in {o.client_id for o in broker.orders} else None
    )
    assert "that was not booked" in on(broker, "02-03").err
    assert_true(broker, FEBRUARY)


def test_buys_wait_for_a_sales_cash_and_resolve_cuts_nothing(broker_with, on):
    broker = broker_with(late_cash=True)
    on(broker, "02-03")
    assert on(broker, "03-02").code == 75
    assert "nothing to resolve" in on(broker, "03-02", "resolve").out
    ran = on(broker, "03-03")
    assert (ran.code, "deposit" in ran.err) == (0, False)
    assert_true(broker, MARCH)


def test_positions_that_lack_todays_buys_stop_nothing(broker_with, on):
    broker = broker_with(late_positions=True)
    assert [on(broker, "02-03", command).code for command in ("run", "resolve", "run")] == [0] * 3
    assert_true(broker, FEBRUARY)


def test_what_resolve_cannot_explain_is_held_apart_and_given_back(broker_with, on):
    broker = broker_with()
    on(broker, "02-03")
    on(broker, "02-05")
    before = ledger_state().equity
    broker.hidden["AAA"], broker.hidden_cash = 100, 900.0
    assert on(broker, "02-05").code == 3
    assert on(broker, "02-05", "resolve").out.count("held apart") == 2
    assert on(broker, "02-05").code == 0
    assert "in the equity: 100 AAA, 900.00 in cash" in on(broker, "02-05", "status").out
    assert ledger_state().equity == pytest.approx(before, abs=0.01)
    broker.hidden["AAA"], broker.hidden_cash = 0, 0.0
    assert on(broker, "02-06").code == 0
    assert_true(broker, FEBRUARY)


def test_a_stored_ledger_of_version_3_gets_back_what_it_held_apart(broker_with, on):
    broker = broker_with()
    on(broker, "02-03")
    shutil.copy(FORMATS / "ledger-v3-apart" / "ledger.sqlite", LEDGER)
    # The same fills, under the stored ledger's ids.
    for order in broker.orders:
        order.client_id = f"sf{ledger_state().id}{order.client_id[10:]}"
    assert "100 AAA, 900.00 in cash" in on(broker, "02-06", "status").out
    assert on(broker, "02-06").code == 0
    assert_true(broker, FEBRUARY)


def test_what_is_held_apart_is_lost_only_when_it_is_written_off(broker_with, on):
    broker = broker_with()
    on(broker, "02-03")
    assert on(broker, "02-05", "resolve", "--write-off").code == 2
    broker.hidden["AAA"] = 100
    on(broker, "02-05", "resolve")
    before = ledger_state()
    assert on(broker, "02-05", "resolve", "--write-off").code == 0
    assert before.equity - ledger_state().equity == pytest.approx(
        100 * before.positions["AAA"].mark
    )
    assert (on(broker, "03-02").code, ledger_state().apart) == (0, {})


def test_shares_that_the_owner_paid_for_are_not_guessed_to_be_a_split(broker_with, on):
    broker = broker_with(no_list=True)
    broker.paid_in[OWNER] = 20_000
    on(broker, "02-03")
    broker.opens.loc["2020-02-05", "AAA"] = broker.opens.at["2020-02-03", "AAA"] / 1.3
    broker.set_clock("2020-02-05 10:00")
    broker.trade_by_hand("AAA", round(0.3 * broker.shares_of(STRATEGY)["AAA"]))
    assert "counts as someone else's" in on(broker, "02-05", "resolve").out
    assert_true(broker, FEBRUARY)


@pytest.mark.parametrize("habits", [{"no_ids": True}, {"hides_ids": True}, {"lot": 25}])
def test_fills_count_once_without_our_ids_and_orders_come_in_lots(broker_with, on, habits):
    broker = broker_with(**habits)
    assert [on(broker, day).code for day in ("02-03", "02-04", "03-02", "03-03")] == [0] * 4
    assert ledger_state().foreign == {}
    assert_true(broker, MARCH)


def test_lots_that_the_plugin_does_not_state_are_named_as_the_cause(broker_with, on):
    broker = broker_with(lot=100)
    broker.lot_size = None
    ran = on(broker, "02-03")
    assert (ran.code, "not a board lot" in ran.err, "`lot_size`" in ran.err) == (3, True, True)
    assert "volume" not in ran.err


def test_runs_that_always_miss_the_trading_hours_do_not_pass_for_done(broker_with, on, cli):
    broker, codes = broker_with(), []
    on(broker, "02-03")
    for day in ("02-28", "03-02", "03-03", "03-09"):
        broker.set_clock(f"2020-{day} 20:00")
        codes.append(cli("paper", "run", "run.toml").code)
    assert codes == [0, 75, 75, 3]


@pytest.mark.parametrize("command", [["run"], ["run", "--dry-run"], ["check"]])
@pytest.mark.parametrize("fault", ["too short", "costs"])
def test_a_dry_run_and_a_check_stop_where_a_run_does(broker_with, on, command, fault):
    broker = broker_with()
    if fault == "too short":
        Path("picks.py").write_text(f"{SCRIPT}\nscripted.lookback_months = 12")
    else:
        broker.opens["BBB"] *= 100
    ran = on(broker, "02-03", *command)
    assert (ran.code > 0, fault in ran.err, broker.orders) == (True, True, [])


def test_a_full_disk_is_no_reason_to_restore_a_backup(broker_with, on, monkeypatch):
    broker = broker_with()
    on(broker, "02-03")
    full = sqlite3.OperationalError("database or disk is full")
    full.sqlite_errorcode = sqlite3.SQLITE_FULL

    def fail(*_):
        raise full

    with monkeypatch.context() as patch:
        patch.setattr(Ledger, "save_order", fail)
        ran = on(broker, "03-02")
    assert (ran.code, "free space" in ran.err, "backup" in ran.err) == (3, True, False)
    assert on(broker, "03-02").code == 0
    assert_true(broker, MARCH)


@pytest.mark.parametrize(
    ("habits", "answers"),
    [
        ({}, ["yes", "yes", "yes"]),
        ({"forgets": True}, ["yes", "?", "?"]),
        ({"no_ids": True, "no_list": True}, ["no", "no", "no"]),
    ],
)
def test_brokers_check_names_the_safeguards(broker_with, on, cli, habits, answers):
    broker = broker_with(**habits)
    on(broker, "02-03")
    broker.set_clock("2020-02-05 10:00")
    ran = cli("brokers", "check", "tests.paper.habit_broker:connect")
    lines = ran.out.partition("Safeguards:\n")[2].splitlines()
    assert (ran.code, [line.split()[0] for line in lines]) == (0, answers)
