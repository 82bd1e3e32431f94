import pytest

from tests.feeds.yahoo_stand_in import YahooStandIn, forbid_libcurl


@pytest.fixture(autouse=True)
def no_libcurl(monkeypatch):
    forbid_libcurl(monkeypatch)


@pytest.fixture
def yahoo(monkeypatch, tmp_path):
    return YahooStandIn(monkeypatch, tmp_path)


@pytest.fixture
def write(tmp_path):
    """Saves text or bytes under a name, and gives the path."""

    def save(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save
