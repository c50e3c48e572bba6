"""Handsets, sectors, masts and bands against closed forms, and their settings."""

from dataclasses import replace

import numpy as np
import pytest
from hydra import compose, initialize_config_dir
from test_radio import random_paths

from propabs import PropabsError, plots
from propabs._files import shipped_dir
from propabs._pose import pattern_directions, pattern_gains, rotations
from propabs.datasets import DataSpec, simulate
from propabs.evaluation import Stream, dataset_maps
from propabs.evaluation._summaries.labels import dataset_labels, distinguishing_labels
from propabs.jobs._config import parse_config
from propabs.radio import (
    Blockage,
    Link,
    Paths,
    PlanarArray,
    Pose,
    channel_matrix,
    sector_codebook,
    stored_codebook,
    wide_codebook,
)
from propabs.radio._arrays import unit_vectors
from propabs.radio._channel import beam_responses
from propabs.raytracing import Trace

UPRIGHT = PlanarArray((8, 8), orientation_deg=(0, 90, 0))


def config(overrides=""):
    with initialize_config_dir(str(shipped_dir("conf")), version_base=None):
        return parse_config(compose("run", overrides.split()))


def masts(users=40, count=2):
    positions = np.random.default_rng(0).uniform(-50, 50, (users, 3))
    return [Trace(positions, random_paths(users, seed=mast), (9 * mast, 0, 20), 28e9) for mast in range(count)]


def gains_db(array, beams, elevation_deg, azimuth_deg):
    directions = unit_vectors(np.radians(90 - np.asarray(elevation_deg)), np.radians(azimuth_deg))
    return 20 * np.log10(np.abs(beam_responses(array, beams, directions)) + 1e-15)


def test_an_upright_panel_of_tr38901_elements_does_not_radiate_backwards():
    panel, ahead = replace(UPRIGHT, element="tr38901"), sector_codebook(UPRIGHT, (1, 1))
    np.testing.assert_allclose(gains_db(UPRIGHT, ahead, 0, [0, 180])[:, 0], 10 * np.log10(64))
    np.testing.assert_allclose(gains_db(panel, ahead, 0, [0, 180])[:, 0] - 10 * np.log10(64), [8, -22])


def test_sector_beams_cover_their_span_evenly_and_wide_beams_are_wider():
    link = config("arrays=sectors codebook=sector").link()
    isotropic, azimuth = replace(link.tx_array, element="isotropic", orientation_deg=(0, 90, 0)), np.arange(-60, 61)
    best = gains_db(isotropic.panels()[0], link.tx_codebook, np.arange(-20, 21)[:, None], azimuth).max(axis=2)
    assert 10 * np.log10(64) - best.min() == pytest.approx(2.82 + 1.72, abs=0.02)  # the crossings in closed form
    narrow, wide = (wide_codebook(UPRIGHT, widen, lambda part: sector_codebook(part, (1, 1))) for widen in (1, 2))
    cuts = np.hstack([gains_db(UPRIGHT, beams, 0, np.arange(-30, 30, 0.1)) for beams in (narrow, wide)])
    np.testing.assert_allclose(cuts.max(axis=0), 10 * np.log10([64, 16]))
    np.testing.assert_allclose((cuts > cuts.max(axis=0) - 3).sum(axis=0) / 10, [12.8, 26.3], atol=0.2)


def test_the_reference_handset_and_its_pattern_give_the_sweep_of_a_single_path():
    link, paths = config("arrays=handset data.noisy=false").link(), random_paths(200, 1)
    np.testing.assert_allclose(
        [p.front() for p in link.rx_array.panels()], [(0, 1, 0), (0, -1, 0), (0, 0, -1)], atol=1e-9
    )
    data = simulate(Trace(np.zeros((200, 3)), paths, (0, 0, 9), 28e9), link)
    assert data.num_beams == (64, 12)
    np.testing.assert_allclose(data.orientation_deg.min(axis=0), [-180, -60, -15], rtol=0.06)
    np.testing.assert_allclose(data.orientation_deg.max(axis=0), [180, 0, 15], rtol=0.06, atol=1.5)
    arrival = np.einsum("uji,uj->ui", rotations(data.orientation_deg), unit_vectors(paths.theta_r, paths.phi_r)[:, 0])
    gains = data.power.reshape(200, 64, 12).sum(axis=1) / 64 / np.abs(paths.gain) ** 2  # DFT beams are unitary
    np.testing.assert_allclose(pattern_gains(data.rx_pattern, arrival), gains, rtol=0.05, atol=0.15)


