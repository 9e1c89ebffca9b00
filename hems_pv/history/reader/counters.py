"""Energy counters: telling them from energy per interval, and reading them through resets."""

import numpy as np

from hems_pv.core.series import Floats, Mask
from hems_pv.core.site import HOUR_S, Site
from hems_pv.core.solar import sun_position
from hems_pv.history.reader.intervals import Intervals

_SAMPLE = 20_000
_GLITCH_S = 3 * HOUR_S
_LOOK_AHEAD = 2000


def is_counter(site: Site, times: Floats, values: Floats) -> bool | None:
    """None if the values fit both, as those of a single morning do."""
    moving = np.flatnonzero((values[:-1] != 0) | (values[1:] != 0))
    if not len(moving):
        return False
    moving = moving[:: len(moving) // _SAMPLE + 1]
    old, new = values[moving], values[moving + 1]
    is_near = times[moving + 1] - times[moving] < _GLITCH_S
    rises = new > old
    # Energy per interval sinks step by step. A counter only drops to nothing, or jitters.
    sinks = is_near & (new < 0.998 * old) & (new > 0.1 * old)
    if sinks.sum() > 0.2 * rises.sum() and (sinks.sum() > 1 or len(moving) < 24):
        return False
    sun = sun_position(site, times[moving + 1])
    if ((sun.up < -0.1) & (new > 0) & (new == old)).sum() > max(2, len(moving) / 20):
        return True  # it keeps its value through the night
    low, high = np.quantile(values, (0.1, 0.9))
    if rises.any() and low > 0.8 * high and not sinks.any():
        return True  # it creeps up from a high level
    late_rises = (rises & (sun.east < -0.5)).sum()
    if late_rises > max(1, 2 * sinks.sum()):
        return True  # it still rises while the sun sinks
    if (new < old).sum() >= 0.5 * rises.sum() > 0:
        return False
    return None


def _without_glitches(times: Floats, values: Floats, ceiling_w: float) -> Mask:
    """False for readings that jump away and come back, as when an inverter wakes up with 0."""
    kept = np.ones(len(values), dtype=bool)
    done = 0
    for row in np.flatnonzero(np.diff(values) < 0).tolist():
        if row < done:
            continue
        before, after = values[row], values[row + 1]
        if row and 0 < values[row - 1] <= after:
            kept[row] = False
            continue
        regained = np.flatnonzero(values[row + 1 : row + _LOOK_AHEAD] >= before)
        if not len(regained):
            continue
        back = row + 1 + int(regained[0])
        jump = values[back] - values[back - 1]
        is_brief = times[back] - times[row] < _GLITCH_S
        is_impossible = jump > ceiling_w * min(times[back] - times[back - 1], HOUR_S) / HOUR_S
        returns_at_once = jump >= 0.9 * (before - after)
        if (is_brief and after > 0.9 * before) or (returns_at_once and (is_brief or is_impossible)):
            kept[row + 1 : back] = False
            done = back
    return kept


def from_counter(times: Floats, values_wh: Floats, ceiling_w: float) -> tuple[Intervals, int]:
    """The rise between readings at rising times, and how many readings were glitches.

    `ceiling_w` is more than the plant can deliver.
    """
    kept = _without_glitches(times, values_wh, ceiling_w)
    times, values_wh = times[kept], values_wh[kept]
    rise = np.diff(values_wh)
    falls = np.flatnonzero(rise < 0)
    before, after = values_wh[falls], values_wh[falls + 1]
    # After a reset the reading is what was made since. A slight fall is a correction, and
    # any other is a new meter, across which nothing is known.
    is_possible = after <= ceiling_w * np.minimum(times[falls + 1] - times[falls], HOUR_S) / HOUR_S
    is_slight = after > 0.9 * before
    rise[falls] = np.where(is_slight, 0, np.where(is_possible, after, np.nan))
    return Intervals(times[:-1], times[1:], rise).where(np.isfinite(rise)), int((~kept).sum())


def resolution_wh(energy_wh: Floats) -> float:
    """The smallest step between the values, or 0 if there are too few to tell."""
    levels = np.unique(np.round(energy_wh[energy_wh >= 0], 3))
    return float(np.diff(levels).min()) if len(levels) > 1 else 0.0
