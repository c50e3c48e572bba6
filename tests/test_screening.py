"""The tracer's short cuts lose no path."""

from dataclasses import replace

import numpy as np
import pytest

from propabs.raytracing import Scene, cache_key, get_trace, get_trace_v1, open_tracer, trace_path

CANYON = Scene("simple_street_canyon", (-40, 0, 20), num_rays=20_000, max_depth=3)
# In the street, in buildings, above roofs, on a wall's plane and at the base station.
USERS = np.vstack(
    [np.random.default_rng(0).uniform((-60, -30, 1), (60, 30, 30), (40, 3)), [(0, 9.57, 2), (-40, 0, 20)]]
)


@pytest.mark.parametrize(
    ("scene", "users"),
    [
        (CANYON, USERS),
        (replace(CANYON, refraction=True), USERS),
        (replace(CANYON, diffraction=False, max_depth=1), USERS),
        (Scene(num_rays=100_000), None),
    ],
)
def test_screened_paths_are_those_of_testing_every_hit(scene, users, monkeypatch):
    tracer = open_tracer.__wrapped__(scene, "")
    users = (get_trace().positions[:40] if users is None else users).astype(np.float32)
    screened, candidates = tracer.paths(users), tracer._solver._candidates
    everything = candidates._choose_from_every_hit(users)
    assert len(candidates._choose(users)[0]) < len(everything[0])
    monkeypatch.setattr(candidates, "_choose", lambda _: everything)
    assert np.count_nonzero(screened.gain) > len(users)
    expected = tracer.paths(users)
    if scene.refraction:  # a building's floor lies in the ground's plane, and a bounce may take either material
        np.testing.assert_allclose(np.sort(screened.delay), np.sort(expected.delay), rtol=1e-6)
    else:
        np.testing.assert_equal(screened.to_arrays(), expected.to_arrays())


def test_first_releases_trace_is_made_without_the_screen_and_then_serves_new_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("PROPABS_CACHE", str(tmp_path))
    scene = replace(CANYON, num_users=20, map_rays=50_000, refraction=True)
    open_tracer(CANYON, "")  # checks LLVM before Sionna is imported
    monkeypatch.delattr("propabs.raytracing._screening.ChainScreen.possible")
    released = get_trace_v1(scene)
    assert not trace_path(cache_key(scene)).exists()
    np.testing.assert_equal(get_trace(scene).paths.to_arrays(), released.paths.to_arrays())


def test_a_user_alone_and_users_in_small_parts_get_the_same_paths(monkeypatch):
    tracer = open_tracer(CANYON, "")
    together = tracer.paths(USERS)
    user = int(together.path_gain().argmax())
    np.testing.assert_equal(tracer.paths(USERS[[user]]).to_arrays(), together[[user]].to_arrays())
    monkeypatch.setattr("propabs.raytracing._screening._PAIRS_AT_ONCE", 10_000)
    monkeypatch.setattr("propabs.raytracing._candidates._RAYS_AT_ONCE", 1000)
    np.testing.assert_equal(tracer.paths(USERS).to_arrays(), together.to_arrays())


def test_without_interactions_a_user_has_the_line_of_sight_or_nothing():
    tracer = open_tracer(replace(CANYON, max_depth=0), "")
    in_street, in_building = np.array([[0, 0, 1.5]]), np.array([[0, 20, 1.5]])
    wavelength, distance = 299_792_458 / 26e9, np.hypot(40, 18.5)
    assert tracer.paths(in_street).path_gain() == pytest.approx((wavelength / (4 * np.pi * distance)) ** 2, rel=1e-4)
    assert not tracer.paths(in_building).gain.any()


def test_later_batches_compile_nothing():
    tracer = open_tracer(CANYON, "")
    import drjit as dr

    tracer.paths(USERS[:20])
    with dr.scoped_set_flag(dr.JitFlag.KernelHistory):
        tracer.paths(USERS[20:40])
    kernels = [kernel for kernel in dr.kernel_history() if "cache_hit" in kernel]
    assert kernels
    # A small kernel may be new, where a single path is left of a batch.
    assert all(kernel["cache_hit"] for kernel in kernels if kernel["size"] > 1)
