"""Predicted power."""

import numpy as np
import pytest
from support import FIXTURES, cli_ok, runs

from propabs import ExtraTrees, PropabsError, SmoothProPABS, SoftNeighbors, load_model
from propabs._programs import compose
from propabs.evaluation import run_experiment
from propabs.models import MatchedNeighbors
from propabs.models._power import weighted_quantiles
from propabs.run import main

SCATTER_DB = 2.0


def street(count, seed):
    """Each user's level scatters about a known mean [dB], which is also returned."""
    rng = np.random.default_rng(seed)
    positions = np.column_stack([rng.uniform(0, 80, count), rng.uniform(0, 6, count)])
    mean = -70 - positions[:, :1] / 10 - np.minimum((positions[:, :1] / 10 - np.arange(8)) ** 2, 20)
    level = mean + rng.normal(0, SCATTER_DB, (count, 1)) + rng.normal(0, 0.1, mean.shape)
    return positions, 10 ** (level / 10), mean


def fitted(kind, **settings):
    positions, power, _ = street(1500, 0)
    return kind(num_beams=(4, 2), random_state=0, **settings).fit(positions, power.argmax(axis=1), power)


def test_equal_weights_give_numpys_quantiles_and_a_weight_counts_as_copies():
    values, asked = np.random.default_rng(0).normal(size=(3, 400, 2)), np.array([0.1, 0.5, 0.77])
    expected = np.quantile(values, asked, axis=1, method="hazen")
    np.testing.assert_allclose(weighted_quantiles(values, np.ones((3, 400)), asked), expected, atol=1e-9)
    copies = np.quantile(np.concatenate([values, values[:, :100]], axis=1), asked, axis=1)
    weight = np.tile(1.0 + (np.arange(400) < 100), (3, 1))
    np.testing.assert_allclose(weighted_quantiles(values, weight, asked), copies, atol=0.04)


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (SmoothProPABS, {}),
        (SoftNeighbors, {"weight_exponent": 0, "space": "metres"}),
        (ExtraTrees, {"min_samples_leaf": 15}),
    ],
)
def test_quantiles_are_those_of_the_closed_form_and_survive_saving(kind, settings, tmp_path):
    model, (positions, _, mean) = fitted(kind, **settings), street(200, 1)
    first = np.arange(200), mean.argmax(axis=1)
    low, median, high = (10 * np.log10(model.predict_power(positions, quantile=q))[first] for q in (0.1, 0.5, 0.9))
    assert np.abs(median - mean[first]).mean() < SCATTER_DB / 2
    assert 0.9 < np.mean(high - low) / (2 * 1.2816 * SCATTER_DB) < 1.4  # the mean's own uncertainty widens it
    model.save(tmp_path / "model")
    np.testing.assert_allclose(load_model(tmp_path / "model").predict_power(positions), model.predict_power(positions))


@pytest.mark.parametrize("kind", [SmoothProPABS, MatchedNeighbors])
def test_one_reading_tells_the_other_pairs_level(kind):
    model, (positions, power, mean) = fitted(kind), street(200, 1)
    first, second = ((np.arange(200), np.argsort(-mean)[:, place]) for place in (0, 1))
    measured = np.full(power.shape, np.nan)
    measured[first] = power[first]
    before, after = model.predict_power(positions), model.predict_power(positions, measured=measured)
    assert (after[first] == power[first]).all()
    errors = [np.abs(np.log10(each / power))[second].mean() for each in (before, after)]
    assert errors[1] < 0.5 * errors[0]


def test_with_handsets_the_pose_tells_the_power():
    data = compose(["arrays=handset"]).load()
    model, rows = SmoothProPABS(**data.beam_pairs.arguments(), starts=1, random_state=0), slice(600)
    model.fit(data.positions[rows], data.beams[rows], data.power[rows], orientation_deg=data.orientation_deg[rows])
    best, errors = (np.arange(40), data.beams[-40:]), []
    for pose in (data.orientation_deg[-40:], data.orientation_deg[:40]):
        predicted = model.predict_power(data.positions[-40:], orientation_deg=pose)
        errors.append(np.abs(np.log10(predicted[best] / data.power[-40:][best])).mean())
    assert errors[0] < 0.8 * errors[1]


def test_what_cannot_predict_says_why():
    positions, power, _ = street(30, 0)
    for kind in (SmoothProPABS, SoftNeighbors):
        with pytest.raises(PropabsError, match="with power"):
            kind(num_beams=(4, 2)).fit(positions, power.argmax(axis=1)).predict_power(positions)
    assert not load_model(FIXTURES / "v1/model-smooth.npz").can_predict_power
    with pytest.raises(PropabsError, match="quantile"):
        fitted(SoftNeighbors).predict_power(positions, quantile=80)


def test_a_run_scores_a_users_own_prediction(munich):
    class Flat:
        def fit(self, positions, beams): ...

        def rank_beams(self, positions, k):
            self.positions = positions
            return np.tile(np.arange(k), (len(positions), 1))

        def predict_power(self, positions, quantile):
            return np.full((len(positions), 256), 1e-11 * 10 ** (4 * (quantile - 0.5)))

    result = run_experiment(Flat(), munich)
    miss_db = 10 * np.log10(munich.power[result.users.rows, 0] / 1e-11)
    assert result.scalars["power_error_db"] == pytest.approx(np.abs(miss_db).mean())
    assert result.scalars["power_coverage"] == pytest.approx(np.mean(np.abs(miss_db) <= 16))


def test_runs_log_it_and_the_report_maps_it(workdir):
    main(["model=propabs_smooth", "split.train_size=400"])
    assert runs(workdir)[0].data.metrics["power_coverage"] == pytest.approx(0.8, abs=0.08)
    cli_ok("report")
    assert len(list((workdir / "report").glob("predicted_power*.png"))) == 1
