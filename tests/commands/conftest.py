import pytest


@pytest.fixture(autouse=True)
def one_worker(monkeypatch):
    """These folders are tiny: starting a worker would take longer than cleaning them."""
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
