import os

import pytest


@pytest.fixture(scope="session")
def spark():
    from velib.engine.session import spark_session

    session = spark_session("local[2]", small=True)
    yield session
    session.stop()


@pytest.fixture(autouse=True)
def _no_settings_from_outside(monkeypatch):
    for name in ("VELIB_KEY", "VELIB_DEBUG", "SPARK_REMOTE"):
        monkeypatch.delenv(name, raising=False)


def pytest_collection_modifyitems(items):
    """Marks what needs Spark, and runs it last, so that most failures show in the first minutes."""
    for item in items:
        if "spark" in item.fixturenames or f"tests{os.sep}spark{os.sep}" in str(item.path):
            item.add_marker(pytest.mark.spark)
    items.sort(key=lambda item: bool(item.get_closest_marker("spark")))
