"""How the published day-ahead forecasts of the last days compare with what was measured."""

from datetime import date, timedelta

import numpy as np

from hems_pv.core.forecast import PUBLISHED, PUBLISHED_P10, PUBLISHED_P90
from hems_pv.core.series import History, Mask
from hems_pv.core.site import Site
from hems_pv.core.solar import mean_clear_sky_ghi
from hems_pv.core.status import Accuracy, DayOutcome

RECENT_DAYS = 30
_WHOLE_DAY = 0.95  # the share of a day's clear-sky energy that its known slots must hold
_PRODUCING = 0.02  # of the highest power; below it a band says nothing


def _last_days(site: Site, history: History) -> list[tuple[date, History]]:
    """Up to `RECENT_DAYS` finished days, oldest first."""
    today = site.local_date(history.end + site.slot_s - 1)
    days = [today - timedelta(days=back) for back in range(RECENT_DAYS, 0, -1)]
    return [(day, history.window(site.day_start(day), site.day_end(day))) for day in days]


def _is_whole(site: Site, day: History, known: Mask) -> bool:
    clear_sky = mean_clear_sky_ghi(site, day.times, day.slot_s)
    return bool(known.any() and clear_sky[known].sum() >= _WHOLE_DAY * clear_sky.sum())


def outcomes(site: Site, history: History) -> tuple[DayOutcome, ...]:
    """The last days since anything was known. A day with a gap in daylight has no total."""
    found: list[DayOutcome] = []
    for when, day in _last_days(site, history):
        measured_wh, forecast_wh = (
            float(np.nansum(power_w, dtype=np.float64)) * day.slot_s / 3600
            if _is_whole(site, day, np.isfinite(power_w))
            else None
            for power_w in (day.power_w, day.forecasts.column(PUBLISHED))
        )
        if found or measured_wh is not None or forecast_wh is not None:
            found.append(DayOutcome(when, measured_wh, forecast_wh))
    return tuple(found)


def recent(site: Site, history: History) -> Accuracy | None:
    """Errors over the daylight slots of the last days; None until there is yield to compare.

    Curtailed slots are left out: the forecast is of what the roof could have delivered.
    """
    days = _last_days(site, history)
    past = history.window(days[0][1].start, days[-1][1].end)
    forecast_w = past.forecasts.column(PUBLISHED).astype(np.float64)
    scored = (
        np.isfinite(past.power_w + forecast_w)
        & ~past.curtailed
        & (mean_clear_sky_ghi(site, past.times, past.slot_s) > 0)
    )
    measured_w, forecast_w = past.power_w[scored].astype(np.float64), forecast_w[scored]
    if measured_w.sum() <= 0:
        return None
    error_w = forecast_w - measured_w
    day_numbers = np.repeat(np.arange(len(days)), [len(day) for _, day in days])[scored]

    low_w, high_w = (past.forecasts.column(name)[scored] for name in (PUBLISHED_P10, PUBLISHED_P90))
    peak_w = site.peak_power_w or measured_w.max()
    banded = np.isfinite(low_w + high_w) & (forecast_w > _PRODUCING * peak_w)
    inside = ((low_w <= measured_w) & (measured_w <= high_w))[banded]
    return Accuracy(
        days=int(np.count_nonzero(np.bincount(day_numbers))),
        mae_w=float(np.abs(error_w).mean()),
        rmse_w=float(np.sqrt((error_w**2).mean())),
        bias_percent=float(100 * error_w.sum() / measured_w.sum()),
        daily_error_percent=float(
            100 * np.abs(np.bincount(day_numbers, error_w)).sum() / measured_w.sum()
        ),
        band_coverage_percent=float(100 * inside.mean()) if banded.any() else None,
    )
