"""Ray's private names."""

import pytest

from rnpstream.cluster.settings import import_ray, replacing
from rnpstream.errors import RnpstreamError


def test_a_private_name_that_is_gone_is_named(monkeypatch):
    monkeypatch.delattr(import_ray()._private.worker, "print_to_stdstream")
    with pytest.raises(RnpstreamError, match=r"has no ray\._private\.worker\.print_to.*\[ray\]"):
        replacing("ray._private.worker.print_to_stdstream")
