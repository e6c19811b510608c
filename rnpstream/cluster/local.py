"""For `--ray local`, this module starts a cluster that only this machine can reach.

A supervisor process runs the cluster, in a session of its own. When the pipe to the supervisor
closes, even because the daemon was killed, it ends all of Ray's processes and removes their files.
"""

from __future__ import annotations

import os
import secrets
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from rnpstream.cluster.settings import import_ray, private
from rnpstream.errors import RnpstreamError

_STORE_BYTES = 512 << 20  # it holds only calls and answers on their way, and spills to disk
_CLEAN_UP_SECONDS = 30
_TOKEN = secrets.token_hex()  # one for the process, because Ray reads it only once


@contextmanager
def local_cluster(cpus: int) -> Iterator[str]:
    """Run a cluster within the block, and yield the address of its head."""
    use_own_token()
    pipes: dict[str, Any] = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    command = [sys.executable, "-m", __name__, str(cpus)]
    supervisor = subprocess.Popen(command, text=True, start_new_session=True, **pipes)
    try:
        import_ray()  # which takes about as long
        address = supervisor.stdout.readline().strip() if supervisor.stdout else ""
        if not address:
            cause = supervisor.communicate()[1].strip().rpartition("\n")[2]
            raise RnpstreamError(f"can't start Ray: {cause}")
        yield address
    finally:
        if supervisor.returncode is None:
            with suppress(subprocess.TimeoutExpired):
                supervisor.communicate(timeout=_CLEAN_UP_SECONDS)


def use_own_token() -> None:
    """Set a token that keeps out this machine's other users. It is never written to a file."""
    os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=_TOKEN)


def start_node(cpus: int, store_bytes: int = _STORE_BYTES, **settings: Any) -> Any:
    """Start a node with only what actors need. It is a head unless `gcs_address` names one.

    Ray asks cloud metadata addresses in two places, and this avoids both: in the API server, even
    with the dashboard and usage filters off, and in this process if it finds a TPU.
    """
    private("ray._private.node.Node.start_api_server")  # or the override would do nothing

    class Node(private("ray._private.node.Node")):  # type: ignore[misc]
        def start_api_server(self, **_: object) -> None:
            """Leave the server out, for which Ray has no setting."""

    parameters = private("ray._private.parameter.RayParams")(
        num_cpus=cpus,
        num_gpus=0,
        resources={"TPU": 0},
        object_store_memory=store_bytes,
        min_worker_port=0,  # any free ports, so that two clusters can share the machine
        max_worker_port=0,
        dashboard_agent_listen_port=0,
        include_dashboard=False,
        include_log_monitor=False,
        no_monitor=True,
        **settings,
    )
    return Node(parameters, head="gcs_address" not in settings)


def session_folder() -> tempfile.TemporaryDirectory[str]:
    """Make the folder for Ray's sockets, whose paths may have about 100 bytes. Ray takes 75."""
    parent = tempfile.gettempdir() if len(tempfile.gettempdir()) <= 12 else "/tmp"
    return tempfile.TemporaryDirectory(prefix="ray-", dir=parent, ignore_cleanup_errors=True)


def _supervise(cpus: int) -> None:
    with session_folder() as folder:
        os.environ["RAY_TMPDIR"] = folder
        try:
            head = start_node(cpus)
            signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # Ray's handler waits for 30 s
            print(head.gcs_address, flush=True)
            sys.stdin.read()
        finally:
            _end_session()


def _end_session() -> None:
    """End all that this process has started. Ray leaves some agents running for a minute."""
    import psutil

    def started_here(process: psutil.Process) -> bool:
        with suppress(OSError, psutil.Error):
            ours = os.getsid(process.pid) == os.getpid() != process.pid
            return ours and process.status() != psutil.STATUS_ZOMBIE
        return False

    while running := list(filter(started_here, psutil.process_iter())):
        for process in running:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        time.sleep(0.01)


if __name__ == "__main__":
    _supervise(int(sys.argv[1]))
