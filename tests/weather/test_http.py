import gzip
import itertools
import shutil
import ssl
import subprocess

import pytest

from hems_pv.demo.broker import free_port
from hems_pv.weather import http
from hems_pv.weather.errors import WeatherError
from tests.support.weather import NOW, scripted_server

OK = b"HTTP/1.1 200 OK\r\n"
CHUNKED = OK + b"Transfer-Encoding: chunked\r\n\r\n"


def get(server):
    return http.Client().get(f"{server.url}/v1/forecast", {"a": 1})


@pytest.mark.parametrize(
    ("opening", "drop"),
    [(b"", b""), (OK + b"X-Slow: ", b"x"), (OK + b"\r\n", b" "), (CHUNKED, b"1\r\n \r\n")],
    ids=["hanging", "headers", "body", "chunks"],
)
def test_a_hanging_or_dripping_server_meets_the_deadline(server, monkeypatch, opening, drop):
    def drip(_request):
        yield opening
        while not server.closing.wait(0.01):
            yield drop

    monkeypatch.setattr(http, "TIMEOUT_S", 0.2)
    server.script = drip
    with pytest.raises(WeatherError, match="no whole answer"):
        get(server)


@pytest.mark.parametrize(
    ("opening", "piece"),
    [
        (OK + b"\r\n", b"1," * 30_000),
        (OK + b"Content-Length: 99999999999\r\n\r\n", b"1," * 30_000),
        (CHUNKED, b"ffff\r\n" + b" " * 0xFFFF + b"\r\n"),
    ],
    ids=["plain", "announced", "chunked"],
)
def test_an_endless_body_is_cut_off(server, opening, piece):
    server.script = lambda _: itertools.chain([opening], itertools.repeat(piece, 100_000))
    with pytest.raises(WeatherError, match="larger than 1 MB"):
        get(server)


def test_gzip_is_unpacked_up_to_the_same_limit(server):
    server.script = lambda _: (200, gzip.compress(b"[1]"), {"Content-Encoding": "gzip"})
    assert get(server).json() == [1]
    server.script = lambda _: (200, gzip.compress(b" " * 3_000_000), {"Content-Encoding": "gzip"})
    with pytest.raises(WeatherError, match="larger than"):
        get(server)


@pytest.mark.parametrize(
    "raw",
    [b"SSH-2.0-OpenSSH\r\n", CHUNKED + b"zz\r\n", OK + b"Content-Encoding: gzip\r\n\r\nplain", b""],
)
def test_a_broken_reply_is_named(server, raw):
    server.script = lambda _: iter([raw])
    with pytest.raises(WeatherError, match="broken reply"):
        get(server)


def test_a_closed_port_is_named():
    with pytest.raises(WeatherError, match="refused"):
        http.Client().get(f"http://127.0.0.1:{free_port()}/", {})


def test_redirects_are_followed_but_not_for_ever(server):
    server.script = lambda r: (200, [2]) if r.path == "/new" else (301, b"", {"Location": "/new"})
    assert get(server).json() == [2]
    server.script = lambda _: (302, b"", {"Location": "/again"})
    with pytest.raises(WeatherError, match="HTTP 302"):
        get(server)


@pytest.mark.parametrize(
    ("date", "moment"),
    [("Wed, 10 Jun 2026 08:20:00 GMT", NOW), ("soon", None), ("1 Jan 999999 0:0 GMT", None)],
)
def test_the_servers_time_is_its_date_header(server, date, moment):
    server.script = lambda _: (200, [], {"Date": date})
    client = http.Client()
    client.get(f"{server.url}/", {})
    assert client.server_time == moment


def test_https_needs_a_trusted_certificate(tmp_path, monkeypatch):
    openssl = shutil.which("openssl") or pytest.skip("openssl is not installed")
    pem = tmp_path / "server.pem"
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", pem, "-out", pem]
    subprocess.run([openssl, *options.split(), *names], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(pem)
    with scripted_server(tls) as server:
        server.script = lambda _: (200, [3])
        with pytest.raises(WeatherError, match=r"certificate.*clock"):
            get(server)
        monkeypatch.setenv("SSL_CERT_FILE", str(pem))
        assert get(server).json() == [3]
