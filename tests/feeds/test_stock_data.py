from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from tests.support import MARKET, random_bars

CLOSE = random_bars(stocks=4, months=9)[0].rename(columns={"S000": "BRK-B", "S001": "NA"})
STOCKS = list(CLOSE.columns.drop(MARKET))
SCORES = pd.DataFrame(
    np.random.default_rng(0).random((9, 4)), pd.date_range("2020-01", periods=9, freq="ME"), STOCKS
)
CLEAN = "date,symbol,pe,sector\n2020-02-14,BRK-B,1200.5,Banks\n2020-02-20,NA,7,Oil\n"


def data_of(source):
    return sf.window(sf.market_from_frames(CLOSE, data=source), "2020-02").data.dropna(how="all")


def warnings_of(**options):
    return " ".join(sf.backtest(CLOSE, size=2, chance=0, **options).warnings)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        "Ticker;Date;pe;sector\r\n na ;20.02.2020;7;Oil\r\nbrk.b;14.02.2020;1.200,5;Banks\r\n",
        CLEAN + "2020-02-25,NA,,\n2020-02-29,NA,99,Gas\n2020-02-20,NA,7,Oil\n",
        CLEAN.replace("date", "published"),
    ],
)
def test_a_data_file_however_saved(write, content):
    assert data_of(write("facts.csv", content)).to_dict("index") == {
        "BRK-B": {"pe": 1200.5, "sector": "Banks"},
        "NA": {"pe": 7.0, "sector": "Oil"},
    }


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN + "2020-02-20,NA,8,Oil\n", "different values for NA on 2020-02-20"),
        (CLEAN + ",NA,8,Oil\n", "a value has no date"),
        ("symbol,pe\nNA,7\nNA,8\n", "for NA, and no dates.* --columns published=NAME"),
        (CLEAN + "2020-03,NA,8,Oil\n", "line 2: '2020-02-14' is not a month or a quarter"),
        (CLEAN.replace("symbol", "firm"), "no column of symbols among"),
        ("start,end,symbol,pe\n2020-02-14,2020-03-05,NA,7\n", "has dates under start, end"),
    ],
)
def test_an_unclear_data_file_is_refused(write, content, cause):
    with pytest.raises(sf.SparsefolioError, match=cause):
        data_of(write("facts.csv", content))


def test_fields_from_a_mapping_of_wide_frames_and_series():
    seen = data_of({"size": SCORES, "sector": pd.Series({"S002": "Oil"})})
    assert seen["size"].to_dict() == SCORES.loc["2020-01-31"].to_dict()
    assert seen["sector"].dropna().to_dict() == {"S002": "Oil"}


@pytest.mark.parametrize("form", ["frame", "wide.csv", "long.csv", "series", "months"])
def test_ready_scores_count_a_row_for_sunday_the_31st(tmp_path, form):
    long = SCORES.rename_axis(index="date", columns="symbol").stack().rename("score")
    SCORES.to_csv(tmp_path / "wide.csv")
    long.to_csv(tmp_path / "long.csv")
    forms = {"frame": SCORES, "series": long, "months": SCORES.to_period("M")}
    chosen = sf.select(CLOSE, selector=forms.get(form, tmp_path / form), size=2, month="2020-05")
    assert chosen["score"].to_dict() == SCORES.loc["2020-05-31"].nlargest(2).to_dict()


@pytest.mark.parametrize(
    ("header", "spelling"), [("", "%Y-%m"), ("", "%Y%m"), ("yyyymm", "%Y%m"), ("month", "%Y/%m")]
)
def test_scores_dated_by_month_count_from_its_last_day(write, header, spelling):
    monthly = SCORES.set_axis(SCORES.index.strftime(spelling))
    path = write("monthly.csv", monthly.to_csv(index_label=header))
    chosen = sf.select(CLOSE, selector=path, size=2, month="2020-05")
    assert chosen["score"].to_dict() == SCORES.loc["2020-05-31"].nlargest(2).to_dict()
    assert "known on that period's last day" in warnings_of(selector=path)


