import pytest

from velib.linkage import blocking, pairs


@pytest.fixture(autouse=True)
def fewer_samples(monkeypatch):
    monkeypatch.setattr(blocking, "_TRIALS", 1000)
    monkeypatch.setattr(blocking, "_MAX_CANDIDATES", 60)
    monkeypatch.setattr(blocking, "_FREE_PAIRS", 0)
    monkeypatch.setattr(pairs, "_RANDOM_PAIRS", 30_000)
