"""The compiled kernels against the plain equations, and those against SciPy and cases worked by hand."""

import numpy as np
import pytest
from scipy.stats import multivariate_t
from support import python, road, street

from propabs import SmoothProPABS
from propabs.models._smooth import constants, equations, kernels
from propabs.models._smooth.frame import Frame
from propabs.models._smooth.regions import Evidence, Regions, fit_regions
from propabs.models._smooth.trend import Trend


@pytest.fixture(scope="module", params=["grid", "fan", "no trend, with heights"])
def case(request, munich):
    """A fitted model and further positions, some of them far outside its data."""
    model = SmoothProPABS(starts=2, random_state=0)
    if request.param == "grid":
        model.set_params(bs_position=munich.bs_position).fit(
            munich.positions[:300], munich.beams[:300], munich.power[:300]
        )
        positions = munich.positions[-100:].astype(float)
    elif request.param == "fan":
        model.set_params(num_beams=(32, 2)).fit(*road(60))
        positions = model._in_space(road(100, seed=1)[0])
    else:
        positions = np.random.default_rng(0).uniform(0, 40, (400, 3))
        model.set_params(num_beams=(8, 2)).fit(
            positions, np.random.default_rng(1).permutation(16)[(positions // [20, 20, 10] @ [8, 4, 1]).astype(int)]
        )
        positions = positions[:100] + 1
    design = model._learned.design
    kind = "fan" if design.trend.reach else "grid" if design.trend.width else "no trend, with heights"
    assert (kind, design.frame.dimensions == 3) == (request.param, "heights" in request.param)
    return model, np.vstack([positions, positions[:10] * -7])


def test_list_kernel_equals_the_equations(case):
    model, positions = case
    scores, lists, gains = equations.scores_and_lists(model._predictor.model, positions, 6)
    np.testing.assert_allclose(model._predictor.scores(positions), scores, rtol=1e-3, atol=1e-5)
    found, found_gains = model._predictor.lists(positions, 6, with_gains=True)
    np.testing.assert_allclose(found_gains, gains, rtol=1e-3, atol=1e-5)
    assert (found == lists).mean() > 0.995  # single precision may swap a near tie


def test_e_step_kernel_equals_the_equations(case):
    fit = case[0]._learned
    regions, frame, evidence = fit.starts[0], fit.design.frame, fit.design.evidence(case[0]._recent)
    gates, samples = regions.gates(frame, regions.mass), evidence.arrays().values()
    expected = equations.statistics(frame, gates, regions.tables(), *samples)
    found = equations.Statistics(*(np.zeros(part.shape) for part in expected[:4]), np.zeros_like(regions.table))
    kernels.add_statistics(frame, gates, regions.tables().T.copy(), *samples, kernels.Rules.current(), found)
    for ours, plain in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, plain, atol=1e-4 * np.abs(plain).max())


def test_gates_are_student_t_densities(munich):
    model = SmoothProPABS(bs_position=munich.bs_position, random_state=0).fit(
        munich.positions[:100], munich.beams[:100]
    )
    design, regions, positions = model._learned.design, Regions.join(model._learned.starts), munich.positions[-5:]
    offsets = design.frame.coordinates(positions)[None, :, :2] - regions.centre[:, None, :2]
    offsets[..., 0] = np.angle(np.exp(1j * offsets[..., 0]))
    shapes = regions.covariance()[:, :2, :2] * design.widening
    densities = (
        np.array([multivariate_t(shape=s, df=4).pdf(o) for s, o in zip(shapes, offsets, strict=True)]).T * regions.mass
    )
    expected = np.maximum(densities / densities.max(axis=1, keepdims=True) - constants.CUTOFF, 0)
    found = equations.shares(design.frame, model._predictor.model.gates, positions)
    np.testing.assert_allclose(found, expected / expected.sum(axis=1, keepdims=True), atol=1e-4)


def test_em_recovers_a_student_t(monkeypatch):
    monkeypatch.setattr(constants, "EM_STEPS", 1)
    shape, rng = np.array([[9.0, 3], [3, 4]]), np.random.default_rng(0)
    points = np.pad(multivariate_t([5, -2], shape, df=4).rvs(20_000, rng), ((0, 0), (0, 1)))
    evidence = Evidence(points, np.zeros((20_000, 1), np.int32), np.ones((20_000, 1), np.float32), np.ones(20_000))
    frame = Frame(False, np.zeros(3), np.diag([1.0, 1, 0]))
    region = fit_regions(evidence, frame, 1, 1, rng)
    for _ in range(30):
        region = region.updated(evidence, frame, keep=0)
    np.testing.assert_allclose(region.centre[0, :2], [5, -2], atol=0.1)
    np.testing.assert_allclose(region.covariance()[0, :2, :2], shape, rtol=0.06)


def test_a_worked_list():
    """Two regions with equal shares; a fan whose beam is 1.25 at this user; offsets from -1 to 1."""
    frame = Frame(False, np.zeros(3), np.diag([1.0, 1, 0]))
    gates = equations.Gates(np.zeros((3, 2)), np.zeros((3, 3, 2)), np.ones(2))
    fan = Trend(np.zeros(3), np.array([5, 1]), np.array([[0, 1.25]]), 0.0, 1, 3)
    tables = np.array([[0, 0, 0, 0, 0, 0, 1, 0], [0, 0, 0, 0, 0.2, 0, 0, 0]])
    model = equations.Model(frame, gates, fan, tables, np.zeros(8), np.ones(5), served=0.8)
    scores, lists, gains = equations.scores_and_lists(model, np.array([[1.0, 0, 0]]), 3)
    np.testing.assert_allclose(scores, [[0, 0.375, 0.125, 0, 0.1]])
    assert lists.tolist() == [[1, 4, 2]]  # pair 1 settles 60% of the first region's claim
    np.testing.assert_allclose(gains, [[0.375, 0.1, 0.05]])


def test_centres_lie_among_the_users():
    model = SmoothProPABS(num_beams=(8, 2), bs_position=(40, -20), random_state=0).fit(*street())
    assert np.average(model.centres_, axis=0, weights=model.weights_) == pytest.approx(street()[0].mean(axis=0), abs=1)


def test_a_first_use_says_that_it_compiles(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    code = "import numpy as np; from propabs.models._smooth.kernels import _largest; _largest(np.ones(2, 'f'))"
    assert ["Compiling" in python("-c", code).stderr for _ in range(2)] == [True, False]
