"""Receivers on loopback: the real Alertmanager, and web servers that note what they get."""

import json
import shutil
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.request import urlopen

from rnpstream.model.records import Alert
from tests.support.parts import missing
from tests.support.waiting import wait_for


def alert(id="a1", status="firing", epoch=1, itemsets=(("pay",), ("error",)), **more):
    related, summary = ((("error",),),), more.pop("summary", f"{id} is {status}")
    return Alert(epoch, id, status, itemsets, related, 61, 3.2, summary, **more)


@contextmanager
def held_port():
    """A port for a server that starts later, or twice. Linux gives it to nobody else meanwhile.

    It refuses connections until a server binds it with SO_REUSEADDR, as most do.
    """
    with socket.socket() as held:
        held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        held.bind(("127.0.0.1", 0))
        port = held.getsockname()[1]
        if sys.platform != "linux":  # where two sockets can't share an address so
            held.close()
        yield port


@contextmanager
def web_server(*statuses, retry_after=None):
    """Answers with these statuses, then with 200. Has `.url`, `.requests` and `.bodies`."""
    answers = list(statuses)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.requests.append(self)
            server.bodies.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(answers.pop(0) if answers else 200)
            self.send_header("Location", "/elsewhere")
            if retry_after:
                self.send_header("Retry-After", retry_after)
            self.end_headers()

    with serving(Handler) as server:
        server.bodies = []
        yield server


@contextmanager
def scripted_server(*answers, tls=None):
    """Answers each request with the next of `answers`, and then always with the last.

    An answer is raw bytes, or a function that writes to the handler that it is given. The server
    has `.address` and `.requests`, and `.ending` is set at the end of the block.
    """
    answers = list(answers)

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            server.requests.append(self)
            answer = answers.pop(0) if len(answers) > 1 else answers[0]
            with suppress(OSError):  # the client need not wait for all of it
                answer(self) if callable(answer) else self.wfile.write(answer)

        do_GET = do_POST = do_CONNECT = answer  # noqa: N815

    with serving(Handler, tls=tls) as server:
        yield server


@contextmanager
def serving(handler, port=0, tls=None):
    """Runs a handler on loopback, without its log."""
    handler.log_message = lambda *_: None
    with ThreadingHTTPServer(("127.0.0.1", port), handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.address = f"127.0.0.1:{server.server_port}"
        server.url = f"{'https' if tls else 'http'}://{server.address}"
        server.requests, server.ending = [], threading.Event()
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server
        finally:
            server.ending.set()
            server.shutdown()


@contextmanager
def alertmanager(folder, port, notify):
    """Runs alone on `port`, and passes its notifications on to the URL `notify` at once."""
    program = shutil.which("prometheus-alertmanager") or shutil.which("alertmanager")
    if not program:
        missing("Alertmanager is not installed (Debian: prometheus-alertmanager)")
    settings = {
        "route": {
            "receiver": "r",
            "group_by": ["id"],
            "group_wait": "0s",
            "group_interval": "100ms",
        },
        "receivers": [{"name": "r", "webhook_configs": [{"url": notify}]}],
    }
    (folder / "alertmanager.yml").write_text(json.dumps(settings))
    command = [
        program,
        f"--config.file={folder / 'alertmanager.yml'}",
        f"--storage.path={folder / 'alertmanager'}",
        f"--web.listen-address=127.0.0.1:{port}",
        "--cluster.listen-address=",
        "--log.level=warn",
    ]
    with subprocess.Popen(command) as process:
        try:
            wait_for(lambda: active(port) is not None)
            yield
        finally:
            process.kill()


def active(port):
    with urlopen(f"http://127.0.0.1:{port}/api/v2/alerts", timeout=30) as response:
        return json.load(response)
