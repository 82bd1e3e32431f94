import time
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("alpaca")

from sparsefolio.brokers.alpaca.connection import PAPER_URL, allowed_url
from sparsefolio.errors import SettingsError
from tests.paper.alpaca_stand_in import KEY, SECRET, after_storing, hang, refuse
from tests.paper.ledgers import assert_agrees, ledger_state, stored

POST, LOOK_UP, BARS = "POST /v2/orders", "GET /v2/orders:by_client_order_id", "GET /v2/stocks/bars"
MARCH = "2020-03-02 10:00"


def assert_holds_equally(alpaca, symbols, foreign=()):
    """Thirds of the account within the cash buffer, and a ledger that agrees with Alpaca."""
    own = {
        symbol: shares - dict(foreign).get(symbol, 0) for symbol, shares in alpaca.holdings.items()
    }
    own = {symbol: shares for symbol, shares in own.items() if shares}
    values = pd.Series(own) * alpaca.opens.loc[alpaca.today, list(own)]
    assert set(own) == set(symbols)
    np.testing.assert_allclose(
        values / (values.sum() + float(alpaca.cash)), 1 / len(symbols), atol=0.008
    )
    state = ledger_state()
    assert {s.replace("-", "."): held.shares for s, held in state.positions.items()} == own
    assert state.cash == pytest.approx(float(alpaca.cash), abs=1e-6)


def test_a_full_rebalance_sells_first_and_a_repeat_does_nothing(alpaca, paper):
    first = paper()
    assert (first.code, "Factors: SPY from Alpaca" in first.out) == (0, True)
    assert alpaca.holdings == {
        s: 100_000 / 3 // (1.01 * alpaca.opens.at[alpaca.today, s]) for s in ("AAA", "BBB", "BRK.B")
    }
    alpaca.set_clock(MARCH)
    assert paper().code == 0
    sides = [order["side"] for order in alpaca.orders.values()][3:]
    assert sides == sorted(sides, reverse=True)
    assert_holds_equally(alpaca, ["BBB", "DDD", "EEE"])
    count = len(alpaca.orders)
    assert "No orders were filled" in paper().out
    assert len(alpaca.orders) == count


def test_a_dry_run_prints_the_orders_and_leaves_nothing(alpaca, paper):
    ran = paper("run", "--dry-run")
    assert (ran.code, ran.out.count("2020-02-03  ")) == (0, 3)
    assert POST not in alpaca.requests
    assert not Path("paper").exists()


def test_check_trades_nothing_and_names_what_works(alpaca, paper):
    ran = paper("check")
    assert [line.split(":")[0] for line in ran.out.splitlines()] == [
        "ok  keys",
        "ok  clock",
        "ok  ledger",
        "ok  data",
    ]
    assert POST not in alpaca.requests


@pytest.mark.parametrize(
    "faults",
    [
        [after_storing(refuse(504, "<html>Gateway Time-out</html>"))],
        [after_storing(hang)],
        [after_storing(refuse(422, "client_order_id must be unique", 42210000))],
        [hang],
        [refuse(429, "too many requests"), refuse(429, "too many requests")],
        [refuse(502, "<html>Bad Gateway</html>"), refuse(500, "internal error")],
    ],
    ids=["stored, 504", "stored, hang", "duplicate", "lost", "429", "502"],
)
def test_an_order_of_unknown_fate_is_looked_up_and_never_doubled(invested, paper, faults):
    before = len(invested.requests)
    invested.faults[POST].extend(faults)
    assert paper("run", "--timeout", 0.4).code == 0
    requests = invested.requests[before:]
    assert requests[requests.index(POST) + 1] == LOOK_UP
    assert len(invested.orders) == 3 + 5
    assert_holds_equally(invested, ["BBB", "DDD", "EEE"])


