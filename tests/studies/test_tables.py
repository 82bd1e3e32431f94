from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from sparsefolio.settings.data import DataSettings
from sparsefolio.studies.tables.published import read_published
from sparsefolio.studies.tables.report import garch_volatility
from tests.support import FREE, MARKET, random_bars, write_bars

KEYS = ["weights", "metric", "year"]
SMALL = "weights,metric,year,benchmark,capm\nequal,return,2020,1.5,-2.25\nequal,var,2020,,3.5\n"


def test_the_real_tables_come_close_to_the_published_ones(shared, cli):
    published = shared / "reference" / "paper-tables.csv"
    prices = shared / "data" / "sp500-2018.parquet"
    ran = cli(
        "study",
        "tables",
        "--prices",
        prices,
        "--selector",
        "capm,lars-lasso",
        "--no-report",
        "--out",
        "out",
    )
    ours, theirs = (
        pd.read_csv("out/tables.csv", index_col=KEYS),
        pd.read_csv(published, index_col=KEYS),
    )
    assert (ran.code, list(ours.index), list(ours)) == (0, list(theirs.index), list(theirs)[:3])
    errors = (ours - theirs).abs().groupby(KEYS[:2]).mean().loc["equal"]
    for column, limits in {
        "benchmark": [0.5, 0.1],
        "capm": [1.0, 0.15],
        "lars-lasso": [2.5, 0.5],
    }.items():
        assert (errors.loc[["return", "volatility"], column].to_numpy() <= limits).all(), errors


def test_the_tables_and_the_bridge_follow_from_the_picks(cli):
    close, opens, volume = random_bars(months=10)
    write_bars((close, opens, volume), "prices.csv")
    Path("members.csv").write_text(
        "ticker,start_date,end_date\n" + "".join(f"S00{n},2019-01-01,\n" for n in range(8))
    )
    Path("published.csv").write_text(SMALL)
    options = "--selector capm --size 3 --membership members.csv --compare published.csv --out out"
    assert cli("study", "tables", "--prices", "prices.csv", *options.split()).code == 0

    def run(size=3, **options):
        return sf.backtest(
            "prices.csv", selector="capm", size=size, chance=0, **options
        ).strategies["capm"]

    def months(own):
        for day, held in own.holdings.query("target_weight > 0").groupby("date"):
            yield f"{day:%Y-%m}", held["symbol"]

    logs = np.log(close).diff()
    daily = pd.concat(
        [logs.loc[month][symbols].mean(axis=1) for month, symbols in months(run(size=4))]
    )
    tables = pd.read_csv("out/tables.csv", index_col=KEYS).xs(("equal", 2020), level=[0, 2])
    gain, risk = 100 * np.expm1(daily.iloc[1:].sum()), 100 * daily.std() * np.sqrt(252)
    np.testing.assert_allclose(
        tables["capm"], [gain, risk, -100 * np.quantile(daily, 0.025), gain / risk], atol=1e-4
    )
    index = close[MARKET].loc["2020-02":]
    assert tables.at["return", "benchmark"] == pytest.approx(
        100 * (index.iloc[-1] / index.iloc[0] - 1), abs=1e-4
    )

    monthly = close.resample("ME").last().pct_change() + 1
    held = np.prod(
        [monthly.loc[month][symbols].mean(axis=None) for month, symbols in months(run())]
    )
    expected = {
        "as published": 0.9775 ** (252 / len(daily)) - 1,
        "the paper's arithmetic": (1 + gain / 100) ** (252 / len(daily)) - 1,
        "true compounding": held ** (252 / len(daily)) - 1,
        "next-open fills": run(fractional=True, **FREE).figures["cagr"],
        "costs": run().figures["cagr"],
        "dated membership": run(membership="members.csv").figures["cagr"],
    }
    bridge = pd.read_csv("out/bridge.csv", index_col="step")["capm"]
    np.testing.assert_allclose(bridge[list(expected)], list(expected.values()), atol=1e-6)
    assert f"{gain:.2f} (-2.25)" in Path("out/report.html").read_text("utf-8")


def test_garch_volatility_follows_a_simulated_process():
    rng, variance, returns, truth = np.random.default_rng(0), 1e-4, [], []
    for shock in rng.standard_normal(3000):
        truth.append(np.sqrt(252 * variance))
        returns.append(np.sqrt(variance) * shock)
        variance = 2e-6 + 0.1 * returns[-1] ** 2 + 0.88 * variance
    np.testing.assert_allclose(
        garch_volatility(pd.Series(returns, pd.bdate_range("2000", periods=len(returns))))[100:],
        truth[100:],
        rtol=0.15,
    )


def test_a_published_file_from_a_european_spreadsheet_reads_the_same(tmp_path):
    european = (
        "Tabelle 1\r\n\r\n"
        + SMALL.upper()
        .replace("CAPM", "CAPM,Notes")
        .replace("25", "25,ok")
        .replace("2020", "2020.0")
        .replace(",", ";")
        .replace(".", ",")
        + ";;\r\nQuelle: Das und Sen"
    )
    (tmp_path / "clean.csv").write_text(SMALL)
    (tmp_path / "saved.csv").write_text(european, encoding="utf-16")
    clean, saved = (
        read_published(tmp_path / name, ["capm"], DataSettings())
        for name in ("clean.csv", "saved.csv")
    )
    pd.testing.assert_frame_equal(saved, clean)
    assert clean["capm"].tolist() == [-2.25, 3.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2", "no rows under the columns"),
        (SMALL + "equal,retrun,2021,1,1", "line 4: equal, retrun, 2021 is no row"),
        (SMALL + "equal,var,2020,1,1", "comes twice"),
        (SMALL + "equal,var,2021,1,high", "line 4"),
    ],
)
def test_a_bad_published_file_is_refused(tmp_path, text, message):
    (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(sf.SparsefolioError, match=message):
        read_published(tmp_path / "bad.csv", ["capm"], DataSettings())
