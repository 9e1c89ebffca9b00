from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hems_pv.core.errors import StorageError
from hems_pv.core.series import History, Span
from hems_pv.core.site import DAY_S, HOUR_S, iso_utc
from hems_pv.daemon.backfill import BackfillResult, chunks, fill_weather
from hems_pv.history.ring import RingBuffer
from tests.support.sites import MUNICH, at
from tests.support.weather import CONTACT, NOW, configure, hour_mean, level, scripted_server

TODAY = NOW // DAY_S * DAY_S
HOURLY = replace(MUNICH, slot_minutes=60)


class Home:
    """A ring with an hour of power on each of some days, and a service that has their weather."""

    def __init__(self, folder, server, ring):
        self.folder, self.server, self.ring = folder, server, ring
        server.source, server.observed = level(ghi=300), level(ghi=200)

    def measured(self, *days_ago, last_day=TODAY):
        for days in days_ago:
            start = last_day - days * DAY_S + 11 * HOUR_S
            self.ring.add_imported(History.of(start, HOUR_S, np.ones(1)), overwrite=False)

    def fill(self, now=NOW, weather=(), **options):
        config, site = configure(self.folder, self.server.url, HOURLY, **dict(weather))
        return fill_weather(config, site, self.ring, now, **options)

    def streams(self, days_ago):
        start = TODAY - days_ago * DAY_S + 11 * HOUR_S
        history = self.ring.read(start, start + HOUR_S)
        tables = (history.weather_day_ahead, history.weather_latest)
        return [round(hour_mean(table, "ghi", start)) for table in tables]

    def fail(self, answer, *services):
        self.server.script = lambda request: answer if request.service in services else None

    def lack(self, *services):
        def nulls(request):
            reply = self.server.normal(request)
            if request.service in services:
                reply["hourly"] = {"time": reply["hourly"]["time"]}
            return 200, reply

        self.server.script = nulls


@pytest.fixture
def home(tmp_path):
    with ExitStack() as stack:
        server = stack.enter_context(scripted_server())
        yield Home(tmp_path, server, stack.enter_context(RingBuffer.open(tmp_path, HOURLY, 3660)))


ALL = ("previous-runs", "historical", "archive")


def test_previous_runs_give_both_streams_and_cause_a_retrain(home):
    home.measured(1, 3)
    revision = home.ring.revision
    assert home.fill() == BackfillResult(2, 0)
    assert home.server.services == ["previous-runs"]
    assert home.streams(3) == [300, 200]
    assert home.ring.revision == revision + 1
    assert home.fill() == BackfillResult(0, 0)
    assert (len(home.server.requests), home.ring.revision) == (1, revision + 1)


def test_the_last_hour_of_yesterday_is_filled_and_today_is_left(home):
    home.ring.add_imported(History.of(TODAY - HOUR_S, HOUR_S, np.ones(3)), overwrite=False)
    assert home.fill() == BackfillResult(1, 0)
    assert home.server.requests[0].query["end_date"] == "2026-06-10"


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("failure", ["nulls", 400, 503])
def test_the_services_are_asked_in_order(home, count, failure):
    home.measured(10)
    home.lack(*ALL[:count]) if failure == "nulls" else home.fail((failure, b""), *ALL[:count])
    assert home.fill(weather={"models": ["best_match"]}) == BackfillResult(1, 0)
    assert home.server.services == list(ALL[: count + 1])
    assert home.streams(10) == [200, 200]


@pytest.mark.parametrize(("year", "service"), [(2023, "historical"), (2016, "archive")])
def test_a_service_is_not_asked_for_the_years_before_it_began(home, year, service):
    home.measured(0, last_day=at(f"{year}-06-01T00:00Z"))
    assert home.fill() == BackfillResult(1, 0)
    assert home.server.services == [service]


def test_weather_that_is_there_is_kept(home):
    home.measured(1, 2, 3)
    start = TODAY - 2 * DAY_S
    own = level(ghi=77)(start, start + DAY_S)
    home.ring.add_weather(own, own)
    assert home.fill() == BackfillResult(2, 0)
    assert home.streams(2) == [77, 77]


def test_chunks_go_newest_first_with_progress(home):
    home.measured(1, 100, 200)
    steps = []
    assert home.fill(progress=lambda *step: steps.append(step)) == BackfillResult(3, 0)
    dates = [request.query["start_date"] for request in home.server.requests]
    assert dates == ["2026-06-09", "2026-03-02", "2025-11-22"]
    assert steps == [(0, 3), (1, 3), (2, 3), (3, 3)]


