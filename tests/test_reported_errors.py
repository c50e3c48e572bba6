"""What a selector is told: errors in poses and positions, and the order of a route's rows."""

from dataclasses import replace

import numpy as np
import pytest

from propabs import PropabsError
from propabs._pose import rotations
from propabs._programs.composition import compose
from propabs.datasets import BeamDataset
from propabs.evaluation import Split, Stream, distinguishing_labels, run_experiment


def routes(count=500, steps=20):
    """x is the row's number, and the routes are interleaved."""
    rows, rng = np.arange(count * steps), np.random.default_rng(0)
    poses = rng.uniform([-180, -85, -15], [180, 0, 15], (len(rows), 3))
    known = {"groups": rows % count, "times": rows // count * 2.0, "orientation_deg": poses}
    return BeamDataset("routes", "", (4, 1), np.c_[rows, rows * 0.0], rng.integers(4, size=len(rows)), **known)


def test_a_pose_is_wrong_by_the_stated_angle_about_each_axis():
    data = routes()
    data.orientation_deg[0] = np.nan
    reported = Split(orientation_error_deg=5).reported_users(data, 0)
    assert np.isnan(reported.orientation_deg[0]).all()
    assert np.array_equal(reported.positions, data.positions)
    turn = rotations(data.orientation_deg[1:]).transpose(0, 2, 1) @ rotations(reported.orientation_deg[1:])
    small_angles = np.degrees([turn[:, 2, 1], turn[:, 0, 2], turn[:, 1, 0]])
    assert np.cov(small_angles) == pytest.approx(25 * np.eye(3), abs=1.2)


def test_position_error_drifts_along_a_route_and_not_between_routes():
    data = routes()
    reported = Split(position_error=3, position_error_time=10).reported_users(data, 0)
    error = (reported.positions - data.positions).reshape(20, 500, 2)
    assert error.std(axis=(1, 2)) == pytest.approx(3, rel=0.08)
    for lag in (1, 5, 10):
        assert np.mean(error[lag:] * error[:-lag]) / error.var() == pytest.approx(np.exp(-2 * lag / 10), abs=0.05)
    assert abs(np.mean(error[0, 1:] * error[-1, :-1])) / 9 < 0.1


def test_an_error_with_nothing_to_act_on_is_refused():
    data = replace(routes(5), times=None, orientation_deg=None)
    with pytest.raises(PropabsError, match="no poses"):
        Split(orientation_error_deg=1).reported_users(data, 0)
    with pytest.raises(PropabsError, match="needs rows in routes"):
        Split(position_error=1, position_error_time=1).reported_users(data, 0)


class Recorder:
    def fit(self, positions, beams, groups):
        self.rows, self.beams, self.groups = positions[:, 0].astype(int), beams, groups

    def rank_beams(self, positions, k):
        return np.tile(np.arange(k), (len(positions), 1))


@pytest.mark.parametrize("kind", ["random", "group"])
def test_the_chosen_rows_reach_fit_in_time_order_and_a_leak_is_named(kind):
    data, model, split = routes(10), Recorder(), Split(kind, train_size=70)
    result = run_experiment(model, data, split=split)
    assert sorted(model.rows) == sorted(split.rows(data, 0)[0])
    assert np.array_equal(model.beams, data.beams[model.rows])
    assert all((np.diff(data.times[model.rows][model.groups == group]) > 0).all() for group in range(10))
    assert any("split.kind=group" in note for note in result.notes) == (kind == "random")


@pytest.mark.parametrize("has_drives", [True, False])
def test_a_random_split_of_any_drive_log_names_its_leak(has_drives):
    log = replace(routes(1, 300), times=None, groups=np.arange(300) // 50 if has_drives else None)
    assert ("split.kind=block" in Split().notes(log)[0]) != has_drives
    scattered = replace(log, groups=None, positions=np.random.default_rng(0).permutation(log.positions))
    assert Split().notes(scattered) == Split().notes(replace(scattered, groups=np.arange(300))) == ()


@pytest.mark.parametrize(("protocol", "is_simulated"), [("track", False), ("list", True)])
def test_fewer_training_rows_are_still_consecutive_steps(protocol, is_simulated):
    data, model = routes(10), Recorder()
    power = np.eye(4)[data.beams] + 0.1
    data = replace(data, power=power, snr=power if is_simulated else None)
    run_experiment(model, data, split=Split("group", train_size=70), protocol=protocol)
    steps = [data.times[model.rows][model.groups == group] / 2 for group in np.unique(model.groups)]
    assert sorted(each.tolist() for each in steps) == [[*range(10)], *[[*range(20)]] * 3]


@pytest.mark.parametrize("change", ["none", "move"])
def test_a_stream_keeps_each_routes_steps_in_order(change):
    config = compose(["routes=walk", "stream=static", "model=fingerprint"])
    data, stream = config.load(), Stream(change=change, change_at=200 * (change == "move"), users=800)
    first, second = (stream.arrivals(data, seed) for seed in (0, 1))
    assert first.groups[0] != second.groups[0]
    for route in np.unique(first.groups):
        places = np.flatnonzero(first.groups == route)
        assert (np.diff(places) == 1).all()
        assert np.array_equal(first.positions[places], data.positions[data.groups == route][: len(places)])


def test_the_new_keys_are_params_only_when_set():
    assert not [key for key in compose([]).params() if key.endswith(("error_time", "error_deg"))]
    assert compose(["split.orientation_error_deg=10"]).params()["split.orientation_error_deg"] == "10.0"


def test_a_sweep_of_the_pose_error_keeps_its_zero():
    sweep = [compose([f"split.orientation_error_deg={error}"]).params() for error in (0, 10)]
    assert distinguishing_labels(sweep) == [f"propabs orientation_error_deg={error}" for error in (0.0, 10.0)]
