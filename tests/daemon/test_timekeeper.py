import pytest

from hems_pv.core.site import DAY_S
from hems_pv.daemon.clock import SimulatedClock, SystemClock
from hems_pv.daemon.jobs import Alarm
from hems_pv.daemon.timekeeper import PATIENCE_S, Timekeeper
from tests.support.sites import at

NOW = at("2026-06-01T10:00Z")
JUMPS = [-400 * DAY_S, -3 * 3600, 3 * 3600, 4000 * DAY_S]


def keeper(error_s=0, time_service=True, newest_stored=NOW - 8 * DAY_S):
    clock = SimulatedClock(NOW)
    clock.error_s, clock.has_time_service = error_s, time_service
    time = Timekeeper(clock, newest_stored)
    time.update()
    return clock, time


@pytest.mark.parametrize("jump_s", JUMPS)
def test_a_confirmed_time_ignores_an_unconfirmed_jump(jump_s):
    clock, time = keeper()
    clock.error_s = jump_s
    clock.advance(2 * PATIENCE_S)
    assert not time.update()
    assert (time.now, time.trusted) == (clock.true_time, True)
    assert time.health().state == "degraded"


@pytest.mark.parametrize("jump_s", JUMPS)
def test_without_a_time_service_a_jump_is_distrusted_until_it_is_undone(jump_s):
    clock, time = keeper(time_service=False)
    assert time.trusted
    clock.error_s = jump_s
    time.update()
    assert not time.trusted
    clock.error_s = 0
    time.update()
    assert (time.now, time.trusted) == (NOW, True)


@pytest.mark.parametrize("time_service", [True, False])
def test_a_time_before_the_newest_slot_is_never_trusted(time_service):
    clock, time = keeper(-30 * DAY_S, time_service)
    clock.advance(2 * PATIENCE_S)
    time.update()
    assert not time.trusted
    assert not time.believable


def test_a_web_server_confirms_a_clock_but_does_not_set_it():
    clock, time = keeper(error_s=1)
    time.witness(NOW + DAY_S, clock.monotonic())
    time.update()
    assert (time.now, time.trusted) == (NOW + 1, False)
    time.witness(NOW, clock.monotonic())
    time.update()
    assert time.trusted


def test_a_believable_clock_that_nothing_confirms_is_accepted_in_the_end():
    clock, time = keeper(error_s=1)
    clock.advance(PATIENCE_S)
    time.update()
    assert time.trusted


def test_a_confirmed_clock_overrules_slots_stored_in_the_future():
    _, time = keeper(newest_stored=NOW + 900 * DAY_S)
    assert time.trusted
    assert time.believable


def test_the_system_clock_answers():
    clock = SystemClock()
    assert clock.monotonic() <= clock.monotonic()
    assert clock.wall() > at("2025-01-01T00:00Z")


def test_an_alarm_rings_once_however_late():
    alarm = Alarm(minute="2-59/15")
    offsets = [0, 60, 120, 121, 1019, 5 * DAY_S, 5 * DAY_S + 1]
    assert [s for s in offsets if alarm.rings(NOW + s)] == [0, 120, 5 * DAY_S]
