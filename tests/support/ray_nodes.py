"""A real Ray cluster on loopback, with the precautions of `--ray local`."""

import os
from contextlib import closing, contextmanager, suppress
from importlib.util import find_spec
from unittest.mock import patch

from rnpstream.cluster import local
from rnpstream.cluster.connection import Cluster
from rnpstream.cluster.options import Sharding
from rnpstream.cluster.settings import import_ray, private
from tests.support.command import ROOT
from tests.support.parts import missing
from tests.support.waiting import wait_for


def require_ray():
    if not find_spec("ray"):
        missing("Ray is not installed")
    return import_ray()


@contextmanager
def calls_out_refused():
    """Make Ray see TPUs, and record and refuse in this process all that could ask a cloud.

    That is any HTTP request, and the start of the API server, which would make its own.
    """
    calls = []

    def refusing(what):
        def refuse(*arguments, **keywords):
            calls.append(keywords.get("url", what))
            raise AssertionError(f"Ray tried {calls[-1]}")

        return refuse

    tpus = "ray._private.accelerators.tpu.TPUAcceleratorManager.get_current_node_num_accelerators"
    with (
        patch("requests.Session.request", refusing("a request")),
        patch("ray._private.services.start_api_server", refusing("the API server")),
        patch(tpus, return_value=4),
    ):
        yield calls


class Nodes:
    """A head and a worker, which each claim two CPUs. `calls_out` has what Ray was refused."""

    def __init__(self):
        self.calls_out = []
        # A killed node refuses its checks, and is noticed within seconds. A busy one has 10 s each.
        checks = {"health_check_initial_delay_ms": 0, "health_check_period_ms": 500}
        self._head = self._start(_system_config=checks)
        self.address = self._head.gcs_address
        self.worker = self._start(gcs_address=self.address)

    def _start(self, **settings):
        with calls_out_refused() as calls:
            node = local.start_node(2, 80 << 20, **settings)
        self.calls_out += calls
        return node

    @contextmanager
    def worker_to_kill(self):
        """Gives the function that kills all its processes. After the block it is back."""
        import psutil

        def kill():
            raylet = psutil.Process(self.worker.all_processes["raylet"][0].process.pid)
            for process in [raylet, *raylet.children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            self.worker.kill_all_processes(check_alive=False, wait=True)

        try:
            yield kill
        finally:
            if not self.worker.any_processes_alive():
                self.worker = self._start(gcs_address=self.address)

    def joined(self, shards, **options):
        """Waits until the last test's actors and nodes are gone, as they affect the placement."""
        wait_for(lambda: self._free_cpus() == [2, 2])
        return closing(Cluster(Sharding(address=self.address, shards=shards, **options)))

    def _free_cpus(self):
        state = private("ray._private.state.GlobalState")()
        options = private("ray._private.services._get_gcs_client_options")(self.address)
        state._initialize_global_state(options)
        try:
            free = state.available_resources_per_node()
            alive = [node["NodeID"] for node in state.node_table() if node["Alive"]]
            return [free.get(node, {}).get("CPU") for node in alive]
        finally:
            state.disconnect()

    def close(self):
        for node in self.worker, self._head:
            node.kill_all_processes(check_alive=False, allow_graceful=True, wait=True)
        private("ray.experimental.internal_kv._internal_kv_reset")()


@contextmanager
def two_nodes():
    """Within the block, commands inherit the token too."""
    require_ray()
    local.use_own_token()
    # Ray may have been imported, and have read its settings, before there was a token.
    private("ray._private.authentication_test_utils.reset_auth_token_state")()
    with (
        local.session_folder() as folder,
        patch.dict(os.environ, RAY_TMPDIR=folder, PYTHONPATH=str(ROOT)),
        closing(Nodes()) as nodes,
    ):
        yield nodes
