"""Replays a history day by day through the daemon's own forecaster.

Every forecast is made from `_Past.before`, which is the only way to the measurements.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Literal, Protocol

import numpy as np

from hems_pv.core.forecast import HORIZON_DAYS, Contribution, DayForecast
from hems_pv.core.series import Floats, History, Span, Table, cut
from hems_pv.core.site import DAY_S, HOUR_S, Site
from hems_pv.forecast.engine import RECENT_DAYS, Forecaster, Outlook

# The longest lead that stays inside the horizon from the last slot of a day.
MAX_LEAD_S = (HORIZON_DAYS - 2) * DAY_S
# The blend knows a plugin only by its record, so plugins start this long before the first day.
_WARM_UP_DAYS = 60


class Learner(Protocol):
    """A plugin, as the backtest sees it."""

    @property
    def name(self) -> str: ...

    @property
    def role(self) -> Literal["weather", "history", "intraday"]: ...

    def train(self, history: History) -> None: ...

    def contribute(self, recent: History, weather: Table | None, span: Span) -> Floats:
        """The day-ahead forecast over `span`, at whose start `recent` ends."""

    def ahead(self, recent: History, first: int) -> Floats:
        """For each slot boundary from `first` to `recent.end`, the next hour's slots."""


@dataclass(frozen=True)
class Plan:
    """Which days to forecast, both included. `lead_slots` is None for day-ahead, and 1 for
    the slot that follows the last one measured."""

    first: date
    last: date
    retrain_days: int = 1
    lead_slots: int | None = None


@dataclass(frozen=True)
class Replay:
    """`slots` has `power_w`, and `p10_w` and `p90_w` where the model has bands of its own."""

    slots: Table
    days: tuple[DayForecast, ...] = ()  # as issued at each day's start
    stand_in_share: float = 0.0  # of daylight slots, where a learner alone had no value


class _Past:
    """The history, and the forecasts recorded so far, as they were known at some moment."""

    def __init__(self, site: Site, history: History, end: int) -> None:
        measured = np.flatnonzero(np.isfinite(history.power_w))
        self._site = site
        self._first = history.start + int(measured[0]) * site.slot_s if len(measured) else end
        self._history = history
        self._records: dict[str, Floats] = {}

    def before(self, end: int, start: int | None = None) -> History:
        start = min(self._first, end) if start is None else start
        whole = self._history
        records = Table(whole.start, whole.end, whole.slot_s, self._records)
        return replace(whole, forecasts=records).window(start, end)

    def recent(self, day: date, end: int) -> History:
        return self.before(end, self._site.day_start(day - timedelta(days=RECENT_DAYS)))

    def weather(self, start: int, end: int) -> Table | None:
        table = self._history.weather_day_ahead.window(start, end)
        return table if any(table.has(name) for name in table.columns) else None

    def record(self, name: str, start: int, values: Floats) -> None:
        if name not in self._records:
            self._records[name] = np.full(len(self._history), np.nan, dtype=np.float32)
        _paste(self._records[name], self._history.index(start), values)


def _paste(target: Floats, offset: int, values: Floats) -> None:
    first, last = max(offset, 0), min(offset + len(values), len(target))
    if last > first:
        target[first:last] = values[first - offset : last - offset]