def test_a_proxys_404_is_no_proof_that_an_order_is_missing(invested, paper):
    def proxy_fails(usual):
        invested.faults[LOOK_UP].extend([refuse(404, "<html>Not Found</html>")] * 5)
        refuse(504, "<html></html>")(usual)

    invested.faults[POST].append(after_storing(proxy_fails))
    posts = invested.requests.count(POST)
    assert paper().code == 75
    assert invested.requests.count(POST) == posts + 1
    assert paper().code == 0
    assert_holds_equally(invested, ["BBB", "DDD", "EEE"])


def test_a_rate_limit_is_waited_out_for_as_long_as_asked(alpaca, paper, monkeypatch):
    naps = []
    monkeypatch.setattr(time, "sleep", naps.append)
    alpaca.faults[BARS].append(refuse(429, "too many requests", headers={"Retry-After": 7}))
    assert paper().code == 0
    assert 7 in naps


@pytest.mark.parametrize("symbol", ["AAA", "DDD"], ids=["sale", "buy"])
def test_a_partial_fill_that_is_cancelled_is_completed_under_a_new_id(invested, paper, symbol):
    invested.fills[symbol].extend([(0.2, "partially_filled"), (0.5, "canceled")])
    assert paper().code == 0
    assert [order["symbol"] for order in invested.orders.values()][3:].count(symbol) == 2
    assert_holds_equally(invested, ["BBB", "DDD", "EEE"])


@pytest.mark.parametrize("status", ["accepted", "held_by_a_new_rule"])
def test_no_buy_is_sent_while_a_sale_is_open(invested, paper, status):
    invested.fills["AAA"].extend([(0, status)] * 100_000)
    ran = paper("run", "--wait", 0.05)
    assert (ran.code, "AAA are still open" in ran.err) == (75, True)
    assert not {"DDD", "EEE"} & {order["symbol"] for order in invested.orders.values()}
    assert f"AAA     {status}" in paper("status").out
    invested.fills.clear()
    assert paper().code == 0
    assert_holds_equally(invested, ["BBB", "DDD", "EEE"])


REFUSALS = [
    (403, "insufficient buying power", 40310000),
    (403, "insufficient qty available for order (requested: 9, available: 0)", 40310000),
    (403, "potential wash trade detected. use complex orders", 40310000),
    (422, "potential wash trade detected. use complex orders", 42210000),
    (403, "opg orders must be submitted after 7:00pm and before 9:28am", 40310000),
]


@pytest.mark.parametrize("refusal", REFUSALS)
def test_a_refusal_is_reported_and_tried_again(invested, paper, refusal):
    invested.faults[POST].append(refuse(*refusal))
    ran = paper()
    assert (ran.code, refusal[1] in ran.err) == (0, True)
    assert_holds_equally(invested, ["BBB", "DDD", "EEE"])


def test_an_order_that_keeps_failing_needs_a_person(alpaca, paper):
    alpaca.fills["AAA"].extend([(0, "rejected")] * 9)
    for _ in range(2):
        ran = paper()
        assert (ran.code, "AAA: rejected" in ran.err, "paper resolve" in ran.err) == (3, True, True)
    assert (len(alpaca.orders), set(alpaca.holdings)) == (5, {"BBB", "BRK.B"})
    assert "AAA is left as it is" in paper("resolve").out
    assert paper().code == 0


@pytest.mark.parametrize(
    "reason", ["asset AAA is not active", 'asset "AAA" is not tradable', 'asset "AAA" not found']
)
def test_a_stock_that_cannot_be_bought_leaves_its_share_in_cash(alpaca, paper, reason):
    alpaca.faults[POST].append(refuse(422, reason, 42210000))
    ran = paper()
    assert (ran.code, f"not bought: {reason}" in ran.err) == (0, True)
    assert (set(alpaca.holdings), alpaca.cash > 33_000) == ({"BBB", "BRK.B"}, True)


def test_fills_far_above_the_quote_shrink_later_buys_rather_than_borrow(alpaca, paper):
    alpaca.markup["AAA"] = 0.2
    assert paper().code == 0
    assert set(alpaca.holdings) == {"AAA", "BBB", "BRK.B"}
    assert 0 <= alpaca.cash < 1000


