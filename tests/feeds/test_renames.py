from datetime import date

import numpy as np
import pandas as pd
import pytest

from sparsefolio.errors import DataError
from sparsefolio.feeds.frames import market_from_frames
from sparsefolio.feeds.renames import load_renames, sp500_renames
from sparsefolio.settings.data import DataSettings
from tests.feeds.helpers import random_closes, warned

CHANGE = pd.Timestamp("2024-03-01")
RENAMES = pd.DataFrame({"date": [CHANGE], "old": ["OLD"], "new": ["NEW"]})


def spans(*rows):
    return pd.DataFrame([("AAA", "2024-06-03", None), *rows], columns=["ticker", "start", "end"])


def member_days(closes, membership, **options):
    market = market_from_frames(closes, membership=membership, **options)
    days = (market.members & market.close[list(market.stocks)].notna()).sum()
    return days.drop("AAA").to_dict()


def test_a_holding_follows_the_changes_between_two_days(write):
    text = "Date;Old ticker;New ticker\n2022-01-03;b.x;C\n2020-01-02;A;B.X\n"
    text += "2023-01-03;P;Q\n2023-01-03;Q;P\n"
    current = load_renames(DataSettings(renames=write("r.csv", text))).current_symbol
    assert current("A", None, date(2024, 1, 1)) == "C"
    assert current("A", None, pd.Timestamp("2020-01-02")) == "B.X"
    assert current("A", None, date(2020, 1, 1)) == "A"
    assert current("A", date(2020, 1, 2), date(2024, 1, 1)) == "A"
    assert current("B-X", date(2021, 1, 1), date(2024, 1, 1)) == "C"
    assert [current(name, None, date(2024, 1, 1)) for name in "PQ"] == ["Q", "P"]


def test_the_built_in_table_comes_with_sp500():
    def current(symbol, since=None, **options):
        return load_renames(DataSettings(**options)).current_symbol(symbol, since, date(2025, 1, 1))

    assert current("FB") == current("FB", tickers="sp500", renames="none") == "FB"
    assert current("FB", tickers="sp500") == current("FB", renames="sp500") == "META"
    assert current("SYMC", membership="sp500") == "GEN"
    assert current("IR", renames="sp500") == "IR"
    assert current("IR", date(2019, 1, 1), renames="sp500") == "TT"


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("date,a,b\n2020-01-02,A,B\n", "Use date,old,new"),
        ("date,old,new\n2020-01-02,A,\n", "line 2: a rename needs"),
        ("date,old,new\n2020-01-02,A,B\n2020-01-02,A,C\n", "line 3: A gets two"),
    ],
)
def test_files_that_cannot_be_used(write, text, complaint):
    with pytest.raises(DataError, match=complaint):
        load_renames(DataSettings(renames=write("r.csv", text)))


LISTS = {
    "both": spans(("OLD", "2020-01-02", "2024-03-01"), ("NEW", "2024-03-01", None)),
    "late": spans(("OLD", "2020-01-02", "2024-03-12"), ("NEW", "2024-03-12", None)),
    "old only": spans(("OLD", "2020-01-02", None)),
    "new only": spans(("NEW", "2020-01-02", None)),
}


@pytest.mark.parametrize("listed", LISTS)
def test_a_member_is_found_under_the_ticker_that_its_prices_carry(listed):
    closes = random_closes(("AAA", "OLD", "NEW", "^GSPC"), days=120)
    before = closes.index < CHANGE

    def days(frame):
        return member_days(frame, LISTS[listed], renames=RENAMES)

    assert days(closes.drop(columns="OLD")) == {"NEW": 120}
    assert days(closes) == {"NEW": 120, "OLD": 0}, "OLD trades on, so it is another company"
    closes.loc[before, "NEW"] = closes.loc[~before, "OLD"] = np.nan
    assert days(closes) == {"OLD": before.sum(), "NEW": 120 - before.sum()}


def test_a_ticker_that_passes_to_another_member():
    closes = random_closes(("AAA", "OLD", "NEW", "^GSPC"), days=120)
    listed = spans(("OLD", "2020-01-02", None), ("NEW", "2024-03-01", None))
    expected = {"NEW": 120, "OLD": (closes.index >= CHANGE).sum()}
    assert member_days(closes, listed, renames=RENAMES) == expected


def test_a_forgotten_renames_is_suggested():
    closes = random_closes(("AAA", "META", "^GSPC"), start="2022-06-01")
    listed = spans(("FB", "2020-01-02", "2022-06-09"), ("META", "2022-06-09", None))
    assert warned(market_from_frames(closes, membership=listed), "FB to META", "--renames sp500")


def test_each_built_in_rename_agrees_with_the_published_list(shared):
    listed = pd.read_csv(shared / "data" / "sp500-membership.csv", parse_dates=[1, 2])
    last = listed["start_date"].max()
    for change in sp500_renames().changes:
        day = pd.Timestamp(change.day)
        old, new = (listed[listed["ticker"] == name] for name in (change.old, change.new))
        if day > last:
            assert old["end_date"].isna().any(), change
        elif change.old in ("HFC", "ADS", "GPS", "FBHS"):  # They left the index first.
            assert new.empty and old["end_date"].max() < day + pd.Timedelta(days=5), change
        elif change.old != "KORS":  # The list has it under both tickers at once.
            assert (new["start_date"] - day).abs().min() <= pd.Timedelta(days=31), change
            assert change.is_reused or (old["end_date"] - day).abs().min().days <= 31, change
