"""HTTP requests that are bounded in time and size, whatever the server does."""

import io
import json
import re
import socket
import ssl
import time
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from email.message import Message
from email.utils import mktime_tz, parsedate_tz
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from typing import Any
from urllib.parse import quote_plus, urlencode, urljoin, urlsplit

from hems_pv import __version__
from hems_pv.core.site import HOUR_S
from hems_pv.weather.errors import WeatherError

USER_AGENT = f"hems-pv/{__version__}"
TIMEOUT_S = 20.0  # for a whole request, redirects included
MAX_BODY_BYTES = 1_000_000  # twice the largest reply we ask for; parsed, it takes several MB
_CONNECT_S = 8  # for each address, so that a dead IPv6 route leaves time for IPv4
_MAX_REDIRECTS = 3
_REDIRECTS = (301, 302, 303, 307, 308)
_BRIEF_LIMIT_WAIT_S = 120


@dataclass(frozen=True)
class Reply:
    status: int
    headers: Message
    body: bytes

    def json(self) -> Any:
        # Open-Meteo writes a bare `nan` for a place that it does not cover.
        body = re.sub(rb"(?<=[:,\[])nan(?=[,\]}])", b"null", self.body)
        try:
            return json.loads(body)
        except (ValueError, RecursionError):
            raise WeatherError(
                "the reply is not valid JSON; if this lasts, check weather.url and whether "
                "the network shows a login page"
            ) from None

    def moment(self, header: str) -> float | None:
        """A date header as Unix seconds."""
        try:
            parts = parsedate_tz(self.headers.get(header, ""))
            return float(mktime_tz(parts)) if parts else None
        except (ValueError, OverflowError):
            return None

    def seconds_until(self, header: str) -> float:
        """How far ahead a header lies, by the server's clock since ours may be wrong."""
        if re.fullmatch(r"[0-9]{1,9}", text := str(self.headers.get(header, "")).strip()):
            return float(text)
        then, now = self.moment(header), self.moment("Date")
        return 0 if then is None or now is None else max(then - now, 0)


class Client:
    """Makes GET requests. `secret` never shows in an error, even if the server echoes it."""

    def __init__(self, secret: str = "") -> None:
        self.server_time: float | None = None  # the Date header of the latest reply
        self._secret = secret

    def get(
        self, url: str, query: Mapping[str, object], headers: Mapping[str, str] | None = None
    ) -> Reply:
        """A reply with a status of 2xx or 304. Raises WeatherError for anything else."""
        host = urlsplit(url).netloc
        sent = {"User-Agent": USER_AGENT, "Accept-Encoding": "gzip", **(headers or {})}
        try:
            reply = self._follow(f"{url}?{urlencode(query, safe=',')}", sent)
        except (OSError, HTTPException, ValueError, zlib.error) as error:
            raise WeatherError(_explain(error, host)) from None
        if reply.status >= HTTPStatus.MULTIPLE_CHOICES and reply.status != HTTPStatus.NOT_MODIFIED:
            raise self._refusal(reply, host)
        return reply

    def _follow(self, url: str, headers: Mapping[str, str]) -> Reply:
        deadline = time.monotonic() + TIMEOUT_S
        for _ in range(_MAX_REDIRECTS + 1):
            reply = self._request(url, headers, deadline)
            if reply.status not in _REDIRECTS:
                break
            target = urljoin(url, reply.headers.get("Location", ""))
            if urlsplit(target).scheme not in ("https", urlsplit(url).scheme):
                break
            url = target
        return reply

    def _request(self, url: str, headers: Mapping[str, str], deadline: float) -> Reply:
        parts = urlsplit(url)
        kind = HTTPSConnection if parts.scheme == "https" else HTTPConnection
        connection = kind(parts.netloc, timeout=min(_time_left(deadline), _CONNECT_S))
        try:
            connection.request("GET", f"{parts.path}?{parts.query}", headers=dict(headers))
            source: Any = _Deadline(connection.sock, deadline)
            with HTTPResponse(source, method="GET") as response:
                response.begin()
                self.server_time = Reply(response.status, response.headers, b"").moment("Date")
                return Reply(response.status, response.headers, _read_body(response))
        finally:
            connection.close()

    def _refusal(self, reply: Reply, host: str) -> WeatherError:
        try:
            reason = str(reply.json()["reason"])
        except (WeatherError, LookupError, TypeError):
            reason = ""
        if self._secret:
            reason = reason.replace(self._secret, "***").replace(quote_plus(self._secret), "***")
        reason = "".join(char if char.isprintable() else " " for char in reason[:200]).strip()
        message = f"{host} answered HTTP {reply.status}" + (f" ({reason})" if reason else "")
        wait_s = reply.seconds_until("Retry-After")
        if reply.status == HTTPStatus.TOO_MANY_REQUESTS:
            brief = re.search("minutely|concurrent", reason, re.IGNORECASE)
            wait_s = wait_s or (_BRIEF_LIMIT_WAIT_S if brief else HOUR_S)
            message += "; too many requests came from this network, so the next one waits"
        elif reply.status >= HTTPStatus.INTERNAL_SERVER_ERROR:
            message += "; the service has a fault, which usually passes"
        else:
            message += "; check the [weather] settings"
        return WeatherError(message, reply.status, wait_s)


class _Deadline(io.RawIOBase):
    """A socket's input, up to a deadline and a size.

    The socket's own timeout starts anew with every byte, so a dripping server would outlast it.
    """

    def __init__(self, source: socket.socket, deadline: float) -> None:
        self._source = source
        self._deadline = deadline
        self._received = 0

    def makefile(self, _mode: str) -> io.BufferedReader:
        return io.BufferedReader(self)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        _check_size(self._received // 2)  # leaves room for headers and chunk marks
        self._source.settimeout(_time_left(self._deadline))
        count = self._source.recv_into(buffer)
        self._received += count
        return count


def _time_left(deadline: float) -> float:
    if (left := deadline - time.monotonic()) <= 0:
        raise TimeoutError
    return left


def _check_size(size: int) -> None:
    if size > MAX_BODY_BYTES:
        raise WeatherError(
            f"the reply is larger than {MAX_BODY_BYTES / 1e6:g} MB; "
            "if this lasts, check that weather.url is a weather service"
        )


def _read_body(response: HTTPResponse) -> bytes:
    body = bytearray()
    while piece := response.read(65536):
        body += piece
        _check_size(len(body))
    if response.headers.get("Content-Encoding", "").lower() != "gzip":
        return bytes(body)
    unpacked = zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(body, MAX_BODY_BYTES + 1)
    _check_size(len(unpacked))
    return unpacked


def _explain(error: Exception, host: str) -> str:
    """Cause and cure. Never the error's own text where that may quote the URL and its key."""
    if isinstance(error, TimeoutError):
        return f"{host} gave no whole answer in time; check the network"
    if isinstance(error, socket.gaierror):
        return f"the name of {host} cannot be looked up; check the network and weather.url"
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"the certificate of {host} is not accepted ({error.verify_message}); "
            "check this machine's clock and its ca-certificates package"
        )
    if isinstance(error, ssl.SSLError):
        return f"no TLS connection to {host}; check whether weather.url should start with http://"
    if isinstance(error, OSError) and error.strerror:
        return f"cannot reach {host} ({error.strerror}); check the network and weather.url"
    return f"{host} sent a broken reply; if this lasts, check weather.url"