def test_other_positions_and_their_cash_are_left_alone(alpaca, paper):
    foreign = {"AAA": 7, "ZZZ": 40}
    alpaca.positions.update({symbol: Decimal(shares) for symbol, shares in foreign.items()})
    assert paper().code == 0
    alpaca.set_clock(MARCH)
    assert paper().code == 0
    assert_holds_equally(alpaca, ["BBB", "DDD", "EEE"], foreign)


def test_cash_promised_to_someone_elses_order_is_not_spent(alpaca, paper):
    theirs = {"symbol": "EEE", "qty": 1000, "side": "buy", "type": "limit", "limit_price": "40"}
    alpaca.place(theirs | {"client_order_id": "by hand", "time_in_force": "day"})
    assert paper().code == 75
    assert 40_000 <= alpaca.cash < 42_000
    alpaca.orders["by hand"]["status"] = "canceled"
    assert paper().code == 0
    assert_holds_equally(alpaca, ["AAA", "BBB", "BRK.B"])


def test_fractions_are_sent_only_where_alpaca_takes_them(alpaca, paper):
    alpaca.whole_only = {"BBB"}
    assert paper("run", "--fractional").code == 0
    assert [bool(alpaca.holdings[symbol] % 1) for symbol in ("AAA", "BBB")] == [True, False]
    alpaca.set_clock(MARCH)
    assert paper("run", "--fractional").code == 0
    assert_holds_equally(alpaca, ["BBB", "DDD", "EEE"])


def test_an_unapplied_split_stops_trading_until_it_is_resolved(invested, paper):
    invested.split("BBB", "2020-02-20", 4, applied=False)
    ran = paper()
    assert (ran.code, len(invested.orders)) == (3, 3)
    assert "BBB split 4 for 1 on 2020-02-20, but Alpaca holds" in ran.err
    assert "sparsefolio paper resolve run.toml" in ran.err
    assert "no real account would see" in paper("resolve").out
    assert paper().code == 0
    assert_holds_equally(invested, ["BBB", "DDD", "EEE"])
    assert "BBB split 4 for 1" in paper("report", "--no-report").err


def test_an_applied_split_is_followed(invested, paper):
    invested.split("BBB", "2020-02-20", 4, applied=True)
    assert paper().code == 0
    assert_holds_equally(invested, ["BBB", "DDD", "EEE"])


def test_shares_sold_by_hand_stop_trading_until_resolved(invested, paper):
    invested.positions["AAA"] -= 10
    invested.cash += 5_000
    ran = paper()
    assert (ran.code, "shares of AAA, not" in ran.err) == (3, True)
    assert "10 count as sold" in paper("resolve").out
    assert paper().code == 0
    assert set(invested.holdings) == {"BBB", "DDD", "EEE"}


def test_short_pages_and_missing_or_invalid_symbols_lose_no_other_bars(alpaca, paper):
    alpaca.page_size = 17
    ran = paper("run", "--tickers", "AAA,BAD,BBB,BRK-B,DDD,EEE,GONE")
    assert (ran.code, "no bars for BAD, GONE" in ran.err) == (0, True)
    assert alpaca.requests.count(BARS) > 6
    assert_holds_equally(alpaca, ["AAA", "BBB", "BRK.B"])


def test_a_plan_without_sip_is_told_to_use_iex(alpaca, paper):
    alpaca.sip_allowed = False
    ran = paper()
    assert (ran.code, "--alpaca-feed iex" in ran.err) == (3, True)
    assert paper("run", "--alpaca-feed", "iex").code == 0


def test_indices_come_from_yahoo_and_the_run_says_so(alpaca, paper, yahoo):
    yahoo.set_clock("2020-02-03 10:00")
    for index in ("^GSPC", "^SP500TR"):
        yahoo.add(index, alpaca.close["SPY"])
    ran = paper("run", "--factors", "^GSPC")
    assert (ran.code, "^GSPC from Yahoo" in ran.out) == (0, True)
    assert set(yahoo.asked) == {"^GSPC", "^SP500TR"}


