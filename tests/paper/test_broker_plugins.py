"""The example plugin, and plugins with a slip in them."""

from pathlib import Path

import pandas as pd
import pytest

from sparsefolio.brokers import interface
from tests.paper.folder_account import PLUGIN
from tests.paper.ledgers import assert_agrees, equity

RUN = ("paper", "run", "run.toml")


def altered(body):
    source = Path(PLUGIN.rpartition(":")[0]).read_text()
    Path("mine.py").write_text(f"{source}\nclass Mine(FolderBroker):\n    {body}\n")
    return "mine.py:Mine"


def test_list_and_check_place_no_order(cli, folder_broker, alpaca):
    listed = cli("brokers", "list").out
    assert ("local  (built in)" in listed, "alpaca  (built in)" in listed) == (True, True)
    example, built_in = (cli("brokers", "check", name) for name in (PLUGIN, "alpaca"))
    assert (example.code, example.out.count("ok  "), folder_broker.filled) == (0, 5, {})
    assert (built_in.code, built_in.out.count("ok  "), alpaca.orders) == (0, 11, {})


@pytest.mark.parametrize(
    ("slip", "fault"),
    [
        ("def account(self): return 'a', float('nan')", "nan is not a number"),
        ("def positions(self): return []", "positions gave an answer"),
        ("def look_up(self, client_id): return OrderReport('open')", "must give None"),
        ("def look_up(self, client_id): return {}[client_id]", "KeyError"),
        ("def submit(self, symbol, shares): pass", "(client_id, symbol, shares)"),
        ("def has_client_ids(self): return False", "True or False"),
        ("def lot_size(self, symbol): return 0", "at least 1"),
        ("prices = None", "lacks prices"),
    ],
)
def test_check_names_a_slip(cli, folder_broker, slip, fault):
    ran = cli("brokers", "check", altered(slip))
    assert (ran.code > 0, fault in ran.out + ran.err) == (True, True)


@pytest.mark.parametrize(("ending", "code"), [("raise TimeoutError", 0), ("return 'done'", 2)])
def test_an_order_whose_reply_is_lost_or_wrong_is_not_doubled(
    cli, folder_broker, monkeypatch, ending, code
):
    monkeypatch.setattr(interface, "FIRST_PAUSE_SECONDS", 0)
    broker = altered(f"def submit(self, *order): super().submit(*order); {ending}")
    assert cli(*RUN, "--broker", broker).code == code
    altered("pass")
    assert (cli(*RUN).code, len(folder_broker.filled)) == (0, 3)
    assert_agrees(folder_broker)


@pytest.mark.parametrize("factor", [100, 0.01])
@pytest.mark.parametrize(("day", "symbol"), [("2020-02-03", "BBB"), ("2020-03-02", "DDD")])
def test_a_price_in_another_unit_stops_the_rebalance_before_its_first_order(
    cli, folder_broker, factor, day, symbol
):
    broker = altered("pass")
    if day > "2020-03":
        cli(*RUN, "--broker", broker)
    before = folder_broker.filled if day > "2020-03" else {}
    folder_broker.set_clock(f"{day} 10:00")
    altered(
        "def prices(self, symbols):\n"
        f"        return {{s: p * {factor} if s == {symbol!r} else p "
        "for s, p in super().prices(symbols).items()}"
    )
    ran = cli(*RUN, "--broker", broker)
    assert (ran.code, f"{symbol} costs" in ran.err, folder_broker.filled) == (75, True, before)
    altered("pass")
    assert cli(*RUN).code == 0
    assert_agrees(folder_broker)
    prices = folder_broker.opens.loc[day].rename({"BRK-B": "BRK.B"})
    values = [shares * prices[name] for name, shares in folder_broker.holdings.items()]
    assert len(values) == 3 and max(values) < 1.03 * min(values)


