"""Each share of an account counts once, or the file is refused."""

import re
import shlex

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparsefolio.errors import DataError
from sparsefolio.feeds.holdings import read_statement
from sparsefolio.settings.data import DataSettings
from tests.feeds.statements import EXPORTS, IBKR_POSITIONS, IBKR_TRADES, VALUED

HELD = {"KO": 70, "MSFT": 12}


@pytest.fixture
def read(write):
    def statement(content, **options):
        return read_statement(write("held.csv", content), DataSettings(**options))

    return statement


@pytest.mark.parametrize("export", EXPORTS)
def test_brokers_exports(read, export):
    assert read(EXPORTS[export]).held == HELD


def test_a_workbook_with_lots_on_a_second_sheet(tmp_path):
    lots = {"Symbol": ["KO", "KO"], "Acquired": ["2019-06-03", "2020-01-06"], "Qty": [45, 25]}
    with pd.ExcelWriter(tmp_path / "held.xlsx") as book:
        pd.DataFrame(lots).to_excel(book, sheet_name="Lots", index=False)
        pd.Series(HELD, name="Qty").rename_axis("Symbol").to_excel(book, sheet_name="Positions")
    assert read_statement(tmp_path / "held.xlsx", DataSettings()).held == HELD


SHORTS = {
    "signs": "Symbol,Qty,Price,Value\nKO,70,60,4200\nMSFT,-12,230,-2760\nTotal,,,1440\n",
    "brackets": "Symbol,Qty,Price,Value\nKO,70,60,4200\nMSFT,(12),230,(2760)\nTotal,,,1440\n",
    "a side": "Symbol,Side,Qty,Price,Value\nKO,Long,70,60,4200\nMSFT,Short,12,230,2760\n"
    "Total,,,,1440\n",
    "a side and a gross total": "Symbol,L/S,Qty,Price,Value\nKO,L,70,60,4200\nMSFT,S,12,230,2760\n"
    "Total,,,,6960\n",
    "a side and a sign": "symbol,side,qty,market_value\nKO,long,70,4200\nMSFT,short,-12,-2760\n",
    "a heading": "Symbol,Qty\nShort positions\nMSFT,12\nLong positions\nKO,70\n",
    "a table": "Short-term positions\nSymbol,Qty\nKO,70\n\nShort positions\nSymbol,Qty\nMSFT,12\n",
    "lots": "Symbol,Qty,Type\nKO,70,Margin\nMSFT,-12,Short\n01/06/2020,-5,\n01/07/2020,-7,\n",
    "two accounts": "Account,Symbol,Qty\nA,KO,70\nA,MSFT,8\nB,MSFT,-20\n",
}


@pytest.mark.parametrize("form", SHORTS)
def test_a_short_position_is_negative(read, form):
    assert read(SHORTS[form]).held == {"KO": 70, "MSFT": -12}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (IBKR_POSITIONS.replace(",25,,", ",26,,"), "KO has 70 shares, but its lots add up to 71"),
        (VALUED.replace("KO,70", "KO,72"), "72 shares of KO at 60 make 4,320.00"),
        (VALUED.replace("KO,70", "KO,7000"), "7,000 shares of KO"),
        (VALUED.replace("4200", "-4200"), "its value is given as -4,200.00"),
        (VALUED + "Total,,,7000\n", "the total is 7,000.00, but the rows add up to 6,960.00"),
        (VALUED + "KO,70,60.00,4200.00\nTotal,,,6000\n", "the total is 6,000.00"),
        (SHORTS["signs"].replace("1440", "6960"), "the total is 6,960.00"),
        ("Symbol,Qty\nKO,70\nMSFT,12\nTotal,90\n", "the total is 90.00"),
        ("Symbol,Qty\nKO,70\nKO,45\nKO,25\n", "a summary or one more lot"),
        ("Symbol,Qty\nKO,45\nKO,25\nKO,70\n", "a summary or one more lot"),
        ("Symbol,Qty,Bought\nKO,70,\nKO,70,2020-01-06\n", "a summary or one more lot"),
        ("Symbol,Qty\nKO,70\nMSFT,12\nKO,70\nMSFT,12\n", "a summary or one more lot"),
        (VALUED + "\n" + VALUED, "also stands in another table"),
        ("Symbol,Qty\n01/06/2020,25\nKO,70\n", "a lot of 25 shares follows no stock"),
        ("Symbol,Qty\n#REF!,25\nKO,70\n", "stands where the symbol of 25 shares belongs"),
        ("Symbol,Qty\nKO,#REF!\n", "is not a number"),
        ("Symbol,Qty\nKO,inf\n", "KO has no number of shares"),
        (IBKR_TRADES, "lists trades"),
        ("Action,Ticker,No. of shares\nMarket buy,KO,20\n", "lists trades"),
        ("Date,Symbol,Quantity,Price,Amount\n2020-01-06,KO,20,50,-1000\n", "lists trades"),
        ("Symbol,Side,Qty\nKO,S,70\n", "lists trades"),
        ("Symbol,Quantity,Date Acquired,Date Sold\nKO,5,2019-06-03,2020-01-06\n", "lists trades"),
        (EXPORTS["Yahoo portfolio"].replace("15.0,,BUY", "15.0,,SELL"), "lists trades"),
        ("Product,ISIN,Amount\nA CO,US0000000002,70\n", "needs a column of tickers"),
    ],
)
def test_what_does_not_add_up_is_refused(read, content, cause):
    with pytest.raises(DataError, match=re.escape(cause)):
        read(content)


