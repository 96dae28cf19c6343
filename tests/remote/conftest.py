import pytest

from tests.remote.served import serving
from xbias.remote import servers


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XBIAS_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(servers, "WAITS", (0.001,) * 3)
    monkeypatch.chdir(tmp_path)
    return tmp_path / "cache"


@pytest.fixture
def site(tmp_path):
    pytest.importorskip("aiohttp")
    (tmp_path / "site").mkdir()
    with serving(tmp_path / "site") as served:
        yield served
