"""DeepSense, Raymobtime and DeepMIMO: small files written here, and the real ones where they are at hand."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import savemat
from support import cli_ok, cli_refusal, runs

from propabs import Fingerprint, NearestNeighbors, PropabsError
from propabs.datasets import BeamDataset, read_deepmimo, read_deepsense, read_raymobtime, read_table, simulate
from propabs.evaluation import run_experiment
from propabs.radio import Link, Paths
from propabs.raytracing import Trace, get_trace
from propabs.run import main
from propabs.tracking._signature import with_degrees

RNG = np.random.default_rng(0)
GPS, POWER, DRIVES = (
    np.array([33.42, -111.93]) + RNG.uniform(0, 3e-4, (12, 2)),
    RNG.uniform(size=(12, 64)),
    np.arange(12) // 3 + 1,
)
STATION = [33.4201, -111.9302]


def write_packed(folder):
    arrays = {"unit2_loc": GPS + 1, "unit2_loc_cal": GPS, "unit1_pwr_60ghz": POWER, "seq_index": DRIVES}
    for key, array in (arrays | {"unit1_loc": np.tile(STATION, (12, 1))}).items():
        np.save(folder / f"scenario7_{key}_1-12.npy", array)
    return folder


def write_download(folder, with_power=True):
    (folder / "unit1").mkdir(parents=True)
    np.savetxt(folder / "unit1/gps.txt", STATION)
    lines = [f"index,unit1_loc,unit2_loc,,unit1_beam,seq_index{',unit1_pwr_60ghz' * with_power}"]
    for row in range(12):
        np.savetxt(folder / f"unit1/GPS_location_{row}.txt", GPS[row])
        np.savetxt(folder / f"unit1/power_{row}.txt", POWER[row])
        lines.append(f"{row + 1},./unit1/gps.txt,./unit1/gps_location_{row}.txt,,{row + 1},{DRIVES[row]}")
        lines[-1] += f",./unit1/power_{row}.txt" * with_power
    (folder / "scenario7.csv").write_text("\r\n".join(lines))
    return folder


def write_raymobtime(folder):
    rows = [f"{'VI'[row % 3 == 1]},{row // 3},0,{row}.5,{2 * row},1.59" for row in range(15)]
    (folder / "CoordVehicles.csv").write_text("\n".join(["Val,EpisodeID,SceneID,x,y,z", *rows]))
    np.savez(folder / "labels.npz", index_true=32 * 3 + np.arange(10))
    return folder


def write_deepmimo(folder, suffix="npz", tracer="Sionna Ray Tracing"):
    trace = get_trace()
    paths = trace.paths[:30]
    paths.gain[4] = 0
    gain = np.where(paths.gain == 0, np.nan, paths.gain.astype(complex))
    if "Sionna" in tracer:
        gain *= np.exp(2j * np.pi * 26e9 * paths.delay.astype(float))
    angles = {"aod_el": paths.theta_t, "aod_az": paths.phi_t, "aoa_el": paths.theta_r, "aoa_az": paths.phi_r}
    arrays = {key: np.degrees(value.astype(float)) for key, value in angles.items()}
    arrays |= {"power": 20 * np.log10(np.abs(gain)), "phase": np.angle(gain, deg=True), "delay": paths.delay}
    for key, array in (arrays | {"rx_pos": trace.positions[:30], "tx_pos": trace.bs_position[None]}).items():
        file = folder / f"{key}_t000_tx000_r001.{suffix}"
        np.save(file, array) if suffix == "npy" else savemat(file, {key: array}) if suffix == "mat" else np.savez(
            file, **{key: array}
        )
    (folder / "params.json").write_text(json.dumps({"rt_params": {"frequency": 26e9, "raytracer_name": tracer}}))
    return Trace(trace.positions[:30], paths, trace.bs_position, 26e9)


def test_deepsense_layouts_agree_and_labels_come_from_the_powers(tmp_path):
    packed, download = read_deepsense(write_packed(tmp_path)), read_deepsense(write_download(tmp_path / "own"))
    assert packed.hash == download.hash
    np.testing.assert_array_equal(download.beams, POWER.argmax(axis=1))
    np.testing.assert_allclose(download.bs_position, download.projection.to_metres(*STATION)[0])
    labels_only = read_deepsense(write_download(tmp_path / "labels", with_power=False))
    assert (labels_only.beams.tolist(), labels_only.power) == ([*range(12)], None)


def test_deepsense_gaps_are_named(tmp_path):
    folder = write_download(tmp_path)
    (folder / "unit1/power_2.txt").write_text("nan\n" * 64)
    (folder / "unit1/power_5.txt").unlink()
    with pytest.raises(PropabsError, match=r"row 7, column 'unit1_pwr_60ghz'.*power_5.txt' is missing"):
        read_deepsense(folder)
    data = read_deepsense(folder, drop_invalid=True)
    np.testing.assert_array_equal(data.power, np.delete(POWER, [2, 5], axis=0))
    assert sum(note.startswith("dropped 1 row") for note in data.notes) == 2


def test_deepsense_keeps_a_row_that_lacks_some_powers(tmp_path):
    power = POWER.copy()
    power[3, [0, POWER[3].argmax()]] = np.nan
    np.savetxt(write_download(tmp_path / "own") / "unit1/power_3.txt", power[3])
    np.save(write_packed(tmp_path) / "scenario7_unit1_pwr_60ghz_1-12.npy", power)
    for data in map(read_deepsense, (tmp_path, tmp_path / "own")):
        np.testing.assert_array_equal(data.power, power)
        np.testing.assert_array_equal(data.beams, np.nanargmax(power, axis=1))


def write_challenge_index(folder, header, sites=(32,) * 12):
    """Each row's earlier position is that of the row before."""
    lines = [header]
    for site in set(sites):
        write_download(folder / f"scenario{site}")
    for row, site in enumerate(sites):
        names = ("gps", f"GPS_location_{(row - 1) % 12}", f"GPS_location_{row}", f"power_{row}")
        lines.append(",".join([*(f"./scenario{site}/unit1/{name}.txt" for name in names), str(row + 1)]))
    (folder / "dev.csv").write_text("\n".join(lines))
    return folder


