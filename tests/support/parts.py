"""Real parts that a machine may lack."""

import os

import pytest


def missing(reason):
    """Skip the test, except in CI, where every part must be there."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)
