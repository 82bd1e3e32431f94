import functools
import gc
import os
import socket
from pathlib import Path
from typing import NamedTuple

import pytest
import typer.main
from hypothesis import Phase, settings

from sparsefolio.decisions import ranking_cache
from sparsefolio.plugins import loading
from sparsefolio.verdict import finding_logs
from tests.feeds.yahoo_stand_in import YahooStandIn, forbid_libcurl

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    phases=[Phase.generate],
)
settings.load_profile("seeded")

# The tests already fill the cores, so a run starts workers only where a test names its jobs.
os.environ["LOKY_MAX_CPU_COUNT"] = "1"

SHARED_VARIABLE = "SPARSEFOLIO_SHARED"


@pytest.fixture(scope="session")
def shared():
    """The folder of real market data and reference values, which is not in the repository."""
    if not os.environ.get(SHARED_VARIABLE):
        pytest.skip(f"set {SHARED_VARIABLE} to the folder of real data and reference values")
    return Path(os.environ[SHARED_VARIABLE]).resolve()


@pytest.fixture(scope="session")
def sp500(shared):
    from sparsefolio.feeds.sources import load_market
    from sparsefolio.settings.data import DataSettings

    return load_market(DataSettings(prices=shared / "data" / "sp500-2018.parquet"))


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    """Fail a test that looks up any host but this machine."""
    forbid_libcurl(monkeypatch)
    look_up = socket.getaddrinfo

    def guarded(host, *args, **kwargs):
        assert host in (None, "", "localhost", "127.0.0.1", "::1"), f"a test reached for {host}"
        return look_up(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)


@pytest.fixture(autouse=True, scope="module")
def own_cache_for_each_module(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True)
def own_ranking_cache(monkeypatch, tmp_path_factory):
    """A test that runs a selector twice must not be comparing an answer with its own copy."""
    monkeypatch.setattr(
        ranking_cache, "user_cache_path", lambda *_, **__: tmp_path_factory.mktemp("rankings")
    )


@pytest.fixture(autouse=True)
def no_logs_from_outside(monkeypatch, tmp_path_factory):
    """A run looks for a research log in every folder above it, and must not find a developer's."""
    base, at_or_above = tmp_path_factory.getbasetemp(), finding_logs._at_or_above
    monkeypatch.setattr(
        finding_logs,
        "_at_or_above",
        lambda folder: [above for above in at_or_above(folder) if base in above.parents],
    )


entry_points_read_once = functools.cache(loading.entry_points)


@pytest.fixture(autouse=True)
def quick_plugins(monkeypatch, request):
    """Looking through the installed packages is a fifth of a small run, and there are thousands."""
    if request.path.parent.name != "plugins":
        monkeypatch.setattr(loading, "entry_points", entry_points_read_once)


def pytest_collection_finish():
    # The collector would walk every imported module again and again.
    gc.freeze()
    gc.set_threshold(100_000)


@pytest.fixture
def cluster():
    """A real Dask scheduler with two worker processes, on loopback."""
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
    ) as running:
        yield running


@pytest.fixture
def yahoo(monkeypatch, tmp_path):
    return YahooStandIn(monkeypatch, tmp_path)


class Ran(NamedTuple):
    code: int
    out: str
    err: str


# Typer rebuilds every command on each call, and the tests make hundreds.
commands_built_once = functools.cache(typer.main.get_command)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in this process, from an empty folder."""
    from sparsefolio.cli.main import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(typer.main, "get_command", commands_built_once)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Ran(stop.value.code or 0, *capsys.readouterr())

    return run
