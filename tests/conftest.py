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
