"""Containers: archives, workbooks, Parquet and folders, and the limits on them."""

import gzip
import io
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

from sparsefolio.errors import MissingExtraError
from sparsefolio.feeds.prices import bars
from sparsefolio.feeds.sources import load_market
from sparsefolio.feeds.tables import files
from sparsefolio.settings.data import DataSettings
from tests.feeds.helpers import DAYS, WIDE, WIDE_CLOSES, assert_is_wide, market_of, refusal, warned

FRAME = pd.DataFrame(WIDE_CLOSES, index=pd.to_datetime(DAYS))
LONG = FRAME.rename_axis(index="date", columns="symbol").stack().rename("close").reset_index()


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def one_symbol(symbol):
    return FRAME[symbol].rename("Close").rename_axis("Date").to_csv()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("x.csv.gz", gzip.compress(WIDE.encode())),
        ("misnamed.csv", gzip.compress(WIDE.encode())),
        ("x.zip", zipped({"x.CSV": WIDE})),
        ("x.zip", zipped({"x.parquet": LONG.to_parquet(), "__MACOSX/._x.parquet": b"\0\5"})),
        ("x.zip", zipped({f"d/{s}.csv": one_symbol(s) for s in FRAME} | {"readme.txt": "Hello"})),
    ],
    ids=["gzip", "misnamed", "zip", "zipped parquet", "zipped folder"],
)
def test_archives(write, name, content):
    assert_is_wide(market_of(write(name, content)))


PARQUET_FRAMES = {
    "wide": FRAME,
    "wide in Tokyo": FRAME.tz_localize("Asia/Tokyo"),
    "wide with text dates": FRAME.set_axis(DAYS),
    "long": LONG,
    "long and indexed": LONG.set_index(["date", "symbol"]),
    "long and shuffled": LONG.sample(frac=1, random_state=0),
    "long with categories": LONG.assign(symbol=pd.Categorical(LONG.symbol, [*FRAME, "UNUSED"])),
    "long with numbers as dates": LONG.assign(date=LONG.date.dt.strftime("%Y%m%d").astype(int)),
    "long with milliseconds": LONG.assign(date=LONG.date.dt.as_unit("ms").astype("int64")),
    "wide with a second date": FRAME.rename_axis("Date").assign(saved=pd.Timestamp("2024-02-01")),
    "long text": LONG.astype(str),
    "yfinance": pd.concat({"Close": FRAME, "Open": FRAME}, axis=1).rename_axis("Date"),
}


@pytest.mark.parametrize("shape", PARQUET_FRAMES)
def test_parquet(write, shape):
    market = market_of(write("x.parquet", PARQUET_FRAMES[shape].to_parquet(row_group_size=2)))
    assert_is_wide(market)
    assert not warned(market, "UNUSED")


def test_a_parquet_file_of_many_columns(write):
    frame = FRAME.assign(**{f"S{n}": float(n) for n in range(1, 40)})
    assert market_of(write("x.parquet", frame.to_parquet())).close["S39"].tolist() == [39] * 3


def test_single_precision_is_widened_before_the_open_is_adjusted(write):
    values = {"open": 16.473534, "close": 16.945637, "adj_close": 14.77227}
    frame = LONG.assign(**values).astype(dict.fromkeys(values, "float32"))
    market = load_market(DataSettings(prices=write("x.pq", frame.to_parquet())))
    opened, closed, adjusted = (float(np.float32(value)) for value in values.values())
    assert market.open.iloc[0, 0] == pytest.approx(opened * adjusted / closed, rel=1e-15)


class TestWorkbooks:
    @pytest.fixture(autouse=True)
    def needs_the_extra(self):
        pytest.importorskip("openpyxl")

    def test_a_sheet_under_a_title(self, tmp_path):
        with pd.ExcelWriter(tmp_path / "x.xlsx") as book:
            pd.DataFrame([["My prices"]]).to_excel(book, index=False, header=False)
            FRAME.to_excel(book, startrow=3, startcol=1)
            pd.DataFrame([["A note"]]).to_excel(book, sheet_name="Notes")
        assert_is_wide(market_of(tmp_path / "x.xlsx", decimal="comma"))

    def test_a_sheet_for_each_symbol(self, tmp_path):
        with pd.ExcelWriter(tmp_path / "x.xlsx") as book:
            for symbol in FRAME:
                FRAME[symbol].rename("Close").to_excel(book, sheet_name=symbol)
        assert_is_wide(market_of(tmp_path / "x.xlsx"))

    def test_merged_header_cells(self, tmp_path):
        pd.concat({"Open": FRAME + 1, "Close": FRAME}, axis=1).to_excel(tmp_path / "x.xlsx")
        market = market_of(tmp_path / "x.xlsx")
        assert_is_wide(market)
        assert market.open.loc[DAYS[0], "NA"] == 11.25

    def test_the_missing_extra_is_named(self, tmp_path, monkeypatch):
        FRAME.to_excel(tmp_path / "x.xlsx")
        monkeypatch.setitem(sys.modules, "openpyxl", None)
        with pytest.raises(MissingExtraError, match="excel"):
            market_of(tmp_path / "x.xlsx")


