"""What the plugins cost, on a simulated roof with 15-minute slots.

python -m tests.bench.plugin_cost train [DAYS]    each one's child, on a year by default
python -m tests.bench.plugin_cost daemon          `hems-pv run` with none and with all on
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from datetime import date
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from hems_pv.config import Config
from hems_pv.demo.broker import Subscriber, find_mosquitto, mosquitto
from hems_pv.plugins.child import Child
from hems_pv.plugins.host import PluginHost
from tests.support.home import Home
from tests.support.plugins import roof_history, split_at
from tests.support.sites import MUNICH

NAMES = ["mlp", "cluster", "automaton", "ftdnn", "dtdnn"]
TODAY = date(2025, 6, 10)


def status_mib(pid, field):
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024


def in_children(call):
    """The CPU time of the children that `call` starts, and the highest peak of memory."""
    peaks, kill = [], Child.kill

    def measure_and_kill(child):
        peaks.append(status_mib(child._process.pid, "VmHWM"))
        kill(child)

    Child.kill, before = measure_and_kill, os.times()
    try:
        call()
    finally:
        Child.kill = kill
    cpu_s = sum(os.times()[2:4]) - sum(before[2:4])
    return f"{cpu_s:5.1f} s {max(peaks):4.0f} MiB"


def one_plugin(name, folder, history):
    past, weather, span = split_at(MUNICH, history, TODAY)
    site = {"latitude": MUNICH.latitude, "longitude": MUNICH.longitude, "timezone": "UTC"}
    plugins = {"enabled": [name], "predict_limit_s": 60}
    host = PluginHost(Config(site=site, storage={"directory": folder}, plugins=plugins), MUNICH)
    training = in_children(lambda: host.train(past, TODAY))
    noon = history.window(history.start, span.start + 12 * 3600)
    forecast = in_children(lambda: host.day_ahead(past, weather, span) + host.intraday(noon, span))
    size_kb = (Path(folder) / "plugins" / f"{name}.npz").stat().st_size / 1000
    state = host.health()[0].state
    print(f"{name:10} train {training}, forecast {forecast}, state {size_kb:4.0f} kB, {state}")


def train(days="365"):
    history = roof_history(MUNICH, int(days), TODAY)
    with tempfile.TemporaryDirectory() as folder:
        for name in NAMES:
            one_plugin(name, folder, history)


def daemon_memory(folder, broker, names):
    """With two years of history, a minute after every plugin has trained and forecast."""
    plugins = {"enabled": names, "predict_limit_s": 60}
    with Home(folder, broker.port, MUNICH, time.time(), plugins=plugins) as home:
        home.give_history(730)
        listener = Subscriber(broker.port)
        command = [sys.executable, "-m", "hems_pv", "run", "--config", home.config_path]
        with subprocess.Popen(command) as process:
            try:
                while len(list(home.state.glob("plugins/*.npz"))) < len(names):
                    assert process.poll() is None, "the daemon has ended"
                    time.sleep(1)
                time.sleep(60)
                steady, peak = (status_mib(process.pid, field) for field in ("VmRSS", "VmHWM"))
                mapped = "sklearn" in Path(f"/proc/{process.pid}/maps").read_text()
                health = json.loads(listener.latest["hems-pv/health"])
            finally:
                process.terminate()
                listener.close()
    print(f"{len(names)} plugins: {steady:.1f} MiB steady, {peak:.1f} peak, sklearn: {mapped}")
    print(*(f"  {part['name']}: {part['state']}" for part in health["plugins"]), sep="\n")


def daemon():
    for names in ([], NAMES):
        with tempfile.TemporaryDirectory() as folder:
            broker = mosquitto(find_mosquitto(), Path(folder))
            broker.start()
            try:
                daemon_memory(Path(folder), broker, names)
            finally:
                broker.stop()


if __name__ == "__main__":
    {"train": train, "daemon": daemon}[sys.argv[1]](*sys.argv[2:])
