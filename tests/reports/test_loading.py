import dataclasses
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import sparsefolio as sf
from sparsefolio.notices import to_records
from tests.support import random_bars

FORMATS = Path(__file__).parents[1] / "formats"
CLOSE = random_bars(stocks=14, months=16)[0].rename(
    columns={"S000": "NA", "S001": "=A1", "S002": "007"}
)


@pytest.fixture(scope="module")
def result():
    return sf.backtest(CLOSE, selector={"capm": "capm", "all": "all"}, size=6, chance=20, jobs=1)


def assert_same(made, loaded, where):
    """Every field at every depth, so that one that is added later cannot be lost unnoticed."""
    if isinstance(made, pd.DataFrame | pd.Series | pd.Index):
        made, loaded = (pd.DataFrame(table).to_csv(header=False) for table in (made, loaded))
    if dataclasses.is_dataclass(made):
        made, loaded = vars(made), vars(loaded)
    if isinstance(made, dict):
        assert loaded.keys() == made.keys(), where
        for key in made:
            assert_same(made[key], loaded[key], f"{where}.{key}")
    elif isinstance(made, list):
        assert to_records(loaded) == to_records(made), where
    else:
        assert loaded == made or (made != made and loaded != loaded), where


def in_cash_in_march(window):
    return window.returns.sum().head(0 if window.date.month == 2 else 99)


def test_every_field_of_a_result_survives_saving_and_loading(result, tmp_path):
    options = {"short": 2, "size": 3, "chance": 0, "log": tmp_path / "log"}
    results = {
        "two selectors": result,
        "no band": sf.backtest(CLOSE, selector=in_cash_in_march, **options),
        "judged": sf.judge(CLOSE["S005"].resample("ME").last().iloc[:-1], CLOSE),
    }
    for name, made in results.items():
        sf.save(made, tmp_path / name, report=False)
        loaded = sf.load(tmp_path / name)
        # Paths are stored relative to the folder, and some options are not stored at all.
        assert_same(made, dataclasses.replace(loaded, settings=made.settings), name)
        for table in ("trades", "equity", "holdings"):
            for before, after in zip(
                made.strategies.values(), loaded.strategies.values(), strict=True
            ):
                assert list(getattr(after, table)) == list(getattr(before, table))


def test_a_saved_result_loads_as_it_was_and_saves_again(result, tmp_path):
    sf.save(result, tmp_path / "first", report=False)
    loaded = sf.load(tmp_path / "first")
    assert not list(tmp_path.rglob("*.html"))
    assert repr(loaded) == repr(result)
    assert loaded.strategies["capm"].trades["slippage"].sum() > 0
    sf.save(loaded, tmp_path / "second")
    for path in [*(tmp_path / "first").rglob("*.csv"), tmp_path / "first" / "summary.json"]:
        assert (
            path.read_bytes()
            == (tmp_path / "second" / path.relative_to(tmp_path / "first")).read_bytes()
        )


@pytest.mark.parametrize("version", [1, 2])
def test_every_released_folder_opens(version):
    folder = FORMATS / f"backtest-v{version}"
    loaded, stored = sf.load(folder), json.loads((folder / "summary.json").read_text())
    assert loaded.verdict == stored["verdict"]
    assert loaded.summary["cagr"]["capm"] == stored["strategies"]["capm"]["cagr"]
    assert loaded.strategies["capm"].chance.rank == stored["strategies"]["capm"]["chance"]["rank"]
    assert ("earlier rule" in loaded.warnings[0]) == (version == 1)
    assert len(loaded.plot().lines) == (1 if version == 1 else 3)
    sweep = sf.load(FORMATS / f"sweep-v{version}")
    assert sweep.tables["sweep"]["sharpe"][0] == sweep.summary["best"]["sharpe"]


def test_an_edited_damaged_or_foreign_folder_is_named(tmp_path):
    folder = shutil.copytree(FORMATS / "backtest-v2", tmp_path / "run")
    trades = folder / "capm" / "trades.csv"
    pd.read_csv(trades).head(1).to_csv(trades, index=False)
    assert "capm/trades.csv" in sf.load(folder).warnings[0]
    trades.unlink()
    for path, cause in [(folder, "damaged or incomplete"), (tmp_path, "not a folder of results")]:
        with pytest.raises(sf.SparsefolioError, match=cause):
            sf.load(path)


def test_a_result_shows_itself_in_a_notebook_with_text_as_text():
    result = sf.backtest(
        CLOSE.rename(columns={"^GSPC": "<i>"}), selector="capm", factors="<i>", chance=5
    )
    shown = result._repr_html_()
    assert ("<table" in shown, "&lt;i&gt;" in shown, "<i>" in shown) == (True, True, False)
    assert f"{result.summary['cagr']['capm']:.1%}" in shown


def test_compare_shows_only_the_settings_that_differ(cli):
    for name, bps in (("cheap", 1), ("dear", 30)):
        sf.save(sf.backtest(CLOSE, selector="capm", slippage_bps=bps, chance=0), name, report=False)
    settings, figures = cli("compare", "cheap", "dear").out.split("\n\n")[:2]
    assert [line.split() for line in settings.splitlines()[2:]] == [["slippage_bps", "1", "30"]]
    assert f"{sf.load('dear').summary['cagr']['capm']:.1%}" in figures.splitlines()[5]
    assert "cover different days" in cli("compare", "cheap", FORMATS / "backtest-v1").err
    assert cli("compare", "cheap", FORMATS / "sweep-v1").code == 2
