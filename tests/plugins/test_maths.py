from itertools import islice

import numpy as np
import pytest

from hems_pv.plugins.learners import automaton, cluster, dtdnn, ftdnn, mlp
from hems_pv.plugins.maths import exported, finite_automaton, series
from hems_pv.plugins.maths.envelope import implied_ghi, learn_envelope
from hems_pv.plugins.maths.neighbours import nearest
from hems_pv.plugins.maths.optimise import fletcher_reeves, levenberg_marquardt, stop_early
from hems_pv.plugins.maths.time_delay import Samples
from hems_pv.plugins.runner import make_slots
from tests.support.plugins import HOURLY_MUNICH, roof_history


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def numerical_gradient(function, point, step=1e-6):
    nudges = step * np.eye(point.size).reshape(-1, *point.shape)
    return np.array([(function(point + d) - function(point - d)) / (2 * step) for d in nudges])


@pytest.mark.parametrize("network", [mlp.IRRADIANCE_NETWORK, mlp.HOURLY_NETWORK])
def test_backpropagation_matches_the_numerical_gradient(network, rng):
    parameters = network.initial(2, rng)
    inputs, (targets, weights) = rng.random((2, network.sizes[0], 30)), rng.random((2, 2, 30))

    def loss(point):
        return (weights * (network.forward(point, inputs) - targets) ** 2).sum()

    gradient = network.gradient(parameters, inputs, targets, weights)[1]
    assert np.count_nonzero(gradient) > gradient.size / 2
    assert gradient.ravel() == pytest.approx(numerical_gradient(loss, parameters), abs=1e-7)


def test_the_focused_networks_jacobian_matches_the_numerical_one(rng):
    parameters, taps, scale = rng.normal(size=ftdnn.PARAMETERS), rng.random((8, 9)), rng.random(8)
    numerical = numerical_gradient(lambda p: scale * ftdnn.Ftdnn().forward(p, taps), parameters)
    assert ftdnn.jacobian(parameters, taps, scale) == pytest.approx(numerical.T, abs=1e-7)


def test_the_distributed_networks_gradient_matches_the_numerical_one(rng):
    parameters = rng.normal(size=dtdnn.PARAMETERS)
    samples = Samples(rng.random((20, 8)), rng.random(20), rng.random(20))
    numerical = numerical_gradient(lambda p: dtdnn.Dtdnn().error(p, samples) / 20, parameters)
    _, gradient = dtdnn.loss_and_gradient(parameters, dtdnn.unroll(samples.taps), samples)
    assert gradient == pytest.approx(numerical, abs=1e-7)


def test_the_distributed_networks_hidden_layer_is_shared_between_delays():
    assert dtdnn.unroll(np.arange(8.0)[None])[:, :5].tolist() == [
        list(range(delay, delay + 5)) for delay in range(4)
    ]


def test_levenberg_marquardt_solves_rosenbrock():
    steps = levenberg_marquardt(
        lambda p: np.array([10 * (p[1] - p[0] ** 2), 1 - p[0]]),
        lambda p: np.array([[-20 * p[0], 10], [-1, 0]]),
        np.array([-1.2, 1]),
    )
    assert list(islice(steps, 60))[-1] == pytest.approx([1, 1])


def test_fletcher_reeves_crosses_a_narrow_valley_that_steepest_descent_would_not():
    curvature = np.logspace(0, 3, 6)
    steps = fletcher_reeves(lambda p: (curvature @ p**2, 2 * curvature * p), np.ones(6))
    assert np.abs(list(islice(steps, 60))[-1]).max() < 1e-3


def test_early_stopping_keeps_the_best_step_and_gives_up():
    steps = iter([4, 2, 3, 3, 3, 0])
    assert stop_early(5, steps, float, limit=10, patience=3) == 2


def test_neighbours_are_trimmed_from_fifty_to_thirty(rng):
    outputs = rng.permutation(50)[None].astype(float)
    assert mlp.neighbour_statistics(outputs).tolist() == [[10, 39, 24.5]]


def test_neighbours_of_training_rows_come_from_other_days():
    points = np.array([[0.0], [0.1], [0.5], [0.9]])
    assert nearest(points, points, 1).ravel().tolist() == [0, 1, 2, 3]
    assert nearest(points, points, 1, np.array([1, 1, 2, 2])).ravel().tolist() == [2, 2, 1, 1]


def test_previous_output_is_the_last_measured_at_that_hour():
    power_w = np.concatenate([np.arange(48.0), np.full(48, np.nan)])
    previous = mlp.previous_output(power_w)
    assert np.isnan(previous[:24]).all()
    assert previous[[24, 48, 72]].tolist() == [0, 24, 24]


