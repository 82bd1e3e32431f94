import functools
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import sparsefolio as sf

EXAMPLE = Path(__file__).parents[2] / "examples" / "reversal-plugin"
SOURCE = '''
from dataclasses import dataclass

def recent(window, days: int = 3, sign: float = 1.0):
    """The last days' return."""
    return sign * window.returns.tail(days).sum()

@dataclass
class Fixed:
    symbol: str

    def select(self, window, size):
        return window.returns.sum()[[self.symbol]]
'''


def install(package, target):
    """With pip itself, but from this machine alone."""
    command = [sys.executable, "-m", "pip", "install", "-q", "--no-index", "--no-deps"]
    subprocess.run([*command, "--no-build-isolation", "--target", target, package], check=True)


def register(folder, package, entries):
    info = folder / f"{package}-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[sparsefolio.selectors]\n" + "\n".join(entries))


@pytest.fixture(autouse=True)
def own_import_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def symbols(ran):
    return [line.split(",")[0] for line in ran.out.splitlines()[1:]]


@pytest.mark.parametrize("spec", ["my_picks.py:recent", "my_picks:recent"])
def test_a_function_is_named_by_file_or_module_and_takes_params(cli, spec):
    Path("my_picks.py").write_text(SOURCE)
    ran = cli(
        "select",
        "--selector",
        spec,
        "--param",
        "days=2",
        "--param",
        "recent.sign=-1",
        "--format",
        "csv",
    )
    expected = sf.window(sf.load_market()).returns.tail(2).sum().nsmallest(5)
    assert symbols(ran) == list(expected.index)


def test_a_plugin_file_works_in_workers_sweeps_and_paper_trading(cli):
    Path("mine").mkdir()
    Path("mine/picks.py").write_text(SOURCE)
    Path("mine/run.toml").write_text(
        'selector = "picks.py:Fixed"\nstart = 2022-01-01\nparam.symbol = "KO"\n'
        '[sweep]\n"Fixed.symbol" = ["KO", "PG"]'
    )
    assert cli("backtest", "mine/run.toml", "--jobs", 2, "--no-report", "--out", "out").code == 0
    assert ",KO," in Path("out/Fixed/trades.csv").read_text()
    assert cli("backtest", "out/run.toml", "--out", "again").code == 0
    assert "\nPG  " in cli("sweep", "mine/run.toml", "--jobs", 2, "--no-report").out
    assert "  KO  " in cli("paper", "run", "mine/run.toml", "--as-of", "2022-01-10").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--selector capn", "Did you mean 'capm'?"),
        ("--selector gone.py:recent", "There is no file gone.py"),
        ("--selector picks.py", "as picks.py:NAME"),
        ("--selector picks.py:recnt", "Did you mean 'recent'?"),
        ("--selector nowhere:recent", "failed to import: ModuleNotFoundError"),
        ("--selector os:sep", "is no selector"),
        ("--selector picks.py:Fixed", "needs --param Fixed.symbol=VALUE"),
        ("--selector picks.py:recent --param days=many", "recent.days cannot be 'many'"),
        ("--selector picks.py:recent --param dyas=2", "Did you mean 'days'?"),
        ("--param bayes-orcale.bfdr=0.1", "Did you mean 'bayes-oracle'?"),
        ("--param underpriced=maybe", "it should be a valid boolean"),
        ("--param sparsity=2", "sparsity must be between 0 and 1, not 2"),
        ("--param underpriced", "write it as [SELECTOR.]KEY=VALUE"),
        ("--selector capm --selector capm", "Two selectors are called 'capm'"),
        ("--weights markovitz", "Did you mean 'markowitz'?"),
    ],
)
def test_a_slip_in_naming_or_setting_a_plugin_is_explained(cli, arguments, message):
    Path("picks.py").write_text(SOURCE)
    ran = cli("select", *arguments.split())
    assert (ran.code, message in ran.err) == (2, True), ran.err


def test_broken_and_clashing_plugins_are_listed_and_break_nothing_else(cli, tmp_path):
    (tmp_path / "cracked.py").write_text("import a_module_that_is_missing")
    (tmp_path / "sound.py").write_text(SOURCE)
    register(
        tmp_path, "first", ["cracked = cracked:f", "twin = sound:recent", "capm = sound:recent"]
    )
    register(tmp_path, "second", ["twin = sound:Fixed"])
    sys.path.append(str(tmp_path))
    listing = cli("selectors", "list").out
    assert "BROKEN: cracked:f failed to import: ModuleNotFoundError" in listing
    assert "NAME CLASH with second; name this one as sound:recent" in listing
    assert "settings: days=3, sign=1.0" in listing
    assert "both claim 'twin'" in cli("select", "--selector", "twin").err
    ran = cli("select", "--selector", "capm", "--format", "csv")
    assert "the built-in one is used" in ran.err
    assert symbols(ran) == list(sf.select(selector=sf.Capm()).index)


def test_the_example_package_installs_and_runs_by_name(cli, tmp_path):
    install(EXAMPLE, tmp_path / "site")
    sys.path.append(str(tmp_path / "site"))
    assert (
        "reversal  (sparsefolio-reversal, sparsefolio_reversal:reversal)"
        in cli("selectors", "list").out
    )
    assert cli("selectors", "check", "reversal").code == 0
    options = [
        "--weights",
        "inverse-variance",
        "--param",
        "days=3",
        "--start",
        "2022-01-01",
        "--no-report",
    ]
    assert cli("backtest", "--selector", "reversal", "--out", "out", *options).code == 0
    assert (
        json.loads(Path("out/summary.json").read_text())["strategies"]["reversal"]["rebalances"]
        == 12
    )


def test_a_new_package_installs_and_its_test_passes(cli, tmp_path):
    assert cli("selectors", "new", "my-idea").code == 0
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith("PYTEST")
    }
    tested = subprocess.run(
        [sys.executable, "-m", "pytest", "-q"], cwd="my-idea", env=environment, capture_output=True
    )
    assert b"1 passed" in tested.stdout
    install(tmp_path / "my-idea", tmp_path / "site")
    sys.path.append(str(tmp_path / "site"))
    assert len(symbols(cli("select", "--selector", "my-idea", "--format", "csv"))) == 5
    for name, message in [
        ("my-idea", "is taken"),
        ("../up", "lower-case words"),
        ("site", "exists already"),
    ]:
        assert message in cli("selectors", "new", name).err


@pytest.mark.parametrize("wrap", [lambda function: function, functools.partial])
def test_a_function_keeps_its_attributes_with_settings(wrap):
    def everything(window, sign: float = 1.0):
        return sign * window.returns.sum()

    everything.ignores_size = True
    assert len(sf.select(selector=wrap(everything), param={"sign": -1}, size=3)) == 20