@pytest.mark.parametrize(
    ("header", "beams"),
    [
        ("unit1_loc,unit2_loc_1,unit2_loc_2,unit1_pwr_60ghz,unit1_beam", POWER.argmax(axis=1)),
        ("unit1_loc,Unit2_loc_9,Unit2_loc_10,unit1_pwr_60ghz_10,other", POWER.argmax(axis=1)),
        ("unit1_loc,unit2_loc_1,unit2_loc_2,other,unit1_beam", np.arange(12)),
    ],
)
def test_deepsense_challenge_index_is_read_at_its_last_position(tmp_path, header, beams):
    data = read_deepsense(write_challenge_index(tmp_path, header))
    np.testing.assert_array_equal(data.beams, beams)
    np.testing.assert_allclose(data.positions, data.projection.to_metres(*GPS.T))


def test_fit_knows_a_public_datasets_table_from_a_users_own(tmp_path):
    write_challenge_index(tmp_path, "unit1_loc,unit2_loc_1,unit2_loc_2,unit1_pwr_60ghz,unit1_beam")
    write_raymobtime(tmp_path)
    (own := tmp_path / "CoordVehicles_own.csv").write_text("x,y,beam,unit2_loc\n0,0,1,a.txt\n9,9,0,b.txt\n")
    for arguments, read in (
        ([tmp_path / "dev.csv"], "12 users, 64 x 1"),
        ([tmp_path / "CoordVehicles.csv"], "10 users remain, 32 x 8"),
        ([own, "--beams", "2"], "2 users, 2 x 1"),
    ):
        assert read in cli_ok("fit", *arguments, "model=prior", "-o", tmp_path / "model").stdout


