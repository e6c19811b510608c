import pytest

from rnpstream.engine.warm_up import warm_up
from tests.support.ray_nodes import two_nodes


@pytest.fixture(scope="package")
def nodes():
    warm_up()  # once here, rather than in each actor
    with two_nodes() as cluster:
        yield cluster