def test_a_cap_on_requests_spreads_the_work_over_runs(home):
    home.measured(1, 100, 200)
    assert home.fill(max_requests=2) == BackfillResult(2, 1)
    assert home.fill(NOW + HOUR_S, max_requests=2) == BackfillResult(1, 0)
    assert len(home.server.requests) == 3


def test_one_run_stays_under_the_limit_of_a_minute(home):
    home.measured(*(day for first in range(1, 800, 46) for day in (first, first + 44)))
    home.server.script = lambda _: (200, {"hourly": {"time": [TODAY]}})
    home.fill(weather={"models": list("abcdef")})

    def calls(query):
        days = (at(query["end_date"] + "T00:00Z") - at(query["start_date"] + "T00:00Z")) / DAY_S + 1
        variables = len(query["hourly"].split(",")) * len(query.get("models", "").split(","))
        return max(1, variables / 10 * max(1, days / 14))

    assert 400 < sum(calls(request.query) for request in home.server.requests) <= 600


def test_a_rate_limit_stops_the_run_and_it_resumes_where_it_stopped(home):
    home.measured(1, 100, 200)
    home.server.script = lambda _: (429, b"") if len(home.server.requests) == 2 else None
    result = home.fill()
    assert (result.filled_slots, result.missing_slots) == (1, 2) and "429" in result.problem
    assert home.fill(NOW + HOUR_S - 1) == BackfillResult(0, 2, result.problem)
    assert home.fill(NOW + HOUR_S) == BackfillResult(2, 0)
    assert home.server.services == ["previous-runs"] * 4


def test_while_all_are_down_it_backs_off_but_a_person_need_not_wait(home):
    home.measured(1, 100, 200)
    home.fail((503, b""), *ALL)
    for now in range(NOW, NOW + 12 * HOUR_S, 600):
        assert "503" in home.fill(now).problem
    assert home.server.services == list(ALL) * 4
    home.fail(None)
    assert home.fill(now, force=True) == BackfillResult(3, 0)


@pytest.mark.parametrize(("days_ago", "again_s"), [(2, DAY_S), (30, 90 * DAY_S)])
def test_what_no_service_has_is_not_asked_for_again_soon(home, days_ago, again_s):
    home.measured(days_ago)
    home.lack(*ALL)
    assert home.fill() == home.fill(NOW + again_s - 1) == BackfillResult(0, 1)
    assert home.server.services == list(ALL)
    home.lack()
    assert home.fill(NOW + again_s) == BackfillResult(1, 0)


def test_a_back_off_from_a_wrong_clock_does_not_block(home):
    home.measured(5)
    home.fail((503, b""), *ALL)
    assert home.fill(NOW + 3650 * DAY_S).problem
    home.fail(None)
    assert home.fill(30) == BackfillResult(0, 0)
    assert home.fill() == BackfillResult(1, 0)


def test_a_disk_that_fails_is_a_problem_not_a_crash(home, monkeypatch):
    def refuse(*_args, **_options):
        raise StorageError("the disk is full")

    home.measured(1, 100)
    monkeypatch.setattr(home.ring, "add_weather", refuse)
    assert home.fill() == BackfillResult(0, 2, "the disk is full")
    home.fill(NOW + 60)
    assert len(home.server.requests) == 1


@pytest.mark.parametrize("provider", ["none", "met-norway"])
def test_providers_without_a_past_call_nobody(home, provider):
    home.measured(1)
    assert home.fill(weather={"provider": provider, "contact": CONTACT}) == BackfillResult(0, 1)
    assert not home.server.requests


def test_the_file_provider_has_a_past_of_its_own(home):
    home.measured(30, 400)
    path = home.folder / "weather.csv"
    start = TODAY - 30 * DAY_S + 11 * HOUR_S
    path.write_text(f"time,ghi\n{iso_utc(start)},123\n{iso_utc(start + HOUR_S)},456\n")
    assert home.fill(weather={"provider": "file", "path": path}) == BackfillResult(1, 1)
    assert home.streams(30) == [123, 123]


@given(st.sets(st.integers(0, 10_000)))
def test_chunks_are_short_apart_and_cover_every_gap(marks):
    edges = [hour * HOUR_S for hour in sorted(marks)]
    gaps = [Span(start, end, HOUR_S) for start, end in list(pairwise(edges))[::2]]
    periods = chunks(gaps)
    assert all(0 < period.end - period.start <= 45 * DAY_S for period in periods)
    assert all(older.end <= newer.start for newer, older in pairwise(periods))
    assert {t for gap in gaps for t in gap.times} <= {t for p in periods for t in p.times}