@pytest.mark.parametrize(("lag", "expected"), [(0, 8), (1, 7)])
def test_a_quarter_is_known_no_sooner_than_its_last_day(write, lag, expected):
    path = write("pe.csv", ",NA\n2019Q4,7\n2020Q1,8\n2020Q2,9\n")
    market = sf.market_from_frames(CLOSE, data=path, data_lag=lag)
    assert [sf.window(market, m).data["pe"]["NA"] for m in ("2020-02", "2020-03")] == [7, expected]


def test_a_quarter_beside_a_column_of_days_is_only_a_field(write):
    content = "published,symbol,pe,fiscal\n2020-02-20,NA,7,2019Q4\n2020-03-05,S002,8,2019Q4\n"
    seen = data_of(write("facts.csv", content))
    assert seen.to_dict("index") == {"NA": {"pe": 7.0, "fiscal": "2019Q4"}}


def test_stale_or_foreign_scores_and_data_are_named():
    def by_size(window):
        return window.data["size"].dropna()

    assert "stale" not in warnings_of(selector=[SCORES, by_size], data={"size": SCORES})
    assert "the scores were stale" in warnings_of(selector=SCORES.iloc[:3])
    assert "size was stale" in warnings_of(selector=by_size, data={"size": SCORES.iloc[:3]})
    assert "only 1 of the 4 stocks" in warnings_of(selector=SCORES.add_suffix(".X").assign(NA=1.0))
    assert "mostly miss" in warnings_of(selector=SCORES.shift(-12, freq="ME"))
    assert "Hindsight" in warnings_of(selector=by_size, data={"size": SCORES.iloc[0]})


@pytest.mark.parametrize("changed", ["scores.csv", "size.csv"])
def test_a_rerun_notices_changed_scores_or_data(cli, changed):
    CLOSE.to_csv("prices.csv")
    for name in ("scores.csv", "size.csv"):
        SCORES.to_csv(name)
    run = ["--prices", "prices.csv", "--selector", "scores.csv", "--data", "size.csv", "--size", 2]
    assert cli("backtest", *run, "--no-report", "--chance", 0, "--out", "first").code == 0
    assert Path("first/scores/trades.csv").exists()
    assert "data has changed" not in cli("backtest", "first/run.toml").err
    (SCORES + 1).to_csv(changed)
    assert "data has changed" in cli("backtest", "first/run.toml").err


@pytest.mark.parametrize("name", ["sectors.csv", "titled.csv", "sectors.parquet", "sectors.xlsx"])
def test_a_file_without_dates_holds_throughout(tmp_path, write, name):
    table = pd.DataFrame({"Symbol": ["S002", "brk.b"], "sector": ["Oil", "Banks"]})
    write("sectors.csv", table.to_csv(index=False))
    write("titled.csv", f"Sectors\n\n{table.to_csv(index=False, sep=';')}\nFrom a public list\n")
    table.to_parquet(tmp_path / "sectors.parquet")
    table.to_excel(tmp_path / "sectors.xlsx", index=False)
    assert data_of(tmp_path / name)["sector"].to_dict() == {"BRK-B": "Banks", "S002": "Oil"}


def test_a_guessed_date_column_is_named(write):
    path = write("facts.csv", CLEAN.replace("date", "Tarih") + "2020-02-21,NA,8,Oil\n")
    assert "'Tarih' of" in " ".join(sf.market_from_frames(CLOSE, data=path).warnings)


def test_a_column_of_notes_beside_tickers_is_left_out(write):
    path = write("pe.csv", "date,BRK-B,NA,Remarks\n2020-02-14,12.5,7,checked\n")
    assert data_of(path)["pe"].to_dict() == {"BRK-B": 12.5, "NA": 7}
    assert any("Remarks" in text for text in sf.market_from_frames(CLOSE, data=path).warnings)


def test_full_width_letters_are_the_same_symbol(write):
    wide = "".join(chr(ord(letter) + 0xFEE0) for letter in "BRK")
    path = write("x.csv", CLEAN.replace("BRK", wide))
    assert data_of(path)["pe"].to_dict() == {"BRK-B": 1200.5, "NA": 7}