class _Run:
    """One model's way through the days. With `alone`, that learner's forecast is the result,
    and the forecaster stands in where it has none."""

    def __init__(
        self,
        site: Site,
        history: History,
        plan: Plan,
        model: str | Learner,
        plugins: Sequence[Learner],
    ) -> None:
        self.site, self.plan = site, plan
        self.span = Span(site.day_start(plan.first), site.day_end(plan.last), site.slot_s)
        self.past = _Past(site, history, self.span.end)
        self.alone = None if isinstance(model, str) else model
        self.learners = list(plugins) if self.alone is None else [self.alone]
        self.forecaster = Forecaster(site, model if isinstance(model, str) else "persistence")
        names = ("power_w", "p10_w", "p90_w") if model == "default" else ("power_w",)
        self.columns: dict[str, Floats] = {name: np.full(len(self.span), np.nan) for name in names}
        self.own = np.full(len(self.span), np.nan)
        self.days: list[DayForecast] = []

    def train(self, day: date) -> None:
        history = self.past.before(self.site.day_start(day))
        self.forecaster.train(history)
        for learner in self.learners:
            learner.train(history)

    def play(self, day: date) -> None:
        site, lead = self.site, self.plan.lead_slots
        today = Span(site.day_start(day), site.day_end(day), site.slot_s)
        horizon = replace(today, end=site.day_start(day + timedelta(days=HORIZON_DAYS)))
        recent = self.past.recent(day, today.start)
        # A folder's weather for tomorrow was issued later than now, so only a lead that
        # reaches into a day gets that day's weather.
        reach = site.local_date(today.end - 1 + ((lead or 1) - 1) * site.slot_s)
        weather = self.past.weather(today.start, site.day_end(reach))
        if weather is not None:
            weather = weather.window(horizon.start, horizon.end)
        extra = [
            Contribution(one.name, one.role, one.contribute(recent, weather, horizon))
            for one in self.learners
            if one.role != "intraday" or (one is self.alone and lead is None)
        ]
        outlook = self.forecaster.day_ahead(recent, weather, day, extra=extra)
        if outlook is None:
            return
        for name, values in outlook.records.columns.items():
            self.past.record(name, today.start, values[: len(today)])
        if self.alone is not None and extra:
            shift = (lead or 1) - 1
            own = extra[0].power_w[shift : shift + len(today)]
            _paste(self.own, self.span.index(today.start) + shift, own)
        forecast = self.forecaster.issue(outlook, recent, today.start)
        if day >= self.plan.first:
            self.days.append(forecast.days[0])
        if lead is not None:
            self._play_slots(day, outlook, lead)
            return
        for name, column in self.columns.items():
            _paste(column, self.span.index(today.start), getattr(forecast, name)[: len(today)])

    def _play_slots(self, day: date, outlook: Outlook, lead: int) -> None:
        """Issue a forecast at each of the day's slot boundaries, and keep one slot of each."""
        slot_s, start, end = self.site.slot_s, outlook.start, self.site.day_end(day)
        # Row n of a learner's answer uses only what was measured before boundary n.
        ahead = {
            one.name: one.ahead(self.past.recent(day, end - slot_s), start)
            for one in self.learners
            if one.role == "intraday"
        }
        for name, rows in ahead.items():
            self.past.record(name, start, rows[:, 0])
            if self.alone is not None and lead <= rows.shape[1]:
                _paste(self.own, self.span.index(start) + lead - 1, rows[:, lead - 1])
        for origin, now in enumerate(range(start, end, slot_s)):
            target = origin + lead - 1
            position = self.span.index(start) + target
            if not 0 <= position < len(self.span):
                continue
            extra = [
                Contribution(name, "intraday", cut(rows[origin], -origin, len(outlook)))
                for name, rows in ahead.items()
            ]
            forecast = self.forecaster.issue(outlook, self.past.recent(day, now), now, extra)
            for name, column in self.columns.items():
                column[position] = getattr(forecast, name)[target]

    def result(self) -> Replay:
        span, share = self.span, 0.0
        if self.alone is not None:
            stand_in, missing = self.columns["power_w"], np.isnan(self.own)
            share = float(missing[stand_in > 0].mean()) if (stand_in > 0).any() else 0.0
            self.columns["power_w"] = np.where(missing, stand_in, self.own)
        slots = Table(span.start, span.end, span.slot_s, self.columns)
        return Replay(slots, tuple(self.days) if "p10_w" in self.columns else (), share)


def replay(
    site: Site,
    history: History,
    plan: Plan,
    model: str | Learner = "default",
    plugins: Sequence[Learner] = (),
    progress: Callable[[int, int], None] | None = None,
) -> Replay:
    """Forecast every slot of the plan's days; NaN where the forecaster knows nothing yet."""
    run = _Run(site, history, plan, model, plugins)
    # With a lead, a day's first slots are forecast on the days before.
    early = -(-((plan.lead_slots or 1) - 1) * site.slot_s // (DAY_S - HOUR_S))
    offsets = range(-early - (_WARM_UP_DAYS if plugins else 0), (plan.last - plan.first).days + 1)
    for done, offset in enumerate(offsets, 1):
        day = plan.first + timedelta(days=offset)
        if done == 1 or offset % plan.retrain_days == 0:
            run.train(day)
        run.play(day)
        if progress:
            progress(done, len(offsets))
    return run.result()
