import pytest

from rnpstream.daemon.warm_up import warm_up_engine
from tests.support.ray_nodes import two_nodes


@pytest.fixture(scope="package")
def nodes():
    warm_up_engine()  # once here, rather than in each actor
    with two_nodes() as cluster:
        yield cluster
