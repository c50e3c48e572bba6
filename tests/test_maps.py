"""The maps of `propabs.plots`: what they draw, against closed forms and the data."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import road, street

from propabs import ProPABS, PropabsError, SmoothProPABS, plots
from propabs.datasets import BeamDataset
from propabs.evaluation import dataset_maps, run_experiment
from propabs.models import Prior
from propabs.models._smooth import equations
from propabs.plots._beam_colours import BeamColours
from propabs.radio import Link, PlanarArray, beam_directions, codebook_to_arrays, dft_codebook, stored_codebook
from propabs.scenes._footprints import Footprints


def measured(positions, beams, power, num_beams, mast=None):
    return BeamDataset("drive", "0" * 64, num_beams, positions, beams, power, bs_position=mast)


def table(ax, folder):
    plots.save(ax, folder / "map.pdf")
    assert ax.figure.get_figwidth() <= 7.16
    assert b"/Type3" not in (folder / "map.pdf").read_bytes()
    return pd.read_csv(folder / "map.csv")


def degrees_apart(one, other):
    return np.abs((np.asarray(one) - other + 180) % 360 - 180)


def test_dft_beams_point_where_their_phase_steps_say(munich, tmp_path):
    drawn = table(plots.codebook(munich), tmp_path)
    u, v = (np.fft.fftfreq(8, 0.5)[index] for index in np.divmod(drawn.beam, 8))
    single = (np.hypot(u, v) < 0.95) & (np.hypot(u, v) > 0)
    assert degrees_apart(drawn.azimuth_deg, np.degrees(np.arctan2(v, u)))[single].max() < 7
    np.testing.assert_allclose(drawn.elevation_deg[single], -np.degrees(np.arccos(np.hypot(u, v)[single])), atol=5)
    assert drawn.elevation_deg[0] < -82


def test_of_two_mirrored_lobes_the_used_one_is_taken():
    panel = PlanarArray((8, 8), orientation_deg=(0, 90, 0))  # it faces +x
    beam = panel.steering(np.radians([100]), np.radians([30]))
    for used, azimuth in ((None, 30), ((np.radians([95.0]), np.radians([140.0])), 150)):
        np.testing.assert_allclose(np.degrees(beam_directions(panel, beam, used)).ravel(), (100, azimuth), atol=2.5)


def test_codebook_shows_each_number_where_its_beam_is():
    numbers = {int(text.get_text()): text.get_position() for text in plots.codebook(Link()).texts}
    for beam, place in {0: (0, 0), 8: (0.25, 0), 2: (0, 0.5), 55: (-0.5, -0.25)}.items():
        np.testing.assert_allclose(numbers[beam], place, atol=0.01)


@pytest.mark.parametrize(("shape", "oversampling"), [((8, 8), 1), ((16, 1), 4), ((4, 2), 3), ((1, 1), 1)])
def test_run_stores_a_dft_codebook_in_a_few_numbers_and_another_whole(shape, oversampling):
    array = PlanarArray(shape, orientation_deg=(10, 80, 0))
    beams = dft_codebook(array, oversampling)
    assert sum(part.size for part in codebook_to_arrays(array, beams).values()) == 8
    for codebook in (beams, 1j * beams[::-1]):
        found_array, found = stored_codebook(codebook_to_arrays(array, codebook))
        assert found_array == array
        np.testing.assert_allclose(found, codebook, atol=1e-6)


def test_users_near_the_mast_have_the_colour_of_their_own_direction(munich, tmp_path):
    ax = plots.best_beams(munich)
    drawn, offset = table(ax, tmp_path), munich.positions - munich.bs_position
    np.testing.assert_array_equal(4 * drawn.tx_beam + drawn.rx_beam, munich.beams)
    near = (np.hypot(*offset.T[:2]) < 50) & (offset[:, 1] > 10)
    assert np.median(degrees_apart(drawn.azimuth_deg, np.degrees(np.arctan2(offset[:, 1], offset[:, 0])))[near]) < 8
    colours = ax.collections[0].get_facecolors()
    on_scale = ax.child_axes[0].collections[-1].to_rgba(np.ma.masked_invalid(drawn.azimuth_deg))
    np.testing.assert_allclose(colours, on_scale)
    assert len(ax.images) == 1
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), [munich.bs_position[:2]])


def test_measured_beams_are_coloured_by_their_users_whatever_their_numbers():
    positions, beams, _ = road(2000)
    renumbered = np.random.default_rng(0).permutation(32)
    data = measured(positions, renumbered[beams // 2], None, (32, 1), (0.0, 0.0))
    middle = np.arange(4, 28)
    expected = 90 - np.degrees(np.arcsin((middle - 15.5) / 18))
    np.testing.assert_allclose(BeamColours.of([dataset_maps(data)]).values[renumbered[middle]], expected, atol=1.5)
    assert not plots.best_beams(data).images


def test_without_a_mast_beams_are_coloured_along_the_road():
    colours = BeamColours.of([dataset_maps(measured(*street(2000), (8, 2)))])
    np.testing.assert_allclose(colours.values, np.arange(5, 80, 10), atol=1.5)


def test_several_masts_are_drawn_and_a_user_is_seen_from_the_nearest():
    masts, users = np.array([[0.0, 0, 9], [100, 0, 9]]), np.array([[0.0, 10], [110, 0]])
    data = measured(users, np.array([0, 1]), None, (2, 1), masts)
    np.testing.assert_allclose(BeamColours.of([dataset_maps(data)]).values, [90, 0], atol=1e-9)
    np.testing.assert_array_equal(plots.best_beams(data).lines[0].get_xydata(), masts[:, :2])


def test_losses_and_coverage_show_the_numbers_of_the_data(munich, tmp_path):
    model = ProPABS(random_state=0)
    result = run_experiment(model, munich)
    failed = table(plots.losses(munich, result), tmp_path).share_failed
    assert failed.mean() == pytest.approx(result.curves["power_loss_3db"][0])
    power = table(plots.coverage(munich), tmp_path).best_power_dbm
    np.testing.assert_allclose(power, 10 * np.log10(1000 * munich.power.max(axis=1)), atol=1e-4)
    first = model.rank_beams(munich.positions, 1)[:, 0]
    np.testing.assert_array_equal(table(plots.best_beams(munich, model), tmp_path).tx_beam, first // 4)
    assert set(table(plots.regions(model, munich), tmp_path).component) <= set(range(1, model.rank_ + 1))
    added = ("footprint", "codebook", "beam_")
    assert sum(part.nbytes for name, part in result.maps.items() if name.startswith(added)) < 1000


@pytest.mark.parametrize("mast", [(0.0, 0.0), None])
def test_regions_are_one_map_whose_ellipses_are_the_models(tmp_path, mast):
    data = measured(*road(), (32, 2), mast)
    model = SmoothProPABS(num_beams=(32, 2), bs_position=mast, random_state=0)
    figure = plots.components_figure(plots.Look("smooth", "propabs_smooth"), run_experiment(model, data).maps)
    assert len(figure.axes) == 1
    weights, centres, half_axes, _ = model.regions()
    inner = model._learned.predictor().model
    for rim in (half_axes[:, 0], half_axes[:, 1], 0.6 * half_axes[:, 0] - 0.8 * half_axes[:, 1]):
        points = inner.frame.coordinates(np.c_[centres + 0.1 * rim, np.full(len(rim), 1.5)])
        nearness = np.diagonal(equations.nearness(inner.frame, inner.gates, points))
        np.testing.assert_allclose(1 / nearness - 1, 0.01, rtol=0.15)
    np.testing.assert_allclose(table(plots.regions(model), tmp_path).weight, weights, rtol=1e-5)


def test_map_stays_on_the_given_axes():
    left, right = Figure().subplots(1, 2)
    place = left.get_position().bounds
    assert plots.coverage(measured(*street(), (8, 2)), ax=right) is right
    assert (left.get_position().bounds, right.figure.axes) == (place, [left, right])


def test_wrong_arguments_name_the_fix(munich):
    drive = measured(*street(), (8, 2))
    prior = Prior(num_beams=(8, 2))
    result = run_experiment(prior, drive)
    for call, message in [
        (lambda: plots.codebook(drive), "Link or a simulated dataset"),
        (lambda: plots.codebook(munich, end="both"), "end"),
        (lambda: plots.regions(prior), "has no regions"),
        (lambda: plots.regions(ProPABS()), "Give a dataset"),
        (lambda: plots.regions(SmoothProPABS()), "fit"),
        (lambda: plots.best_beams(munich, prior), "num_beams"),
        (lambda: plots.best_beams(prior, drive), "dataset first"),
        (lambda: plots.losses(munich, result), "came from"),
        (lambda: plots.losses(drive, replace(result, _maps={})), "needs a Result"),
        (lambda: plots.coverage(drive, ax=Figure()), "one Matplotlib Axes"),
    ]:
        with pytest.raises(PropabsError, match=message):
            call()


def test_the_credit_stands_once_under_the_components(munich):
    maps = run_experiment(ProPABS(random_state=0), munich, max_beams=1).maps
    maps |= Footprints(np.ones((8, 8), bool), np.array([-99.0, 99, -99, 99]), "© the mappers").to_arrays()
    figure = plots.components_figure(plots.Look("", "propabs"), maps)
    assert figure.get_supxlabel() == "© the mappers"
    assert not [text for panel in figure.axes for text in panel.texts]
