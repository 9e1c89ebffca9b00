"""Three simulated years through the real daemon, with faults: `python -m tests.bench.years`."""

import argparse
import logging
import sys
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

from hems_pv.daemon import memory
from hems_pv.demo.broker import Subscriber, find_mosquitto, mosquitto
from tests.support.home import Home
from tests.support.sites import MUNICH, at
from tests.support.years import live


class Tally(logging.Handler):
    def __init__(self):
        super().__init__(logging.WARNING)
        self.lines = Counter()

    def emit(self, record):
        self.lines[record.name] += 1


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=1096)
    parser.add_argument("--slot-minutes", type=int, default=15)
    args = parser.parse_args()
    memory.use_one_heap()
    logging.getLogger("hems_pv").addHandler(tally := Tally())
    site = replace(MUNICH, slot_minutes=args.slot_minutes)
    with tempfile.TemporaryDirectory() as folder:
        broker = mosquitto(find_mosquitto(), Path(folder))
        broker.start()
        subscriber, noons = Subscriber(broker.port), []
        try:
            with Home(Path(folder), broker.port, site, at("2026-01-01T10:00Z")) as home:
                for noon in live(home, broker, subscriber, args.days, calm_days=14):
                    noons.append(noon)
                    if len(noons) % 30 == 0 or len(noons) == args.days:
                        print(f"day {len(noons)}: {noon}", flush=True)
                print(home.daemon.snapshot.health.accuracy)
        finally:
            subscriber.close()
            broker.stop()
    missed = sum(not noon.has_forecast for noon in noons)
    print(f"days without a forecast: {missed}")
    print(f"days by fault: {dict(Counter(noon.fault for noon in noons))}")
    print(f"warnings: {dict(tally.lines)}")
    return bool(missed or tally.lines["hems_pv.daemon.jobs"])


if __name__ == "__main__":
    sys.exit(main())
