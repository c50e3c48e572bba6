"""Scores of data in which some powers were not measured."""

from dataclasses import replace

import numpy as np
import pytest
from support import replay, street

from propabs import Fingerprint, NearestNeighbors, SmoothProPABS
from propabs.datasets import BeamDataset
from propabs.evaluation import Calibration, Split, beam_metrics, run_experiment
from propabs.evaluation._metrics import supported_curves
from propabs.evaluation._result import load_result, save_result
from propabs.evaluation._stream import Stream
from propabs.evaluation._summaries.summary import Summary

FULL = BeamDataset("street", "0", (8, 2), *street(400))


def strongest(count, rows=slice(None)):
    power = FULL.power.copy()
    power[rows] = np.where(power >= np.sort(power)[:, [-count]], power, np.nan)[rows]
    return replace(FULL, power=power)


def all_finite(result):
    arrays = [*result.curves.values(), [*result.scalars.values()], *result.maps.values()]
    return all(np.isfinite(array).all() for array in arrays)


@pytest.mark.parametrize("count", [1, 4])
def test_log_of_the_strongest_few_gets_accuracy_alone(count, tmp_path):
    data = strongest(count)
    result, full = (run_experiment(Fingerprint(num_beams=(8, 2)), each) for each in (data, FULL))
    assert list(result.curves) == supported_curves(data) == ["top_k_accuracy"]
    assert set(full.curves) == set(supported_curves(FULL))
    np.testing.assert_array_equal(result.curves["top_k_accuracy"], full.curves["top_k_accuracy"])
    assert all_finite(result)
    assert "test_gap_db" not in result.maps
    assert "are left out" in result.notes[0]
    assert full.notes == ()
    save_result(tmp_path / "result.npz", result)
    assert load_result(tmp_path / "result.npz").notes == result.notes
    with pytest.warns(UserWarning, match="are left out"):
        assert list(beam_metrics(data.beams[:, None], data.beams, data.power)) == ["top_k_accuracy"]


def test_log_of_the_serving_beam_says_what_is_left_out():
    result = run_experiment(Fingerprint(num_beams=(8, 2)), replace(FULL, power=None))
    assert list(result.curves) == ["top_k_accuracy"]
    assert "are left out" in result.notes[0]


def test_stray_gaps_cost_their_rows_and_no_metric():
    data, model = strongest(3, slice(None, None, 25)), Fingerprint(num_beams=(8, 2), bin_size=20.0)
    result = run_experiment(model, data, max_beams=4)
    test = Split().rows(data, 0)[1]
    complete = test[test % 25 != 0]
    assert len(complete) < len(test)
    expected, truth = (
        beam_metrics(model.rank_beams(FULL.positions[rows], 4), FULL.beams[rows], FULL.power[rows])
        for rows in (complete, test)
    )
    for name, curve in result.curves.items():
        np.testing.assert_allclose(curve, (truth if name == "top_k_accuracy" else expected)[name])
    assert np.abs(result.curves["power_loss_3db"] - truth["power_loss_3db"]).max() <= 1 - len(complete) / len(test)
    assert all_finite(result)
    assert "16 of 400 rows (4.0%)" in result.notes[0]
    assert all_finite(Summary.of([result]).as_result(with_intervals=True))
    assert supported_curves(strongest(3, slice(None, None, 16))) == ["top_k_accuracy"]


def test_gap_of_a_whole_db_is_within_1db():
    power = 10 ** (np.column_stack([np.arange(-120, -40), np.arange(-121, -41)]) / 10)
    for table in (power, power.astype(np.float32)):
        assert beam_metrics(np.ones((80, 1), int), np.zeros(80, int), table)["within_1db"] == [1]


def test_guarantee_on_the_serving_beam_reports_a_bound_on_its_risk():
    model, promise = NearestNeighbors(num_beams=(8, 2)), Calibration(0.2)
    scalars = run_experiment(model, strongest(1), calibration=promise).scalars
    test = Split().rows(FULL, 0)[1]
    sets, power = model.beam_sets(FULL.positions[test]), FULL.power[test]
    missed = [beam not in pairs for beam, pairs in zip(FULL.beams[test], sets, strict=True)]
    lost = [row[pairs].max() * 10**0.3 < row.max() for row, pairs in zip(power, sets, strict=True)]
    assert np.mean(lost) < scalars["achieved_risk_bound"] == np.mean(missed)
    assert not {"achieved_risk", "fixed_list_length", "equal_risk_list_length"} & set(scalars)


class Averager:
    def __init__(self, bs_position=None):
        self.bs_position = bs_position

    def fit(self, positions, beams, power):
        self.power = power

    def rank_beams(self, positions, k):
        return np.tile(np.argsort(-np.log(self.power).mean(axis=0))[:k], (len(positions), 1))


def test_foreign_estimator_gets_nan_only_if_it_asks():
    data, model = strongest(2), Averager()
    result, given = run_experiment(model, data), data.power[Split().rows(data, 0)[0]]
    np.testing.assert_array_equal(model.power, np.where(np.isnan(given), np.nanmin(given) / 2, given))
    assert "accepts_unmeasured" in result.notes[1]
    assert result.inputs == ("position", "labels", "powers")
    model = Averager((0, 0))
    model.accepts_unmeasured = True
    result = run_experiment(model, data)
    np.testing.assert_array_equal(model.power, given)
    assert (len(result.notes), result.inputs[-1]) == (1, "mast position")


@pytest.mark.parametrize("feedback", ["sweep", "probes"])
def test_stream_of_the_strongest_few_counts_misses(feedback):
    stream = Stream(feedback, probes=2, warm_start=100, users=100, batch=50)
    result = replay(SmoothProPABS(num_beams=(8, 2), random_state=0), strongest(3), stream)
    assert all_finite(result)
    assert not any("power_loss" in name for name in result.curves)
    for policy in ("", "ucb_"):
        assert result.scalars[f"{policy}final_regret"] == pytest.approx(
            100 - 100 * result.scalars[f"{policy}final_accuracy"]
        )
        assert result.scalars[f"{policy}final_accuracy"] > 0.7


def test_stream_passes_over_stray_gaps():
    kept = np.arange(400) % 25 != 0
    without = replace(FULL, positions=FULL.positions[kept], beams=FULL.beams[kept], power=FULL.power[kept])
    result, expected = (
        replay(Fingerprint(num_beams=(8, 2)), data, Stream(users=100)) for data in (strongest(3, ~kept), without)
    )
    assert result.scalars == expected.scalars
    assert len(result.notes) == 1
