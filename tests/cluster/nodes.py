"""A real Ray cluster on loopback, with the precautions of `--ray local`."""

import os
import secrets
import tempfile
from contextlib import closing, contextmanager
from importlib.util import find_spec
from unittest.mock import patch

from rnpstream.cluster.connection import NO_ACCELERATORS, import_ray, without_api_server
from rnpstream.cluster.options import Sharding
from rnpstream.cluster.shards import Cluster
from tests.command import ROOT
from tests.parts import missing

_TOKEN = secrets.token_hex()  # Ray reads it once in a process


def require_ray():
    if not find_spec("ray"):
        missing("Ray is not installed")
    return import_ray()


class Nodes:
    """A head and a worker, which each claim two CPUs."""

    def __init__(self):
        from ray.cluster_utils import Cluster as Processes

        self._processes = Processes()
        # A dead node is noticed within seconds, and a busy one is still given time to answer.
        checks = {"health_check_initial_delay_ms": 0, "health_check_period_ms": 500}
        with without_api_server():
            self._add(include_dashboard=False, no_monitor=True, _system_config=checks)
        self.address = self._processes.address
        self.worker = self._add()

    def _add(self, **settings):
        return self._processes.add_node(
            num_cpus=2,
            object_store_memory=80 << 20,
            include_log_monitor=False,
            **NO_ACCELERATORS,
            **settings,
        )

    @contextmanager
    def worker_to_kill(self):
        """Gives the function that kills it. After the block there is a worker again."""
        try:
            yield lambda: self._processes.remove_node(self.worker, allow_graceful=False)
        finally:
            if not self._processes.worker_nodes:
                self.worker = self._add()

    def joined(self, shards, **options):
        return closing(Cluster(Sharding(self.address, shards, **options)))

    def close(self):
        self._processes.shutdown()


@contextmanager
def two_nodes():
    """Within the block, commands inherit the token too."""
    require_ray()
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as folder:
        variables = {"RAY_TMPDIR": folder, "RAY_AUTH_TOKEN": _TOKEN, "PYTHONPATH": str(ROOT)}
        with patch.dict(os.environ, variables), closing(Nodes()) as nodes:
            yield nodes
