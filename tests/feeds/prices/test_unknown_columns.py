"""Files whose headers nobody has told us about: refused with safe advice, never misread."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

import sparsefolio
from sparsefolio.errors import DataError, SettingsError
from sparsefolio.settings.data import DataSettings
from sparsefolio.settings.resolve import validated
from tests.feeds.helpers import bars_of, market_of, random_closes, refusal


def one_stock(seed=0, days=40):
    rng = np.random.default_rng(seed)
    close = 50 * np.exp(rng.normal(0, 0.015, days).cumsum())
    opens = np.r_[50, close[:-1]] * np.exp(rng.normal(0, 0.003, days))
    bars = {
        "date": pd.bdate_range("2024-01-01", periods=days),
        "open": opens,
        "high": np.maximum(opens, close) * rng.uniform(1.001, 1.01, days),
        "low": np.minimum(opens, close) * rng.uniform(0.99, 0.999, days),
        "close": close,
        "volume": rng.integers(1e5, 1e6, days),
    }
    return pd.DataFrame(bars).round(dict.fromkeys(["open", "high", "low", "close"], 2))


def saved(write, frame, names, name="AAA.csv"):
    return write(name, frame[list(names)].rename(columns=names).to_csv(index=False))


def advised(message):
    return shlex.split(re.search(r"--columns (.*)", message)[1])[0]


TURKISH = {"date": "Tarih", "close": "Şimdi", "open": "Açılış", "high": "Yüksek", "low": "Düşük"}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "names",
    [
        TURKISH | {"volume": "Hac."},
        {"date": "D", "open": "O", "high": "H", "low": "L", "close": "C", "volume": "V"},
        {"date": "Datum", "close": "Kurs, in €", "volume": "Umsatz"},
        {"date": "DATO", "close": "KURS", "volume": "OMS"},
        {"date": "Fecha", "close": "Cierre"},
    ],
    ids=lambda names: names["close"],
)
def test_the_printed_columns_read_the_file_rightly(write, names, seed):
    stock = one_stock(seed)
    path = saved(write, stock[::-1], names)
    message = refusal(path)
    assert all(name in message for name in names.values())
    bars = bars_of(path, columns=advised(message))
    assert bars.symbols == ["AAA"]
    for role in names.keys() - {"date"}:
        np.testing.assert_array_equal(getattr(bars, role)[:, 0], stock[role])


@pytest.mark.parametrize("symbols", [("AAA", "BBB"), ("6758", "7203")])
@pytest.mark.parametrize("shape", ["long", "two rows", "joined"])
def test_several_stocks_under_unknown_names(write, shape, symbols):
    stocks = {name: one_stock(at).set_index("date") for at, name in enumerate(symbols)}
    frame = pd.concat(stocks, names=["Kod"])[["close", "volume"]].set_axis(["Kurs", "Oms"], axis=1)
    if shape != "long":
        frame = frame.unstack("Kod")
    if shape == "joined":
        frame.columns = ["_".join(pair) for pair in frame.columns]
    path = write("x.csv", frame.to_csv())
    bars = bars_of(path, columns=advised(refusal(path)))
    assert bars.symbols == list(symbols)
    np.testing.assert_array_equal(bars.close.T, [stock["close"] for stock in stocks.values()])


@pytest.mark.parametrize("names", [TURKISH, TURKISH | {"volume": "Volume"}])
def test_unknown_bars_in_a_folder_are_not_passed_over(write, tmp_path, names):
    stock = one_stock()
    saved(write, stock, names)
    saved(write, stock, {"date": "Date", "close": "Close"}, "^GSPC.csv")
    market = market_of(tmp_path, columns=advised(refusal(tmp_path)))
    assert market.close["AAA"].tolist() == market.close["^GSPC"].tolist() == stock["close"].tolist()


@pytest.mark.parametrize("seed", range(10))
def test_separate_stocks_are_wide_whatever_their_names(write, seed):
    closes = random_closes(("Alpha", "Beta Co", "gamma", "Delta"), days=60, seed=seed)
    bars = bars_of(write("x.csv", (closes * [1, 2, 3, 4]).to_csv()))
    assert len(bars.symbols) == 4 and "taken for a stock" in bars.warnings[0]
    tickers = closes.set_axis(list("ABCD"), axis=1)
    assert bars_of(write("y.csv", tickers.to_csv())).warnings == []


@pytest.mark.parametrize("letters", ["OHLC", "AMNKV"])
def test_a_few_bars_under_names_like_tickers_are_not_stocks(write, letters):
    stock = one_stock(days=6)
    names = dict(zip(stock.columns, ["Date", *letters], strict=False))
    assert "one stock's open" in refusal(saved(write, stock, names))


@pytest.mark.parametrize("names", [("field", "value"), ("name", "value"), ("name", "price")])
def test_fields_in_rows_are_not_stocks(write, names):
    melted = one_stock().melt("date", var_name=names[0], value_name=names[1])
    message = refusal(write("AAA.csv", melted.to_csv(index=False)))
    assert "a row for each field: open, high, low" in message and "--columns" not in message


def test_quotes_and_indicators_are_not_taken_for_stocks_in_silence(write):
    close = one_stock().set_index("date")["close"]
    quotes = pd.DataFrame({"BID": close - 0.01, "ASK": close + 0.01})
    assert "named as fields" in refusal(write("x.csv", quotes.to_csv()))
    averaged = pd.DataFrame({"AAA": close, "SMA": close.rolling(10).mean()})
    assert "taken for a stock" in bars_of(write("AAA.csv", averaged.to_csv())).warnings[0]


def test_wide_overrules_the_doubt(write):
    assert len(bars_of(saved(write, one_stock(), TURKISH), columns="wide").symbols) == 4


def test_volumes_under_each_ticker_are_not_stocks(write):
    assert "repeat" in refusal(write("x.csv", "Date,Volume_AAA,Volume_BBB\n2024-01-11,5,6\n"))


@pytest.mark.parametrize("suffix", ["parquet", "xlsx"])
def test_columns_apply_to_every_format(tmp_path, suffix):
    stock, path = one_stock(), tmp_path / f"AAA.{suffix}"
    frame = stock.assign(date=stock["date"].astype(str)).rename(columns=TURKISH)
    (frame.to_parquet if suffix == "parquet" else frame.to_excel)(path, index=False)
    assert bars_of(path, columns=TURKISH).close[:, 0].tolist() == stock["close"].tolist()


def test_a_slip_in_columns_is_named(write):
    assert "'Klose' as the close" in refusal(
        write("A.csv", one_stock().to_csv()), columns="close=Klose"
    )
    for text in ("clos=A", "close", "close=A,close=B", "open=A,close=A"):
        with pytest.raises(SettingsError, match="--columns"):
            validated(DataSettings, {"columns": text})


def test_an_unread_price_is_named_with_the_option_that_reads_it(write):
    stock = one_stock().assign(Ajustado=lambda bars: bars["close"] * np.repeat([0.9, 1], 20))
    path = write("AAA.csv", stock.to_csv(index=False))
    (warning,) = bars_of(path).warnings
    bars = bars_of(path, columns=advised(warning.rstrip(".")))
    np.testing.assert_allclose(bars.close[:, 0], stock["Ajustado"])


@pytest.mark.parametrize("duplicates", [None, "last"])
@pytest.mark.parametrize(
    ("header", "one", "other"),
    [("Papel", "AAA", "BBB"), ("ISIN", "INE01", "INE07"), ("Meigara", 6758, 7203)],
)
def test_rows_that_differ_in_a_label_are_no_duplicates(write, duplicates, header, one, other):
    rows = [f"2024-01-{day},{one},5141.9\n2024-01-{day},{other},29.69\n" for day in (11, 12)]
    message = refusal(
        write("x.csv", f"Date,{header},Close\n" + "".join(rows)), duplicates=duplicates
    )
    assert f"symbol={header}" in message and "--duplicates" not in message


def test_data_check_says_how_each_column_was_read(cli, write):
    path = saved(write, one_stock(), TURKISH | {"volume": "Hac."})
    out = cli("data", "check", "--prices", str(path), "--columns", "close=Şimdi").out
    assert ": one symbol" in out
    for row in ("Tarih +date", "Şimdi +close", "Hac. +not read"):
        assert re.search(row, out)


class TestFromPython:
    CLOSES = random_closes(days=70)

    @pytest.mark.parametrize("swap", [False, True])
    def test_a_series_by_date_and_symbol(self, swap):
        series = self.CLOSES.stack()
        market = sparsefolio.market_from_frames(series.swaplevel() if swap else series)
        np.testing.assert_array_equal(market.close, self.CLOSES)

    def test_a_series_by_date_alone_is_refused(self):
        with pytest.raises(DataError, match="date and symbol"):
            sparsefolio.market_from_frames(self.CLOSES["AAA"])

    def test_columns_named_by_numbers(self):
        frame = self.CLOSES.set_axis([0, 1, 2, 6], axis=1)
        market = sparsefolio.market_from_frames(frame, factors=[6], fund=0, exclude=[1])
        assert (market.stocks, market.fund, market.benchmark.name) == (("2",), "0", "6")

    def test_columns_as_a_mapping(self):
        frame = self.CLOSES.stack().rename_axis(["Gün", "Kod"]).to_frame("Son").reset_index("Kod")
        market = sparsefolio.market_from_frames(frame, columns={"symbol": "Kod", "close": "Son"})
        np.testing.assert_array_equal(market.close, self.CLOSES)
