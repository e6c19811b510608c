"""Each test here does the same with a release and with today's code, and compares the two.

What is expected always comes from the installed release.
"""

import pytest

from tests.support.releases import RELEASES, installed


@pytest.fixture(scope="session", params=RELEASES, ids=lambda commit: commit[:7])
def release(request):
    return installed(request.param)
