import inspect
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support.broker import broker  # noqa: F401 (a fixture)
from tests.support.parts import missing

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")

MARKERS = {
    "server": "starts a server, or installs a wheel or a release",
    "ray": "starts Ray, which is the one server that tools/setup installs",
    "data": "reads the real data in RNPSTREAM_DATA",
    "slow": "needs no server, but takes many seconds",
    "long": "repeats at full size what other tests cover, and runs only with --long",
}
SLOW_FILES = {
    "tests/cli/test_demo.py",
    "tests/engine/test_long_streams.py",
    "tests/engine/test_state_machine.py",
    "tests/mining/test_compiled.py",
}
# A test gets a marker by using one of these fixtures, or calling one of these helpers itself.
RAY = {"nodes", "psutil", "require_ray"}
IMPLIED_BY = {
    "server": RAY
    | {
        "alertmanager",
        "broker",
        "browser",
        "cluster",
        "registry",
        "release",
        "require_java",
        "secure",
        "wheel",
    },
    "ray": RAY,
    "data": {"data"},
}


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the tests that are marked long")


def pytest_configure(config):
    for name, meaning in MARKERS.items():
        config.addinivalue_line("markers", f"{name}: {meaning}")


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(config, items):
    if not config.getoption("long"):
        long = [item for item in items if item.get_closest_marker("long")]
        config.hook.pytest_deselected(items=long)
        items[:] = [item for item in items if item not in long]
    for item in items:
        code = inspect.unwrap(item.function).__code__
        called = {name for name in code.co_names if inspect.isfunction(vars(item.module).get(name))}
        used = {*item.fixturenames, *called}
        # This fixture asks for its nodes only while it runs.
        if "shards" in item.fixturenames and "[ray-" in item.name:
            used.add("nodes")
        if item.nodeid.partition("::")[0] in SLOW_FILES:
            item.add_marker("slow")
        for marker, names in IMPLIED_BY.items():
            if used & names:
                item.add_marker(marker)
    # The files that take longest go first, so that no process is left with one at the end.
    first = {item.path for item in items if any(map(item.get_closest_marker, MARKERS))}
    items.sort(key=lambda item: item.path not in first)


@pytest.fixture(scope="session")
def data():
    """The folder of real inputs."""
    if not os.environ.get("RNPSTREAM_DATA"):
        missing("RNPSTREAM_DATA does not name the folder of real data")
    return Path(os.environ["RNPSTREAM_DATA"]).resolve()


@pytest.fixture(scope="session")
def scratch(tmp_path_factory):
    """A folder that the examples of a property test can share."""
    return tmp_path_factory.mktemp("scratch")