def test_deepsense_challenge_index_does_not_pool_base_stations(tmp_path):
    write_challenge_index(tmp_path, "unit1_loc,unit2_loc_1,unit2_loc_2,other,unit1_beam", [32] * 8 + [33] * 4)
    for scenario in (None, 34):
        with pytest.raises(PropabsError, match=r"scenarios \[32, 33\].*data.scenario="):
            read_deepsense(tmp_path, scenario)
    assert read_deepsense(tmp_path, 33).beams.tolist() == [8, 9, 10, 11]


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("unit1_gps1,unit2_gps1,unit1_pwr1,unit1_overall-beam", "Both ends move"),
        ("scenario,x1_unit1_gps1,x1_unit2_gps1,y1_unit1_overall-beam", "Both ends move"),
        ("index,unit1_loc,unit2_loc_1,unit2_loc_2", "no labels"),
    ],
)
def test_deepsense_index_that_cannot_be_used_says_why(tmp_path, header, message):
    (tmp_path / "index.csv").write_text(f"{header}\n1,2,3,4\n")
    with pytest.raises(PropabsError, match=message):
        read_deepsense(tmp_path)


TX, RX = 3 * np.arange(10), np.arange(10) % 8


@pytest.mark.parametrize("form", ["complex", "magnitudes", "transposed", "all rows", "two files", "download", "flat"])
def test_raymobtime_gain_matrices_give_labels_and_powers(tmp_path, form):
    (write_raymobtime(tmp_path) / "labels.npz").unlink()
    gains = np.random.default_rng(0).uniform(0.1, 0.5, (10, 8, 32)) + 0j
    gains[np.arange(10), RX, TX] = -2j
    by_row = np.full((15, 8, 32), np.nan + 0j)
    by_row[np.arange(15) % 3 != 1] = gains
    parts = {"beams_output_validation": gains[7:], "beams_output_train": gains[:7], "lidar_train": gains[:2]}
    files = {
        "complex": {"out": gains},
        "magnitudes": {"out": np.abs(gains)},
        "transposed": {"out": gains.swapaxes(1, 2)},
        "all rows": {"out": by_row},
        "two files": parts,
        "download": {f"beam_output/{name}": part for name, part in (parts | {"beams_output_test": gains[:4]}).items()},
        "flat": {"out": gains.reshape(10, 256)},
    }[form]
    for name, array in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        np.savez(tmp_path / name, output_classification=array)
    data = read_raymobtime(tmp_path, label_order="rx_first" if form == "flat" else None)
    np.testing.assert_array_equal(data.beams, 8 * TX + RX)
    np.testing.assert_allclose(data.power[:, 8 * 5 + 2], np.abs(gains[:, 2, 5]) ** 2)
    if form == "two files":
        both = [tmp_path / f"beams_output_{part}.npz" for part in ("train", "validation")]
        assert read_raymobtime(tmp_path, both).hash == data.hash
        with pytest.raises(PropabsError, match="two files"):
            read_raymobtime(tmp_path, both[0])


@pytest.mark.parametrize(
    ("head", "line", "encoding"),
    [("", "{1}\n", "utf-8"), ("label\r\n", "{1:.3e}\r\n", "utf-16"), (",0\n", "{0},{1}\n", "utf-8-sig")],
)
def test_raymobtime_challenge_labels_count_the_transmit_beam_first(tmp_path, head, line, encoding):
    (write_raymobtime(tmp_path) / "labels.npz").unlink()
    text = head + "".join(line.format(*entry) for entry in enumerate(8 * TX + RX))
    (tmp_path / "beam_test_label_s009.csv").write_text(text, encoding)
    np.testing.assert_array_equal(read_raymobtime(tmp_path).beams, 8 * TX + RX)


@pytest.mark.parametrize(("order", "numbers"), [("tx_first", 8 * TX + RX), ("rx_first", 32 * RX + TX)])
@pytest.mark.parametrize("one_hot", [False, True])
def test_raymobtime_asks_for_an_order_that_it_cannot_tell(tmp_path, order, numbers, one_hot):
    np.savez(write_raymobtime(tmp_path) / "labels.npz", np.eye(256)[numbers] if one_hot else numbers)
    with pytest.raises(PropabsError, match="label_order=tx_first"):
        read_raymobtime(tmp_path)
    data = read_raymobtime(tmp_path, label_order=order)
    assert (data.beams.tolist(), data.power) == ((8 * TX + RX).tolist(), None)


