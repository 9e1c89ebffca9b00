"""What a learner is shown, and what is accepted from it."""

import dataclasses
import io
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

from hems_pv.config.plugins import PluginsConfig
from hems_pv.core.forecast import PUBLISHED
from hems_pv.core.series import Flag
from hems_pv.plugins import api, wire
from hems_pv.plugins.runner import PluginError, Runner
from hems_pv.plugins.scores import describe_score
from hems_pv.plugins.states import load_state, save_state
from tests.support.plugins import HOURLY_MUNICH, TODAY, roof_history, split_at

SITE = HOURLY_MUNICH


def runner_of(predict=None, state=None, role="history", version=1, site=SITE):
    members = {
        "role": role,
        "version": version,
        "train": lambda self, slots: {"gain": np.ones(2)} if state is None else state,
        "predict": lambda self, state, slots, first: predict(slots, first),
    }
    return Runner(type("Made", (api.Learner,), members), site)


def day_ahead(runner, history=None):
    past, weather, span = split_at(SITE, history or roof_history(SITE, 10))
    return runner.day_ahead(runner.train(past), past, weather, span)


def test_the_public_interface_keeps_what_was_released():
    assert {"Learner", "NotEnoughData", "Slots", "State"} <= set(api.__all__)
    assert api.Learner.__abstractmethods__ == {"train", "predict"}
    fields = {field.name for field in dataclasses.fields(api.Slots)}
    assert {"latitude", "longitude", "slot_s", "time", "power_w", "weather"} <= fields
    assert "clear_sky_w_m2" in fields


@pytest.mark.parametrize("role", ["weather", "history"])
def test_a_learner_sees_a_week_without_curtailed_slots_and_no_future_power(role):
    seen = []
    history = roof_history(SITE, 10)
    flags = np.where(np.arange(len(history)) == 10 * 24 - 12, Flag.CURTAILED, 0).astype(np.uint8)
    runner = runner_of(lambda slots, first: seen.append((slots, first)) or np.ones(96), role=role)
    day_ahead(runner, replace(history, flags=flags))
    [(slots, first)] = seen
    assert first == 7 * 24
    assert np.flatnonzero(np.isnan(slots.power_w)).tolist() == [first - 12, *range(first, 264)]
    assert np.isfinite(slots.weather["ghi"][first:]).any() == (role == "weather")
    assert not slots.power_w.flags.writeable


@pytest.mark.parametrize(
    ("result", "complaint"),
    [
        (np.where(np.arange(96) == 12, np.nan, 1), "NaN"),
        (np.full(96, np.inf), "far beyond"),
        (np.full(96, 1e6), "far beyond"),
        (np.ones(95), r"shape \(95,\) for 96"),
        (None, "shape"),
        ("sunny", "ValueError"),
    ],
)
def test_unusable_forecasts_are_refused(result, complaint):
    with pytest.raises(PluginError, match=complaint):
        day_ahead(runner_of(lambda slots, first: result))


def test_forecasts_are_held_to_what_a_roof_can_do():
    forecast = day_ahead(
        runner_of(lambda slots, first: np.tile([np.nan] + [30000, -5] * 11 + [9], 4))
    )
    assert forecast[[0, 11, 12, 23]].tolist() == [0, 12000, 0, 0]


@pytest.mark.parametrize(
    ("state", "complaint"),
    [
        ([1, 2], "not a dict"),
        ({"model": object()}, "numbers or text"),
        ({"../up": np.ones(1)}, "key"),
        ({"big": np.zeros(600_000)}, "4 MiB"),
    ],
)
def test_states_must_be_small_plain_arrays(state, complaint):
    with pytest.raises(PluginError, match=complaint):
        day_ahead(runner_of(state=state))


def test_a_stored_state_is_only_used_by_its_own_version_and_site(tmp_path):
    path, runner = tmp_path / "new" / "made.npz", runner_of()
    save_state(path, runner, runner.train(roof_history(SITE, 10)), TODAY)
    trained, day = load_state(path, runner)
    assert (trained.state["gain"].tolist(), day) == ([1, 1], TODAY)
    assert load_state(path, runner_of(version=2)) is None
    assert load_state(path, runner_of(site=replace(SITE, latitude=40))) is None
    path.write_bytes(path.read_bytes()[:-40])
    assert load_state(path, runner) is None


@given(
    st.dictionaries(st.text(), st.integers() | st.text() | st.none(), max_size=3),
    st.dictionaries(
        st.text(), hnp.arrays(st.sampled_from(["f4", "f8", "u1"]), st.integers(0, 9)), max_size=3
    ),
)
def test_messages_survive_the_pipe(fields, arrays):
    arrays = {name: values[::-1] for name, values in arrays.items()}
    decoded = wire.decode(io.BytesIO(b"".join(wire.encode(wire.Message(fields, arrays)))).read)
    assert decoded.fields == fields
    np.testing.assert_equal(decoded.arrays, arrays)


def test_recorded_forecasts_are_scored_beside_the_published_one():
    history = roof_history(SITE, 10)
    assert describe_score(history, "mlp", "weather") == ""
    records = {"mlp": history.power_w + 300, PUBLISHED: history.power_w - 200}
    history = replace(history, forecasts=replace(history.forecasts, columns=records))
    assert describe_score(history, "mlp", "weather") == (
        "recent RMSE 300 W, against 200 W for the published forecast"
    )


@pytest.mark.parametrize("written", [["mlp", " FTDNN", "mlp"], "mlp, ftdnn"])
def test_names_are_read_as_people_write_them(written):
    assert PluginsConfig(enabled=written).enabled == ("mlp", "ftdnn")
