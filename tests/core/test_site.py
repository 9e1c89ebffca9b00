from dataclasses import replace
from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.sites import ADELAIDE, ALL_SITES, KATHMANDU, MUNICH, SANTIAGO, at


@pytest.mark.parametrize(
    ("site", "day", "start", "hours"),
    [
        (MUNICH, date(2026, 3, 29), "2026-03-28T23:00Z", 23),
        (MUNICH, date(2026, 10, 25), "2026-10-24T22:00Z", 25),
        (ADELAIDE, date(2026, 4, 5), "2026-04-04T13:30Z", 25),
        (KATHMANDU, date(2026, 6, 1), "2026-05-31T18:15Z", 24),
        (SANTIAGO, date(2026, 9, 6), "2026-09-06T04:00Z", 23),  # this day has no 00:00
    ],
)
def test_local_days(site, day, start, hours):
    assert site.day_start(day) == at(start)
    assert site.day_end(day) - site.day_start(day) == hours * 3600


@given(st.sampled_from(ALL_SITES), st.sampled_from([15, 30, 60]), st.integers(10**9, 22 * 10**8))
def test_every_slot_belongs_to_exactly_one_day(site, minutes, moment):
    site = replace(site, slot_minutes=minutes)
    slot = site.slot_start(moment)
    (day,) = site.days(slot, slot + site.slot_s)
    assert site.day_start(day) <= slot <= moment < site.day_end(day)
    assert site.days(site.day_start(day), site.day_end(day)) == [day]
