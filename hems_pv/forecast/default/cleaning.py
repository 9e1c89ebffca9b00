"""Readings that say nothing about the roof: stuck values, spikes and outages."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hems_pv.core.series import Floats, Mask

_STUCK_H = 3
_NEARBY_DAYS = 15
_SPIKE = 1.7  # times the strong output of the days nearby
_NO_OUTPUT = 0.002  # of the same
_SURE_DAYLIGHT_W_M2 = 150
_PLATEAU = 0.015  # how close to the highest values a clipped slot stays
_PLATEAU_DAYS = 90
_PLATEAU_H = 8


def _kept_up_w(power_w: Floats, hours: int) -> Floats:
    """The most that each day reached for this long."""
    rank = hours * power_w.shape[1] // 24
    return np.partition(power_w, -rank, axis=1)[:, -rank]


def _strong_w(power_w: Floats, lit: Mask) -> Floats:
    """A column: what three days nearby kept up for two hours, or the day itself for four."""
    power_w = np.where(lit & (power_w > 0), power_w, 0)
    daily = np.pad(_kept_up_w(power_w, 2), _NEARBY_DAYS)
    nearby = np.sort(sliding_window_view(daily, 2 * _NEARBY_DAYS + 1), axis=1)
    # On a roof's first days there are too few to leave any out.
    strong_w = np.where(nearby[:, -5] > 0, nearby[:, -3], nearby[:, -1])
    return np.maximum(strong_w, _kept_up_w(power_w, 4))[:, None]


def _stuck(power_w: Floats, lit: Mask, strong_w: Floats) -> Mask:
    """Runs of one value. An inverter at its limit is as steady, but not after dark."""
    flat = power_w.ravel()
    starts = np.flatnonzero(np.concatenate([[True], flat[1:] != flat[:-1]]))
    lengths = np.diff(starts, append=len(flat))
    clipped = np.logical_and.reduceat(((power_w >= 0.97 * strong_w) & lit).ravel(), starts)
    long = lengths >= _STUCK_H * power_w.shape[1] // 24
    return np.repeat(long & ~clipped & (flat[starts] > 0), lengths).reshape(power_w.shape)


def clean(power_w: Floats, curtailed: Mask, clear_ghi: Floats, snow_possible: Mask) -> Floats:
    """The readings to learn from, and NaN for the others and for the night.

    No output in broad daylight is an outage, unless snow can explain it on that day.
    """
    lit = clear_ghi > 0
    power_w = np.where(np.isfinite(power_w), np.maximum(power_w, 0), np.float32(np.nan))
    strong_w = _strong_w(power_w, lit)
    spike = (power_w > _SPIKE * strong_w) & (strong_w > 0)
    nothing = power_w <= _NO_OUTPUT * strong_w
    outage = nothing & (clear_ghi > _SURE_DAYLIGHT_W_M2)
    silent = ~(power_w > _NO_OUTPUT * strong_w).any(axis=1, keepdims=True)
    outage |= silent & outage.any(axis=1, keepdims=True)
    outage &= ~snow_possible[:, None]
    stuck = _stuck(power_w, lit, strong_w) & ~nothing
    # A curtailed roof holds one value for hours, or gives nothing, and is not broken.
    power_w[~lit | spike | ((outage | stuck) & ~curtailed)] = np.nan
    return power_w


def ceiling_w(power_w: Floats) -> float:
    """The limit of the inverter or the grid where the output has a plateau there, or infinity.

    A sunny noon is round, so it has about as many slots just under its top as at it.
    """
    recent = np.nan_to_num(power_w[-_PLATEAU_DAYS:])
    daily = np.sort(recent.max(axis=1))
    if len(daily) < 3 or daily[-1] > (1 + 2 * _PLATEAU) * daily[-2]:
        return np.inf
    top = float(daily[-2])
    at_top = recent > (1 - _PLATEAU) * top
    under = (recent > (1 - 3 * _PLATEAU) * top) & ~at_top
    flat = at_top.sum() >= max(_PLATEAU_H * recent.shape[1] / 24, 1.5 * under.sum())
    return float(daily[-1]) if flat else np.inf
