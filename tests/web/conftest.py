import pytest

from tests.support.browser import browser, page  # noqa: F401
from tests.support.receivers import held_port
from tests.support.site import open_site


@pytest.fixture
def port():
    with held_port() as port:
        yield port


@pytest.fixture
def site():
    with open_site() as site:
        yield site
