"""How the package uses Ray: its private names, none of its test helpers, and no call to a cloud."""

import ast
import re

import pytest

from rnpstream.cluster import local
from rnpstream.cluster.settings import private
from rnpstream.errors import RnpstreamError
from tests.support.command import ROOT
from tests.support.ray_nodes import calls_out_refused, require_ray

FOR_TESTS = re.compile(r"(unittest|mock|pytest)\b|ray\.[\w.]*(cluster_utils|test_utils|\btests\b)")


def names_in(source):
    """Yield the dotted names that a module imports, or could resolve from a string."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Constant) and re.fullmatch(r"[\w.]+", str(node.value)):
            yield str(node.value)


def test_no_module_imports_unittest_or_a_test_helper_of_ray():
    used = {
        (name, path.name)
        for path in ROOT.glob("rnpstream/**/*.py")
        for name in names_in(path.read_text("utf-8"))
    }
    assert {("ray", "actors.py"), ("ray._private.node.Node", "local.py")} <= used
    assert {use for use in used if FOR_TESTS.match(use[0])} == set()


def test_a_private_name_that_is_gone_is_named(monkeypatch):
    monkeypatch.delattr(require_ray()._private.worker, "print_to_stdstream")
    with pytest.raises(RnpstreamError, match=r"has no ray\._private\.worker\.print_to.*\[ray\]"):
        private("ray._private.worker.print_to_stdstream")


def test_no_node_starts_if_the_api_server_cannot_be_left_out(monkeypatch):
    node = require_ray()._private.node.Node
    monkeypatch.delattr(node, "start_api_server")
    monkeypatch.setattr(node, "__init__", lambda *_, **__: pytest.fail("a node was started"))
    with pytest.raises(RnpstreamError, match=r"has no ray\._private\.node\.Node\.start_api_server"):
        local.start_node(1)


def test_nodes_ask_no_metadata_address_even_on_a_machine_with_tpus(nodes):
    assert nodes.calls_out == []


def test_by_its_own_defaults_ray_would_ask_and_the_stub_would_notice(monkeypatch):
    require_ray()
    monkeypatch.delenv("TPU_ACCELERATOR_TYPE", raising=False)
    resources = private("ray._private.resource_and_label_spec.ResourceAndLabelSpec")(num_gpus=0)
    with calls_out_refused() as calls, pytest.raises(AssertionError, match="Ray tried"):
        resources.resolve(is_head=True, node_ip_address="127.0.0.1")
    assert "metadata" in calls[0]
