from datetime import date

import pandas as pd
import pytest

from sparsefolio.decisions.period import period_of
from sparsefolio.decisions.windows import WindowRules
from sparsefolio.errors import SettingsError
from sparsefolio.feeds.frames import market_from_frames
from tests.feeds.helpers import WIDE, market_of, random_closes, refusal, warned

PRICES = WIDE.replace("AAA", "BRK-B")
LISTS = {
    "spans": "ticker,start_date,end_date\nBRK.B,2020-01-02,2024-01-12\nNA,2024-01-12,\n"
    "BRK.B,2024-01-16,\nGONE,2020-01-02,\n",
    "spans from a database": "Symbol;From;Thru\nbrk.b;02.01.2020;12.01.2024\n"
    "NA;12.01.2024;9999-12-31\nBRK.B;16.01.2024;31.12.9999\nGONE;02.01.2020",
    "changes": "date,added_tickers,removed_tickers\n2024-01-16,BRK.B,\n"
    '2020-01-02,"BRK.B,GONE",\n2024-01-12,NA,BRK.B\n',
    "full lists": 'date,tickers\n2020-01-02,"BRK.B,GONE"\n2024-01-12,"GONE,NA"\n'
    '2024-01-16,"BRK.B,GONE,NA"\n',
}


@pytest.mark.parametrize("layout", LISTS)
def test_a_member_counts_from_its_start_until_the_day_before_its_end(write, layout):
    market = market_of(write("p.csv", PRICES), membership=str(write("m.csv", LISTS[layout])))
    assert market.members.to_dict("list") == {
        "BRK-B": [True, False, True],
        "NA": [False, True, True],
    }
    assert market.member_count.tolist() == [2, 2, 3]
    assert not warned(market, "Survivorship")


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("date,add,remove\n2024-01-12,NA,BRK.B\n", "lacks the members that never changed"),
        ("Symbol,Date added\nNA,2020-01-02\n", "lacks the members that left"),
        ("ticker,start_date,end_date\nNA,2024-01-12,\n", "No stock is a member on 2024-01-11"),
    ],
)
def test_an_incomplete_list_is_named(write, text, warning):
    assert warned(market_of(write("p.csv", PRICES), membership=str(write("m.csv", text))), warning)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("ticker,start_date,end_date\nNA,2024-01-12,2020-01-02\n", "line 2: NA ends on 2020-01-02"),
        ("ticker,start_date,end_date\nNA,,\nB,2020-01-02,\n", "line 2: a span needs"),
        ("ticker,start_date,end_date\nB,2020-01-02,\nNA,,\n", "line 3: a span needs"),
        ("ticker,start_date,end_date\nOTHER,2020-01-02,\n", "No stock with prices is a member"),
        (WIDE, "is not a membership list"),
        ("date,symbol,close\n2024-01-11,NA,10\n", "is not a membership list"),
    ],
)
def test_lists_that_cannot_be_used(write, text, complaint):
    assert complaint in refusal(write("p.csv", PRICES), membership=str(write("m.csv", text)))


def test_a_frame_with_real_dates():
    spans = {"ticker": ["AAA"], "start_date": [pd.Timestamp("2024-01-02")], "end_date": [pd.NaT]}
    members = market_from_frames(random_closes(days=3), membership=pd.DataFrame(spans)).members
    assert members["AAA"].tolist() == [False, True, True] and not members["BBB"].any()


def test_the_real_list(shared):
    path = shared / "data" / "sp500-membership.csv"
    market = market_of(shared / "data" / "sp500-2018.parquet", membership=str(path))
    spans = pd.read_csv(path, keep_default_na=False).replace("", "9999")
    for day in ("2008-09-30", "2017-06-19", "2018-10-26"):
        listed = spans.query("start_date <= @day < end_date")["ticker"].str.replace(".", "-")
        assert market.member_count[day] == len(listed)
        assert set(market.members.columns[market.members.loc[day]]) == set(listed) & set(
            market.stocks
        )


@pytest.mark.parametrize("text", ["Company,Symbol\nBerkshire,BRK.B\nGone,GONE\n", "BRK.B\nGONE\n"])
def test_a_list_without_dates_holds_throughout(write, text):
    market = market_of(write("p.csv", PRICES), membership=str(write("m.csv", text)))
    assert market.members.to_dict("list") == {"BRK-B": [True] * 3, "NA": [False] * 3}
    assert warned(market, "Survivorship", "no dates") and not warned(market, "stale")


def test_spans_under_unknown_names_are_not_taken_for_dated_lists(write):
    path = write("m.csv", "ticker,in,out\nNA,2020-01-02,2021-01-04\n")
    assert "ticker, in, out" in refusal(write("p.csv", PRICES), membership=str(path))


def test_bars_of_a_tickers_earlier_owner_are_named():
    closes = random_closes(days=120)
    closes.iloc[10:90, :2] = float("nan")
    spans = pd.DataFrame({"ticker": ["AAA", "BBB"], "start": closes.index[[95, 0]], "end": pd.NaT})
    assert warned(market_from_frames(closes, membership=spans), "Bars of AAA may", ": 10 lie")


def test_a_start_that_is_too_early_names_the_late_series():
    closes = random_closes(days=150)
    closes.iloc[:50, 3] = float("nan")
    with pytest.raises(SettingsError, match=r"too early.*\^GSPC starts only on 2024-03-11"):
        period_of(market_from_frames(closes), WindowRules(), date(2024, 3, 1), None)
