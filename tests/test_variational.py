"""The compiled kernel against the equations written out in NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.special import digamma, gammaln, softmax, xlogy
from sklearn.exceptions import ConvergenceWarning

from propabs import ProPABS, load_model
from propabs.models._paper.variational import Tensor, _digamma_and_log_gamma, iterate


def expected_log(a):
    return digamma(a) - digamma(a.sum(axis=0))


def expected_log_density(a, log_p):
    return (gammaln(a.sum(axis=0)) - gammaln(a).sum(axis=0) + ((a - 1) * log_p).sum(axis=0)).sum()


def plain_step(data, sizes, rho, alpha_lambda, alpha_factor):
    """One update with full tables, and the bound as E[log p] - E[log q]."""
    a_lambda = alpha_lambda + rho.sum(axis=0)
    tables = [alpha_factor + np.eye(size)[column].T @ rho for size, column in zip(sizes, data.T, strict=True)]
    log_joint = expected_log(a_lambda) + sum(expected_log(a)[x] for a, x in zip(tables, data.T, strict=True))
    rho = softmax(log_joint, axis=1)
    bound = (rho * log_joint).sum() - xlogy(rho, rho).sum()
    for a, alpha in [(a_lambda, alpha_lambda), *((table, alpha_factor) for table in tables)]:
        bound += expected_log_density(np.full_like(a, alpha), expected_log(a)) - expected_log_density(
            a, expected_log(a)
        )
    return rho, bound


@pytest.mark.parametrize("alphas", [(1e-6, 1.0), (0.5, 0.1)])
def test_kernel_equals_plain_numpy_with_empty_levels_and_dying_components(alphas):
    rng = np.random.default_rng(0)
    sizes, used = np.array([20, 9, 8, 3]), np.array([12, 9, 5, 3])
    data, rho = rng.integers(used, size=(150, 4)), rng.dirichlet(np.ones(8), 150)
    starts = np.cumsum([0, *used])

    def counts(rho):
        return np.vstack([np.eye(size)[column].T @ rho for size, column in zip(used, data.T, strict=True)])

    tensor = Tensor((data + starts[:-1]).astype(np.int32), starts, sizes.astype(float))
    found, _, bounds, _ = iterate(tensor, counts(rho), 0 * counts(rho), (*alphas, 8), 0.0, 40)
    for bound in bounds:
        rho, expected = plain_step(data, sizes, rho, *alphas)
        assert bound == pytest.approx(expected, rel=1e-9)
    np.testing.assert_allclose(found, counts(rho)[:, rho.sum(axis=0) > 1e-8], atol=1e-6)


def test_special_functions_equal_scipys():
    x = np.geomspace(1e-9, 1e9, 500)
    found = np.array([_digamma_and_log_gamma(value) for value in x])
    np.testing.assert_allclose(found, np.column_stack([digamma(x), gammaln(x)]), rtol=1e-11, atol=1e-11)


@given(st.integers(1, 200), st.sampled_from([1e-6, 0.1, 2.0]), st.sampled_from([0.01, 1.0]), st.integers(0, 99))
def test_bound_never_falls(count, alpha_lambda, alpha_factor, seed):
    rng = np.random.default_rng(seed)
    model = ProPABS(num_beams=(5, 2), max_rank=8, alpha_lambda=alpha_lambda, alpha_factor=alpha_factor, random_state=0)
    bounds = model.fit(rng.normal(0, 20, (count, 2)), rng.integers(10, size=count)).elbo_
    assert (np.diff(bounds) > -1e-7).all()


def test_known_rank_5_tensor_is_recovered():
    rng = np.random.default_rng(1)
    weights = np.array([0.3, 0.25, 0.2, 0.15, 0.1])
    factors = [0.98 * rng.dirichlet(np.full(size, 0.3), 5).T + 0.02 / size for size in (12, 12, 10, 6)]
    hidden = rng.choice(5, 30_000, p=weights)
    x, y, tx, rx = ((rng.random(len(hidden)) > factor.cumsum(axis=0)[:, hidden]).sum(axis=0) for factor in factors)
    model = ProPABS(num_beams=(10, 6), bin_size=1.0, max_rank=12, tol=1e-9, restarts=2, random_state=0)
    model.fit(np.column_stack([x, y]) + 0.5, tx * 6 + rx)
    assert model.rank_ == 5
    truth, found = np.vstack(factors), np.vstack(model.factors_)
    _, match = linear_sum_assignment(np.abs(truth[:, :, None] - found[:, None]).sum(axis=0))
    np.testing.assert_allclose(found[:, match], truth, atol=0.03)
    np.testing.assert_allclose(model.weights_[match], weights, atol=0.015)


def test_posterior_equals_the_full_tensors(munich):
    model = ProPABS(bin_size=20.0, random_state=0).fit(munich.positions, munich.beams)
    full = []
    for bins, factor in zip(model.bins_, model.factors_, strict=False):
        size = bins[-1] - bins[0] + 1
        table = np.tile((1 - factor.sum(axis=0)) / max(size - len(bins), 1), (size, 1))
        table[bins - bins[0]] = factor
        full.append(table)
    tensor = np.einsum("r,xr,yr,fr,wr->xyfw", model.weights_, *full, *model.factors_[2:], optimize=True)
    assert tensor.sum() == pytest.approx(1)
    cells = np.indices(tensor.shape[:2]).reshape(2, -1).T
    slices = tensor.reshape(len(cells), -1)
    positions = (cells + [bins[0] for bins in model.bins_] + 0.5) * 20
    np.testing.assert_allclose(model.predict_proba(positions), slices / slices.sum(axis=1, keepdims=True), rtol=1e-9)


def test_far_position_gets_the_marginal_and_a_near_one_the_edge(munich):
    model = ProPABS(random_state=0).fit(munich.positions, munich.beams)
    marginal = np.einsum("r,fr,wr->fw", model.weights_, *model.factors_[2:]).ravel()
    np.testing.assert_allclose(model.predict_proba([[1e6, -1e6]])[0], marginal)
    edge = munich.positions[munich.positions[:, 0].argmax()]
    np.testing.assert_array_equal(model.predict_proba([edge]), model.predict_proba([edge + np.array([9, 0, 0])]))


def test_far_outlier_costs_one_bin_and_no_accuracy(munich):
    positions = munich.positions.copy()
    positions[0, :2] = 1e9
    clean, spoiled = (ProPABS(random_state=0).fit(points, munich.beams) for points in (munich.positions, positions))
    assert len(spoiled.factors_[0]) <= len(clean.factors_[0]) + 1
    assert spoiled.score(positions, munich.beams) == pytest.approx(clean.score(positions, munich.beams), abs=0.02)


def test_restarts_keep_the_highest_bound_and_a_short_fit_warns(munich):
    once, often = (ProPABS(restarts=n, random_state=0).fit(munich.positions, munich.beams) for n in (1, 8))
    assert often.elbo_[-1] > once.elbo_[-1]
    with pytest.warns(ConvergenceWarning):
        ProPABS(max_iter=3, random_state=0).fit(munich.positions, munich.beams)


def turning_users(count, seed):
    """The transmit beam follows x, and the receive beam the quarter of the yaw."""
    rng = np.random.default_rng(seed)
    positions, pose = rng.uniform(0, 10, (count, 2)), rng.uniform(-360, 360, (count, 3))
    return positions, (positions[:, 0] // 5 * 4 + pose[:, 0] % 360 // 90).astype(int), pose


def test_fit_with_yaw_equals_plain_numpy_and_the_full_tensor():
    """A missing yaw is a row of zeros among the one-hot rows, and so drops out of both steps."""
    positions, beams, pose = turning_users(200, 0)
    pose[::5] = np.nan
    model = ProPABS(num_beams=(2, 4), yaw_bins=4, max_rank=12, alpha_lambda=5.0, tol=0, max_iter=30, random_state=0)
    with pytest.warns(ConvergenceWarning):
        model.fit(positions, beams, orientation_deg=pose)
    columns = [*(positions // 5).T, beams // 4, beams % 4, pose[:, 0] % 360 // 90]
    hot = [(column[:, None] == np.arange(size)) * 1.0 for column, size in zip(columns, (2, 2, 2, 4, 4), strict=True)]
    rho = np.random.default_rng(0).random((200, 12))
    rho /= rho.sum(axis=1, keepdims=True)
    for bound in model.elbo_:
        posteriors = [5 + rho.sum(axis=0), *(1 + each.T @ rho for each in hot)]
        logs = list(map(expected_log, posteriors))
        log_joint = logs[0] + sum(each @ log for each, log in zip(hot, logs[1:], strict=True))
        rho = softmax(log_joint, axis=1)
        expected = (rho * log_joint).sum() - xlogy(rho, rho).sum()
        for a, log, alpha in zip(posteriors, logs, (5, 1, 1, 1, 1, 1), strict=True):
            expected += expected_log_density(np.full_like(a, alpha), log) - expected_log_density(a, log)
        assert bound == pytest.approx(expected, rel=1e-9)
    rho = rho[:, rho.sum(axis=0) >= 0.5]
    means = [a / a.sum(axis=0) for a in (5 + rho.sum(axis=0), *(1 + each.T @ rho for each in hot))]
    tensor = np.einsum("r,xr,yr,fr,wr,or->xyofw", *means).reshape(2, 2, 4, 8)
    found = model.predict_proba([[7, 2]] * 3, orientation_deg=[[-10, 5, 5], [460, 0, 0], [np.nan] * 3])
    slices = np.array([tensor[1, 0, 3], tensor[1, 0, 1], tensor[1, 0].sum(axis=0)])
    np.testing.assert_allclose(found, slices / slices.sum(axis=1, keepdims=True), rtol=1e-7)


def test_yaw_is_learned_from_a_stream_and_kept_in_the_file(tmp_path):
    positions, beams, pose = turning_users(1500, 0)
    model = ProPABS(num_beams=(2, 4), yaw_bins=4, half_life=2000, random_state=0)
    for rows in np.split(np.arange(1500), 5):
        model.partial_fit(positions[rows], beams[rows], orientation_deg=pose[rows])
    model.partial_fit(positions[:20], beams[:20]).save(tmp_path / "model")
    positions, beams, pose = turning_users(200, 1)
    found = load_model(tmp_path / "model").predict_proba(positions, orientation_deg=pose)
    np.testing.assert_array_equal(found, model.predict_proba(positions, orientation_deg=pose))
    assert (found.argmax(axis=1) == beams).mean() > 0.95


def test_the_papers_model_ignores_the_pose():
    positions, beams, pose = turning_users(200, 0)
    plain = ProPABS(num_beams=(2, 4), random_state=0).fit(positions, beams)
    posed = ProPABS(num_beams=(2, 4), random_state=0).fit(positions, beams, orientation_deg=pose)
    np.testing.assert_array_equal(posed.predict_proba(positions, orientation_deg=pose), plain.predict_proba(positions))
    assert posed.inputs_used() == ("position", "labels")