def test_a_pick_that_splits_on_record_today_is_bought_at_once(cli, folder_broker):
    broker = altered(
        "def corporate_actions(self, symbols, first, last):\n"
        "        from sparsefolio import CorporateAction\n"
        "        return [CorporateAction('AAA', '2020-02-03', {'AAA': 4})]"
    )
    folder_broker.opens["AAA"] /= 4
    folder_broker.set_clock("2020-02-03 10:00")
    assert cli(*RUN, "--broker", broker).code == 0
    value = folder_broker.holdings["AAA"] * folder_broker.opens.loc["2020-02-03", "AAA"]
    assert value == pytest.approx(33_000, rel=0.02)


def test_a_fill_with_shares_and_price_swapped_is_the_last_order(cli, folder_broker):
    broker = altered(
        "def look_up(self, client_id):\n"
        "        got = super().look_up(client_id)\n"
        "        return got and OrderReport('filled', got.price, got.filled)"
    )
    assert [cli(*RUN, "--broker", broker).code for _ in range(2)] == [75, 3]
    assert len(folder_broker.filled) == 1


def test_without_records_resolve_infers_a_split_and_the_record_shows_no_loss(cli, folder_broker):
    cli(*RUN, "--broker", PLUGIN)
    expected = folder_broker.close[["AAA", "BBB", "BRK-B"]] @ [*folder_broker.holdings.values()]
    for table in (folder_broker.close, folder_broker.opens):
        table["AAA"] /= 4
    folder_broker.sql(
        "UPDATE fills SET shares = 4 * shares, price = price / 4 WHERE symbol = 'AAA'"
    )
    folder_broker.set_clock("2020-02-12 10:00")
    assert cli(*RUN).code == 3
    assert "AAA split 4 for 1" in cli("paper", "resolve", "run.toml").out
    assert cli(*RUN).code == 0
    assert_agrees(folder_broker)
    assert [*equity()[1:]] == pytest.approx(
        [*expected["2020-02-03":"2020-02-11"] + folder_broker.cash]
    )


def test_a_broker_in_mumbai_trades_in_its_hours_and_rests_on_its_holidays(cli, folder_broker):
    for name in ("close", "opens"):
        table = getattr(folder_broker, name).reindex(pd.bdate_range("2019-12-31", "2020-03-31"))
        setattr(folder_broker, name, table.interpolate().drop(pd.Timestamp("2020-02-21")))
    folder_broker.set_clock("2020-02-21 10:00", "Asia/Kolkata")
    assert "open at 2020-02-24 09:15 IST" in cli(*RUN, "--broker", PLUGIN, "--calendar", "XBOM").out
    folder_broker.set_clock("2020-02-24 09:20", "Asia/Kolkata")
    assert (cli(*RUN).code, len(folder_broker.holdings)) == (0, 3)
    assert_agrees(folder_broker)


def test_a_merger_into_a_stock_that_the_data_lacks_is_valued_and_sold(cli, folder_broker):
    """The vendor has also dropped the old stock's history."""
    broker = altered(
        "def corporate_actions(self, symbols, first, last):\n"
        "        from sparsefolio import CorporateAction\n"
        "        return [CorporateAction('AAA', '2020-02-12', {'ZZZ': 2})]"
    )
    cli(*RUN, "--broker", broker)
    folder_broker.opens["ZZZ"] = folder_broker.opens.pop("AAA") / 2
    del folder_broker.close["AAA"]
    swap = "symbol = 'ZZZ', shares = 2 * shares, price = price / 2 WHERE symbol = 'AAA'"
    folder_broker.sql(f"UPDATE fills SET {swap}")
    for day in ("2020-02-14", "2020-03-02"):
        folder_broker.set_clock(f"{day} 10:00")
        assert cli(*RUN).code == 0
        assert_agrees(folder_broker)
    assert set(folder_broker.holdings) == {"BBB", "DDD", "EEE"}
    assert equity().pct_change().abs().max() < 0.07
