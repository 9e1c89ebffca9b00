"""A throw-away MQTT broker on loopback, and a subscriber that keeps what it receives."""

import json
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from hems_pv.core.errors import HemsPvError

LOOPBACK = "127.0.0.1"
_PATIENCE_S = 30


def free_port() -> int:
    """A port that is closed, and that the system hands to nobody else for a minute."""
    with (
        socket.create_server((LOOPBACK, 0)) as probe,
        socket.create_connection(probe.getsockname()),
    ):
        probe.accept()[0].close()  # the side that closes first lingers in TIME_WAIT
        return probe.getsockname()[1]


def find_mosquitto() -> str | None:
    # Debian puts it in sbin, which is not on an ordinary user's PATH.
    folders = [os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"]
    return shutil.which("mosquitto", path=os.pathsep.join(folders))


class LocalBroker:
    """A broker process that can be stopped, and started again on the same port."""

    def __init__(self, name: str, command: list[str], port: int) -> None:
        self.name = name
        self.port = port
        self._command = command
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        self._process = subprocess.Popen(
            self._command,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C must reach the daemon first
        )
        deadline = time.monotonic() + _PATIENCE_S
        while self._process.poll() is None and time.monotonic() < deadline:
            try:
                socket.create_connection((LOOPBACK, self.port), timeout=1).close()
                return
            except OSError:
                time.sleep(0.02)
        self.stop()
        raise HemsPvError(f"{self.name} did not start; name a running broker with --broker")

    def stop(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()
            self._process = None


def mosquitto(
    program: str, folder: Path, settings: str = "allow_anonymous true", port: int | None = None
) -> LocalBroker:
    port = port or free_port()
    path = folder / f"mosquitto-{port}.conf"
    path.write_text(f"listener {port} {LOOPBACK}\npersistence false\n{settings}\n")
    return LocalBroker("Mosquitto", [program, "-c", str(path)], port)


def local_broker(folder: Path) -> LocalBroker | None:
    """Mosquitto if it is installed, else amqtt; not started yet."""
    if program := find_mosquitto():
        return mosquitto(program, folder)
    if find_spec("amqtt"):
        port = free_port()
        command = [sys.executable, "-m", "hems_pv.demo.amqtt_broker", str(port)]
        return LocalBroker("amqtt", command, port)
    return None


class Subscriber:
    """Keeps the last payload of every topic that matches a filter. `client` may carry a login."""

    def __init__(
        self, port: int, topics: str = "#", host: str = LOOPBACK, client: Client | None = None
    ) -> None:
        self.latest: dict[str, bytes] = {}
        self._changed = threading.Condition()
        subscribed = threading.Event()
        self.client = client or Client(CallbackAPIVersion.VERSION2)
        self.client.on_connect = lambda client, *_: client.subscribe(topics, qos=1)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = self._keep
        self.client.connect(host, port)
        self.client.loop_start()
        if not subscribed.wait(_PATIENCE_S):
            self.close()
            raise HemsPvError(f"the broker at {host}:{port} refuses the subscriber")

    def _keep(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        with self._changed:
            self.latest[message.topic] = bytes(message.payload)
            self._changed.notify_all()

    def wait(
        self, topic: str, accept: Callable[[bytes], object] = bool, patience_s: float = _PATIENCE_S
    ) -> bytes:
        """The topic's payload, as soon as it is one that `accept` likes."""
        with self._changed:
            if not self._changed.wait_for(
                lambda: topic in self.latest and accept(self.latest[topic]), patience_s
            ):
                last = self.latest.get(topic, b"")[:300]
                raise HemsPvError(f"the expected message did not arrive on {topic}; last: {last!r}")
            return self.latest[topic]

    def wait_json(self, topic: str, accept: Callable[[Any], object] = lambda _: True) -> Any:
        return json.loads(self.wait(topic, lambda data: data and accept(json.loads(data))))

    def clear_retained(self, patience_s: float = 5) -> bool:
        """Delete from the broker every topic seen so far. False if it did not confirm that."""
        with self._changed:
            topics = [topic for topic, payload in self.latest.items() if payload]
        for topic in topics:
            self.client.publish(topic, b"", qos=1, retain=True)
        with self._changed:
            return self._changed.wait_for(lambda: not any(self.latest.values()), patience_s)

    def close(self) -> None:
        self.client.disconnect()
        self.client.loop_stop()
