import numpy as np
import pytest
from support import road, street

from propabs import NearestNeighbors, PropabsError, SmoothProPABS, load_model
from propabs.evaluation import Split, run_experiment
from propabs.radio import Link, Paths, PlanarArray, dft_codebook


@pytest.fixture(scope="module")
def city(munich):
    model = SmoothProPABS(bs_position=munich.bs_position, random_state=0)
    return model, run_experiment(model, munich), Split().rows(munich, 0)[1]


def test_one_pair_gives_90pct_and_two_95pct_in_a_small_file(city, tmp_path):
    model, result, _ = city
    assert (result.curves["rate_normalized"][:2] > [0.9, 0.95]).all()
    model.save(tmp_path / "model")
    assert (tmp_path / "model").stat().st_size < 1_400_000


def test_probabilities_are_calibrated(city, munich):
    model, _, test = city
    proba = model.predict_proba(munich.positions[test])
    hit, confidence = proba.argmax(axis=1) == munich.beams[test], proba.max(axis=1)
    for third in np.array_split(np.argsort(confidence), 3):
        assert hit[third].mean() == pytest.approx(confidence[third].mean(), abs=0.12)


@pytest.mark.parametrize(
    ("array", "oversampling"),
    [
        (PlanarArray((8, 8), orientation_deg=(25, 0, 0)), 1),
        (PlanarArray((4, 8), orientation_deg=(40, 70, 0)), 1),
        (PlanarArray((4, 4)), 2),
    ],
)
def test_learned_line_of_sight_beats_neighbours_in_free_space(array, oversampling):
    rng = np.random.default_rng(0)
    positions, station = np.column_stack([rng.uniform(-60, 60, (500, 2)), np.full(500, 1.5)]), np.array([0, 0, 30.0])
    x, y, z = (positions - station).T[:, :, None]
    theta, phi = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    link = Link(array, tx_codebook=dft_codebook(array, oversampling))
    power = link.sweep(Paths(1e-5 + 0 * x, 0 * x, theta, phi, np.pi - theta, phi + np.pi))[0]
    beams, shape = power.argmax(axis=1), {"num_beams": link.num_beams}
    models = SmoothProPABS(**shape, bs_position=station, random_state=0), NearestNeighbors(**shape)
    ours, theirs = (
        m.fit(positions[:100], beams[:100], power[:100]).score(positions[100:], beams[100:]) for m in models
    )
    assert ours > max(0.85, theirs + 0.2)


@pytest.mark.parametrize("station", [(0, 0), None])
def test_on_a_road_it_names_beams_that_no_sample_had(station, tmp_path):
    (positions, beams, _), test = road(50), road(2000, seed=1)[:2]
    model = SmoothProPABS(num_beams=(32, 2), bs_position=station, random_state=0).fit(positions, beams)
    neighbours = NearestNeighbors(num_beams=(32, 2)).fit(positions, beams)
    assert model.score(*test) > neighbours.score(*test) + 0.05
    assert set(model.predict(test[0])) - set(beams)

    points = test[0][:20]
    model.partial_fit(*road(500, seed=2)).save(tmp_path / "model")
    elsewhere = positions + 500, np.zeros(50)
    for each in (model, loaded := load_model(tmp_path / "model")):
        assert each.partial_fit(*elsewhere).score(*elsewhere) > 0.9
    np.testing.assert_array_equal(loaded.predict_proba(points), model.predict_proba(points))
    assert model.components(positions, 3)[2].shape == (3, 64)


def test_on_a_road_each_beam_is_expected_as_often_as_it_wins():
    rng = np.random.default_rng(0)
    x, lane = rng.uniform(-25, 25, 1500), rng.choice([-1, 1], 1500)
    beams = np.round(31.5 + x + 4 * lane + rng.normal(0, 0.4, 1500)).astype(int)
    beams += (beams % 2) * (rng.random(1500) < 0.8)  # odd beams are weak
    positions = np.column_stack([x + rng.normal(0, 0.5, 1500), 3 * lane])
    model = SmoothProPABS(num_beams=(64, 1), random_state=0).fit(positions, beams)
    assert model._learned.design.trend.reach
    wins = np.bincount(beams, minlength=64)
    assert np.abs(model.predict_proba(positions).sum(axis=0) - wins).sum() < 0.05 * len(beams)


def test_without_powers_or_base_station_it_still_matches_neighbours(munich):
    train, test = Split().rows(munich, 0)
    models = SmoothProPABS(random_state=0), NearestNeighbors()
    fits = [model.fit(munich.positions[train], munich.beams[train]) for model in models]
    ours, theirs = (model.score(munich.positions[test], munich.beams[test]) for model in fits)
    assert ours > theirs - 0.03


def test_height_is_used_where_it_matters():
    positions, beams, _ = street(600)
    heights = np.random.default_rng(1).choice([1.5, 4.0], 600)
    positions, beams = np.column_stack([positions, heights]), beams // 2 + 8 * (heights > 2)
    model = SmoothProPABS(num_beams=(16, 1), random_state=0).fit(positions[:400], beams[:400])
    assert model.score(positions[400:], beams[400:]) > 0.85
    with pytest.raises(PropabsError, match="varying height"):
        model.predict([[1, 2]])
    single = SmoothProPABS(num_beams=(16, 1), random_state=0)
    for row in range(150):
        single.partial_fit(positions[[row]], beams[[row]])
    assert single.score(positions[400:], beams[400:]) > 0.75


def test_powers_in_another_order_than_the_labels_are_refused():
    positions, beams, power = road()
    with pytest.raises(PropabsError, match="order of the pair index"):
        SmoothProPABS(num_beams=(32, 2)).fit(positions, beams, power[:, ::-1])
