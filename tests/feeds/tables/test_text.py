"""The same table, as people and their programs save it."""

import re
from datetime import date, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparsefolio.feeds.tables.dates import read_days
from sparsefolio.feeds.tables.headers import TableKind
from sparsefolio.feeds.tables.numbers import read_numbers
from sparsefolio.feeds.tables.text import delimited_table
from tests.feeds.helpers import DAYS, WIDE, assert_is_wide, bars_of, market_of, refusal, warned

HEADER, *ROWS = WIDE.splitlines()
EUROPEAN = WIDE.replace(",", ";").replace(".", ",")


def dated(spelling):
    text = WIDE
    for day in DAYS:
        text = text.replace(day, datetime.fromisoformat(day).strftime(spelling))
    return text


def lines(*parts):
    return "\n".join(parts) + "\n"


SAVED = {
    "utf-8 mark": WIDE.encode("utf-8-sig"),
    "utf-16": WIDE.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": WIDE.encode("utf-16-be"),
    "utf-32": WIDE.encode("utf-32"),
    "code page": EUROPEAN.replace(";10", ";€ 10").encode("cp1252"),
    "windows line ends": WIDE.replace("\n", "\r\n"),
    "mac line ends": WIDE.replace("\n", "\r") + "Source: me\r",
    "doubled line ends": WIDE.replace("\n", "\r\r\n"),
    "decimal commas": EUROPEAN,
    "thousands points": re.sub(r";(\d)(\d{3},)", r";\1.\2", EUROPEAN),
    "thousands spaces": re.sub(r";(\d)(\d{3},)", ";\\1\u202f\\2", EUROPEAN),
    "currency and thousands": re.sub(r",(\d)(\d{3}\.\d+)", r',"$\1,\2"', WIDE),
    "spaces before quotes": re.sub(r",([^,\n]+)", r', "\1"', WIDE),
    "pipes": WIDE.replace(",", " | "),
    "separator line": "sep=;\n" + EUROPEAN,
    "lower case": WIDE.lower(),
    "title rows": lines("Prices, by me", "From,2024-01-11", "", *["note"] * 12) + WIDE,
    "blank rows": lines(HEADER, "", ROWS[0], ",,,", ROWS[1], "  ", ROWS[2], ""),
    "comments": lines(
        "# made by hand", HEADER, ROWS[0], "# a note, with, three, commas", *ROWS[1:]
    ),
    "footer": WIDE + "\nCopyright 2024, someone\nDownloaded,2024-01-17\n",
    "header again": lines(HEADER, ROWS[0], HEADER, *ROWS[1:]),
    "newest first": lines(HEADER, *ROWS[::-1]),
    "trailing commas": lines(HEADER, *(row + "," for row in ROWS)),
    "empty last column": WIDE.replace("\n", ",\n"),
    "row numbers": lines("," + HEADER, *(f"{at},{row}" for at, row in enumerate(ROWS))),
    "unnamed dates": WIDE.removeprefix("Date"),
    "units": lines(HEADER, "-,USD,USD,points", *ROWS),
    "remarks": lines(HEADER + ",Remarks", *(row + ",checked" for row in ROWS)),
    "null rows": WIDE + "2024-01-17,null,NaN,#N/A\n",
    "spreadsheet serials": WIDE.replace(DAYS[0], "45302")
    .replace(DAYS[1], "45303")
    .replace(DAYS[2], "45307"),
    "unix seconds": WIDE.replace(DAYS[0], "1704983400")
    .replace(DAYS[1], "1705069800")
    .replace(DAYS[2], "1705415400"),
}
SPELLINGS = [
    "%Y%m%d", "%Y/%m/%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d.%m.%y", "%y-%m-%d", "%d-%b-%y",
    "%d%b%Y", '"%B %d, %Y"', "%a %d %b %Y", "%Y-%m-%dT16:00:00Z", "%Y-%m-%d 23:30:00-05:00",
    "%Y-%m-%d 00:00:00+09:00", "%m/%d/%Y 4:00 PM",
]  # fmt: skip


@pytest.mark.parametrize("way", SAVED)
def test_however_it_is_saved(write, way):
    assert_is_wide(market_of(write("prices.csv", SAVED[way])))


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_however_dates_are_spelled(write, spelling):
    assert_is_wide(market_of(write("prices.csv", dated(spelling))))


@pytest.mark.parametrize(
    ("order", "days"),
    [("day-first", ["2024-02-01", "2024-03-01"]), ("month-first", ["2024-01-02", "2024-01-03"])],
)
def test_day_or_month_first_is_asked_and_then_obeyed(write, order, days):
    path = write("x.csv", "Date,AAA\n01/02/2024,1\n01/03/2024,2\n")
    assert re.search(r"x.csv, line 2: '01/02/2024'.*--date-order", refusal(path))
    assert bars_of(path, date_order=order).days.astype(str).tolist() == days