def test_raymobtime_labels_follow_the_valid_rows_as_pair_indices(tmp_path):
    data = read_raymobtime(write_raymobtime(tmp_path))
    assert data.positions[:3, 0].tolist() == [0.5, 2.5, 3.5]
    assert (data.beams.tolist(), data.groups[:4].tolist()) == ([tx * 8 + 3 for tx in range(10)], [0, 0, 1, 1])
    np.savez(tmp_path / "labels.npz", index_true=np.arange(9))
    with pytest.raises(PropabsError, match="9 values"):
        read_raymobtime(tmp_path)


@pytest.mark.parametrize(
    ("suffix", "tracer"), [("npz", "Sionna"), ("npy", "Remcom Wireless InSite"), ("mat", "Sionna")]
)
def test_deepmimo_gives_the_channels_of_its_paths(tmp_path, suffix, tracer):
    expected = simulate(write_deepmimo(tmp_path, suffix, tracer))
    data = read_deepmimo(tmp_path)
    assert (len(data), data.notes[-1]) == (29, "dropped 1 positions: no path")
    np.testing.assert_allclose(data.snr, expected.snr, rtol=1e-3, atol=1e-3)


def write_line_of_sight(folder, tracer, horizon=False, phase_sign=-1, detour=1.0):
    """40 users with one path each, and the same as a trace. `detour` lengthens it beyond the line of sight."""
    mast = np.array([3.0, -2, 25])
    users = np.column_stack([np.random.default_rng(0).uniform((20, -60), (90, 60), (40, 2)), np.full(40, 1.5)])
    x, y, z = (users - mast).T[:, :, None]
    distance = np.sqrt(x**2 + y**2 + z**2)
    delay = detour * distance / 299_792_458
    angles = np.arccos(z / distance), np.arctan2(y, x), np.arccos(-z / distance), np.arctan2(-y, -x)
    stored = (np.arcsin(z / distance), np.arctan2(y, x)) * 2 if horizon else angles
    arrays = dict(zip(("aod_el", "aod_az", "aoa_el", "aoa_az"), np.degrees(stored), strict=True))
    arrays |= {"power": np.full((40, 1), -80.0), "phase": phase_sign * 360 * 28e9 * delay % 360, "delay": delay}
    folder.mkdir(exist_ok=True)
    for key, array in (arrays | {"rx_pos": users, "tx_pos": mast[None]}).items():
        np.save(folder / f"{key}_t000_tx000_r001.npy", array)
    (folder / "params.json").write_text(json.dumps({"rt_params": {"frequency": 28e9, "raytracer_name": tracer}}))
    return simulate(Trace(users, Paths(1e-4 * np.exp(-2j * np.pi * 28e9 * delay), delay, *angles), mast, 28e9))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("tracer", "horizon", "phase_sign"),
    [
        ("Aerial Omniverse Digital Twin", True, -1),
        ("AODT", True, -1),
        ("Remcom Wireless Insite", False, -1),
        ("MATLAB Ray Tracing", False, 1),
        ("My tracer", True, 0),
        (None, False, -1),
    ],
)
def test_deepmimo_users_get_the_beams_of_their_geometry(tmp_path, tracer, horizon, phase_sign):
    expected, data = write_line_of_sight(tmp_path, tracer, horizon, phase_sign), read_deepmimo(tmp_path)
    np.testing.assert_array_equal(data.beams, expected.beams)
    np.testing.assert_allclose(data.power, expected.power, rtol=1e-2)  # the noise makes it depend on the phase too