def test_scaling_comes_from_training_data_alone():
    scaler = series.fit_scaler(np.array([[10.0, 5], [30, 5], [np.nan, 5]]))
    assert series.scaled(np.array([[40, 9], [np.nan, 5]]), scaler).tolist() == [[1.5, 0], [0.5, 0]]


def test_the_roof_serves_as_a_pyranometer():
    history = roof_history(HOURLY_MUNICH, 40)
    slots = make_slots(HOURLY_MUNICH, history, history.end)
    weights, envelope_w = learn_envelope(slots, slots.power_w)
    day = slots.clear_sky_w_m2 > 50
    assert 0.8 < np.mean(slots.power_w[day] <= envelope_w[day]) < 0.95
    ghi = implied_ghi(slots.power_w, envelope_w, slots.clear_sky_w_m2, weights)[day]
    true = history.weather_latest.column("ghi")[day]
    assert np.abs(ghi - true).sum() < 0.15 * true.sum()


def test_t_tests_agree_with_scipy(rng):
    stats = pytest.importorskip("scipy.stats")
    x = rng.random(40)
    y = x + rng.normal(size=40)
    fit = stats.linregress(x, y)
    assert automaton.t_statistics(x[:, None], y) == pytest.approx([fit.slope / fit.stderr])
    for freedom in (20, 100):
        assert automaton.critical_t(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), abs=1e-3)


def test_only_significant_variables_are_kept_strongest_first(rng):
    variables = np.column_stack([rng.random((400, 3)), np.ones(400)])
    target = 0.3 * variables[:, 0] - variables[:, 2] + rng.normal(0, 0.1, 400)
    assert automaton.significant(variables, target).tolist() == [2, 0]


def test_hot_modules_deliver_less_and_the_plant_model_inverts():
    irradiance, air_c = np.array([1000.0, 1000, 200]), np.array([-5.0, 20, 10])
    power_w = automaton.plant_power_w(irradiance, air_c, 5000)
    assert power_w[:2] == pytest.approx([5000, 5000 * (1 - 0.0048 * 25)])
    assert automaton.plane_irradiance(power_w, air_c, 5000) == pytest.approx(irradiance)


def test_the_automaton_follows_its_counts_and_backs_off_for_unseen_states():
    variables = np.repeat([[0.1, 0.1], [0.1, 0.5], [0.9, 0.9]], 3000, axis=0)
    built = finite_automaton.build(variables, np.repeat([0.1, 0.5, 0.9], 3000), 3)
    seen, second_unseen, both_unseen = [0.1, 0.1], [0.1, 0.9], [0.5, 0.1]
    result = finite_automaton.expected(built, np.array([seen, second_unseen, both_unseen]))
    assert result == pytest.approx([0.1, 0.3, 0.5], abs=0.01)


def test_exported_regressors_predict_as_scikit_learn_does(rng):
    forest = pytest.importorskip("sklearn.ensemble").RandomForestRegressor(5, random_state=0)
    svr = pytest.importorskip("sklearn.svm").SVR(gamma=0.7)
    inputs, queries = rng.random((200, 4)).round(1), rng.random((300, 4)).round(2)
    target = np.sin(4 * inputs[:, 0]) + inputs[:, 1]
    for model, export in ((forest, exported.export_forest), (svr, exported.export_svr)):
        arrays = export(model.fit(inputs, target))
        assert exported.evaluate(arrays, queries) == pytest.approx(model.predict(queries), abs=1e-4)


@pytest.mark.parametrize(("sizes", "clusters"), [((100, 100, 100), 3), ((100, 100, 40), 2)])
def test_days_are_clustered_at_the_elbow_unless_a_cluster_is_too_small(sizes, clusters, rng):
    pytest.importorskip("sklearn")
    days = np.repeat([[0, 0], [1, 0], [0.5, 0.9]], sizes, axis=0)
    labels = cluster.cluster_days(days + rng.normal(0, 0.03, days.shape))
    assert len(set(labels)) == clusters


def test_validation_picks_an_svr_for_a_curve_and_a_forest_for_steps(rng):
    pytest.importorskip("sklearn")
    inputs, check = rng.random((400, 2)), np.arange(400) % 5 == 0
    assert "vectors" in cluster.best_regressor(inputs, 3 * inputs.sum(axis=1) ** 2 / 4, check)
    assert "roots" in cluster.best_regressor(inputs, np.floor(6 * inputs[:, 0]) % 2, check)