@pytest.mark.parametrize(
    "content",
    [
        "Symbol,Qty\nKO,35\nKO,35\nMSFT,12\n",
        VALUED + "Total,82,290.00,6960.00\n",
        "Symbol,Qty,Cost Basis\nKO,35,1400\nKO,20,1100\nKO,15,900\nMSFT,12,1800\n",
        "Symbol,Level,Qty\nKO,Summary,70\nKO,,70\nMSFT,Summary,12\n",
        "Symbol,Qty,Value\nKO,70,4200\nKO,45,2700\nKO,25,1500\nMSFT,12,2760\nTotal,,6960\n",
        "Symbol,Qty\nAccount 1\nKO,35\nAccount 2\nKO,20\nAccount 3\nKO,15\nMSFT,12\n",
        "Symbol,Qty,Price (p),Value (£)\nKO,70,6000,4200\nMSFT,12,23000,2760\n",
        "Symbol,Qty,Price\nKO,70,60\nMSFT,12,230\nCASH,500,1\n",
    ],
)
def test_other_cells_settle_what_the_shares_leave_open(read, content):
    assert read(content).held == HELD


@pytest.mark.parametrize(
    ("content", "held"),
    [
        (VALUED.replace("60.00", "48.00"), HELD),
        ("Date,Symbol,Qty\n2019-06-03,KO,45\n2020-01-06,KO,25\n2019-11-04,MSFT,12\n", HELD),
        ("Symbol,Trade Date,Qty\nKO,2020-01-06,70\nMSFT,2019-11-04,12\n", HELD),
        ("Symbol,Acquired,Qty\nKO,,45\nKO,2020-01-06,25\nMSFT,,12\n", HELD),
        ("Symbol,Type,Qty\nKO,Long,70\nMSFT,Short,12\n", {"KO": 70, "MSFT": -12}),
    ],
)
def test_the_printed_advice_works(read, content, held):
    with pytest.raises(DataError) as refused:
        read(content)
    advice = re.search(r"--columns ('.*?'|\w+=\w+)", str(refused.value))[1]
    assert read(content, columns=shlex.split(advice)).held == held


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (EXPORTS["Vanguard"], "no symbol at line 4 (quantity 1,000)"),
        (EXPORTS["tastytrade"], "200320C00065000 (quantity -1)"),
        (EXPORTS["sales below the positions"], "line 7 (Symbol, Quantity"),
        (VALUED + "A Private Fund,,,900\n", "A Private Fund"),
        (VALUED + "\nTicker,Amount\nPG,5\n", "line 6 (Ticker, Amount)"),
        ("Ticker,Amount\nPG,5\n\n" + VALUED, "line 2 (Ticker, Amount)"),
    ],
)
def test_what_is_left_out_is_named(read, content, named):
    statement = read(content)
    assert statement.held == HELD
    assert named in " ".join(statement.warnings)


@given(
    st.dictionaries(
        st.sampled_from(["KO", "MSFT", "T", "NA", "LOT", "BRK.B"]),
        st.lists(st.integers(-50, 500).filter(bool), min_size=1, max_size=4).filter(sum),
        min_size=1,
    ),
    st.sampled_from(["above", "below", "none"]),
)
def test_dated_lots_count_once_wherever_their_summary_stands(lots, place):
    rows = []
    for symbol, counts in lots.items():
        own = [(symbol, f"2020-01-{day + 10}", count) for day, count in enumerate(counts)]
        summary = [(symbol, None, sum(counts))]
        rows += {"above": summary + own, "below": own + summary, "none": own}[place]
    frame = pd.DataFrame(rows, columns=["Symbol", "Acquired", "Quantity"])
    held = read_statement(frame, DataSettings()).held
    assert held == {symbol: sum(counts) for symbol, counts in lots.items()}


def test_a_file_past_the_limit_is_refused(read):
    with pytest.raises(DataError, match="the limit is 5,000,000"):
        read("Symbol,Qty\n" + "KO,1\n" * 1_000_001)