def test_deepmimo_conventions_are_never_a_silent_guess(tmp_path):
    expected = write_line_of_sight(tmp_path, "My tracer", horizon=True, detour=1.2)
    with pytest.raises(PropabsError, match=r"'My tracer'.*data.ray_tracer="):
        read_deepmimo(tmp_path)
    np.testing.assert_array_equal(read_deepmimo(tmp_path, ray_tracer="aodt").beams, expected.beams)
    for tracer, detour, doubt in (("My tracer", 1.2, "confirm"), ("AODT", 1, "do not point at their receivers")):
        write_line_of_sight(tmp_path, tracer, detour=detour)
        with pytest.warns(UserWarning, match=doubt):
            assert doubt in read_deepmimo(tmp_path).describe()


@pytest.mark.parametrize("shared_parameters", [False, True])
def test_dynamic_deepmimo_scenario_lists_its_scenes(tmp_path, shared_parameters):
    for scene in ("scene_0", "scene_1"):
        expected = write_line_of_sight(tmp_path / scene, "AODT", horizon=True)
        if shared_parameters:
            (tmp_path / scene / "params.json").replace(tmp_path / "params.json")
    with pytest.raises(PropabsError, match=r"scene_0, scene_1.*data.path=.*scene_0"):
        read_deepmimo(tmp_path)
    assert "scene_0, scene_1" in cli_refusal("fit", tmp_path, "-o", tmp_path / "model.npz")
    np.testing.assert_array_equal(read_deepmimo(tmp_path / "scene_1").beams, expected.beams)


def test_degenerate_labels_are_warned_of_in_python_runs_and_fits(workdir, capsys):
    write_packed(workdir)
    np.save("scenario7_unit1_pwr_60ghz_1-12.npy", -np.sort(-POWER))
    with pytest.warns(UserWarning, match="transmit beam 0 of 64 is the best in 12 of 12 rows.*sorted"):
        assert "degenerate" in read_deepsense(".").notes[-1]
    assert cli_ok("fit", ".", "model=prior").output.count("degenerate") == 1
    main(["data=deepsense", "data.path=.", "model=prior", "max_beams=2"])
    assert "degenerate" in "".join(capsys.readouterr())
    assert "degenerate" in runs(workdir)[0].inputs.dataset_inputs[0].dataset.profile


def test_degenerate_labels_of_a_simulation_are_warned_of(munich):
    trace = get_trace()
    one_place = Trace(trace.positions[:20], trace.paths[[0] * 20], trace.bs_position, trace.frequency)
    with pytest.warns(UserWarning, match="degenerate.*one direction"):
        data = simulate(one_place, Link(noisy=False))
    assert not replace(data, beams=munich.beams[:20]).notes


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("num_beams", "beams"),
    [((8, 1), [3] * 6), ((1, 1), [0] * 99), ((1, 4), [0, 1, 2] * 9), ((8, 4), [0, 4, 8] * 9), ((2, 1), [0, 0, 1] * 9)],
)
def test_sound_labels_raise_no_alarm(num_beams, beams):
    assert not BeamDataset("mine", "", num_beams, np.zeros((len(beams), 2)), np.array(beams)).notes


def test_frame_carries_what_gives_back_its_degrees(tmp_path):
    data = read_deepsense(write_packed(tmp_path))
    frame = data.to_frame().iloc[3:]
    assert frame.attrs["dataset_hash"] == data.hash
    np.testing.assert_allclose(with_degrees(frame)[["lat", "lon"]], GPS[3:], rtol=0, atol=1e-10)


