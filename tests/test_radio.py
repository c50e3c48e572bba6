import numpy as np
import pytest

from propabs import PropabsError
from propabs.radio import Link, Paths, PlanarArray, channel_matrix, dft_codebook, read_codebook


def random_paths(users=5, count=4, seed=0):
    rng = np.random.default_rng(seed)
    shape = (users, count)
    gain = 1e-6 * (rng.normal(size=shape) + 1j * rng.normal(size=shape))
    return Paths(gain, *(rng.uniform(0, np.pi, shape) for _ in range(5)))


def paper_steering(shape, theta, phi):
    mu_x, mu_y = np.pi * np.sin(theta) * np.cos(phi), np.pi * np.sin(theta) * np.sin(phi)
    return np.kron(np.exp(1j * mu_x * np.arange(shape[0])), np.exp(1j * mu_y * np.arange(shape[1]))) / np.sqrt(
        np.prod(shape)
    )


def test_literal_channel_is_the_papers_formula():
    paths = random_paths()
    expected = sum(
        paths.gain[2, i]
        * np.outer(
            paper_steering((2, 3), paths.theta_r[2, i], paths.phi_r[2, i]),
            paper_steering((4, 2), paths.theta_t[2, i], paths.phi_t[2, i]).conj(),
        )
        for i in range(4)
    )
    actual = channel_matrix(paths, PlanarArray((4, 2)), PlanarArray((2, 3)), "paper")[2]
    np.testing.assert_allclose(actual, expected, atol=1e-11)


def test_sweep_equals_a_loop_over_pairs():
    paths, link = random_paths(), Link(PlanarArray((4, 2)), PlanarArray((1, 3)), noisy=False)
    channel = channel_matrix(paths, link.tx_array, link.rx_array)[1]
    rss, snr = link.sweep(paths)
    for tx, f in enumerate(dft_codebook(link.tx_array)):
        for rx, w in enumerate(dft_codebook(link.rx_array)):
            assert rss[1, tx * 3 + rx] == pytest.approx(abs(w.conj() @ channel @ f.conj()) ** 2, rel=1e-9, abs=0)
    np.testing.assert_allclose(10 * np.log10(rss / snr) + 30, -174 + 10 * np.log10(200e6))


def test_both_channel_forms_pick_the_same_beam_and_differ_by_the_array_gain():
    paths = random_paths(count=1)
    physical, literal = (Link(noisy=False, channel=form).sweep(paths)[0] for form in ("physical", "paper"))
    np.testing.assert_allclose(physical, 256 * literal, rtol=1e-6, atol=1e-25)


def test_noise_is_exponential_with_the_thermal_mean_and_follows_its_seed():
    silent = Paths(*np.zeros((6, 400, 1)))
    rss = Link(noise_figure_db=3).sweep(silent)[0] / 10 ** ((-174 + 3 - 30) / 10) / 200e6
    assert (rss.mean(), rss.std()) == pytest.approx((1, 1), abs=0.02)
    np.testing.assert_array_equal(Link().sweep(silent)[0], Link().sweep(silent)[0])
    assert not np.array_equal(Link().sweep(silent)[0], Link(noise_seed=1).sweep(silent)[0])


def test_only_the_strongest_paths_count():
    paths = random_paths(users=1)
    best = np.abs(paths.gain[0]).argmax()
    alone = Paths(**{name: values[:, [best]] for name, values in paths.to_arrays().items()})
    np.testing.assert_allclose(Link(num_paths=1, noisy=False).sweep(paths)[1], Link(noisy=False).sweep(alone)[1])


def test_dft_codebook_is_unitary_and_oversampling_contains_it():
    array = PlanarArray((4, 3))
    plain, dense = dft_codebook(array), dft_codebook(array, 2)
    np.testing.assert_allclose(plain @ plain.conj().T, np.eye(12), atol=1e-12)
    np.testing.assert_allclose(dense.reshape(8, 6, 12)[::2, ::2].reshape(12, 12), plain, atol=1e-12)
    assert len(dft_codebook(PlanarArray((8, 1)), 2)) == 16


def test_codebook_file(tmp_path):
    array, file = PlanarArray((2, 2)), tmp_path / "beams.npy"
    np.save(file, 3 * dft_codebook(array)[:3])
    np.testing.assert_allclose(read_codebook(file, array), dft_codebook(array)[:3])
    for content, message in ((np.ones((4, 3)), "4 elements"), (np.zeros((2, 4)), "beam 0"), ([{}], "pickled")):
        np.save(file, content)
        with pytest.raises(PropabsError, match=message):
            read_codebook(file, array)
