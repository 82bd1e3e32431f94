"""Dates, positions and unused columns in exported records, and the advice about them."""

import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from tests.records.exports import (
    DAYS,
    GROWTH,
    LUMPS,
    MONTHLY,
    NOTHING,
    RETURNS,
    advice_in,
    as_keywords,
    assert_true_growth,
    read,
    worth,
)
from tests.support import market_of, random_bars

PLAIN = worth(NOTHING)
# Clocks change on March 8.
SESSIONS = pd.bdate_range("2020-02-24", "2020-03-20")
DAILY = pd.Series(1000 + np.arange(20.0) ** 2, SESSIONS, name="equity")


def stamped(hour, zone="America/New_York"):
    return (SESSIONS + pd.Timedelta(hours=hour)).tz_localize(zone)


STAMPS = {
    "evenings in UTC": stamped(20).tz_convert("UTC"),
    "evenings as text": stamped(20).tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ"),
    "evenings as Unix time": [str(int(moment.timestamp())) for moment in stamped(20)],
    "evenings at home": stamped(20),
    "evenings without a zone": stamped(20).tz_convert("UTC").tz_localize(None),
    "closes seen from Tokyo": stamped(16).tz_convert("Asia/Tokyo"),
    "midnight in UTC": stamped(0, "UTC"),
    "New York's midnight in UTC": stamped(0).tz_convert("UTC"),
    "Auckland's closes in UTC": stamped(16, "Pacific/Auckland").tz_convert("UTC"),
}


@pytest.mark.parametrize("form", STAMPS)
def test_a_stamp_counts_for_its_trading_day(form):
    record = read(DAILY.set_axis(STAMPS[form]).rename_axis("timestamp"))
    assert record.table.to_dict() == DAILY.to_dict()


def test_weekly_evenings_and_midnights_are_told_apart():
    fridays = DAILY.iloc[4::5]
    for stamps in (stamped(20).tz_convert("UTC"), stamped(0, "UTC")):
        assert read(fridays.set_axis(stamps[4::5])).table.to_dict() == fridays.to_dict()


@pytest.mark.parametrize("layout", ["%Y-%m-%d %H:%M", "%m/%d/%Y %I:%M %p", "%Y-%m-%d,%H:%M:%S"])
def test_a_day_ends_with_its_latest_row_and_has_all_its_deposits(layout, tmp_path):
    rows = [f"Date,{'Time,' if ',' in layout else ''}Value,Deposit"]
    for day, value in zip(SESSIONS[2::-1], [1452, 1210, 1000], strict=True):
        late, early = day + pd.Timedelta(hours=16), day + pd.Timedelta(hours=9.5)
        paid = 55 if value == 1210 else 0
        rows += [f"{late:{layout}},{value},{paid}", f"{early:{layout}},999,{paid}"]
    (tmp_path / "day.csv").write_text("\n".join(rows))
    assert read(tmp_path / "day.csv").table.tolist() == pytest.approx([1000, 1100, 1320])


def test_rows_in_different_zones_are_ordered_by_their_moments():
    stamps = ["2020-03-02 16:00-05:00", "2020-03-03 16:00-05:00", "2020-03-03 18:00+01:00"]
    assert read(pd.Series([100, 110, 105], stamps)).table.tolist() == [100, 110]


def test_the_returns_within_a_day_compound():
    moments = SESSIONS[:2].repeat(2) + pd.to_timedelta([10, 16] * 2, "h")
    record = read(pd.Series([0.1, 0.1, -0.5, 0.2], moments), "returns")
    assert record.table.tolist() == pytest.approx([1, 1.21, 0.726])


@pytest.mark.parametrize("first", ["1949-01-31", "1966-01-31", "1998-01-31"])
@pytest.mark.parametrize("layout", ["%b-%y", "%m/%d/%y"])
def test_years_of_two_digits_are_in_the_past(first, layout):
    days = pd.date_range(first, periods=36, freq="ME")
    record = read(RETURNS.set_axis(days.strftime(layout).rename("Month")))
    assert record.table.index[1:].tolist() == days.tolist()


