"""A real Ray cluster on loopback, with the precautions of `--ray local`."""

import os
from contextlib import closing, contextmanager, suppress
from importlib.util import find_spec
from unittest.mock import patch

from rnpstream.cluster import local
from rnpstream.cluster.options import Sharding
from rnpstream.cluster.settings import import_ray
from rnpstream.cluster.shards import Cluster
from tests.support.command import ROOT
from tests.support.parts import missing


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
        self._add(_system_config=checks)
        self.address = self._processes.address
        self.worker = self._add()

    def _add(self, **settings):
        return local.add_node(self._processes, 2, 80 << 20, **settings)

    @contextmanager
    def worker_to_kill(self):
        """Gives the function that kills all its processes. After the block it is back."""
        import psutil

        def kill():
            raylet = psutil.Process(self.worker.all_processes["raylet"][0].process.pid)
            for process in [raylet, *raylet.children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            self._processes.remove_node(self.worker, allow_graceful=False)

        try:
            yield kill
        finally:
            if not self._processes.worker_nodes:
                self.worker = self._add()

    def joined(self, shards, **options):
        return closing(Cluster(Sharding(address=self.address, shards=shards, **options)))

    def close(self):
        self._processes.shutdown()


@contextmanager
def two_nodes():
    """Within the block, commands inherit the token too."""
    require_ray()
    local.use_own_token()
    with (
        local.session_folder() as folder,
        patch.dict(os.environ, RAY_TMPDIR=folder, PYTHONPATH=str(ROOT)),
        closing(Nodes()) as nodes,
    ):
        yield nodes