def test_a_run_file_with_price_files_takes_only_its_symbols_from_them(alpaca, paper):
    Path("run.toml").write_text('prices = "old.csv"\nfactors = "SPY"\nselector = "all"')
    (alpaca.close.loc[:"2020-01-15", ["AAA", "EEE", "SPY"]] * 9).rename_axis("date").to_csv(
        "old.csv"
    )
    assert paper().code == 0
    assert_holds_equally(alpaca, ["AAA", "EEE"])


@pytest.mark.parametrize(
    ("moment", "next_open"),
    [
        ("2020-02-03 09:00", "2020-02-03 09:30"),
        ("2020-02-17 11:00", "2020-02-18 09:30"),
        ("2020-11-27 12:55", "2020-11-30 09:30"),
        ("2020-11-27 14:00", "2020-11-30 09:30"),
    ],
    ids=["before the open", "holiday", "a half-day's last minutes", "after a half-day"],
)
def test_orders_wait_for_the_open(alpaca, paper, moment, next_open):
    alpaca.set_clock(moment)
    ran = paper()
    assert (ran.code, f"wait for the open at {next_open}" in ran.out, alpaca.orders) == (
        0,
        True,
        {},
    )
    alpaca.set_clock(next_open.replace(":30", ":40"))
    assert (paper().code, bool(alpaca.orders)) == (0, True)


def test_after_missed_month_ends_only_the_latest_decision_is_traded(invested, paper):
    invested.set_clock("2020-04-15 11:00")
    assert paper().code == 0
    assert "DDD" not in {order["symbol"] for order in invested.orders.values()}
    assert_holds_equally(invested, ["AAA", "EEE"])


def test_a_halted_sale_is_finished_on_a_later_day(invested, paper):
    invested.close.loc["2020-03-02", "AAA"] = np.nan
    assert paper("run", "--wait", 0).code == 75
    invested.set_clock("2020-03-03 10:00")
    assert paper().code == 0
    assert set(invested.holdings) == {"BBB", "DDD", "EEE"}
    assert invested.cash < 1500


def test_a_holding_that_stopped_trading_needs_a_person(invested, paper):
    invested.close.loc["2020-02-10":, "AAA"] = np.nan
    ran = paper()
    assert (ran.code, "AAA has had no bar" in ran.err) == (3, True)
    assert "AAA has no bars" in paper("resolve").out
    assert paper().code == 0
    state = ledger_state()
    assert (set(state.tradable), state.frozen) == ({"BBB", "DDD", "EEE"}, {"AAA"})
    assert_agrees(invested)
    merger = invested.action("merger", "AAA", "2020-03-03", cash=50)
    merger.happen()
    invested.set_clock("2020-03-03 10:00")
    assert (paper().code, "AAA" in ledger_state().positions) == (0, False)
    assert_agrees(invested)


def test_stale_bars_block_trading(invested, paper):
    invested.close.loc["2020-02-28"] = np.nan
    ran = paper()
    assert (ran.code, "The data is stale" in ran.err, len(invested.orders)) == (75, True, 3)


def test_the_report_values_each_close_and_measures_slippage(alpaca, paper):
    alpaca.markup = dict.fromkeys(alpaca.close, 0.002)
    paper()
    alpaca.set_clock("2020-02-14 17:00")
    paper()
    assert "20.0 bp realised, 5.0 bp in the model" in paper("report").out
    equity = pd.read_csv("paper/run/report/equity.csv", index_col="date", parse_dates=True)[
        "equity"
    ]
    closes = alpaca.close.loc["2020-02-03":"2020-02-14", list(alpaca.holdings)]
    np.testing.assert_allclose(
        equity.iloc[1:], closes @ pd.Series(alpaca.holdings) + float(alpaca.cash)
    )
    assert "Paper trading (alpaca)" in Path("paper/run/report/tearsheet.html").read_text("utf-8")


@pytest.mark.parametrize(
    "fields", [{"trading_blocked": True}, {"status": "ACCOUNT_CLOSED"}, {"id": str(9) * 32}]
)
def test_a_blocked_or_different_account_is_not_traded(invested, paper, fields):
    invested.account_fields = fields
    assert (paper().code, len(invested.orders)) == (3, 3)


