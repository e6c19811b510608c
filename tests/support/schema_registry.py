"""A real schema registry, run by tools/schema-registry, and a gateway to put in front of it."""

import json
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler
from urllib.error import HTTPError
from urllib.request import Request, urlopen

from tests.support.broker import TOOL, unique
from tests.support.receivers import held_port, serving
from tests.support.waiting import PATIENCE


class Registry:
    """As a context manager, it starts with no schemas and leaves nothing behind."""

    def __enter__(self):
        with ExitStack() as stack:
            self.port = stack.enter_context(held_port())
            self.url = self._tool("start").strip()
            self._held = stack.pop_all()
        return self

    def __exit__(self, *_):
        with self._held:
            self._tool("stop")

    def _tool(self, command):
        line = [sys.executable, TOOL.with_name("schema-registry"), command, str(self.port)]
        done = subprocess.run(line, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def register(self, schema, kind="AVRO", subject=None, references=None):
        """Return the five bytes that begin a value of this schema. `references` name subjects."""
        body = {
            "schema": schema if isinstance(schema, str) else json.dumps(schema),
            "schemaType": kind,
            "references": [
                {"name": name, "subject": other, "version": 1}
                for name, other in (references or {}).items()
            ],
        }
        url = f"{self.url}/subjects/{subject or unique('subject')}/versions"
        request = Request(url, json.dumps(body).encode(), {"Content-Type": "application/json"})
        with urlopen(request, timeout=PATIENCE) as response:
            return b"\0" + json.load(response)["id"].to_bytes(4, "big")


@contextmanager
def gateway(registry, authorization=None, port=0, tls=None):
    """Pass requests on to the registry, as a company's proxy does. This one can ask for a sign-in.

    While the server's `status` is set, that is its answer.
    """

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, body = getattr(self.server, "status", None), b"{}"
            if self.headers["Authorization"] != authorization:
                status = 401
            if not status:
                try:
                    response = urlopen(registry.url + self.path, timeout=PATIENCE)
                except HTTPError as error:
                    response = error
                with response:
                    status, body = response.status, response.read()
            self.server.requests.append(self)
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    with serving(Handler, port, tls) as server:
        yield server
