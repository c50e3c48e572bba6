"""A twin's alignment against a mounting that is known, and fits on both."""

from contextlib import chdir
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import cli_ok, cli_refusal

from propabs import NearestNeighbors, PropabsError, SmoothProPABS, load_model
from propabs._geo import Projection
from propabs._programs import compose
from propabs.datasets import simulate
from propabs.evaluation import Split, fit_with_twin, run_experiment
from propabs.jobs import describe_run
from propabs.models import adapt
from propabs.radio import Blockage, Link, PlanarArray, Pose
from propabs.raytracing import Motion, get_trace
from propabs.twin import Twin, TwinWarning, align, find_alignment

MUNICH = get_trace()
TURN = (-117.0, 4.0, -3.0)
MOUNTED = Link(PlanarArray(orientation_deg=TURN), tx_power_dbm=24)


def part(rows):
    return replace(MUNICH, positions=MUNICH.positions[rows], paths=MUNICH.paths[rows])


TWIN, REAL = part(slice(600, None)), simulate(part(slice(600)), MOUNTED)


@pytest.mark.parametrize("kept", ["all", "strongest four", "half at random"])
def test_it_finds_the_mounting_and_the_level(kept, capsys):
    power = REAL.power[:30].copy()
    if kept == "strongest four":
        power[power < np.sort(power)[:, [-4]]] = np.nan
    elif kept == "half at random":
        power.reshape(30, 64, 4)[np.random.default_rng(0).random((30, 64)) < 0.5] = np.nan
    link = align(TWIN, Link(), REAL.positions[:30], power)
    error = np.abs(np.subtract(link.tx_array.orientation_deg, TURN))
    assert error[0] < 2 and error[1:].max() < (1.5 if kept == "all" else 5)
    assert link.tx_power_dbm == pytest.approx(24, abs=2.5)
    assert "no GPS offset" in capsys.readouterr().err


