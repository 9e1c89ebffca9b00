"""Runs the daemon in real time: signals, and systemd's readiness and watchdog protocol."""

import logging
import os
import signal
import socket
import threading
from contextlib import suppress

from hems_pv.daemon.service import Daemon

log = logging.getLogger(__name__)


def notify(state: str) -> None:
    """Tell systemd, if it is listening (see sd_notify(3))."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)


def serve(daemon: Daemon) -> None:
    """Start the daemon, tick it until SIGTERM or SIGINT, and stop it."""
    stopping = False

    def request_stop(*_: object) -> None:
        nonlocal stopping
        stopping = True
        # The handler may have interrupted this very thread while it held the event's lock.
        threading.Thread(target=daemon.wakeup.set).start()

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, request_stop)
    daemon.start()
    try:
        notify("READY=1")
        while not stopping:
            daemon.tick()
            if daemon.is_working():
                notify("WATCHDOG=1")
            daemon.wakeup.wait(daemon.nap_s())
            daemon.wakeup.clear()
    finally:
        notify("STOPPING=1")
        daemon.stop()
        log.info("Stopped")
