import pytest

from surefix.ingest import live
from tests.support.needs import shared_path


@pytest.fixture
def quick_retries(monkeypatch):
    monkeypatch.setattr(live, "FIRST_DELAY_S", 0.02)


@pytest.fixture(scope="session")
def recording():
    """The first seconds of a real base."""
    return shared_path("data/stromlo/str2.rtcm3").read_bytes()[:20_000].lstrip(b"\r\n")
