"""A simulated roof for the learners, and packages that add plugins."""

from dataclasses import replace
from datetime import date, timedelta
from functools import cache

import numpy as np

from hems_pv.core.series import Span
from hems_pv.demo.roof import SimulatedRoof
from tests.support.sites import MUNICH

TODAY = date(2025, 6, 10)
HOURLY_MUNICH = replace(MUNICH, slot_minutes=60)


@cache
def roof_history(site, days, today=TODAY, days_after=4):
    """From `days` before `today` to some days after it."""
    start, end = (site.day_start(today + timedelta(n)) for n in (-days, days_after))
    return SimulatedRoof(site, seed=1).history(start, end)


def split_at(site, history, today=TODAY):
    """The past, the weather forecast and the span to predict, as the daemon has them."""
    span = Span(site.day_start(today), history.end, site.slot_s)
    weather = history.weather_day_ahead.window(span.start, span.end)
    return history.window(history.start, span.start), weather, span


def only_columns(history, *names):
    def kept(table):
        return replace(table, columns={name: table.columns[name] for name in names})

    return replace(
        history,
        weather_day_ahead=kept(history.weather_day_ahead),
        weather_latest=kept(history.weather_latest),
    )


def rmse(predicted, actual):
    return float(np.sqrt(np.mean((predicted - actual) ** 2)))


def install_package(folder, module, source, learners):
    """Lay a one-file package out in `folder` as pip would. `learners` maps names to classes."""
    info = folder / f"{module}-1.0.dist-info"
    info.mkdir(parents=True)
    (folder / f"{module}.py").write_text(source)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 1.0\n")
    lines = [f"{name} = {module}:{kind}\n" for name, kind in learners.items()]
    (info / "entry_points.txt").write_text("[hems_pv.learners]\n" + "".join(lines))
