"""Logs as tools write them: the reader accounts for each column, joins by time, and keeps the powers' unit."""

import io
import json
import re
import shlex
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import FIXTURES, cli, cli_ok, cli_refusal, road

from propabs import PropabsError, load_model
from propabs._pose import rotations
from propabs._programs import compose
from propabs._records import Notation
from propabs.datasets import DataSpec, Fitted, TableOptions, find_as_released, read_readings, read_table

BEST = np.repeat(np.arange(4), 2)
LEVELS = -70.0 - 6 * np.abs(np.arange(4) - BEST[:, None]) - np.arange(8)[:, None] / 10
FORMS = ["long", "wide", "ranked"]


@pytest.fixture(autouse=True)
def _folder(tmp_path):
    with chdir(tmp_path):
        yield


def sweeps(form, levels=LEVELS, late=0.0, aside=0.0, **columns):
    """Eight sweeps, a second and 10 m apart."""
    frame = pd.DataFrame({"time": np.arange(8) + late, "x": 10.0 * np.arange(8) + aside, "y": 5.0, **columns})
    if form == "long":
        return frame.loc[frame.index.repeat(4)].assign(beam=[0, 1, 2, 3] * 8, rsrp_dbm=levels.ravel())
    if form == "serving":
        return frame.assign(beam=levels.argmax(axis=1))
    if form == "wide":
        return frame.join(pd.DataFrame(levels).add_prefix("rsrp_dbm_"))
    order = np.argsort(-levels, axis=1, kind="stable")[:, :2]
    powers = pd.DataFrame(np.take_along_axis(levels, order, 1)).add_prefix("rsrp_dbm_")
    return frame.join(pd.DataFrame(order).add_prefix("beam_")).join(powers)


def mixed(*frames):
    return pd.concat(frames).sort_values("time", kind="stable")


def read(frame, num_beams=(4, 1), **options):
    frame.to_csv("log.csv", index=False)
    return read_table("log.csv", num_beams=num_beams, **options)


def question(frame, **options):
    with pytest.raises(PropabsError) as raised:
        read(frame, **options)
    return str(raised.value)


@pytest.mark.parametrize("form", [*FORMS, "serving"])
@pytest.mark.parametrize(("name", "late", "aside"), [("Band", 0.04, 0), ("Lage", 0, 0), ("Lage", 0.04, 0.3)])
def test_two_carriers_get_a_question_and_one_can_be_kept(form, name, late, aside):
    log = mixed(sweeps(form, **{name: 258}), sweeps(form, LEVELS[::-1] + 20, late, aside, **{name: 78}))
    assert f"--keep {name}=258" in question(log)
    assert read(log, keep=f"{name.lower()}=258.0").beams.tolist() == BEST.tolist()
    assert read(log, keep={name: 78}).beams.tolist() == BEST[::-1].tolist()
    assert "'258', '78'" in question(log, keep=f"{name}=257")


def test_every_answer_to_the_question_works_when_pasted():
    name = "Träger (it's $5, a=b)"
    mixed(sweeps("wide", **{name: "n 258"}), sweeps("wide", LEVELS[::-1], 0.04, **{name: "n78"})).to_csv(
        "log.csv", index=False
    )
    answers = re.findall(r": (--.*) \((['\"]?data\..*)\)$", cli_refusal("fit", "log.csv", "--model", "knn"), re.M)
    assert len(answers) == 5
    for answer, form, users in ((0, 0, 8), (1, 1, 8), (2, 0, 8), (3, 1, 16), (4, 0, 16)):
        pasted = shlex.split(answers[answer][form])
        assert f"log: {users} users" in cli_ok("fit", "log.csv", "--model", "knn", *pasted).stdout


def test_runs_over_the_same_places_or_times_are_asked_about():
    for aside in (0, 0.5):
        log = pd.concat([sweeps("wide", late=0 if aside else 60 * n, aside=aside * n, Fahrt=n) for n in range(3)])
        assert "--group Fahrt" in question(log)
        assert read(log, group="Fahrt").groups.tolist() == np.repeat([0, 1, 2], 8).tolist()
    np.savez(
        "log.npz", pos=np.tile(np.c_[np.arange(8), BEST], (2, 1)), beam=np.r_[BEST, 3 - BEST], f=np.arange(16) // 8
    )
    with pytest.raises(PropabsError, match="--keep f=0"):
        read_table("log.npz", num_beams=(4, 1))
    assert read_table("log.npz", num_beams=(4, 1), keep="f=1").beams.tolist() == (3 - BEST).tolist()


