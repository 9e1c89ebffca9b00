"""A server on a free port, and the snapshots of a settled roof and of a first day."""

import contextlib
from dataclasses import replace
from datetime import timedelta

import numpy as np

from hems_pv.config.http import HttpConfig
from hems_pv.core.status import Credit, DayOutcome, PartHealth, RoofFace
from hems_pv.demo.broker import free_port
from hems_pv.outputs.web.server import HttpOutput
from tests.support.forecast_snapshots import ACCURACY, NOON, healthy, snapshot
from tests.support.sites import MUNICH

WHY_NOT = "no daylight has been measured yet"


@contextlib.contextmanager
def serving(first=None, **options):
    server = HttpOutput(HttpConfig(port=free_port()), **options)
    server.start()
    try:
        if first is not None:
            server.publish(first)
        yield server
    finally:
        server.stop()


def settled(site=MUNICH, now=NOON, **changes):
    """2 kW measured from 08:00 on. Yesterday gave 41 kWh against a forecast of 44."""
    today = site.local_date(now)
    starts = np.arange(site.day_start(today), site.slot_start(now), site.slot_s)
    measured_w = np.array([2000.0 if site.local_time(t).hour >= 8 else 0 for t in starts.tolist()])
    outcomes = tuple(
        DayOutcome(today - timedelta(days=n), None if n == 3 else 42_000 - 1000 * n, 44_000)
        for n in range(30, 0, -1)
    )
    full = snapshot(
        site,
        now,
        health=healthy(now, accuracy=ACCURACY),
        measured_today_w=measured_w,
        outcomes=outcomes,
        roof=(RoofFace(265, 20, 3000), RoofFace(140, 35, 5000)),
        weights={"slots": 0.25, "weather": 0.75},
        credits=(Credit("Weather by Example", "https://weather.example/"),),
    )
    return replace(full, **changes)


def first_day(now=NOON, **changes):
    health = healthy(now, model=PartHealth("model", "waiting", WHY_NOT))
    return replace(snapshot(now=now, forecast=None, health=health), **changes)
