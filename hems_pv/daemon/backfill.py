"""Fetches past weather for the slots that have power and none: after imports and downtime."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path
from typing import Literal

from hems_pv.config import Config
from hems_pv.core.errors import StorageError
from hems_pv.core.series import Span, Table
from hems_pv.core.site import DAY_S, HOUR_S, Site
from hems_pv.history.ring import RingBuffer
from hems_pv.weather import resample
from hems_pv.weather.errors import WeatherError
from hems_pv.weather.provider import Archive, load_providers
from hems_pv.weather.schedule import Record, Schedule, fingerprint, load_record, save_record

_CHUNK_S = 45 * DAY_S  # keeps a reply, and the memory to parse it, small
_BACK_OFF_S = (900, 2 * HOUR_S, 4 * HOUR_S, 6 * HOUR_S)
_LATE_S = 7 * DAY_S  # an archive may get a day this much later
_ASK_AGAIN_RECENT_S = DAY_S
_ASK_AGAIN_OLD_S = 90 * DAY_S
# These say that a service lacks the period or the route, not that it is down.
_LACKING = (HTTPStatus.BAD_REQUEST, HTTPStatus.NOT_FOUND)


@dataclass(frozen=True)
class BackfillResult:
    """Counts of slots with measured power, before the current UTC day."""

    filled_slots: int
    missing_slots: int
    problem: str | None = None


class _Absence(Record):
    """A period that every service was asked for, without filling all of it."""

    start: int
    end: int
    asked: float

    def holds(self, now: float) -> bool:
        recent = self.asked - self.end < _LATE_S
        return abs(now - self.asked) < (_ASK_AGAIN_RECENT_S if recent else _ASK_AGAIN_OLD_S)


class _Memory(Record):
    format: Literal[1] = 1
    settings: str
    schedule: Schedule
    absences: tuple[_Absence, ...] = ()


def fill_weather(
    config: Config,
    site: Site,
    ring: RingBuffer,
    now: float,
    progress: Callable[[int, int], None] | None = None,
    max_requests: int | None = None,
    *,
    force: bool = False,
) -> BackfillResult:
    """Fill what can be filled, newest first. The ring is the record of how far it got.

    `force` is for a person who is waiting: it ignores the back-off and the known absences.
    Failures are neither raised nor logged; `problem` has them, also during a back-off.
    """
    archives = [a for p in load_providers(config.weather, site) for a in p.archives()]
    run = _Run(site, ring, archives, max_requests)
    path = config.storage.directory / "weather-backfill.json"
    gaps: list[Span] = []
    try:
        # Today belongs to the forecast service: the others refuse dates beyond it.
        gaps = ring.missing_weather(0, int(now // DAY_S) * DAY_S)
        if gaps and archives:
            settings = fingerprint(config.weather, site)
            memory = None if force else load_record(path, _Memory)
            if memory is None or memory.settings != settings:
                memory = _Memory(settings=settings, schedule=Schedule())
            problem = _fill_if_due(run, gaps, memory, path, now, progress)
        else:
            problem = None
        if run.filled:
            ring.touch()
    except StorageError as error:
        problem = str(error)
    return BackfillResult(run.filled, _count(gaps) - run.filled, problem)


def _fill_if_due(
    run: "_Run",
    gaps: Sequence[Span],
    memory: _Memory,
    path: Path,
    now: float,
    progress: Callable[[int, int], None] | None,
) -> str | None:
    absences = [absence for absence in memory.absences if absence.holds(now)]
    todo = chunks(_outside(gaps, absences))
    if not todo or not memory.schedule.due(now):
        return memory.schedule.problem if todo else None

    def remember(schedule: Schedule) -> None:
        with suppress(OSError):  # then the ring cannot be written either, and that is reported
            save_record(
                path, _Memory(settings=memory.settings, schedule=schedule, absences=absences)
            )

    schedule = memory.schedule.calling(now, _BACK_OFF_S)
    remember(schedule)
    for done, chunk in enumerate(todo):
        if progress:
            progress(done, len(todo))
        if absent := run.fill(chunk):
            absences.append(_Absence(start=absent.start, end=absent.end, asked=now))
        if run.stopped:
            break
    if progress and not run.stopped:
        progress(len(todo), len(todo))
    if run.error is None:
        remember(schedule.succeeded(0))
        return None
    remember(schedule.failed(str(run.error), run.error.wait_s))
    return str(run.error)


def _count(gaps: Sequence[Span]) -> int:
    return sum(len(gap) for gap in gaps)


def _outside(gaps: Sequence[Span], absences: Sequence[_Absence]) -> list[Span]:
    rest = list(gaps)
    for absence in absences:
        rest = [
            Span(start, end, gap.slot_s)
            for gap in rest
            for start, end in (
                (gap.start, min(gap.end, absence.start)),
                (max(gap.start, absence.end), gap.end),
            )
            if end > start
        ]
    return rest


def chunks(gaps: Sequence[Span]) -> list[Span]:
    """Few periods of bounded length that cover the gaps, newest first."""
    result: list[Span] = []
    for gap in reversed(gaps):
        end = gap.end
        while end > gap.start:
            joins = result and end > result[-1].end - _CHUNK_S
            top = result.pop().end if joins else end
            end = max(gap.start, top - _CHUNK_S)
            result.append(Span(end, top, gap.slot_s))
    return result


class _Run:
    """One pass over the chunks, within the services' limits."""

    def __init__(
        self, site: Site, ring: RingBuffer, archives: Sequence[Archive], max_requests: int | None
    ) -> None:
        self._site = site
        self._ring = ring
        self._archives = archives
        self._requests_left = max_requests
        self._allowance = 1.0
        self._down: dict[str, WeatherError] = {}
        self.filled = 0
        self.stopped = False
        self.error: WeatherError | None = None

    def fill(self, chunk: Span) -> Span | None:
        """Ask each service for what the ones before left open. Returns what none of them has."""
        gaps = self._ring.missing_weather(chunk.start, chunk.end)
        errors: list[WeatherError] = []
        answered = False
        for archive in self._archives:
            if not gaps or gaps[-1].end <= archive.first:
                continue
            span = Span(max(gaps[0].start, archive.first), gaps[-1].end, chunk.slot_s)
            if archive.name in self._down:
                errors.append(self._down[archive.name])
                continue
            if not self._afford(archive.cost(span)):
                break
            try:
                self._store(archive, span)
            except WeatherError as error:
                errors.append(error)
                if error.status == HTTPStatus.TOO_MANY_REQUESTS:
                    # The limit is shared, and the better service is worth waiting for.
                    self.error, self.stopped = error, True
                    return None
                if error.status not in _LACKING:
                    self._down[archive.name] = error
                continue
            answered = True
            before, gaps = _count(gaps), self._ring.missing_weather(chunk.start, chunk.end)
            self.filled += before - _count(gaps)
        if not gaps:
            return None
        if errors and (not answered or any(e.status not in _LACKING for e in errors)):
            self.error = errors[0]
            self.stopped = self.stopped or not answered
            return None
        return None if self.stopped else Span(gaps[0].start, gaps[-1].end, chunk.slot_s)

    def _afford(self, cost: float) -> bool:
        self._allowance -= cost
        if self._requests_left is not None:
            self._requests_left -= 1
        self.stopped = self._allowance < 0 or (self._requests_left or 0) < 0
        return not self.stopped

    def _store(self, archive: Archive, span: Span) -> None:
        past = archive.fetch(span)

        def on_slots(weather: Table | None) -> Table | None:
            if weather is None or not weather.columns:
                return None
            return resample.to_slots(weather, self._site.slot_s).window(span.start, span.end)

        day_ahead, latest = on_slots(past.day_ahead), on_slots(past.latest)
        if day_ahead is not None or latest is not None:
            self._ring.add_weather(day_ahead, latest, replace=False)