@pytest.mark.parametrize(
    ("columns", "kind"),
    [
        ({"log_return": np.log1p(RETURNS)}, None),
        ({"LnReturn (%)": 100 * np.log1p(RETURNS)}, None),
        ({"fund": np.log1p(RETURNS)}, "log-returns"),
        ({"Return": np.log1p(RETURNS), "Value": PLAIN}, None),
        ({"Value": PLAIN, "Excess Return": RETURNS - 0.004}, None),
        ({"Value": PLAIN, "Return": GROWTH - 1}, None),
        ({"Strategy": PLAIN, "Benchmark": worth(MONTHLY)}, None),
        ({"Cash": 500, "Stock": PLAIN - 500, "Total": PLAIN}, None),
        ({"equity": PLAIN, "cash": 300, "borrow_fee": MONTHLY / 99}, None),
        ({"Cumulative Return": GROWTH}, None),
        ({"Order flow": PLAIN}, None),
        ({"Close": 9 * GROWTH, "Signal": ["buy", "sell"] * 18 + ["buy"], "Equity": PLAIN}, None),
    ],
)
def test_the_record_is_found_and_the_other_columns_are_named(columns, kind):
    record = read(columns, kind)
    assert_true_growth(record)
    said = " ".join([record.what, *record.warnings])
    assert len(columns) == 1 or all(name in said for name in columns if name != "Signal")


def test_a_value_that_leaves_out_the_cash_withholds_a_pass():
    cash = NOTHING.mask(DAYS.month % 2 == 0, 3000)
    assert "seems to leave out Cash" in read({"Value": PLAIN - cash, "Cash": cash}).doubts[0]
    assert not read({"Value": PLAIN, "Cash": cash}).doubts


AMOUNTS = pd.DataFrame({"KO": [300, 0, 220], "PG": [500, 550, 660], "cash": [200, 450, 220]})
AMOUNTS.index = DAYS[:3]
WEIGHTS = [[0.3, 0.5], [0, 0.55], [0.2, 0.6]]
LONG = AMOUNTS.melt(var_name="Symbol", value_name="Market Value", ignore_index=False)
UNITS = LONG[["Symbol"]].assign(Quantity=LONG["Market Value"] / 5, Price=5)


@pytest.mark.parametrize(
    "source",
    [
        AMOUNTS,
        AMOUNTS.rename(columns={"cash": "Cash & Equivalents"}),
        LONG,
        LONG.assign(Quantity=7, Price=5),
        pd.concat([LONG, LONG]),
        AMOUNTS.div(AMOUNTS.sum(axis=1), axis=0).assign(Total=1.0),
    ],
)
def test_positions_in_money_become_weights(source):
    record = read(source)
    np.testing.assert_allclose(record.table[["KO", "PG"]], WEIGHTS)
    assert (record.table.shape, record.amounts, record.doubts) == ((3, 2), None, [])


@pytest.mark.parametrize(
    "columns",
    [
        {"Action": ["Buy", "Sell", "Buy"], "Symbol": "KO", "Quantity": 5, "Value": [50, 55, 60]},
        {"symbol": ["A", "B", "A"], "shares": [5, 9, -5], "price": 10, "commission": 1},
        {"Size": 5, "EntryPrice": 10, "ExitPrice": 11, "ReturnPct": [0.1, -0.1, 0.2]},
    ],
)
def test_a_list_of_trades_is_refused(columns):
    with pytest.raises(sf.SparsefolioError, match=r"list of trades.*Export the account's value"):
        read(pd.DataFrame(columns, DAYS[[0, 1, 9]]))