def test_a_pose_on_a_route_keeps_its_grip_and_turns_with_the_heading():
    heading, routes, pose = np.linspace(-170, 170, 6), np.array([7, 7, 7, 2, 2, 2]), config("pose=walking").pose
    grips = pose.draw(6, heading, routes) - np.outer(heading, (1, 0, 0))
    grips[:, 0] = (grips[:, 0] + 180) % 360 - 180
    np.testing.assert_allclose(grips, grips[[0, 0, 0, 3, 3, 3]])
    assert np.abs(grips[:, 0]).max() <= 20 and (grips[0] != grips[3]).all()
    with pytest.raises(PropabsError, match="routes"):
        simulate(masts(), Link(pose=pose))


def test_blockage_spans_the_back_of_the_handset():
    directions = unit_vectors(np.radians([90, 90, 90, 10]), np.radians([-170, 130, 100, 180]))
    np.testing.assert_allclose(Blockage((120, 240), (30, 130), 20).amplitude(directions), [0.1, 0.1, 1, 1])


def test_a_wide_band_is_the_mean_of_its_subcarriers():
    paths = random_paths(6)
    paths = replace(paths, delay=paths.delay * 1e-7, gain=paths.gain * np.arange(6)[:, None] * 100)
    link = Link(PlanarArray((2, 3)), noisy=False, subcarriers=11)
    flat = [
        replace(link, subcarriers=1).sweep(replace(paths, gain=paths.gain * np.exp(-2j * np.pi * offset * paths.delay)))
        for offset in np.arange(-5, 6) * np.float64(200e6 / 11)
    ]
    (power, snr), (each_power, each_snr) = link.sweep(paths), np.swapaxes(flat, 0, 1)
    np.testing.assert_allclose(power, each_power.mean(axis=0), rtol=1e-4)
    np.testing.assert_allclose(np.log2(1 + snr), np.log2(1 + each_snr).mean(axis=0), rtol=1e-4)


def test_noise_is_averaged_over_the_subcarriers():
    link = Link(PlanarArray((1, 1)), PlanarArray((1, 1)), subcarriers=16)
    paths = Paths(np.full((20_000, 1), np.sqrt(3 * link.noise_power)), *np.zeros((5, 20_000, 1)))
    readings = link.sweep(paths)[0] / link.noise_power
    assert (readings.mean(), readings.var()) == pytest.approx((1 + 3, (1 + 2 * 3) / 16), rel=0.04)


def test_masts_follow_one_another_and_one_of_them_is_enough_for_a_user():
    traces, link = masts(), Link(PlanarArray((2, 2), panels_deg=[(0, 0, 0), (90, 0, 0)]), noisy=False)
    traces[0].paths.gain[:2] = traces[1].paths.gain[1:3] = 0
    data, kept = simulate(traces, link), np.arange(40) != 1
    assert (len(data), data.num_beams, data.notes[0]) == (39, (16, 4), "dropped 1 positions: no path")
    turned = Link(PlanarArray((2, 2), orientation_deg=(90, 0, 0)), noisy=False)
    np.testing.assert_allclose(data.power[:, 48:], turned.sweep(traces[1].paths[kept])[0], atol=1e-20)
    both, second = (channel_matrix(traces[1].paths, each.tx_array, each.rx_array) for each in (link, turned))
    np.testing.assert_allclose(both[..., 4:], second, atol=1e-15)
    with pytest.raises(PropabsError, match="different users"):
        simulate([traces[0], replace(traces[1], positions=traces[1].positions + 1)])


