import gc
import os
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from tests.support.doubles.postgresql import PostgreSql
from tests.support.servers import Mosquitto, program

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[*HealthCheck]
)
settings.load_profile("seeded")
# Idle BLAS threads spin, which starves the other tests. The variable reaches the commands too.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
threadpool_limits(1)
gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def data():
    """The folder of real signals, prices, weather and logs."""
    if not os.environ.get("THERMOFLEET_DATA"):
        pytest.skip("set THERMOFLEET_DATA to the folder of real data files")
    return Path(os.environ["THERMOFLEET_DATA"]).resolve()


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


@pytest.fixture
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"))


@pytest.fixture(scope="session")
def postgresql():
    with PostgreSql() as running:
        yield running


def pytest_collection_modifyitems(items):
    """Spread the tests that wait for whole processes among those that compute, so that the cores
    stay busy. They end early, so that no long wait is left for last."""
    waiting = (
        "tests/soak/",
        "tests/controller/cli/",
        "openadr",
        "study",
        "manual.py",
        "dashboard",
        "surface",
    )
    slow = [item for item in items if any(part in item.location[0] for part in waiting)]
    places = {item: rank / len(items) for rank, item in enumerate(items)}
    places |= {item: 0.7 * rank / len(slow) for rank, item in enumerate(slow)}
    items.sort(key=places.get)


def pytest_terminal_summary(terminalreporter):
    """Add up what the fault campaign did."""
    counts = Counter()
    for report in (*terminalreporter.getreports("passed"), *terminalreporter.getreports("failed")):
        counts.update(dict(report.user_properties).get("counts", {}))
    if counts:
        terminalreporter.write_line(f"fault campaign: {dict(sorted(counts.items()))}")
