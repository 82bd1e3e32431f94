"""Money paid in and out is no return, however a record shows it."""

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
    TAKEN,
    assert_true_growth,
    read,
    worth,
)

NET = LUMPS - TAKEN
SAVER, MIXED = worth(MONTHLY), worth(NET)
EXPORTS = {
    "a constant amount invested": {"Value": SAVER, "Amount Invested": MONTHLY.clip(lower=250)},
    "total invested": {"Value": SAVER, "Total Invested": 10_000 + MONTHLY.cumsum()},
    "a total under a plain name": {"Value": MIXED, "Net Deposits": 10_000 + NET.cumsum()},
    "a small total from zero": {"Value": worth(MONTHLY, 1e6), "Deposits": MONTHLY.cumsum()},
    "a total that never moves": {"Value": worth(NOTHING), "Net Deposits": 10_000},
    "a total for each year": {"Value": SAVER, "Paid in": MONTHLY.groupby(DAYS.year).cumsum()},
    "two totals": {"Value": MIXED, "Deposits": LUMPS.cumsum(), "Withdrawals": -TAKEN.cumsum()},
    "positive withdrawals": {"Value": MIXED, "Cash In": LUMPS, "Cash Out": TAKEN},
    "negative withdrawals": {"Depotwert": MIXED, "Einzahlung": LUMPS, "Entnahme": -TAKEN},
    "blanks": {"Valeur": worth(LUMPS), "Dépôts": LUMPS.replace(0, np.nan)},
    "one net column": {"Ending balance": MIXED, "Deposits & Withdrawals": NET},
    "the investor's signs": {"Value": MIXED, "Cash Flow": -NET},
    "the same payments thrice": {
        "Value": MIXED,
        "Net flow": NET,
        "Deposits": LUMPS,
        "Withdrawals": TAKEN,
        "Total invested": 10_000 + NET.cumsum(),
    },
    "an employer's match": {
        "Balance": SAVER,
        "Employee Contribution": MONTHLY / 2,
        "Employer Contribution": MONTHLY / 2,
    },
    "the gain so far": {"Value": SAVER, "Gain": (SAVER - 10_000 - MONTHLY.cumsum()).round(2)},
    "each month's gain": {"Value": MIXED, "P&L": (MIXED.diff() - NET).round(2)},
    "units and price": {"Units": SAVER / GROWTH / 20, "Price": 20 * GROWTH, "Value": SAVER},
    "a NAV beside its flows": {"NAV": 20 * GROWTH, "Market Value": SAVER, "Inflows": MONTHLY},
    "a statement": {
        "Beginning Balance": MIXED.shift(),
        "Market Change": (MIXED.diff() - NET - 12.3).round(2),
        "Dividends": 12.3,
        "Deposits": LUMPS,
        "Withdrawals": TAKEN,
        "Ending Balance": MIXED,
    },
}


@pytest.mark.parametrize("export", EXPORTS)
def test_payments_are_taken_out_and_every_column_is_named(export):
    record = read(EXPORTS[export])
    assert_true_growth(record)
    assert record.deposits == "known"
    said = " ".join([record.what, *record.warnings])
    assert all(name in said for name in EXPORTS[export])


def test_a_table_that_can_be_checked_by_eye():
    days = pd.to_datetime(["2024-01-31", "2024-02-29", "2024-03-31"])
    record = read(pd.DataFrame({"Value": [100, 160, 146], "Deposit": [100, 50, -30]}, days))
    assert record.table.tolist() == pytest.approx([100, 110, 121])
    assert record.amounts.tolist() == [100, 160, 146]


@pytest.mark.parametrize(
    ("source", "deposits"),
    [
        ({"Value": SAVER}, "unknown"),
        (SAVER, "assumed none"),
        ({"NAV": SAVER}, "unknown"),
        ({"NAV": worth(MONTHLY / 10, 100)}, "unknown"),
        ({"NAV ($m)": 20 * GROWTH}, "unknown"),
        ({"NAV": 20 * GROWTH}, "known"),
        ({"Unit Price": 2000 * GROWTH}, "known"),
        ({"Value": worth(-TAKEN), "Withdrawals": TAKEN}, "unknown"),
        ({"Value": SAVER, "Return": SAVER.pct_change().round(4)}, "unknown"),
        ({"Value": SAVER, "Return": RETURNS}, "known"),
        ({"Value": SAVER, "Invested": SAVER - 300, "Cash": 300}, "unknown"),
        (RETURNS, "known"),
    ],
)
def test_the_record_says_whether_its_deposits_are_known(source, deposits):
    assert read(source).deposits == deposits
    if deposits != "known":
        assert read(source, deposits="none").deposits == "known"