def test_keys_reach_no_output_and_no_file(alpaca, paper, monkeypatch):
    alpaca.faults[POST].append(refuse(422, f"no good, {KEY} {SECRET}"))
    runs = [paper(), paper("status")]
    monkeypatch.setenv("APCA_API_SECRET_KEY", SECRET + "x")
    runs.append(paper())
    monkeypatch.setenv("APCA_API_SECRET_KEY", SECRET + "\nx")
    runs.append(paper())
    assert [ran.code for ran in runs] == [0, 0, 3, 2]
    written = b"".join(file.read_bytes() for file in Path("paper").rglob("*.*")).decode("latin-1")
    for text in (written, *(ran.out + ran.err for ran in runs)):
        assert KEY not in text
        assert SECRET not in text


@pytest.mark.parametrize(
    "url",
    [
        "https://api.alpaca.markets",
        "http://paper-api.alpaca.markets",
        "https://paper-api.alpaca.markets.example",
        "http://127.0.0.1@other.example",
        "http://localhost.example",
    ],
)
def test_only_the_paper_host_and_loopback_are_accepted(monkeypatch, url):
    """Only the check itself is called: nothing is sent anywhere."""
    monkeypatch.setenv("APCA_API_BASE_URL", url)
    with pytest.raises(SettingsError, match="on paper only"):
        allowed_url("APCA_API_BASE_URL", PAPER_URL)
    for good, meant in [
        ("", PAPER_URL),
        (PAPER_URL + "/v2/", PAPER_URL),
        ("http://[::1]:80", "http://[::1]:80"),
    ]:
        monkeypatch.setenv("APCA_API_BASE_URL", good)
        assert allowed_url("APCA_API_BASE_URL", PAPER_URL) == meant


def test_the_stand_in_notices_a_reply_that_breaks_the_specification(shared, alpaca, paper):
    alpaca.account_fields = {"balance_asof": 20200131}
    paper("check")
    assert "20200131 is not of type 'string'" in alpaca.violations[0]
    alpaca.violations.clear()


def test_an_sdk_whose_retries_cannot_be_turned_off_sends_nothing(alpaca, paper, monkeypatch):
    monkeypatch.setattr("alpaca.trading.client.TradingClient.__init__", lambda *_, **__: None)
    ran = paper()
    assert (ran.code, "sending an order twice" in ran.err) == (2, True)


@pytest.mark.parametrize("status", ["done_for_day", "calculated"])
def test_an_order_that_is_over_for_the_day_is_not_waited_for(invested, paper, status):
    invested.fills["AAA"].append((0.5, status))
    assert paper().code == 0
    assert_holds_equally(invested, ["BBB", "DDD", "EEE"])


@pytest.mark.parametrize("symbol", ["AAA", "DDD"], ids=["sale", "buy"])
def test_a_stock_without_a_trade_on_iex_today_is_traded_all_the_same(invested, paper, symbol):
    invested.quiet = {symbol}
    assert paper().code == 0
    assert (set(invested.holdings), invested.cash < 2500) == ({"BBB", "DDD", "EEE"}, True)
    assert_agrees(invested)


@pytest.mark.parametrize("cause", ["open order", "halt", "outage"])
def test_a_wait_that_lasts_calls_a_person_although_the_nights_are_quiet(invested, paper, cause):
    if cause == "open order":
        invested.fills["AAA"].extend([(0, "accepted")] * 1000)
    elif cause == "halt":
        invested.close.loc["2020-02-28":"2020-03-09", "AAA"] = np.nan
    else:
        invested.faults["GET /v2/clock"].extend([refuse(503, "<html></html>")] * 1000)
    codes = []
    for moment in ("02 10:00", "03 08:00", "05 10:00", "06 08:00", "06 10:00"):
        invested.set_clock(f"2020-03-{moment}")
        codes.append((ran := paper("run", "--wait", 0)).code)
    assert (codes[::2], "No run has finished since 2020-03-02" in ran.err) == ([75, 75, 3], True)
    invested.faults.clear()
    assert paper("resolve").code == 0
    assert paper().code == 0
    assert_agrees(invested)


