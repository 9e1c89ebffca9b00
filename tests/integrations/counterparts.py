"""What the tests against real consumers share."""

import json
import os
import queue
import re
import socket
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PATIENCE_S = 60


def isolated_python(variable):
    """A counterpart's interpreter, but only where it cannot reach the network."""
    interfaces = {name for _, name in socket.if_nameindex()}
    routes = Path("/proc/net/route").read_text().splitlines()[1:]
    if variable not in os.environ or routes or "lo" not in interfaces:
        pytest.fail("run these tests with tests/integrations/run.sh, which isolates them")
    return os.environ[variable]


def recipe(page, marker):
    """The one code block of a manual page that contains the marker."""
    blocks = re.findall(r"```\w+\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    [block] = [block for block in blocks if marker in block]
    return block


def eventually(check):
    """Repeat a check until it stops failing: the counterparts are other processes."""
    deadline = time.monotonic() + PATIENCE_S
    while True:
        try:
            return check()
        except (AssertionError, KeyError, ConnectionError):
            if time.monotonic() > deadline:
                raise
            time.sleep(0.1)


@contextmanager
def json_server(answer):
    """Answers everything alike. `.posted` is a queue of the paths and bodies sent to it."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps(answer).encode())

        def do_POST(self):
            server.posted.put((self.path, self.rfile.read(int(self.headers["Content-Length"]))))
            self.do_GET()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.posted = queue.Queue()
        server.address = f"127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()