def test_upright_sectors_turn_as_one_body():
    plan = PlanarArray(
        (4, 4), orientation_deg=(0, 90, 0), element="tr38901", panels_deg=[[0, 0, 0], [120, 0, 0], [240, 0, 0]]
    )
    real = simulate(part(slice(30)), Link(plan.turned(40)))
    found = find_alignment(TWIN, Link(plan), real.positions, real.power)
    np.testing.assert_allclose(found.turn_deg, (40, 0, 0), atol=3)
    assert (simulate(part(slice(30)), found.link).beams // 4 == real.beams // 4).mean() > 0.8


def test_it_finds_an_offset_of_the_positions():
    found = find_alignment(TWIN, Link(), REAL.positions[:60, :2] + (9, -7), REAL.power[:60])
    np.testing.assert_allclose(found.offset_m, (9, -7), atol=2)


def test_sweeps_from_other_places_give_a_warning_and_the_plan():
    plan = Link()
    with pytest.warns(TwinWarning, match="do not agree"):
        assert align(TWIN, plan, REAL.positions[:30], REAL.power[30:60]) is plan


def test_bad_input_is_refused():
    positions, power = REAL.positions[:5], REAL.power[:5]
    for arguments, message in (
        ((TWIN, Link(), positions + 5e4, power), "outside the twin"),
        ((TWIN, Link(), positions, power[:, :64]), "must have shape"),
        ((TWIN, Link(), positions, power * np.nan), "No real sweep"),
        ((TWIN, Link(), positions, 10 * np.log10(power)), "linear"),
        (([TWIN, TWIN], Link(), positions, power), "one mast"),
    ):
        with pytest.raises(PropabsError, match=message):
            align(*arguments)


def test_an_experiment_gains_from_a_twin_and_never_sees_its_test_users():
    split, twin = Split(train_size=20), Twin(part(slice(1500)), Link())
    alone, both = (run_experiment(NearestNeighbors(), REAL, split=split, twin=each) for each in (None, twin))
    assert both.curves["rate_normalized"][0] > alone.curves["rate_normalized"][0] + 0.1
    assert "Left out the twin's 120 users that stand at held-out positions." in both.notes
    assert "twin" in both.inputs and "twin_weight" not in alone.scalars


def test_held_out_sweeps_reject_a_twin_that_aligns_but_misleads():
    """The receive beams are in another order, which the alignment of the mast cannot see."""
    twin, model = Twin(TWIN, Link(rx_codebook=Link().codebooks()[1][::-1])), NearestNeighbors()
    weight, notes = fit_with_twin(adapt(model), REAL, np.arange(90), twin)
    assert weight == 0 and "better without the twin" in notes[1]
    plain = NearestNeighbors().fit(REAL.positions[:90], REAL.beams[:90], REAL.power[:90])
    np.testing.assert_array_equal(model.predict(REAL.positions), plain.predict(REAL.positions))


def test_a_twin_joins_labels_in_drives_and_refuses_a_fitted_model():
    real, model = replace(REAL, power=None, snr=None, groups=np.arange(600) // 5), SmoothProPABS(random_state=0)
    weight, notes = fit_with_twin(adapt(model), real, np.arange(30)[::-1], Twin(TWIN, Link()))
    assert 0 < weight < 1 and "level" not in notes[0]
    alone = SmoothProPABS(bs_position=REAL.bs_position, random_state=0).fit(REAL.positions[:30], REAL.beams[:30])
    assert model.score(REAL.positions[30:], REAL.beams[30:]) > alone.score(REAL.positions[30:], REAL.beams[30:]) + 0.05
    with pytest.raises(PropabsError, match="not fitted yet"):
        fit_with_twin(adapt(model), real, np.arange(30), Twin(TWIN, Link()))


def test_the_logs_unit_changes_no_list():
    power, lists = REAL.power.copy(), []
    power[::2, ::3] = np.nan
    for unit in (1, 1e-25, 1e9):
        model = SmoothProPABS(random_state=0)
        real, twin = replace(REAL, power=power * unit), Twin(part(slice(600, 900)), Link())
        assert fit_with_twin(adapt(model), real, np.arange(20), twin)[0] > 0
        lists.append(model.rank_beams(REAL.positions[100:], 4))
    assert (np.array(lists) == lists[0]).all()


def test_the_aligned_link_sweeps_in_the_logs_unit():
    watts, kilowatts = (
        simulate(TWIN, find_alignment(TWIN, Link(), REAL.positions[:20], REAL.power[:20] * unit).link)
        for unit in (1, 1e-3)
    )
    np.testing.assert_allclose(kilowatts.power, watts.power / 1000, rtol=1e-6)


@pytest.mark.parametrize("on_routes", [False, True])
def test_a_twin_serves_walkers_with_blockage_in_a_wide_band(on_routes):
    def walking(trace, heading_deg):
        steps = np.arange(len(trace.positions))
        return replace(trace, _motion=Motion(steps // 10, steps % 10 * 1.0, np.full(len(steps), heading_deg)))

    plan = Link(pose=Pose((-20, 20), follow_heading=True), blockage=Blockage((120, 240)), subcarriers=2)
    real = simulate(walking(part(slice(100)), 90.0), replace(plan, tx_array=MOUNTED.tx_array))
    twin = Twin(walking(TWIN, 90.0) if on_routes else TWIN, plan).without_users_of(real, np.arange(30, 100))
    found, swept = twin.aligned(real, real.users, np.arange(30))
    assert found.turn_deg[0] == pytest.approx(TURN[0], abs=2) and found.level_db == pytest.approx(0, abs=3)
    yaw = swept.orientation_deg[:, 0]
    np.testing.assert_allclose([yaw.min(), yaw.max()], [70, 110] if on_routes else [-180, 180], atol=3)


def test_two_drives_do_not_outvote_a_twin_with_their_own_neighbours():
    rows = np.repeat(np.arange(20), 4)  # each user stands still for four steps
    real = replace(simulate(part(rows), MOUNTED), groups=rows // 10, orientation_deg=np.zeros((80, 3)))
    weight, notes = fit_with_twin(adapt(NearestNeighbors()), real, np.arange(80), Twin(TWIN, Link()))
    assert weight == 1 and "Add pose=reading" in notes[1]


def test_fit_takes_a_gps_log_and_a_twin(tmp_path):
    lat, lon = Projection(48.137, 11.575).to_degrees(*REAL.positions[:, :2].T).T
    powers = {f"power_dbm_{pair}": 10 * np.log10(column) + 30 for pair, column in enumerate(REAL.power.T)}
    with chdir(tmp_path):
        pd.DataFrame({"lat": lat, "lon": lon, **powers})[:20].to_csv("log.csv", index=False)
        TWIN.save("plain.npz")
        replace(TWIN, info=TWIN.info | {"origin_deg": [48.137, 11.575]}).save("twin.npz")
        fit = "fit", "log.csv", "--beams", "64x4", "--model", "propabs_smooth", "--twin"
        assert "by yaw -11" in cli_ok(*fit, "twin.npz").stdout
        model = load_model("model.npz")
        assert model.score(model.projection_.to_metres(lat[20:], lon[20:]), REAL.beams[20:]) > 0.45  # alone, 0.15
        assert "states no origin" in cli_refusal(*fit, "plain.npz")
        assert "not a file" in cli_refusal(*fit, "missing.npz")
        assert "twin's link 16 x 4" in cli_refusal(*fit, "twin.npz", "arrays.tx.shape=4x4")


def test_a_run_is_known_by_its_twins_content(tmp_path):
    names = []
    for trace in (TWIN, part(slice(100))):
        trace.save(tmp_path / "twin.npz")
        names.append(describe_run(compose(["twin=trace", f"twin.path={tmp_path}/twin.npz"])).configuration)
    assert names[0] != names[1]
    assert not any(key.startswith("twin") for key in compose([]).params())
