import pytest

from sparsefolio.errors import DataError
from sparsefolio.feeds.download.yahoo import yahoo_symbol
from sparsefolio.feeds.ticker_lists import read_tickers


@pytest.mark.parametrize(
    "content",
    [
        "AAPL\nBRK.B\nNA\n",
        "aapl, brk.b na\n\naapl",
        "# Mine\r\nNA  # a real ticker\r\nAAPL\r\nBRK.B\r\n".encode("utf-16"),
        "Ticker\nAAPL\nBRK.B\nNA\n",
        "Holdings, today\n\nName;Symbol\nApple, Inc.;AAPL\nBerkshire;BRK.B\nNano;NA\nSource: me\n",
    ],
)
def test_a_list_however_it_is_written(write, content):
    assert read_tickers([str(write("list.txt", content))]) == ["AAPL", "BRK.B", "NA"]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("AAPL\nMy favourite stocks\n", "line 2: 'My favourite stocks' is not a ticker"),
        ("AAPL,Apple\nNKE,Nike\n", "line 1: 'Apple' is not a ticker"),
        ("\n", "lists no tickers"),
    ],
)
def test_words_are_not_taken_for_tickers(write, text, complaint):
    with pytest.raises(DataError, match=complaint):
        read_tickers([str(write("list.txt", text))])


def test_a_mistyped_file_name_is_not_taken_for_a_ticker():
    with pytest.raises(DataError, match=r"mine\.txt does not exist"):
        read_tickers(["mine.txt"])


def test_share_classes_get_yahoos_dash_and_exchanges_keep_their_dot():
    typed = ["brk.b", "BF/B", "BRK-B", "VOD.L", "RY.TO", "^GSPC"]
    assert [*map(yahoo_symbol, typed)] == ["BRK-B", "BF-B", "BRK-B", "VOD.L", "RY.TO", "^GSPC"]