def test_every_setting_changes_the_hash_and_survives_its_stored_form(tmp_path):
    np.save(element := tmp_path / "element.npy", np.ones((5, 8)))
    changes = ["", "pose.seed=1", "pose=level", "blockage=body", "blockage=hand", "data=wideband", "codebook=sector"]
    changes += ["codebook=wide", "arrays.rx.element=isotropic", f"arrays.rx.element={element}", "arrays=handset_square"]
    changes += ["arrays.tx.panels_deg=[[5,0,0]]", "arrays.rx.panels_deg=[[0,0,0],[1,0,0],[2,0,0]]"]
    configs, traces = [config(f"arrays=handset {change}") for change in changes], masts(3)
    hashes = [simulate(traces, each.link()).hash for each in configs]
    assert hashes == [simulate(traces, DataSpec.model_validate(each.data_settings()).link()).hash for each in configs]
    np.save(element, np.full((5, 8), 0.5))
    hashes.append(simulate(traces, config(f"arrays=handset arrays.rx.element={element}").link()).hash)
    hashes += [simulate(some, configs[0].link()).hash for some in (traces[0], traces[::-1])]
    assert len(set(hashes)) == len(hashes)


def test_unused_settings_stay_out_of_the_params_and_still_label_a_comparison():
    plain, wide = config().params(), config("data=wideband").params()
    assert not [key for key in plain if any(word in key for word in ("element", "panels", "pose.", "widen", "subc"))]
    assert distinguishing_labels([plain, wide]) == ["propabs data.subcarriers=1", "propabs data.subcarriers=32"]
    hashed = [plain | {"dataset_hash": "a"}, wide | {"dataset_hash": "b"}]
    assert dataset_labels(hashed) == {"a": "subcarriers=1", "b": "subcarriers=32"}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("arrays.tx.element=tr3890", "Did you mean tr38901"),
        ("arrays.rx.panels_deg=[]", "for each of 1 to"),
        ("pose=reading pose.pitch_deg=[0,-60]", "lower one first"),
        ("blockage=hand blockage.theta_deg=[-20,20]", "from 0 to 180"),
        ("codebook.tx.span_deg=[30,90]", "set beams too"),
        ("codebook=sector codebook.tx.oversampling=2", "Only DFT"),
        ("codebook=sector arrays=linear", "One element cannot steer"),
        ("codebook.tx.widen=3", "must divide"),
        ("data.subcarriers=0", "whole number"),
    ],
)
def test_a_wrong_setting_is_named(overrides, message):
    with pytest.raises(PropabsError, match=message):
        config(overrides).link()


def test_a_wrong_element_file_is_named(tmp_path):
    front = pattern_directions(19, 36)[..., 0]
    for gains, message in (
        (8 * front, "Convert dBi"),
        (front + 9, "mean gain"),
        (front + 0j, "abs"),
        (front[0], "shape"),
    ):
        np.save(tmp_path / "gains.npy", gains)
        with pytest.raises(PropabsError, match=message):
            Link(PlanarArray(element=tmp_path / "gains.npy")).sweep(random_paths())


def test_elements_that_face_the_sky_get_a_warning():
    with pytest.warns(UserWarning, match="face the sky"):
        simulate(masts(), Link(PlanarArray(element="tr38901")))


def test_a_link_with_a_pose_never_sweeps_flat_handsets():
    with pytest.raises(PropabsError, match="orientation_deg"):
        Link(pose=Pose()).sweep(random_paths())


def test_maps_and_streams_know_every_sector_of_every_mast():
    link = config("arrays=sectors codebook=sector data.noisy=false").link()
    data = simulate(masts(), link)
    maps = dataset_maps(data)
    offsets = maps["beam_azimuth_deg"].reshape(2, 3, 32) - np.array([0, 120, 240])[:, None]
    assert np.abs((offsets + 180) % 360 - 180).max() < 60
    assert stored_codebook(maps)[0] == link.tx_array
    assert {int(text.get_text()) for text in plots.codebook(data, panel=2).texts} == set(range(64, 96))
    before, after = (
        Stream(change=change, turn_deg=120).arrivals(data, 0).power.reshape(40, 2, 3, -1) for change in ("none", "turn")
    )
    np.testing.assert_allclose(after, np.roll(before, -1, axis=2), rtol=1e-6, atol=1e-22)