def test_a_late_benchmark_bar_loses_no_return(alpaca, paper):
    alpaca.close["VTI"], alpaca.opens["VTI"] = alpaca.close["SPY"], alpaca.opens["SPY"]
    paper("run", "--benchmark", "VTI")
    alpaca.close.loc["2020-02-05", "VTI"] = np.nan
    alpaca.set_clock("2020-02-05 17:00")
    assert paper().code == 0
    alpaca.close["VTI"] = alpaca.close["SPY"]
    alpaca.set_clock("2020-02-20 17:00")
    paper()
    expected = alpaca.close["SPY"].pct_change()["2020-02-03":"2020-02-20"]
    np.testing.assert_allclose(stored("balances")["benchmark_return"][1:], expected)


def test_an_account_opened_with_flags_runs_on_without_them(alpaca, cli):
    flags = ["--tickers", "AAA,BBB,DDD,EEE", "--factors", "SPY", "--selector", "momentum"]
    Path("run.toml").write_text("size = 4")
    assert cli("paper", "run", "run.toml", "--broker", "alpaca", "--size", 2, *flags).code == 0
    alpaca.set_clock(MARCH)
    assert cli("paper", "run", "run.toml").code == 0
    gains = alpaca.close.loc["2020-02-28"] / alpaca.close.loc["2020-01-31"]
    assert_holds_equally(alpaca, gains[["AAA", "BBB", "DDD", "EEE"]].nlargest(2).index)


def test_selectors_see_highs_lows_and_prices_as_traded_and_cash_earns_nothing(alpaca, paper):
    Path("picks.py").write_text(
        "def scripted(window):\n"
        "    assert (window.high >= window.low).all().all()\n"
        "    return window.close.iloc[-1]\n"
    )
    alpaca.split("AAA", "2020-02-03", 1000, applied=True)
    dear = alpaca.close.loc["2020-01-31"].drop("SPY").loc[lambda close: close >= 30].index
    ran = paper("run", "--min-price", 30, "--cash-interest", "--risk-free", 0.2)
    assert ("AAA" in dear, "no effect" in ran.err, "know the future" in ran.err) == (
        True,
        True,
        False,
    )
    assert_holds_equally(alpaca, dear)


def test_a_file_of_scores_and_turnover_limits_are_remembered_and_applied(alpaca, cli):
    stocks = ["AAA", "BBB", "BRK-B", "DDD", "EEE"]
    alpaca.close.rename(columns={"BRK.B": "BRK-B"}).rename_axis("date").to_csv("prices.csv")
    weeks = pd.date_range("2020-01-31", periods=3, freq="W-FRI", name="date")
    ranks = [[5, 4, 3, 2, 1], [3, 1, 2, 5, 4], [1, 5, 4, 2, 3]]
    pd.DataFrame(ranks, weeks, stocks).to_csv("scores.csv")
    pd.DataFrame({"symbol": stocks, "sector": [*"XYYZZ"]}).to_csv("sectors.csv", index=False)
    flags = ["--prices", "prices.csv", "--factors", "SPY", "--selector", "scores.csv", "--size", 2]
    flags += [
        "--keep",
        3,
        "--data",
        "sectors.csv",
        "--max-per",
        "sector=1",
        "--rebalance",
        "weekly",
    ]
    flags += ["--min-dollar-volume", 1000, "--broker", "alpaca"]
    # AAA is kept in third place; then BRK-B shares BBB's sector.
    expected = {"03": {"AAA", "BBB"}, "10": {"AAA", "DDD"}, "18": {"BBB", "EEE"}}
    for day, picks in expected.items():
        alpaca.set_clock(f"2020-02-{day} 10:00")
        assert cli("paper", "run", "--state", "here", *flags * (day == "03")).code == 0
        assert set(alpaca.holdings) == picks
