"""Files as each release wrote them. Add new versions beside these, and never rewrite them."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import sparsefolio as sf
from sparsefolio import formats
from sparsefolio.studies.sweep import grid


@pytest.fixture(autouse=True)
def stored(cli, tmp_path):
    shutil.copytree(Path(__file__).with_name("formats"), tmp_path, dirs_exist_ok=True)


def keys(content, above=""):
    if not isinstance(content, dict):
        return {above}
    return set().union(*(keys(item, f"{above}.{key}") for key, item in content.items()))


def test_a_backtests_folder_reruns_to_the_same_tables_and_keys_and_may_be_replaced(cli):
    shutil.copytree("backtest-v1", "old")
    ran = cli("backtest", "backtest-v1/run.toml", "--out", "backtest-v1")
    assert (ran.code, "data has changed" in ran.err) == (0, False)
    for table in Path("old/capm").iterdir():
        old = pd.read_csv(table)
        pd.testing.assert_frame_equal(
            pd.read_csv(Path("backtest-v1/capm", table.name))[old.columns], old
        )
    old, new = (
        json.loads(Path(name, "summary.json").read_text()) for name in ("old", "backtest-v1")
    )
    assert keys(old) <= keys(new)


@pytest.mark.parametrize("folder", ["sweep-v1", "sweep-v2"])
def test_cells_of_other_code_are_made_anew_and_give_the_same_table(cli, folder, monkeypatch):
    old = pd.read_csv(f"{folder}/sweep.csv")
    assert "0 of 2 cells were already in" in cli("sweep", "sweep.toml", "--out", folder).err
    pd.testing.assert_frame_equal(pd.read_csv(f"{folder}/sweep.csv")[old.columns], old)
    assert "2 of 2 cells were already in" in cli("sweep", "sweep.toml", "--out", folder).err
    monkeypatch.setattr(grid, "code_digest", lambda **_: "after a fix")
    assert "0 of 2 cells were already in" in cli("sweep", "sweep.toml", "--out", folder).err


def test_folders_of_version_3_open_whole():
    result, sweep = sf.load("backtest-v3"), sf.load("sweep-v3")
    own = result.strategies["capm"]
    assert not [text for text in result.warnings if "Edited" in text]
    assert (result.settings.short, own.figures["borrow_paid"] > 0) == (1, True)
    returns = own.contributions.groupby("date")["contribution"].sum()
    assert (1 + returns).prod() == pytest.approx(1 + own.figures["total_return"])
    assert result.signal_correlations.shape == (2, 2)
    assert (sweep.summary["format_version"], len(sweep.tables["sweep"])) == (3, 2)


def test_a_ledger_trades_on_to_the_backtests_end(cli):
    run = ["backtest-v1/run.toml", "--state", "ledger-v1"]
    assert cli("paper", "run", *run, "--as-of", "2020-03-06").code == 0
    assert cli("paper", "report", *run, "--no-report").code == 0
    for name in ("equity.csv", "trades.csv", "holdings.csv"):
        pd.testing.assert_frame_equal(
            pd.read_csv(f"ledger-v1/report/{name}"), pd.read_csv(f"backtest-v1/capm/{name}")
        )


@pytest.mark.parametrize("folder", ["ledger-v2", "ledger-v3"])
def test_a_ledger_from_version_2_on_trades_on_with_no_option_given(cli, folder):
    assert cli("paper", "run", "--state", folder, "--as-of", "2020-03-06").code == 0
    assert cli("paper", "report", "--state", folder, "--no-report").code == 0
    pd.testing.assert_frame_equal(
        pd.read_csv(f"{folder}/report/trades.csv"), pd.read_csv("backtest-v1/capm/trades.csv")
    )


@pytest.mark.parametrize("command", ["run", "resolve"])
def test_a_ledger_of_version_1_refuses_the_sample_and_then_learns_its_data(cli, command):
    ledger = ["--state", "ledger-v1", "--as-of", "2020-03-06"]
    before = cli("paper", "status", *ledger[:2]).out
    ran = cli("paper", command, *ledger, "--accept-data")
    assert (ran.code, "does not yet know its data" in ran.err) == (3, True)
    assert cli("paper", "status", *ledger[:2]).out == before
    assert cli("paper", "run", *ledger[:3], "2020-02-20", "--prices", "prices.csv").code == 0
    assert cli("paper", "run", *ledger).code == 0
    cli("paper", "report", *ledger[:2], "--no-report")
    pd.testing.assert_frame_equal(
        pd.read_csv("ledger-v1/report/equity.csv"), pd.read_csv("backtest-v1/capm/equity.csv")
    )


@pytest.mark.parametrize("folder", ["backtest", "judged"])
def test_a_result_of_13e6671_is_saved_again_with_all_that_it_had(folder):
    old = Path("13e6671", folder)
    sf.save(sf.load(old), "again", report=False)
    for table in old.rglob("*.csv"):
        assert Path("again", table.relative_to(old)).read_bytes() == table.read_bytes()
    before, after = (json.loads(Path(name, "summary.json").read_text()) for name in (old, "again"))
    assert_within(before | {"format_version": after["format_version"]}, after)


def assert_within(old, new):
    if not isinstance(old, dict):
        assert new == old
        return
    for key, item in old.items():
        assert_within(item, new[key])


def test_the_other_folders_of_13e6671_open_as_tables_and_compare(cli):
    for folder, table in (("sweep", "sweep"), ("paper-report", "slippage")):
        loaded = sf.load(f"13e6671/{folder}")
        assert loaded.summary == json.loads(Path(f"13e6671/{folder}/summary.json").read_text())
        assert len(loaded.tables[table]) == len(pd.read_csv(f"13e6671/{folder}/{table}.csv"))
    ran = cli("compare", "13e6671/backtest", "13e6671/judged", "13e6671/paper-report")
    assert (ran.code, "-6.7%" in ran.out) == (0, True)


def test_a_backtest_of_13e6671_reruns_byte_for_byte_and_its_log_knows_it(cli):
    assert cli("backtest", "13e6671/backtest/run.toml", "--out", "13e6671/again").code == 0
    for name in ("trades.csv", "equity.csv"):
        old, new = (Path("13e6671", folder, "momentum", name) for folder in ("backtest", "again"))
        assert new.read_bytes() == old.read_bytes()
    old, new = (sf.load(f"13e6671/{name}").strategies["momentum"] for name in ("backtest", "again"))
    assert new.skill.lead == pytest.approx(old.skill.lead)
    assert (new.search.tries, new.search.later_tries) == (1, 2)


def test_the_caches_of_13e6671_do_no_harm(cli):
    old = pd.read_csv("13e6671/sweep/sweep.csv")
    assert cli("sweep", "13e6671/grid.toml", "--out", "13e6671/sweep").code == 0
    pd.testing.assert_frame_equal(pd.read_csv("13e6671/sweep/sweep.csv")[old.columns], old)
    picks = ["select", "--prices", "13e6671/prices.csv", "--selector", "lars-lasso", "--size", 2]
    assert cli(*picks, "--cache", "13e6671/cache").out == cli(*picks, "--no-cache-rankings").out


def test_an_old_file_goes_through_every_later_step_in_order():
    steps = [lambda content, n=n: {"steps": [*content["steps"], n]} for n in (2, 3, 4)]
    stored_format = formats.StoredFormat(tuple(steps))
    found = [formats.upgraded(stored_format, {"steps": []}, n)["steps"] for n in (1, 3, 4)]
    assert found == [[2, 3, 4], [4], []]


@pytest.mark.parametrize("version", [99, 0, "3", None])
@pytest.mark.parametrize("folder", ["backtest-v3", "sweep-v3"])
def test_a_folder_of_an_unknown_version_is_refused(folder, version):
    path = Path(folder, "summary.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": version}))
    with pytest.raises(sf.SparsefolioError, match=f"has format version {version!r}, and this"):
        sf.load(folder)


def test_the_manual_states_each_formats_version():
    page = Path(__file__).parents[1].joinpath("docs", "architecture.md").read_text("utf-8")
    for name, stored_format in vars(formats).items():
        if isinstance(stored_format, formats.StoredFormat):
            assert f"`{name}` | {stored_format.version} |" in page