def test_a_folder_passes_over_what_is_not_prices(write, tmp_path):
    write("AAA.csv", one_symbol("AAA"))
    write("nasdaq/na_data.csv.gz", gzip.compress(one_symbol("NA").encode()))
    write("%5EGSPC.csv", one_symbol("^GSPC"))
    unrelated = {
        "README.txt": "Prices, saved on 2024-01-17\nSee the site.",
        "empty.csv": "",
        "sectors.csv": "Symbol,Sector,Price\nAAA,Energy,12\n",
        "members.csv": "ticker,start_date,end_date\nAAA,2020-01-02,\n",
        "factors.csv": ",Mkt-RF,SMB,HML,RF\n20240111,0.1,-0.2,0.3,0.02\n",
        "equity.csv": "date,equity,cash\n2024-01-11,1000,5\n",
        "trades.csv": "date,symbol,shares,price,commission\n2024-01-11,AAA,3,99,1\n",
        "volume.csv": "Date,AAA\n2024-01-11,500000\n",
    }
    for name, text in unrelated.items():
        write(name, text)
    write("IRX.csv", "Date,Close\n2024-01-11,5.2\n")
    write("chart.png", b"\x89PNG\0\0")
    write(".git/AAA.csv", "Date,Close\n2024-01-11,1\n")
    steps = []
    market = load_market(DataSettings(prices=tmp_path), lambda *step: steps.append(step))
    assert_is_wide(market)
    assert warned(market, "Passed over", *unrelated)
    assert steps[-1] == ("Reading prices", 12, 12)


def test_a_broken_price_file_in_a_folder_is_not_passed_over(write, tmp_path):
    write("all.csv", WIDE)
    write("BBB.csv", "Date,Close\nsoon,12\n2024-01-12,13\n")
    assert "BBB.csv, line 2: 'soon' is not a date" in refusal(tmp_path)


def test_a_rate_file_in_the_folder_is_no_stock(write, tmp_path):
    write("all.csv", WIDE)
    assert_is_wide(
        market_of(tmp_path, risk_free=str(write("bills.csv", "Date,Close\n2024-01-10,5\n")))
    )


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (gzip.compress(WIDE.encode())[:-12], "cannot be unpacked"),
        (zipped({"x.csv": WIDE})[:-30], "cannot be unpacked"),
        (zipped({"photo.jpg": "x"}), "holds no prices"),
        (LONG.to_parquet()[:-40], "damaged Parquet"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "Save it as CSV, xlsx or zip"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\1\0", "is not text"),
    ],
    ids=["gzip", "zip", "no data", "parquet", "xls", "picture"],
)
def test_damaged_and_foreign_files(write, content, complaint):
    assert complaint in refusal(write("x.bin", content))


def test_a_missing_path_and_an_empty_folder(tmp_path):
    assert "nothing.csv does not exist" in refusal(tmp_path / "nothing.csv")
    assert "holds no prices" in refusal(tmp_path)


@pytest.mark.parametrize("wrap", ["gzip", "zip", "nested", "xlsx"])
def test_a_bomb_is_refused(write, wrap):
    zeros = b"0" * 20_000_000
    bomb = {
        "gzip": lambda: gzip.compress(zeros),
        "zip": lambda: zipped({"x.csv": zeros}),
        "nested": lambda: zipped({"inner.zip": zipped({"x.csv": zeros})}),
        "xlsx": lambda: zipped({"xl/workbook.xml": zeros}),
    }[wrap]()
    assert "unpacks to more than 16,777,216 bytes" in refusal(write("x.zip", bomb))


@pytest.mark.parametrize(
    ("module", "limit", "unit"),
    [
        (files, "MAX_BYTES", "bytes"),
        (files, "MAX_FILES", "files"),
        (bars, "MAX_CELLS", "days × symbols"),
    ],
)
def test_each_limit_is_stated(write, tmp_path, monkeypatch, module, limit, unit):
    write("a.csv", WIDE)
    write("b.csv", WIDE)
    monkeypatch.setattr(module, limit, 1)
    message = refusal(tmp_path)
    assert unit in message and "the limit is 1." in message
