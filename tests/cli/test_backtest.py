import json
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import sparsefolio as sf
from sparsefolio.reports import folder
from tests.support import random_bars, write_bars

QUICK = ["--selector", "capm", "--start", "2022-01-01", "--no-report", "--chance", "50"]


def contents(path):
    return {
        f.relative_to(path).as_posix(): f.read_bytes() for f in Path(path).rglob("*") if f.is_file()
    }


def test_the_folder_has_the_documented_files(cli):
    ran = cli("backtest", *QUICK)
    files = contents("runs/results/sample")
    headers = {
        name: text.split(b"\n")[0].decode() for name, text in files.items() if name.endswith(".csv")
    }
    assert headers == {
        "capm/equity.csv": "date,equity,cash",
        "capm/trades.csv": "date,symbol,shares,price,commission",
        "capm/slippage.csv": "date,symbol,slippage",
        "capm/holdings.csv": "date,symbol,score,target_weight,weight",
        "capm/events.csv": "date,symbol,event,detail",
        "capm/chance.csv": "date,low,median,high",
        "capm/rank_ic.csv": "date,1,3,6,12",
        "capm/contributions.csv": "date,symbol,contribution",
        "capm/exposures.csv": "date,long,short,beta",
        "capm/lead_parts.csv": "by,field,part,lead,between",
        "signals.csv": "selector,rank_ic,t,quintile_spread,rank_turnover,coverage",
        "baselines.csv": "date,benchmark,universe,risk_free",
    }
    assert set(files) - set(headers) == {"summary.json", "run.toml", ".sparsefolio.json"}
    summary = json.loads(files["summary.json"])
    own = summary["strategies"]["capm"]
    assert summary["format_version"] == 4
    assert {
        "cagr",
        "volatility",
        "sharpe",
        "max_drawdown",
        "turnover",
        "costs",
        "rebalances",
    } <= own.keys()
    assert {"p_value", "percentile", "median_cagr"} <= own["chance"].keys()
    assert {"p_value", "lead", "low", "high", "detectable_lead", "rank_ic", "doubts"} <= own[
        "skill"
    ].keys()
    assert summary["verdict"] in " ".join(ran.out.split())
    assert [f"warning: {text}" for text in summary["warnings"]] == ran.err.splitlines()[:-2]
    assert any("small" in text for text in summary["warnings"])


def test_the_written_run_file_reruns_the_run_from_anywhere(cli, monkeypatch):
    write_bars(random_bars(), "prices.csv")
    flags = "--size 3 --weights markowitz --param cap=0.5 --param underpriced=true --risk-free 0.02"
    flags += " --param target=null"
    cli(
        "backtest",
        "--prices",
        "prices.csv",
        "--selector",
        "random,bayes-oracle",
        "--no-report",
        "--out",
        "a",
        *flags.split(),
    )
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert cli("backtest", "../a/run.toml", "--out", "../b").code == 0
    assert contents("../a") == contents("../b")
    write_bars(random_bars(seed=1), "../prices.csv")
    assert "The data has changed since" in cli("backtest", "../a/run.toml").err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_flags_win_over_a_run_file_however_it_was_saved(cli, encoding):
    text = 'selectors = ["capm", "random"]\r\nslippage-bps = 9\r\nsize = 2\r\n'
    text += 'title = "Öl"\r\n[param.equal]\r\ncap = 0.2'
    Path("run.toml").write_bytes(text.encode(encoding))
    assert cli("backtest", "run.toml", *QUICK, "--size", 3, "--param", "cap=0.3").code == 0
    written = tomllib.loads(Path("runs/results/run/run.toml").read_text("utf-8"))
    expected = {
        "selector": ["capm"],
        "slippage_bps": 9,
        "size": 3,
        "title": "Öl",
        "param": {"cap": 0.3},
    }
    assert {key: written[key] for key in expected} == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--slipage-bps 5", "--slippage-bps"),
        ("--size 0", "--size cannot be '0'"),
        ("--cash nan", "--cash cannot be 'nan'"),
        ("--start 2020", "write the date as YYYY-MM-DD"),
        ("--start 2020-02-30", "--start cannot be '2020-02-30'"),
        ("--start 1980-01-01", "the first day with a whole window behind it is 1990-03-01"),
        ("--start 2030-01-01", "The data runs from 1990-01-02 to 2022-12-28"),
        ("--start 2020-01-01 --end 2019-01-01", "is after --end"),
        ("--prices gone.csv", "gone.csv"),
        ("gone.toml", "Cannot read the run file gone.toml"),
    ],
)
def test_a_mistyped_flag_gets_a_short_answer(cli, arguments, message):
    ran = cli("backtest", *arguments.split())
    assert (ran.code, ran.out, message in ran.err) == (2, "", True), ran.err
    assert len(ran.err) < 400
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("szie = 5", "run.toml: Unknown setting 'szie'. Did you mean 'size'?"),
        ("size = true", "--size cannot be True"),
        ("size = 5\nselector = capm", "line 2"),
        ("start = 2020", "write the date as YYYY-MM-DD"),
        ("format_version = 2", "Upgrade sparsefolio"),
        ("slippage_bps = 1\nslippage-bps = 2", "sets slippage_bps twice"),
    ],
)
def test_a_mistyped_run_file_gets_a_short_answer(cli, text, message):
    Path("run.toml").write_text(text)
    ran = cli("backtest", "run.toml")
    assert (ran.code, message in ran.err) == (2, True), ran.err


