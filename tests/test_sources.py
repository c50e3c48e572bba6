"""DeepSense, Raymobtime and DeepMIMO: small files written here, and the real ones where they are at hand."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import savemat
from support import cli_ok, runs

from propabs import Fingerprint, NearestNeighbors, PropabsError
from propabs.datasets import read_deepmimo, read_deepsense, read_raymobtime, read_table, simulate
from propabs.evaluation import run_experiment
from propabs.radio import Link
from propabs.raytracing import Trace, get_trace
from propabs.run import main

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
