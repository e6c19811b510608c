import pytest


@pytest.fixture(scope="session")
def scratch(tmp_path_factory):
    """A folder that the examples of a property test can share."""
    return tmp_path_factory.mktemp("scratch")