def test_results_replace_results_but_nothing_else(cli):
    assert cli("backtest", *QUICK, "--selector", "random", "--out", "out").code == 0
    assert cli("backtest", *QUICK, "--out", "out").code == 0
    assert not Path("out/random").exists()
    for name, message in [
        ("out/capm/trades.csv", "changed since"),
        ("out/capm/notes.txt", "not a result"),
    ]:
        original = contents("out").get(name.removeprefix("out/"))
        Path(name).write_text("mine")
        before = contents("out")
        ran = cli("backtest", *QUICK, "--out", "out")
        assert (ran.code, message in ran.err, contents("out")) == (2, True, before)
        if original:
            Path(name).write_bytes(original)


@pytest.mark.parametrize(
    ("out", "message"),
    [("file", "is a file"), ("file/below", "Cannot write"), (".", "current folder")],
)
def test_an_unusable_output_folder_is_refused_before_the_work(cli, out, message):
    Path("file").write_text("mine")
    assert message in cli("backtest", "--prices", "never-read.csv", "--out", out).err


@pytest.mark.parametrize(
    ("fault", "code"), [(KeyboardInterrupt(), 130), (OSError(28, "No space left"), 2)]
)
def test_an_interruption_while_writing_leaves_the_old_results_whole(cli, monkeypatch, fault, code):
    cli("backtest", *QUICK, "--out", "out")
    before = contents(".")

    def fail(*_):
        raise fault

    monkeypatch.setattr(folder, "write_csv", fail)
    assert cli("backtest", *QUICK, "--size", 2, "--out", "out").code == code
    assert contents(".") == before


def test_a_run_on_dataframes_is_not_silently_rerun_on_other_data(cli):
    sf.save(sf.backtest(random_bars()[0], selector="capm", report=False), "out")
    assert "whose prices was an object" in cli("backtest", "out/run.toml").err


def test_select_prints_csv_best_first_and_json(cli):
    lines = cli(
        "select", "--selector", "capm", "--month", "2008-09", "--format", "csv"
    ).out.splitlines()
    scores = [float(line.split(",")[1]) for line in lines[1:]]
    assert (lines[0], len(scores), scores) == (
        "symbol,score,weight",
        5,
        sorted(scores, reverse=True),
    )
    answer = json.loads(
        cli("select", "--selector", "capm,all", "--month", "2008-09", "--format", "json").out
    )
    assert (answer["date"], [pick["score"] for pick in answer["picks"]["capm"]]) == (
        "2008-09-30",
        scores,
    )
    assert "bayes-oracle on 2022-11-30" in cli("select").out


def test_init_writes_the_ready_run_files_and_keeps_edited_ones(cli):
    cli("init")
    assert contents("runs") == {
        f.name: f.read_bytes() for f in (Path(__file__).parents[2] / "runs").glob("*.toml")
    }
    Path("runs/sample.toml").write_text("size = 2")
    assert "kept  " in cli("init").out
    assert Path("runs/sample.toml").read_text() == "size = 2"


@pytest.mark.parametrize(
    ("module", "arguments", "extra"),
    [
        ("distributed", "sweep runs/sweep.toml --scheduler 127.0.0.1:1", "dask"),
        ("alpaca.trading.client", "paper check runs/paper.toml --broker alpaca", "alpaca"),
    ],
)
def test_a_missing_extra_gives_the_command_that_installs_it(
    cli, monkeypatch, module, arguments, extra
):
    cli("init")
    monkeypatch.setitem(sys.modules, module, None)
    assert f"[{extra}]" in cli(*arguments.split()).err


def test_help_loads_no_heavy_library():
    script = "import sys, sparsefolio.cli.main; print(*{'numpy', 'rich'} & set(sys.modules))"
    assert (
        subprocess.run(
            [sys.executable, "-c", script], capture_output=True, check=True
        ).stdout.strip()
        == b""
    )


def test_a_run_warns_only_of_what_can_touch_it():
    close = random_bars(months=12)[0]
    close.loc["2020-02-10", "S001"] = -1
    close.loc["2020-02-12", "^GSPC"] = float("nan")

    def warnings(start):
        return " ".join(sf.backtest(close, selector="capm", start=start, chance=0).warnings)

    assert ("not positive" in warnings("2020-03-02"), "2020-02" in warnings("2020-03-02")) == (
        True,
        True,
    )
    assert ("not positive" in warnings("2020-06-01"), "2020-02" in warnings("2020-06-01")) == (
        False,
        False,
    )