@pytest.mark.parametrize("repeats", [2, 3, 10])
def test_a_vehicle_that_stands_or_a_slow_gps_raises_no_question(repeats):
    rng, count = np.random.default_rng(0), 40 * repeats
    place = np.arange(count) // repeats
    log = pd.DataFrame({"time": np.arange(count) / 10, "x": 9.0 * place, "y": 5, "beam": place // 10})
    noise = {f"flag{size}": rng.integers(size, size=count) for size in (2, 3, 5, 30)}
    ticks = {"ms": np.arange(count) % repeats, "n": np.arange(count), "operator": "A", "Tempo": rng.random(count)}
    data = read(log.assign(speed=rng.integers(2, size=count), **noise, **ticks))
    assert data.hash == read(log).hash
    assert "not used: 'speed', 'flag2', 'flag3', 'flag5', 'flag30', 'ms', 'n', 'operator', 'Tempo'" in data.notes


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", ["in turn", "creeping", "by cell", "a pass each", "one is missed"])
def test_cells_that_take_turns_are_one_sample(form, kind):
    late, aside = 60 if kind == "a pass each" else 0.04, 0.4 * (kind == "creeping")
    weak, strong = sweeps(form, LEVELS[::-1] - 20, pci=41), sweeps(form, LEVELS, late, aside, pci=77)
    weak = weak[weak.time != 3] if kind == "one is missed" else weak
    data = read(pd.concat([weak, strong]) if kind == "by cell" else mixed(weak, strong))
    assert data.beams.tolist() == (4 + BEST).tolist()


def test_a_handover_joins_nothing():
    assert len(read(sweeps("wide", pci=[1] * 4 + [2] * 4).assign(x=[0, 9, 18, 27, 27, 36, 45, 54]))) == 8


@pytest.mark.parametrize(
    ("other", "own"),
    [("LTE_UE_PCI", "NR_UE_PCI_0"), ("pci_lte", "pci_nr"), ("4G PCI", "5G PCI"), ("PCI (LTE)", "PCI (NR)")],
)
def test_the_beams_cells_are_not_those_of_lte(other, own):
    data = read(sweeps("serving", **{other: [300, 301] * 4, own: [11] * 4 + [12] * 4}))
    assert data.cells == ("11", "12")
    assert data.beams.tolist() == (BEST + np.repeat([0, 4], 4)).tolist()


def test_a_cell_with_a_sign_is_read_and_stays_text():
    names = ["+A", "-A", "=A", "@A", "-5", "=1,=2"]
    data = read(sweeps("wide", pci=[*names, "A", "-1"]))
    assert [data.cells[beam // 4] for beam in data.beams] == [*names, "A"]
    cli_ok("fit", "log.csv")
    lists = pd.read_csv(io.StringIO(cli_ok("predict", "model.npz", "log.csv", "--top", 28).stdout), dtype=str)
    assert set(lists.cell) == {*(f"'{name}" for name in names), "A"}
    cli_ok("export", "model.npz", "-o", "table.csv")
    header = Path("table.csv").read_text().splitlines()[0]
    assert set(json.loads(header[1:])["cells"]) == {*names, "A"}
    assert not any(cell.strip(' "').startswith(tuple("=+-@")) for cell in header.split(","))


def test_a_counter_of_rows_is_no_drive():
    log = pd.concat([sweeps("long", late=60 * n, aside=n, run=n).assign(seq=range(32)) for n in range(3)])
    for frame in (log, log.drop(columns="run"), log.assign(seq=range(96)), log.rename(columns={"run": "drive"})):
        data = read(frame)
        assert data.groups.tolist() == np.repeat([0, 1, 2], 8).tolist()
        assert data.beams.tolist() == BEST.tolist() * 3
    assert read(log.drop(columns="run").assign(seq=range(96))).groups is None
    assert read(log.assign(seq=log.run).drop(columns="run")).groups.max() == 2


@pytest.mark.parametrize("prefix", ["rssi_", "snr_", "power_"])
def test_positive_decibels_get_a_question(prefix):
    log = sweeps("wide", LEVELS + 120).rename(columns=lambda name: name.replace("rsrp_dbm_", prefix))
    assert "--power-unit db" in question(log)
    np.testing.assert_allclose(read(log, power_unit="db").power, 10 ** (LEVELS / 10 + 12))
    np.testing.assert_allclose(read(log, power_unit="linear").power, LEVELS + 120)


def test_a_last_column_may_run_on_but_no_cell_may_shift():
    def beams(text):
        Path("log.csv").write_text(text)
        return read_table("log.csv", num_beams=(4, 1)).beams.tolist()

    assert beams("x;y;beam;PLMNs\n0;5;1;\n9;5;2;001/02;001/03\n") == [1, 2]
    assert beams("x,y,beam,note\n0,5,1,go\n9,5,2,stop, red light\n") == [1, 2]
    for shifted in ("x,y,beam,note\n0,5,1,go\n9,1,3,2,stop\n", "x;y;beam;n\n0;5;1;7\n9;1;3;2;7\n"):
        with pytest.raises(PropabsError, match="5 cells under 4 headers"):
            beams(shifted)


def quaternion_log(top_edge):
    """Known poses, and their quaternions by the textbook's formula."""
    pose = np.random.default_rng(0).uniform([-80, -40, -40], [80, 40, 40], (8, 3))
    m = rotations(pose) @ (np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]]) if top_edge == "y" else np.eye(3))
    w = np.sqrt(1 + np.trace(m, axis1=1, axis2=2)) / 2
    x, y, z = ((m[:, a, b] - m[:, b, a]) / (4 * w) for a, b in ((2, 1), (0, 2), (1, 0)))
    return sweeps("serving", qz=z, qy=y, qx=x, qw=w), pose


@pytest.mark.parametrize(("frame", "top_edge"), [("android", "y"), ("ros", "x")])
def test_quaternions_give_the_pose_once_their_frame_is_known(frame, top_edge):
    log, pose = quaternion_log(top_edge)
    unasked = read(log)
    assert unasked.orientation_deg is None
    assert f"--quaternion {frame}" in unasked.describe()
    np.testing.assert_allclose(read(log, quaternion=frame).orientation_deg, pose)
    np.savez("log.npz", pos=log[["x", "y"]], beam=BEST, quat=log[["qw", "qx", "qy", "qz"]])
    np.testing.assert_allclose(
        read_table("log.npz", num_beams=(4, 1), quaternion=f"{frame}-wxyz").orientation_deg, pose
    )
    with pytest.raises(PropabsError, match="which part is w"):
        read_table("log.npz", num_beams=(4, 1), quaternion=frame)


def test_a_quaternion_shows_which_way_the_yaw_runs():
    log, pose = quaternion_log("y")
    np.testing.assert_allclose(read(log.assign(yaw=np.radians(90 - pose[:, 0]))).orientation_deg, pose)
    assert "disagree" in question(log.assign(yaw=pose[:, 0] + 30), angle_unit="degrees")
    log, pose = quaternion_log("x")
    angles = dict(zip(("yaw", "pitch", "roll"), pose.T, strict=True))
    assert read(log.assign(**angles)).hash == read(sweeps("serving", **angles)).hash


@pytest.mark.parametrize("form", [*FORMS, "serving"])
def test_positions_on_rows_of_their_own_are_interpolated(form):
    fixes = pd.DataFrame({"time": np.arange(8), "x": 10.0 * np.arange(8), "y": 5.0})
    log = mixed(fixes, sweeps(form, late=0.2, band=258).drop(columns=["x", "y"]))
    for options in ({}, {"keep": "band=258"}):
        data = read(log, **options)
        assert data.beams.tolist() == BEST.tolist()
        np.testing.assert_allclose(data.positions[:, 0], [2, 12, 22, 32, 42, 52, 62, 70])
    assert "joined" in data.describe()
    twice = pd.concat([log.assign(drive=0), log.assign(drive=1, y=log.y + 500)])
    np.testing.assert_allclose(read(twice).positions[:, 1], np.repeat([5, 505], 8))
    assert "several drives" in question(twice.drop(columns="drive"))


def write_gpx(seconds):
    points = "".join(
        f'<trkpt lat="{47.5 + s / 1e4}" lon="9.25"><ele>400</ele><time>2026-03-04T13:05:{s:02}Z</time></trkpt>'
        for s in seconds
    )
    Path("gps.gpx").write_text(
        f'<?xml version="1.0"?><gpx xmlns="http://www.topografix.com/GPX/1/1"><trk><trkseg>{points}</trkseg></trk></gpx>'
    )


def timed(form, times):
    return sweeps("wide").drop(columns=["x", "y"]).assign(time=[form.format(time) for time in times])


@pytest.mark.parametrize(
    ("form", "options"),
    [
        ("2026-03-04T14:05:{:04.1f}+01:00", {}),
        ("2026-03-04 13:05:{:04.1f}", {}),
        ("04.03.2026 14:05:{:04.1f}", {"time_offset": -3600}),
        ("17726295{:04.1f}", {}),
    ],
)
def test_positions_come_from_a_gpx_file(form, options):
    write_gpx(range(0, 40, 2))
    data = read(timed(form, np.arange(8) + 10.5), position_file="gps.gpx", **options)
    latitudes = data.projection.to_degrees(*data.positions.T)[:, 0]
    np.testing.assert_allclose(latitudes, 47.5 + (np.arange(8) + 10.5) / 1e4, atol=1e-8, rtol=0)


def test_clocks_and_gaps_that_do_not_fit_are_named():
    write_gpx([*range(14), *range(30, 40)])
    for form, message in (
        ("14:05:{:02}", "--time-offset -3600"),
        ("05.04.2026 13:05:{:02}", "another day"),
        ("2026-03-05T13:05:{:02}Z", "only 0 of 8 rows"),
        ("{}", "only 0 of 8 rows"),
    ):
        assert message in question(timed(form, range(8)), position_file="gps.gpx")
    data = read(timed("13:05:{:02}", range(9, 17)), position_file="gps.gpx")
    assert len(data) == 6
    assert "warning: 2 rows" in data.describe()
    pd.DataFrame({"t": [0, 4, 8], "E": [0, 40, 80], "N": 5}).to_csv("gps.csv", sep=";", index=False)
    data = read(timed("{}", range(8)), position_file="gps.csv", x="E", y="N")
    np.testing.assert_allclose(data.positions, sweeps("wide")[["x", "y"]])


WATTS = 10 ** (LEVELS / 10 - 3)
IN_UNIT = {"dBm": LEVELS, "dBW": LEVELS - 30, "mW": WATTS * 1000, "W": WATTS}


def in_unit(unit):
    return sweeps("wide")[["x", "y"]].join(pd.DataFrame(IN_UNIT[unit]).rename(columns=f"rsrp {{}} ({unit})".format))


def readings(notation, **options):
    fitted = Fitted(None, 2, (4, 1), None, notation, uses_pose=False, may_lack_position=True)
    _, users, notes = read_readings(Path("log.csv"), TableOptions(**options), fitted)
    return users.measured, "\n".join(notes)


@pytest.mark.parametrize("fit", IN_UNIT)
@pytest.mark.parametrize("unit", IN_UNIT)
def test_readings_are_converted_to_the_unit_of_the_fit(fit, unit):
    data = read(in_unit(fit))
    in_unit(unit).to_csv("log.csv", index=False)
    np.testing.assert_allclose(readings(data.notation)[0], data.power)
    in_unit(unit).rename(columns=lambda name: name.partition(" (")[0]).to_csv("log.csv", index=False)
    np.testing.assert_allclose(readings(data.notation, power_unit=unit)[0], data.power)


def test_a_trace_is_in_watts_and_an_unknown_unit_is_not_guessed(munich):
    in_unit("dBm").to_csv("log.csv", index=False)
    np.testing.assert_allclose(readings(munich.notation)[0], WATTS)
    for old in (None, Notation("db"), Notation("linear")):
        measured, notes = readings(old)
        np.testing.assert_allclose(measured, WATTS * 1000)
        assert "not converted" in notes


def test_inspect_shows_the_columns_and_saves_options_for_all_commands():
    mixed(sweeps("long", band=258, speed=3), sweeps("long", LEVELS[::-1], 0.04, band=78)).to_csv("log.csv", index=False)
    stopped = cli("inspect", "log.csv", "--beams", "4x1")
    assert stopped.exit_code
    assert re.search(r"band +not used so far +258 \| 78", stopped.stdout)
    shown = cli_ok("inspect", "log.csv", "--beams", "4x1", "--keep", "band=258", "--save", "log.yaml").stdout
    for line in (r"rsrp_dbm +power \[dBm\]", "speed +not used", "band +keeps rows", "samples: +8,"):
        assert re.search(line, shown)
    assert Path("inspect.png").read_bytes().startswith(b"\x89PNG")
    assert Path("log.yaml").read_text() == (FIXTURES / "table-options-v1.yaml").read_text()
    cli_ok("fit", "log.csv", "--options", "log.yaml", "model=knn", "model.num_neighbors=1")
    lists = pd.read_csv(
        io.StringIO(cli_ok("predict", "model.npz", "log.csv", "--options", "log.yaml", "--top", 1).stdout)
    )
    assert lists.beam.tolist() == BEST.repeat(4).tolist()
    assert lists.row.tolist() == [8 * sweep + beam for sweep in range(8) for beam in range(4)]
    run = ["data=table", "data.path=log.csv"]
    saved, typed = compose([*run, "data.options=log.yaml"]), compose([*run, "data.keep=band=258", "data.num_beams=4x1"])
    assert saved.params() == typed.params()
    assert saved.load().beams.tolist() == BEST.tolist()
    Path("log.yaml").write_text(Path("log.yaml").read_text().replace("version: 1", "version: 2"))
    assert "version 2" in cli_refusal("fit", "log.csv", "--options", "log.yaml")


def test_stored_runs_keep_their_settings_and_find_their_data():
    log = mixed(sweeps("wide", band=258), sweeps("wide", LEVELS[::-1], 0.04, band=78))
    as_stored = read(log.drop(columns="band")).hash
    log.to_csv("log.csv", index=False)
    config = compose(["data=table", "data.path=log.csv", "data.power_unit=dBm", "data.num_beams=4x1"])
    assert (
        config.params()
        == compose(["data=table", "data.path=log.csv", "data.power_unit=db", "data.num_beams=4x1"]).params()
    )
    with pytest.warns(UserWarning, match="older propabs"):
        assert len(find_as_released(DataSpec.model_validate(config.data_settings()), as_stored, "")) == 16


def test_options_without_effect_and_far_positions_get_a_line():
    read(sweeps("serving"))
    idle = ["--power-unit", "db", "--sheet", "A", "--angle-unit", "radians", "--time-offset", 1]
    said = cli_ok("fit", "log.csv", "--beams", "4x1", "--model", "knn", *idle).stdout
    assert all(f"warning: {flag} has no effect" in said for flag in idle[::2])
    sweeps("serving", aside=50_000).to_csv("far.csv", index=False)
    said = cli_ok("predict", "model.npz", "far.csv", "--roll", "r").stderr
    assert "--roll has no effect" in said
    assert len(re.findall("^warning: 8 of 8 positions are far", said, re.M)) == 1


def test_only_a_model_that_can_serve_another_handset_takes_its_pattern():
    read(sweeps("wide", yaw=np.arange(8) * 20))
    np.save("pattern.npy", np.random.default_rng(0).random((2, 5, 8)))
    handset = ["--beams", "2x2", "--bs-position", "0,0", "--rx-pattern", "pattern.npy"]
    cli_ok("fit", "log.csv", "--model", "knn_soft", *handset)
    assert "Only a propabs_smooth" in cli_refusal("predict", "model.npz", "log.csv", "--rx-pattern", "pattern.npy")


def test_pose_none_also_serves_a_trace():
    cli_ok("fit", "scene=munich", "arrays=small", "pose=level", "model=knn_soft", "--pose", "none")
    assert "pose" not in load_model("model.npz").inputs_used()


def test_a_search_is_not_done_after_a_stray_probe():
    positions, best, power = road(240)
    log = pd.DataFrame(positions, columns=["x", "y"]).join(pd.DataFrame(power).add_prefix("power_"))
    log.to_csv("log.csv", index=False)
    cli_ok("fit", "log.csv", "--model", "propabs_smooth", "--beams", "32x2", "--risk", 0.3, "--loss-db", 6)
    stray = (best + 20) % 64
    log.iloc[:, 2:] = np.where(np.arange(64) == stray[:, None], power, np.nan)
    log.to_csv("probes.csv", index=False)
    assert not pd.read_csv(io.StringIO(cli_ok("predict", "model.npz", "probes.csv", "--next").stdout)).done.any()