def test_every_source_runs_with_the_metrics_that_it_supports_and_fits(workdir):
    import mlflow

    writers = {"deepsense": write_packed, "raymobtime": write_raymobtime, "deepmimo": write_deepmimo}
    for source, write in writers.items():
        (workdir / source).mkdir()
        write(workdir / source)
        main(
            [
                f"data={source}",
                f"data.path={source}",
                "max_beams=2",
                f"split.kind={'block' if 'mimo' in source else 'group'}",
            ]
        )
        assert "Wrote model.npz" in cli_ok("fit", source).stdout
    read_deepsense("deepsense").to_frame().to_csv("t.csv")
    main(["data=table", "data.path=t.csv", "max_beams=2"])
    supported = [[key in run.data.metrics for key in ("top_k_accuracy", "gap_db", "rate")] for run in runs(workdir)]
    assert supported == [[True, True, False], [True, False, False], [True, True, True], [True, True, False]]
    for run in runs(workdir):
        assert mlflow.data.get_source(run.inputs.dataset_inputs[0]).load().hash == run.data.params["dataset_hash"]
    cli_ok("report", "--filter", "params.`data.source` = 'raymobtime'")
    assert (workdir / "report/failures.png").exists()


def test_real_deepsense_reproduces_the_published_baselines(outside_data):
    scores = []
    for scenario, k, bins in ((1, 5, 62), (3, 65, 27), (5, 9, 30), (6, 5, 33), (8, 80, 20)):
        data = read_deepsense(outside_data / "deepsense", scenario)
        data = replace(data, positions=(data.positions - data.positions.min(axis=0)) / np.ptp(data.positions, axis=0))
        neighbours = NearestNeighbors(num_beams=(64, 1), num_neighbors=k, weight_exponent=0)
        table = Fingerprint(num_beams=(64, 1), bin_size=1 / bins, fill="random", random_state=0)
        for seed in range(5):
            results = [run_experiment(model, data, seed=seed, max_beams=1) for model in (neighbours, table)]
            scores.append([result.scalars["top_k_accuracy_at_1"] for result in results])
    assert np.mean(scores, axis=0) == pytest.approx([0.386, 0.342], abs=0.03)


def test_real_deepsense_index(outside_data, tmp_path):
    index = shutil.copy(outside_data / "deepsense/index_sample.csv", tmp_path)
    with pytest.raises(PropabsError, match="row 2, column 'unit2_loc_cal'"):
        read_deepsense(index)


def test_real_raymobtime_reproduces_its_reference(outside_data):
    data = read_raymobtime(outside_data / "raymobtime")
    train = data.groups < 0.8 * (data.groups.max() + 1)
    model = NearestNeighbors(num_beams=(32, 8), num_neighbors=25, weight_exponent=0)
    score = model.fit(data.positions[train], data.beams[train]).score(data.positions[~train], data.beams[~train])
    assert (len(data), score) == (9638, pytest.approx(0.642, abs=0.015))


def test_real_raymobtime_labels_are_the_same_in_every_form(outside_data, tmp_path):
    folder, challenge = outside_data / "raymobtime", outside_data / "raymobtime_challenge/beam_test_label_s009.csv"
    np.save(tmp_path / "one.npy", np.loadtxt(challenge))
    np.save(tmp_path / "other.npy", np.load(folder / "s009_index_beams_test.npz")["index_true"])
    assert len({read_raymobtime(folder, labels).hash for labels in (None, challenge, *tmp_path.iterdir())}) == 1
    np.savez(tmp_path / "misnamed.npz", index_true=np.loadtxt(challenge))
    with pytest.raises(PropabsError, match="label_order"):
        read_raymobtime(folder, tmp_path / "misnamed.npz")


def test_real_deepmimo_has_friis_power_on_the_line_of_sight(outside_data):
    data = read_deepmimo(outside_data / "deepmimo/canyon_28", link := Link(num_paths=1, noisy=False))
    distance = np.linalg.norm(data.positions - data.bs_position, axis=1)
    friis = (299_792_458 / 28e9 / (4 * np.pi * distance)) ** 2
    assert len(data) == 36
    assert np.median(data.snr.sum(axis=1) * link.noise_power / 256 / friis) == pytest.approx(1, abs=0.01)


def test_real_published_table(outside_data):
    options = {"position": "unit2_pos", "beam": "unit1_beam_64", "beam_base": 1, "num_beams": (64, 1)}
    data = read_table(outside_data / "tables/scenario6_pos_beam.csv", **options)
    assert (len(data), data.beams[0], data.positions[0, 0]) == (915, 5, 0.8476434552647498)
