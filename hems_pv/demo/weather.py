"""A simulated Open-Meteo on loopback: forecast, previous runs and archive."""

import json
import socket
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from socketserver import TCPServer
from typing import Any
from urllib.parse import parse_qs, urlsplit

from hems_pv.demo.broker import LOOPBACK, free_port
from hems_pv.demo.open_meteo import Source, reply

_KEPT_REQUESTS = 1000


class _Handler(BaseHTTPRequestHandler):
    server: "_Server"
    timeout = 5
    wbufsize = -1  # headers and body in one packet

    def do_GET(self) -> None:
        status, answer = self.server.service.answer(self.path)
        body = json.dumps(answer, ensure_ascii=False, separators=(",", ":")).encode()
        self.send_response_only(status)
        self.send_header("Date", self.date_time_string(self.server.service.now()))
        self.send_header("Content-Type", "application/json; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are kept, not printed."""


class _Server(TCPServer):
    allow_reuse_address = True
    service: "WeatherServer"
    stopping = False

    def serve(self) -> None:
        # Unlike serve_forever, this neither wakes up while idle nor makes `stop` wait.
        while not self.stopping:
            self.handle_request()


class WeatherServer:
    """Serves the hourly means that `source(start, end)` gives, and null where it has none.

    `observed`, if given, is the truth about hours that are over. `requests` holds the latest
    requests' paths and queries. The server can be started again at the same `url`.
    """

    def __init__(
        self, source: Source, now: Callable[[], float], observed: Source | None = None
    ) -> None:
        self.port = free_port()
        self.url = f"http://{LOOPBACK}:{self.port}"
        self.now = now
        self.requests: deque[str] = deque(maxlen=_KEPT_REQUESTS)
        self._sources = source, observed
        self._running: tuple[_Server, threading.Thread] | None = None

    def start(self) -> None:
        if self._running is None:
            server = _Server((LOOPBACK, self.port), _Handler)
            server.service = self
            thread = threading.Thread(target=server.serve, name="open-meteo", daemon=True)
            thread.start()
            self._running = server, thread

    def stop(self) -> None:
        if self._running is not None:
            (server, thread), self._running = self._running, None
            server.stopping = True
            with suppress(OSError):
                socket.create_connection((LOOPBACK, self.port), timeout=1).close()
            thread.join()
            server.server_close()

    def answer(self, target: str) -> tuple[int, dict[str, Any]]:
        """The HTTP status and the body for a path with its query."""
        self.requests.append(target)
        url = urlsplit(target)
        if url.path not in ("/v1/forecast", "/v1/archive"):
            return 404, {"error": True, "reason": "Not Found"}
        query = {key: ",".join(values) for key, values in parse_qs(url.query).items()}
        try:
            return 200, reply(query, self.now(), url.path == "/v1/archive", *self._sources)
        except ValueError as error:
            return 400, {"error": True, "reason": str(error)}
