from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np
import pytest

from hems_pv.core.series import History, Span, Table
from hems_pv.plugins.api import NotEnoughData
from hems_pv.plugins.learners.cluster import snowed_under
from hems_pv.plugins.registry import load_learner, load_runner
from hems_pv.plugins.runner import make_slots
from tests.support.plugins import HOURLY_MUNICH, only_columns, rmse, roof_history, split_at
from tests.support.sites import ADELAIDE, MUNICH, TROMSO

NAMES = ("mlp", "cluster", "automaton", "ftdnn", "dtdnn")
SITE = HOURLY_MUNICH
DAY_S = 86400


@pytest.fixture(autouse=True)
def cluster_needs_its_extra(request):
    if "cluster" in request.node.name:
        pytest.importorskip("sklearn")


@cache
def trained(name, site=SITE):
    runner = load_runner(name, site)
    return runner, runner.train(split_at(site, roof_history(site, 40, days_after=20))[0])


@pytest.mark.parametrize(("name", "ratio"), [("mlp", 0.8), ("cluster", 0.8), ("automaton", 0.95)])
def test_day_ahead_learners_beat_persistence(name, ratio):
    runner, state = trained(name)
    history = roof_history(SITE, 40, days_after=20)
    past, weather, span = split_at(SITE, history)
    days = [Span(start, start + DAY_S, 3600) for start in range(span.start, span.end, DAY_S)]
    forecast = np.concatenate([runner.day_ahead(state, history, weather, day) for day in days])
    actual, yesterday = history.power_w[len(past) :], history.power_w[len(past) - 24 : -24]
    assert rmse(forecast, actual) < ratio * rmse(yesterday, actual)


@pytest.mark.parametrize("name", ["ftdnn", "dtdnn"])
def test_time_delay_networks_beat_the_last_value_and_never_see_the_future(name):
    runner, state = trained(name, MUNICH)
    history = roof_history(MUNICH, 40, days_after=20)
    first = split_at(MUNICH, history)[2].start
    recent = history.window(history.start, first + 3 * DAY_S)
    rows, start = runner.ahead(state, recent, first), history.index(first)
    last = history.power_w[start - 1 :][: len(rows)]
    actual = history.power_w[start + 3 :][: len(rows)]
    assert rmse(rows[:, 3], actual) < 0.9 * rmse(last, actual)

    noon = 48
    dimmed = recent.power_w * np.where(np.arange(len(recent)) < start + noon, 1, 0.2)
    changed = runner.ahead(state, replace(recent, power_w=dimmed), first)
    assert np.array_equal(changed[: noon + 1], rows[: noon + 1])
    assert changed[noon + 2, 0] < 0.7 * rows[noon + 2, 0]


@pytest.mark.parametrize("name", NAMES)
def test_training_is_seeded_and_weather_it_should_not_use_changes_nothing(name):
    runner, first = trained(name)
    past = split_at(SITE, roof_history(SITE, 40, days_after=20))[0]
    if name != "cluster":
        no_irradiance = "cloud_cover", "relative_humidity", "temp_air", "precipitation"
        past = only_columns(past, *no_irradiance)
    second = runner.train(past)
    assert first.state.keys() == second.state.keys()
    assert all(np.array_equal(first.state[key], second.state[key]) for key in first.state)


@pytest.mark.parametrize("name", NAMES)
def test_a_young_history_is_waited_out(name):
    history = roof_history(SITE, 40, days_after=20)
    with pytest.raises(NotEnoughData, match=r"needs \d+ days .* has 3"):
        load_runner(name, SITE).train(history.window(history.start, history.start + 3 * DAY_S))


@pytest.mark.parametrize("name", ["mlp", "cluster"])
def test_learners_from_weather_wait_for_weather(name):
    runner, state = trained(name)
    past, _, span = split_at(SITE, roof_history(SITE, 40, days_after=20))
    with pytest.raises(NotEnoughData, match="weather"):
        runner.train(only_columns(past))
    with pytest.raises(NotEnoughData, match="weather"):
        runner.day_ahead(state, past, None, span)


@pytest.mark.parametrize("name", ["mlp", "cluster"])
def test_a_forecast_of_cloud_alone_for_one_day_serves_that_day(name):
    runner, state = trained(name)
    past, _, span = split_at(SITE, roof_history(SITE, 40, days_after=20))

    def forecast(percent):
        cloud = Table(span.start, span.start + DAY_S, 3600, {"cloud_cover": np.full(24, percent)})
        return runner.day_ahead(state, past, cloud, span)

    clear, overcast = forecast(0.0), forecast(100.0)
    assert overcast[:24].sum() < 0.8 * clear[:24].sum()
    assert np.isnan(clear[36])


@pytest.mark.parametrize("name", NAMES)
def test_midnight_sun_a_half_hour_zone_and_gaps_still_give_a_whole_forecast(name, caplog):
    site = replace(TROMSO, timezone=ADELAIDE.timezone, slot_minutes=30)
    today = date(2025, 6, 21)
    history = roof_history(site, 18, today, days_after=1)
    past, weather, span = split_at(site, history, today)
    lost = np.random.default_rng(3).random(len(past)) < 0.03
    past = replace(past, power_w=np.where(lost | (past.power_w == 0), np.nan, past.power_w))
    learner = load_learner(name, site)
    learner.train(past)
    forecast = learner.contribute(past, weather, span)
    assert not caplog.text
    assert 0.3 < forecast.sum() / history.power_w[len(past) :].sum() < 3


def test_the_mlps_irradiance_takes_over_from_the_cloud_formula_over_a_year():
    runner, young = trained("mlp")
    weather = split_at(SITE, roof_history(SITE, 40, days_after=20))[1]
    formula, learned = (
        runner.irradiance(replace(young, state=young.state | {"trust": trust}), weather)
        for trust in (0, 1)
    )
    true = weather.column("ghi")
    assert np.abs(learned - true).sum() < 0.2 * true.sum()
    assert rmse(learned, formula) > 10
    expected = formula + 40 / 365 * (learned - formula)
    assert runner.irradiance(young, weather) == pytest.approx(expected)


def test_the_snow_filter_needs_light_no_output_and_recent_snow():
    start, length = SITE.day_start(date(2025, 1, 1)), 24 * 10
    power_w, ghi, snowfall = np.full(length, 1000.0), np.full(length, 300.0), np.zeros(length)
    snowfall[30] = 4
    before_snow, covered, dim, long_after = 12, 60, 84, 228
    power_w[[before_snow, covered, dim, long_after]] = 0
    ghi[dim] = 100
    frost = {"precipitation": snowfall, "temp_air": np.full(length, -3.0)}
    for columns in ({"snowfall": snowfall}, frost):
        weather = Table(start, start + length * 3600, 3600, columns)
        slots = make_slots(SITE, History.of(start, 3600, power_w, weather=weather), weather.end)
        assert np.flatnonzero(snowed_under(slots, ghi)).tolist() == [covered]