TWICE = pd.concat([PLAIN - 7, PLAIN]).sort_index(kind="stable").rename("Value")
BILLS = RETURNS.abs() / 10
SMALL = NOTHING.mask(DAYS.month == 6, 100.0)
LEDGER = pd.concat(
    [
        pd.DataFrame({"Type": "Dividend", "Amount": MONTHLY / 7}),
        pd.DataFrame({"Type": "Withdrawal", "Amount": SMALL}),
        pd.DataFrame({"Type": "Deposit", "Amount": LUMPS, "Balance": worth(LUMPS - SMALL)}),
    ]
)
# A source, the options beside it, and which piece of the advice is about its case.
ADVISED = {
    "two returns": ({"Fund A": RETURNS, "Bills": BILLS}, {}, 0),
    "two returns named like tickers": ({"Fund": RETURNS, "Bills": BILLS}, {}, 1),
    "two values": ({"my fund": PLAIN, "your fund": 2 * PLAIN}, {}, 0),
    "two values named like tickers": ({"IRA": PLAIN, "Roth": 2 * PLAIN}, {}, 1),
    "percent taken for fractions": ({"fund": 100 * RETURNS}, {"kind": "returns"}, 0),
    "two rows a day": (TWICE.to_frame(), {}, 0),
    "two rows a day, newest first": (TWICE.iloc[::-1].to_frame(), {}, 0),
    "values called deposits": ({"Deposits": PLAIN}, {}, 0),
    "deposits twice": ({"Value": worth(LUMPS), "Deposit": LUMPS}, {"deposits": LUMPS}, 0),
    "two amounts in a list": (worth(LUMPS), {"deposits": pd.DataFrame({"a": LUMPS, "b": 1})}, 0),
    "an empty list": (PLAIN, {"deposits": (NOTHING * np.nan).to_frame("amount")}, 0),
    "unknown deposits": ({"Value": worth(MONTHLY), "Havi összeg": MONTHLY}, {}, 0),
    "unknown withdrawals": ({"Value": worth(-MONTHLY / 5), "Kivét": MONTHLY / 5}, {}, 1),
    "an unknown column": ({"Value": PLAIN, "Mood": 7}, {}, 2),
    "an unknown column beside returns": ({"Return": RETURNS, "Mood": 7}, {}, 0),
    "more deposits": ({"Value": worth(LUMPS + SMALL), "Deposit": LUMPS, "Gift": SMALL}, {}, 0),
    "deposits by their numbers": ({"Value": worth(LUMPS), "Befizetés": LUMPS}, {}, 0),
    "a total by its numbers": ({"Value": worth(LUMPS), "Basis": 1e4 + LUMPS.cumsum()}, {}, 0),
    "equal deposits": ({"Value": worth(2 * LUMPS), "Deposit A": LUMPS, "Deposit B": LUMPS}, {}, 1),
    "a ledger": (LEDGER, {}, 0),
    "amounts in crowns": ({"Value": PLAIN, "Övrigt": "250 kr"}, {}, 2),
    "trades called flows": ({"Value": PLAIN, "Cash flow": 2 * LUMPS}, {}, 1),
}


def complaint_about(source, **options):
    try:
        (doubt,) = read(source, **options).doubts
    except sf.SparsefolioError as error:
        return str(error)
    assert doubt.is_grave
    assert doubt[0].islower()
    assert not doubt.endswith(".")
    return doubt


@pytest.mark.parametrize("case", ADVISED)
def test_advice_gives_the_true_returns_when_followed_as_printed(case):
    source, options, which = ADVISED[case]
    advice = advice_in(complaint_about(source, **options))[which]
    assert_true_growth(read(source, **options | as_keywords(advice)))


@pytest.mark.parametrize(
    ("source", "which"),
    [
        ({"Fund A": RETURNS, "Bills": BILLS}, 1),
        ({"Fund A": 100 * RETURNS, "Bills": 100 * BILLS}, 1),
        ({"Bills": BILLS}, 0),
        ({"Return": 100 * BILLS}, 2),
        ({"log return": np.log1p(BILLS)}, 0),
    ],
)
def test_advice_about_returns_that_never_fall(source, which):
    advice = advice_in(complaint_about(source))[which]
    assert read(source, **as_keywords(advice)).table.iloc[-1] == pytest.approx((1 + BILLS).prod())


