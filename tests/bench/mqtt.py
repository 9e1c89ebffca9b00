"""The CPU time that publishing takes over a simulated day, through real Mosquitto.

Run with `python -m tests.bench.mqtt`. Every poll has a new reading and every slot a new
forecast, at night too, which is more than a real day has.
"""

import tempfile
import time
from pathlib import Path

from hems_pv.core.site import DAY_S
from hems_pv.core.status import Snapshot
from hems_pv.demo.broker import find_mosquitto, mosquitto
from tests.support.forecast_snapshots import NOON, clear_forecast, healthy
from tests.support.mqtt import deliver, running
from tests.support.sites import MUNICH

POLL_S = 10


def day_of_snapshots():
    for now in range(NOON, NOON + DAY_S, POLL_S):
        if now % MUNICH.slot_s == 0:
            forecast = clear_forecast(MUNICH, now, sizes=(7 + (now - NOON) / DAY_S, 4, 6, 2))
        yield Snapshot(now, MUNICH, forecast, healthy(now), float(now % 5000))


def main():
    snapshots = list(day_of_snapshots())
    with tempfile.TemporaryDirectory() as folder:
        broker = mosquitto(find_mosquitto(), Path(folder))
        broker.start()
        try:
            with running(broker.port) as output:
                started = time.process_time()
                for one in snapshots:
                    deliver(output, one)
                cpu_s = time.process_time() - started
        finally:
            broker.stop()
    print(f"{cpu_s:.1f} s of CPU a day, {cpu_s / DAY_S:.3%} of a core")


if __name__ == "__main__":
    main()