@pytest.mark.parametrize(("mark", "price"), [("comma", 1.234), ("point", 1234)])
def test_a_mark_that_could_be_either_is_asked_and_then_obeyed(write, mark, price):
    path = write("x.csv", "Date;AAA\n2024-01-11;1,234\n")
    assert re.search(r"line 2: '1,234'.*--decimal", refusal(path))
    assert bars_of(path, decimal=mark).close[0, 0] == price


def test_a_late_cell_settles_the_mark_for_the_whole_file(write):
    days = np.datetime64("2020-01-01") + np.arange(301)
    text = "Date;AAA\n" + "".join(f"{day};1.234\n" for day in days[:-1]) + f"{days[-1]};999,5\n"
    assert bars_of(write("x.csv", text)).close[[0, -1], 0].tolist() == [1234, 999.5]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("Title\n\n" + WIDE.replace("10.5,", "ten,"), "line 5: 'ten' under 'NA' is not a number"),
        (WIDE.replace("10.5,", '"10,5",'), "line 3: '10,5' under 'NA'"),
        (WIDE.replace("2024-01-12", "\n2024-13-45"), "line 4: '2024-13-45' is not a date"),
        (WIDE.replace("2024-01-16", "2024-01-61"), "line 4: '2024-01-61' is not a date"),
        (WIDE.replace("2024-01-16", "16 Smarch 24"), "line 4: '16 Smarch 24' is not a date"),
        ('Date,Close,Note\n2024-01-11,1,"oh\n2024-01-12,2,\n', "never closed, before 'oh'"),
        (WIDE.replace("2024-01-12", "0224-01-12"), "line 3: 0224-01-12 is not a plausible date"),
        (WIDE.replace("2024-01-12", ""), "line 3: a price has no date"),
        (WIDE.replace("1210.25", "1,210.25"), "line 3: the row has 5 cells and the header 4"),
        (WIDE.replace(",NA,", ",,"), "Column 3 of .* has values but no symbol"),
        (WIDE[:-17], "line 4: the file ends in the middle of a row"),
        ("Date,Open,Close,Volume\n2024-01-11,10,5000\n", "line 2: the row has 3 cells"),
        ("Date,Close,Close\n2024-01-11,10,11\n", "two columns named 'Close'"),
        ("date,symbol,close\n2024-01-11,,10\n", "line 2: a price has no symbol"),
        ("Date,AAA\n13/01/2024,1\n01/14/2024,2\n", "Write all the dates the same way"),
        (",AAA\n202401,1\n202402,2\n", "'202401' is a month, and daily data is needed"),
        ("Date,Close\n", "has a header but no rows"),
        ("\n".join(ROWS), "has no header row"),
        ("<html>Too many requests</html>", "has no header row"),
        ("", "is empty"),
    ],
)
def test_a_broken_file_is_refused_with_its_place(write, text, complaint):
    message = refusal(write("broken.csv", text))
    assert "broken.csv" in message and re.search(complaint, message)


def test_a_row_of_totals_is_left_out_and_named(write):
    market = market_of(write("x.csv", WIDE + "Total,3601.5,31.5,14146.6\n"))
    assert_is_wide(market)
    assert warned(market, "no date", "Total")


def test_an_assumed_code_page_is_named_and_can_be_changed(write):
    path = write("x.csv", WIDE.replace("AAA", "ГАЗ").encode("cp1251"))
    assert warned(market_of(path), "cp1252", "--encoding")
    assert "ГАЗ" in market_of(path, encoding="cp1251").stocks
    assert "--encoding klingon is unknown" in refusal(path, encoding="klingon")


@given(
    st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=8),
    st.sampled_from([",.", ".,", "'.", " ,"]),
)
def test_any_amount_survives_its_marks(cents, marks):
    cells = [f"{cent / 100:,.2f}".translate(str.maketrans(",.", marks)) for cent in cents]
    text = "Date;A\n" + "".join(f"2024-01-11;{cell}\n" for cell in cells)
    table = delimited_table(text.encode(), "x", "", None, TableKind("prices"))
    assert read_numbers(table, [1], None)[0].tolist() == [cent / 100 for cent in cents]


@given(st.dates(date(1962, 1, 1), date(2058, 1, 1)), st.sampled_from([*SPELLINGS, "%m/%d/%y"]))
def test_any_month_of_days_survives_its_spelling(first, spelling):
    days = [date.fromordinal(first.toordinal() + offset) for offset in range(32)]
    text = "Date,A\n" + "".join(f"{day:{spelling}},1\n" for day in days)
    assert (
        read_days(
            delimited_table(text.encode(), "x", "", None, TableKind("prices")), 0, None
        ).tolist()
        == days
    )