@pytest.mark.parametrize(
    ("source", "which"),
    [
        (UNITS, 0),
        (AMOUNTS * 0.15, 1),
        (pd.DataFrame(100 * np.array(WEIGHTS), DAYS[:3], ["KO", "PG"]), 0),
        (LONG.rename(columns={"Market Value": "Held"}).assign(Price=5), 0),
    ],
)
def test_advice_about_positions(source, which):
    advice = advice_in(complaint_about(source))[which]
    np.testing.assert_allclose(read(source, **as_keywords(advice)).table, WEIGHTS)


def test_advice_about_a_running_total_of_returns():
    assert "call the column Value" in complaint_about({"Return": GROWTH - 1})
    assert "call the column Value" in complaint_about({"Return %": 100 * GROWTH.iloc[9:] - 80})
    assert_true_growth(read({"Value": GROWTH}))


def test_a_doubt_withholds_the_pass_until_its_advice_is_followed(cli):
    sessions = pd.bdate_range(DAYS[0], DAYS[-1] + pd.offsets.BDay(), name="date")
    steps = np.random.default_rng(1).normal(0, 0.01, len(sessions))
    pd.DataFrame({"SPY": 100 * np.exp(steps.cumsum())}, sessions).to_csv("prices.csv")
    pd.DataFrame({"Value": worth(LUMPS), "My mood": 7}).to_csv("account.csv")
    LUMPS.rename("amount").to_csv("paid.csv")
    command = ["judge", "account.csv", "--prices", "prices.csv", "--deposits", "paid.csv"]

    doubted = sf.judge("account.csv", "prices.csv", deposits=LUMPS).strategies["account"]
    (doubt,) = [doubt for doubt in doubted.skill.doubts if "My mood" in doubt]
    assert doubt.is_grave
    (advice,) = advice_in(doubt)
    assert cli(*command, *advice, "--out", "judged", "--no-report").code == 0
    in_python = sf.judge("account.csv", "prices.csv", deposits=LUMPS, **as_keywords(advice))
    for result in (sf.load("judged"), in_python):
        account = result.strategies["account"]
        assert not any("My mood" in doubt for doubt in account.skill.doubts)
        assert account.figures["total_return"] == pytest.approx(GROWTH.iloc[-1] - 1, rel=1e-4)


def test_a_doubt_about_weights_reaches_the_verdict():
    market = market_of(random_bars(0, 5, 40))

    weights = pd.DataFrame({"symbol": "S000", "weight": 0.5, "Mood": 7}, DAYS[2:])
    for rows in (weights, weights.iloc[:2]):
        (judged,) = sf.judge(rows, market).strategies.values()
        assert any(doubt.is_grave and "Mood" in doubt for doubt in judged.skill.doubts)


@pytest.mark.parametrize(
    ("name", "options", "total", "last"),
    [
        ("named_deposits", {}, 0.661, "2016-12-31"),
        ("total_invested", {}, 0.661, "2016-12-31"),
        ("running_deposits", {}, 0.661, "2016-12-31"),
        ("log_returns", {}, 0.661, "2016-12-31"),
        ("two_returns", {"columns": "return=Bills"}, 0.130, "2007-12-31"),
        ("intraday_rows", {}, 0.0094, "2015-03-31"),
        ("evening_stamps", {}, 0.0094, "2015-03-31"),
        ("two_digit_years", {}, 0.661, "1969-02-28"),
    ],
)
def test_the_shared_exports(shared, name, options, total, last):
    record = read(shared / "records" / f"{name}.csv", **options)
    assert record.table.iloc[-1] / record.table.iloc[0] - 1 == pytest.approx(total, rel=0.005)
    assert record.table.index[-1] == pd.Timestamp(last)
    assert not record.doubts
