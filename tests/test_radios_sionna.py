"""Sectors, handsets, elements and subcarriers against Sionna's own channel for the same antennas."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.polarisation import HANDSET, sionna_gains, stored_trace
from propabs._pose import pattern_directions
from propabs.datasets import simulate
from propabs.radio import Blockage, Link, PlanarArray, Pose, rate, sector_codebook, wide_codebook

DIRECT = {"max_depth": 0, "samples_per_src": 100, "max_num_paths_per_src": 100}


@pytest.fixture(scope="module")
def rt():
    from propabs.raytracing._backend import check_backend

    check_backend()
    from sionna import rt

    return rt


def load(rt, *file):
    scene = rt.load_scene(*file)
    scene.frequency = 28e9
    return scene


def their_power(*arguments, **solver):
    """At 1 W, summed over the handset's two polarisations; shape (pairs, subcarriers)."""
    return (np.abs(sionna_gains(*arguments, **solver)) ** 2).sum(axis=0)


def assert_same_sweep(ours, theirs, within=1e-3):
    np.testing.assert_allclose(ours, theirs, rtol=within, atol=1e-3 * within * theirs.max())


def test_two_masts_with_tilted_sectors_and_a_handset_in_any_pose(rt):
    scene, masts, user = load(rt), [(0, 0, 20), (50, 60, 12)], (30, 10, 1.5)
    sectors = PlanarArray((4, 6), (0.7, 0.5), (10, 105, 0), "tr38901", [(0, 0, 0), (-120, 0, 0)])
    beams = np.vstack([sector_codebook(sectors, (2, 3)), wide_codebook(sectors)])
    link = Link(sectors, HANDSET, beams, noisy=False, pose=Pose(roll_deg=(30, 90), seed=3))
    data = simulate([stored_trace(scene, mast, user, **DIRECT) for mast in masts], link)
    theirs = [their_power(scene, link, mast, user, data.orientation_deg[0], **DIRECT)[:, 0] for mast in masts]
    assert_same_sweep(data.power[0], np.concatenate(theirs))
    assert data.bs_position == (masts[0], masts[0], masts[1], masts[1])


def test_power_and_rate_across_the_band_over_a_reflecting_floor(rt):
    scene, mast, user, pose = load(rt, rt.scene.simple_reflector), (-3, 0, 2), (3, 0.1, 2.1), (120, 0, 0)
    options = {"max_depth": 1, "samples_per_src": 5_000, "max_num_paths_per_src": 5_000, "refraction": False}
    panel = PlanarArray((2, 4), orientation_deg=(20, 90, 0), element="tr38901")
    # Upright panels: a tilted one splits each path differently between its polarisations, which fills deep fades.
    edges = replace(HANDSET, panels_deg=HANDSET.panels_deg[:2])
    link = Link(panel, edges, noisy=False, bandwidth=400e6, subcarriers=12)
    paths = stored_trace(scene, mast, user, **options).paths
    assert np.count_nonzero(paths.gain) == 2
    theirs, (power, snr) = their_power(scene, link, mast, user, pose, **options), link.sweep(paths, [pose])
    assert_same_sweep(power[0], theirs.mean(axis=1), 5e-3)
    np.testing.assert_allclose(rate(snr[0]), rate(theirs / link.noise_power).mean(axis=1), atol=0.01)
    assert (rate(power / link.noise_power) - rate(snr)).max() > 0.3  # the band is far from flat


def test_a_measured_element_and_a_blocked_range(rt, tmp_path):
    import drjit as dr
    import mitsuba as mi

    def lopsided(x, y, z):
        return 1 + 0.5 * x + 0.3 * y + 0.15 * z

    def field(theta, phi):
        gain = lopsided(dr.sin(theta) * dr.cos(phi), dr.sin(theta) * dr.sin(phi), dr.cos(theta))
        return mi.Complex2f(dr.sqrt(gain), 0)

    def behind_a_hand(theta, phi):
        hidden = (phi > 0.2) & (phi < 1.5) & (theta > 1) & (theta < 2)
        return field(theta, phi) * dr.select(hidden, 0.1, 1)

    for name, pattern in (("lopsided.npy", field), ("behind_a_hand.npy", behind_a_hand)):
        rt.register_antenna_pattern(
            name, lambda pattern=pattern, **options: rt.PolarizedAntennaPattern(v_pattern=pattern, **options)
        )
    np.save(tmp_path / "gains.npy", lopsided(*np.moveaxis(pattern_directions(91, 180), -1, 0)))
    upright = PlanarArray((2, 2), orientation_deg=(0, 90, 0), element=tmp_path / "gains.npy")  # in Sionna's frame
    tilted, hand = replace(upright, orientation_deg=(70, 120, 25)), Blockage(*np.degrees([(0.2, 1.5), (1, 2)]), 20)
    ours = Link(tilted, upright, noisy=False, blockage=hand)
    theirs = Link(replace(tilted, element="lopsided.npy"), replace(upright, element="behind_a_hand.npy"))
    scene, mast, user = load(rt), (0, 0, 8), (30, 10, 1.5)
    paths, losses = stored_trace(scene, mast, user, **DIRECT).paths, []
    for pose in ((150, -10, 10), (250, -10, 10), (150, 70, -40)):
        power = ours.sweep(paths, [pose])[0][0]
        assert_same_sweep(power, their_power(scene, theirs, mast, user, pose, **DIRECT)[:, 0])
        losses.append(replace(ours, blockage=None).sweep(paths, [pose])[0].max() / power.max())
    assert losses == pytest.approx([100, 1, 1])