def test_fees_behind_a_column_of_gains_are_no_withdrawals():
    values = worth(-MONTHLY / 10)
    record = read({"Value": values, "P&L": (values.diff() + 25).round(2)})
    assert record.table.tolist() == values.tolist()
    assert "P&L was not understood" in record.doubts[0]


PAID = NET[NET != 0]
LISTS = {
    "amounts": PAID.to_frame("amount"),
    "newest first": PAID.iloc[::-1].to_frame("Betrag"),
    "two in a day": pd.concat([LUMPS, -TAKEN]).to_frame("amount"),
    "two columns": pd.DataFrame({"Deposit": LUMPS, "Withdrawal": TAKEN}),
    "with a total": pd.DataFrame({"Amount": NET, "Total deposits": NET.cumsum()}),
    "a broker's activity": pd.concat(
        [
            pd.DataFrame({"Type": "ACH Deposit", "Amount": LUMPS}),
            pd.DataFrame({"Type": "Withdrawal", "Amount": TAKEN}),
            pd.DataFrame({"Type": "Dividend", "Amount": MONTHLY}),
        ]
    ),
}


@pytest.mark.parametrize("form", LISTS)
def test_a_list_of_deposits_is_taken_out(form, tmp_path):
    LISTS[form].to_csv(tmp_path / "paid.csv")
    record = read({"Value": MIXED}, deposits=tmp_path / "paid.csv")
    assert_true_growth(record)
    assert record.deposits == "known"
    assert record.amounts.tolist() == MIXED.tolist()


def test_a_list_may_be_in_memory_and_may_complete_a_column_of_withdrawals():
    assert_true_growth(read(MIXED, deposits=PAID))
    assert_true_growth(read(SAVER, deposits=MONTHLY))
    assert_true_growth(read(MIXED, deposits=PAID.rename("amount").reset_index()))
    assert_true_growth(read({"Value": MIXED, "Withdrawals": TAKEN}, deposits=LUMPS))
    assert_true_growth(read({"Value": MIXED, "Return": MIXED.pct_change()}, deposits=PAID))


def test_a_deposit_between_two_values_earns_for_the_days_that_it_was_there():
    # February 2021 has 20 weekdays, of which 5 follow the 19th. 2% of 1000 + 400 / 4 is 22.
    values = pd.Series([1000, 1422], pd.to_datetime(["2021-01-29", "2021-02-26"]))
    record = read(values, deposits=pd.Series([400], pd.to_datetime(["2021-02-19"])))
    assert record.table.tolist() == pytest.approx([1000, 1020])


def test_a_deposit_on_a_weekend_arrives_at_mondays_close():
    values = pd.Series([1000, 1410], pd.to_datetime(["2021-02-19", "2021-02-22"]))
    record = read(values, deposits=pd.Series([400], pd.to_datetime(["2021-02-20"])))
    assert record.table.tolist() == pytest.approx([1000, 1010])


@pytest.mark.parametrize(
    ("deposits", "doubt"),
    [
        (-PAID, "move against the deposits"),
        (PAID.shift(-120, "ME"), "none of the deposits is dated within the record"),
    ],
)
def test_a_list_that_does_not_fit_the_values_withholds_a_pass(deposits, doubt):
    (found,) = read(MIXED, deposits=deposits).doubts
    assert found.is_grave
    assert doubt in found


@pytest.mark.parametrize(
    ("source", "deposits", "message"),
    [
        (RETURNS, "none", "no effect on returns"),
        (RETURNS, PAID, "no effect on returns"),
        ({"KO": NOTHING + 0.5, "PG": 0.5}, "none", "no effect on weights"),
        ({"Price": 20 * GROWTH}, PAID, "the price of one share"),
        ({"Value": MIXED, "Deposits": NET}, "none", "payments of its own"),
        ({"Value": MIXED, "Withdrawals": TAKEN}, PAID, "payments of its own"),
        (MIXED, "missing.csv", "no such file"),
        (MIXED, 100 * PAID, "more than `record` was worth"),
    ],
)
def test_deposits_are_refused_where_they_cannot_act(source, deposits, message):
    with pytest.raises(sf.SparsefolioError, match=message):
        read(source, deposits=deposits)
