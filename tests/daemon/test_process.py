"""`hems-pv run` as systemd sees it: a real process on the real clock."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time

from hems_pv.core.site import iso_utc
from hems_pv.daemon.service import Daemon


def test_it_reports_ready_publishes_refuses_a_twin_and_stops_on_sigterm(make_home, subscriber):
    home = make_home(iso_utc(time.time()), polling={"interval_s": 1})
    home.power = lambda _: 0
    command = [sys.executable, "-m", "hems_pv", "run", "--config", home.config_path]
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        name = f"hems-pv-test-{os.getpid()}"
        systemd.bind(f"\0{name}")
        systemd.settimeout(60)
        environment = os.environ | {"NOTIFY_SOCKET": f"@{name}"}
        with subprocess.Popen(
            command, env=environment, stderr=subprocess.PIPE, text=True
        ) as daemon:
            try:
                assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
                subscriber.wait_json("hems-pv/forecast", lambda got: got["basis"] == "weather")
                twin = subprocess.run(command, capture_output=True, text=True, timeout=60)
                assert twin.returncode == 1
                assert "another hems-pv is running" in twin.stderr
                assert subscriber.wait("hems-pv/status") == b"online"
            finally:
                daemon.send_signal(signal.SIGTERM)
            log = daemon.communicate(timeout=60)[1]
    assert daemon.returncode == 0
    assert log.endswith("Stopped\n")
    assert "Traceback" not in log
    subscriber.wait("hems-pv/status", lambda payload: payload == b"offline")


def test_the_watchdog_starves_while_a_poll_hangs(home, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr("hems_pv.inverters.plant.Plant.poll", lambda *_: release.wait())
    home.weather.stop()
    home.daemon = Daemon(home.config, home.clock)
    home.daemon.start()
    home.daemon.tick()
    assert home.daemon.is_working()
    home.run(hours=1)
    assert not home.daemon.is_working()
    home.shut_down()
    release.set()
