"""The one way to a forecast, for the daemon and the backtest alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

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
from hems_pv.core.series import Arrays, Floats, History, Mask, Span, Table, cut
from hems_pv.core.site import HOUR_S, Site
from hems_pv.core.status import RoofFace
from hems_pv.forecast import stored
from hems_pv.forecast.default import blend, intraday, members, model

RECENT_DAYS = model.RECENT_DAYS
# Raise it whenever a stored array changes its meaning.
_VERSION = 1
# The model's own two forecasts are recorded, because plugins are weighed against them.
_OWN = {"weather": "from_weather", "history": "from_history"}
# How much wider the bands get with each day. Assumed: no benchmark has forecasts that long.
_WIDER_PER_DAY = {"weather": 0.12, "history": 0.04}
_BRIGHTEST_INDEX = 1.3
_FACES_AFTER_H = 100


@dataclass(frozen=True)
class Outlook(Span):
    """The day-ahead forecast, with all that `issue` needs to correct it."""

    basis: Basis
    power_w: Floats
    widths_w: Floats  # two rows: down to P10, and up to P90
    scale_w: Floats
    days: tuple[tuple[DayForecast, slice], ...]
    records: Table  # the columns to keep in `History.forecasts`
    past: Table  # `measured`, and the model's own forecast of it one slot ahead as `own`


def _bands(power_w: Floats, widths_w: Floats, ceiling_w: float) -> tuple[Floats, Floats]:
    high_w = np.maximum(np.minimum(power_w + widths_w[1], ceiling_w), power_w)
    return np.maximum(power_w - widths_w[0], 0), high_w


def _weigh(past: Table, recent: History, plugins: Sequence[Contribution]) -> Floats:
    records = recent.forecasts.window(past.start, past.end)
    columns = [records.column(plugin.name) for plugin in plugins]
    slot_h = past.slot_s / HOUR_S
    return blend.plugin_weights(past.column("measured"), past.column("own"), columns, slot_h)


class Forecaster:
    """Learns one roof. Until `train` or `restore`, it goes by the stated peak power."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.why_not = ""
        self.weights: Mapping[str, float] = {}
        self._model = model.Model.untrained(site)

    @property
    def roof(self) -> tuple[RoofFace, ...]:
        return self._model.roof.faces() if self._model.output_h >= _FACES_AFTER_H else ()

    def train(self, history: History) -> None:
        """Learn from all of it, afresh."""
        self._model = model.train(self.site, history)

    def day_ahead(
        self,
        recent: History,
        weather: Table | None,
        today: date,
        *,
        cached: bool = False,
        extra: Sequence[Contribution] = (),
    ) -> Outlook | None:
        """HORIZON_DAYS days, from the RECENT_DAYS before today and whatever weather there is.

        None while nothing can be known, and `why_not` then says so.
        """
        site = self.site
        if not model.can_predict(site, self._model):
            self.why_not = (
                "The roof's size is unknown until it has produced for two hours. "
                "Set site.peak_power_w to have a forecast at once."
            )
            return None
        self.why_not = ""
        dates = [today + timedelta(days=ahead) for ahead in range(HORIZON_DAYS)]
        empty = Table(site.day_start(today), site.day_end(dates[-1]), site.slot_s)
        coming = empty if weather is None else weather.window(empty.start, empty.end)
        guess = model.predict(site, self._model, recent, coming)
        now = guess.index(coming.start)
        ahead = slice(now, now + len(coming))
        known, scale_w = guess.known[ahead], guess.scale_w[ahead]
        slots = [
            slice(*(coming.index(edge(day)) for edge in (site.day_start, site.day_end)))
            for day in dates
        ]
        shares = [_share(known[day], scale_w[day]) for day in slots]
        basis: Basis = "history" if shares[0] < 0.5 else "cached-weather" if cached else "weather"

        measured_w = np.where(guess.curtailed, np.nan, guess.measured_w)[:now]
        columns, joined, widths, weights = {}, [], [], []
        for (role, name), own_w, widths_w in zip(
            _OWN.items(), guess.power_w, guess.widths_w, strict=True
        ):
            columns[name] = (
                own_w[ahead] if role == "history" else np.where(known, own_w[ahead], np.nan)
            )
            plugins = [one for one in extra if one.role == role]
            columns |= {one.name: one.power_w for one in plugins}
            record = recent.forecasts.window(guess.start, coming.start).column(name)
            past = Table(
                guess.start, coming.start, site.slot_s, {"measured": measured_w, "own": record}
            )
            share = _weigh(past, recent, plugins) if plugins else np.zeros(0)
            joined.append(
                blend.join(own_w[ahead], [one.power_w for one in plugins], share, scale_w)
            )
            weights.append(
                {one.name: float(part) for one, part in zip(plugins, share, strict=True)}
            )
            widths.append(widths_w[:, ahead].copy())
            for later, day in enumerate(slots):
                widths[-1][:, day] *= 1 + _WIDER_PER_DAY[role] * later
        self.weights = self._weights(basis, weights[basis == "history"])

        power_w = np.minimum(np.where(known, *joined), self._model.ceiling_w)
        widths_w = np.where(known, *widths)
        low_w, high_w = _bands(power_w, widths_w, self._model.ceiling_w)
        columns |= {PUBLISHED: power_w, PUBLISHED_P10: low_w, PUBLISHED_P90: high_w}
        days = tuple(
            (self._day(day, power_w[part], widths_w[:, part], share), part)
            for day, part, share in zip(dates, slots, shares, strict=True)
        )
        past_w = np.where(guess.known, *guess.power_w)[:now]
        error_w = intraday.errors(
            guess.measured_w[:now], guess.curtailed[:now], past_w, guess.scale_w[:now]
        )
        own_w = self._track(basis).intraday.next_slot_w(error_w, past_w, guess.scale_w[:now])
        past = Table(guess.start, coming.start, site.slot_s, {"measured": measured_w, "own": own_w})
        records = replace(coming, columns=columns)
        return Outlook(
            coming.start,
            coming.end,
            site.slot_s,
            basis,
            power_w,
            widths_w,
            scale_w,
            days,
            records,
            past,
        )

    def issue(
        self, outlook: Outlook, recent: History, now: int, extra: Sequence[Contribution] = ()
    ) -> Forecast:
        """The outlook, with the hours after `recent` corrected from what today has shown."""
        power_w, widths_w = outlook.power_w.copy(), outlook.widths_w.copy()
        closed = min(max(outlook.index(recent.end), 0), len(outlook))
        offset = recent.index(outlook.start)
        error_w = intraday.errors(
            cut(recent.power_w, offset, closed),
            cut(recent.curtailed, offset, closed, fill=False),
            power_w[:closed],
            outlook.scale_w[:closed],
        )
        if np.isfinite(error_w).any():
            corrector = self._track(outlook.basis).intraday
            change_w, narrowing = corrector.change_w(error_w, power_w, outlook.scale_w)
            coming = slice(closed, closed + len(change_w))
            most_w = np.maximum(_BRIGHTEST_INDEX * outlook.scale_w[coming], power_w[coming])
            power_w[coming] = np.clip(power_w[coming] + change_w, 0, most_w)
            widths_w[:, coming] *= narrowing
        if plugins := [one for one in extra if one.role == "intraday"]:
            weights = _weigh(outlook.past, recent, plugins)
            power_w = blend.join(
                power_w, [one.power_w for one in plugins], weights, outlook.scale_w
            )
        power_w = np.minimum(power_w, self._model.ceiling_w)
        low_w, high_w = _bands(power_w, widths_w, self._model.ceiling_w)
        days = tuple(_moved(day, self._energy_wh(power_w[part])) for day, part in outlook.days)
        return Forecast(
            outlook.start,
            outlook.end,
            outlook.slot_s,
            now,
            outlook.basis,
            power_w,
            low_w,
            high_w,
            days,
        )

    def state(self) -> Arrays:
        return {"made_for": self._made_for(), **stored.to_arrays(self._model, "model")}

    def restore(self, arrays: Arrays) -> None:
        """Raises ValueError for the state of another version or site, or a damaged one."""
        if not np.array_equal(arrays.get("made_for", ()), self._made_for()):
            raise ValueError("the stored model is of another version or site")
        self._model = stored.from_arrays(model.Model.untrained(self.site), arrays, "model")

    def _made_for(self) -> Floats:
        site = self.site
        return np.array(
            [_VERSION, site.latitude, site.longitude, site.slot_s, site.peak_power_w or 0]
        )

    def _track(self, basis: Basis) -> model.Track:
        return self._model.from_history if basis == "history" else self._model.from_weather

    def _weights(self, basis: Basis, plugins: Mapping[str, float]) -> dict[str, float]:
        names = members.FROM_HISTORY if basis == "history" else members.FROM_WEATHER
        own = self._track(basis).weights * (1 - sum(plugins.values()))
        return {**dict(zip(names, own.tolist(), strict=True)), **plugins}

    def _energy_wh(self, power_w: Floats) -> float:
        return float(power_w.sum()) * self.site.slot_s / HOUR_S

    def _day(self, day: date, power_w: Floats, widths_w: Floats, known: float) -> DayForecast:
        shares = self._track("weather" if known >= 0.5 else "history").bands.days
        down, up = (
            share * self._energy_wh(side)
            for share, side in zip(shares.tolist(), widths_w, strict=True)
        )
        energy_wh = self._energy_wh(power_w)
        return DayForecast(day, energy_wh, max(energy_wh - down, 0), energy_wh + up)


def _share(known: Mask, scale_w: Floats) -> float:
    """How much of a day's light has weather; in the polar night, how many of its slots."""
    return float(np.average(known, weights=scale_w if scale_w.any() else None))


def _moved(day: DayForecast, energy_wh: float) -> DayForecast:
    change = energy_wh - day.energy_wh
    low, high = min(max(day.p10_wh + change, 0), energy_wh), max(day.p90_wh + change, energy_wh)
    return DayForecast(day.date, energy_wh, low, high)
