"""The one way to a forecast, for the daemon and the backtest alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from importlib import import_module

import numpy as np

from hems_pv.core.forecast import (
    HORIZON_DAYS,
    PUBLISHED,
    PUBLISHED_P10,
    PUBLISHED_P90,
    Basis,
    Contribution,
    DayForecast,
    Forecast,
)
from hems_pv.core.series import Arrays, Floats, History, Span, Table
from hems_pv.core.site import HOUR_S, Site
from hems_pv.core.solar import mean_clear_sky_ghi
from hems_pv.core.status import RoofFace

RECENT_DAYS = 60
MODELS = ("default", "slot-ols", "persistence")


@dataclass(frozen=True)
class Outlook(Span):
    basis: Basis
    power_w: Floats
    records: Table


class Forecaster:
    def __init__(self, site: Site, model: str = "default") -> None:
        self.site, self.model = site, model
        self.why_not = ""
        self.roof: tuple[RoofFace, ...] = ()
        self.weights: Mapping[str, float] = {}
        self._gain = (site.peak_power_w or np.nan) / 1100

    def train(self, history: History) -> None:
        ghi = history.weather_latest.column("ghi")
        ghi = np.where(np.isnan(ghi), self._usual_ghi(history), ghi)
        known = np.isfinite(history.power_w)
        if ghi[known].sum() > 100 and history.power_w[known].sum() > 0:
            self._gain = float(history.power_w[known].sum() / ghi[known].sum())

    def _usual_ghi(self, span: Span) -> Floats:
        return 0.6 * mean_clear_sky_ghi(self.site, span.times, span.slot_s)

    def day_ahead(
        self,
        recent: History,
        weather: Table | None,
        today: date,
        *,
        cached: bool = False,
        extra: Sequence[Contribution] = (),
    ) -> Outlook | None:
        if np.isnan(self._gain):
            self.why_not = "no daylight has been measured yet, and site.peak_power_w is not set"
            return None
        site = self.site
        start, end = site.day_start(today), site.day_start(today + timedelta(days=HORIZON_DAYS))
        weather = (weather or Table(start, end, site.slot_s)).window(start, end)
        ghi = weather.column("ghi")
        power = self._gain * np.where(np.isnan(ghi), self._usual_ghi(weather), ghi)
        if self.model != "default":
            module = import_module("hems_pv.forecast." + self.model.replace("-", "_"))
            own = module.predict(site, recent, weather)
            power = np.where(np.isnan(own), power, own)
        basis: Basis = "cached-weather" if cached else "weather"
        columns = {PUBLISHED: power, PUBLISHED_P10: 0.5 * power, PUBLISHED_P90: 1.4 * power}
        columns |= {part.name: part.power_w for part in extra if part.role != "intraday"}
        records = Table(start, end, site.slot_s, columns)
        basis = basis if weather.has("ghi") else "history"
        return Outlook(start, end, site.slot_s, basis, power, records)

    def issue(
        self, outlook: Outlook, recent: History, now: int, extra: Sequence[Contribution] = ()
    ) -> Forecast:
        site, power, days = self.site, outlook.power_w, []
        for day in site.days(outlook.start, outlook.end):
            slots = slice(outlook.index(site.day_start(day)), outlook.index(site.day_end(day)))
            energy = float(power[slots].sum()) * site.slot_s / HOUR_S
            days.append(DayForecast(day, energy, 0.7 * energy, 1.25 * energy))
        return Forecast(
            outlook.start,
            outlook.end,
            outlook.slot_s,
            now,
            outlook.basis,
            power,
            0.5 * power,
            1.4 * power,
            tuple(days),
        )

    def state(self) -> Arrays:
        return {"version": np.array(0), "gain": np.array(self._gain)}

    def restore(self, arrays: Arrays) -> None:
        if arrays.get("version") != 0 or "gain" not in arrays:
            raise ValueError("the stored model is of another version")
        self._gain = float(arrays["gain"])
