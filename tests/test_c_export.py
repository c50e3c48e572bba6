"""The C library against the Python models, and under hostile input."""

import ctypes
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import support
from support import FIXTURES, ROOT, cli, cli_refusal

from propabs import BeamTracker, ProPABS, PropabsError, SmoothProPABS, load_model
from propabs._geo import Projection
from propabs._programs import compose
from propabs._records import Users
from propabs.datasets import rows_of
from propabs.evaluation import Protocol, Split, run_experiment
from propabs.models import CExport, export_c
from propabs.models._c_format import amended
from propabs.models._exports.c import library
from propabs.models._exports.c.selector import model_bytes

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
SOURCE = library.SOURCES[0]
TEST = slice(1600, None)


def fitted(data, rows, kind=SmoothProPABS, **settings):
    known = {name: x for name, x in data.beam_pairs.arguments().items() if name in kind().get_params()}
    return data.users[rows].hand_to(kind(**known, random_state=0, **settings).fit, data.beams[rows], data.power[rows])


def exported(model):
    return CExport.of(model_bytes(model))


def road(count, seed=0):
    """Drives of 40 steps past a mast with 16 overlapping beams, each with its own GPS error."""
    rng, drives = np.random.default_rng(seed), np.arange(count) // 40
    true = np.column_stack([(np.arange(count) % 40 - 20.0) + rng.random(count), np.full(count, 20.0)])
    beam = 7.5 + 8 * np.arctan2(true[:, :1], true[:, 1:])
    power = (0.05 + np.exp(-(((np.arange(16) - beam) / 1.5) ** 2))) * 10 ** rng.normal(0, 0.01, (count, 16))
    return Users(true + rng.normal(0, 2.5, (drives.max() + 1, 2))[drives] * [1, 0], drives), power


@pytest.fixture(scope="module")
def models(munich):
    """Each with users whom it has not seen, and their powers."""
    phones, (users, power) = compose(["arrays=handset"]).load(), road(800)
    on_road = SmoothProPABS(num_beams=(16, 1), bs_position=(0, 0), random_state=0)
    users[:600].hand_to(on_road.fit, power[:600].argmax(axis=1), power[:600])
    assert on_road._belief.index_on_road()
    return {
        "town": (fitted(munich, slice(1600)), munich.users[TEST], munich.power[TEST]),
        "handsets": (fitted(phones, slice(500)), phones.users[1800:], phones.power[1800:]),
        "road": (on_road, users[600:], power[600:]),
    }


def searched(model, users, power, probes):
    measured = np.full(power.shape, np.nan)
    for _ in range(probes):
        pairs = np.arange(len(power)), replace(users, measured=measured).hand_to(model.next_beams, 1)[:, 0]
        assert np.isnan(measured[pairs]).all()
        measured[pairs] = power[pairs]
    return measured


def gap_db(measured, power):
    return np.mean(10 * np.log10(power.max(axis=1) / np.nanmax(measured, axis=1)))


@pytest.mark.parametrize("yaw_bins", [None, 8])
def test_propabs_gives_exactly_its_lists(munich, yaw_bins, tmp_path):
    rng = np.random.default_rng(0)
    data = replace(munich, orientation_deg=rng.uniform(-400, 400, (2000, 3)).astype(np.float32).astype(float))
    model = fitted(data, slice(1600), ProPABS, yaw_bins=yaw_bins, alpha_factor=0.1, bin_size=8.0)
    users = replace(data.users[TEST], positions=data.positions[TEST].astype(np.float32).astype(float))
    users.hand_to(model.calibrate, data.power[TEST])
    users.hand_to(model.calibrate_search, data.power[TEST])
    export_c(model, tmp_path)
    export, read = load_model(tmp_path), replace(users, measured=searched(model, users, data.power[TEST], 3))
    assert model.rank_ > 8
    for method, *arguments in (("rank_beams", 256), ("next_beams", 5), ("search_done",), ("beam_sets",)):
        own, theirs = (read.hand_to(getattr(each, method), *arguments) for each in (export, model))
        assert np.array_equal(np.hstack(own), np.hstack(theirs)), method


@pytest.mark.parametrize("kind", ["town", "handsets", "road"])
def test_the_export_lists_searches_and_predicts_as_its_model_does(models, kind):
    model, users, power = models[kind]
    export = exported(model)
    assert np.mean(users.hand_to(export.predict) == users.hand_to(model.predict)) > 0.9
    assert np.mean(users.hand_to(export.rank_beams, 3) == users.hand_to(model.rank_beams, 3)) > 0.8
    own, full = (searched(each, users, power, 3) for each in (export, model))
    assert gap_db(own, power) < gap_db(full, power) + 0.2
    for some in (users[:8], replace(users, measured=full)[:8]):
        chances = [some.hand_to(each.predict_proba) for each in (export, model)]
        assert np.abs(chances[0] - chances[1]).sum(axis=1).mean() < 0.3
        levels = [10 * np.log10(some.hand_to(each.predict_power, quantile=0.3)) for each in (export, model)]
        assert np.median(np.abs(levels[0] - levels[1])) < 1


def test_the_export_finds_the_other_path(models, munich):
    blocked = compose(["blockers=strongest"]).load().power[TEST]
    export, users = exported(models["town"][0]), munich.users[TEST]
    listed = np.take_along_axis(blocked, users.hand_to(export.rank_beams, 4), axis=1)
    assert gap_db(searched(export, users, blocked, 4), blocked) < gap_db(listed, blocked) - 0.3


def test_its_tracker_learns_the_gps_error(models):
    model, users, power = models["road"]
    gaps = []
    for each in (exported(model), model):
        measured = np.full(power.shape, np.nan)
        for row, position in enumerate(users.positions):
            tracker = tracker if row % 40 else BeamTracker(each)  # noqa: F821
            pairs = tracker.suggest(position, 2)
            measured[row, pairs] = power[row, pairs]
            tracker.observe(position, pairs, power[row, pairs])
        gaps.append(gap_db(measured, power))
    listed = gap_db(np.take_along_axis(power, users.hand_to(model.rank_beams, 2), axis=1), power)
    assert gaps[0] < gaps[1] + 0.02 < listed / 2


def test_it_flags_readings_that_it_cannot_explain(models):
    model, users, power = models["road"]
    opened, verdict, shares = exported(model)._opened, library.Verdict(), []
    for today in (power, np.roll(power, 5, axis=1) * np.tile([1, 30], 8)):
        read, flags = replace(users, measured=searched(model, users, today, 3)), []
        for row in range(len(read)):
            opened.call("assess", *library.query_of(read, row), ctypes.byref(verdict))
            flags.append(verdict.unexplained)
        shares.append(np.mean(flags))
    assert shares[0] < 0.05 and shares[1] > 0.8


def test_bad_arguments_and_damaged_bytes_give_an_error_code(models):
    opened, c = exported(models["town"][0])._opened, library._library()

    def status(position=(0, 0, 0), pose=None, probed=(3,), power_db=(-90,), count=1, k=1, model=opened._model):
        def array(kind, values):
            return None if values is None else (kind * len(values))(*values)

        out, floats = array(ctypes.c_int, [-7] * 256), [array(ctypes.c_float, x) for x in (position, pose, power_db)]
        code = c.propabs_next_beams(model, *floats[:2], array(ctypes.c_int, probed), floats[2], count, k, out)
        assert (out[0] == -7) == (code != 0)
        return code

    assert status() == status(power_db=[-np.inf]) == status(k=255) == status(probed=None, count=0) == 0
    wrong = {"position": [None, (np.nan, 0, 0), (0, np.inf, 0)], "pose": [(0, np.nan, 0)], "model": [None]}
    wrong |= {"probed": [None, [-1], [256]], "power_db": [None, [np.nan], [np.inf]], "count": [-1], "k": [0, 256]}
    assert {status(**{name: value}) for name, values in wrong.items() for value in values} == {-1}
    assert status(probed=[3, 3], power_db=[0, 0], count=2) == -1
    data = opened.data
    flipped = [data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :] for at in (0, 9, 13, 17, 500, len(data) - 1)]
    for damaged in (*flipped, data[:-1], data + b"0", data[:100], b"", amended(data, sites=10**6)):
        with pytest.raises(ValueError, match="refuses"):
            library.Opened(damaged)


def test_degrees_are_projected_as_in_the_fit(munich):
    model = fitted(munich, slice(100), ProPABS)
    model.projection_, position = Projection(48.14, 11.57), np.zeros(3, np.float32)
    opened = exported(model)._opened
    for lat, lon in ((48.14, 11.57), (48.1432, 11.5611), (48.09, 11.66)):
        opened.call("from_degrees", ctypes.c_double(lat), ctypes.c_double(lon), ctypes.c_float(2), position)
        assert position == pytest.approx([*model.projection_.to_metres(lat, lon)[0], 2], abs=0.01)
    with pytest.raises(PropabsError, match="returned -1"):  # swapped
        opened.call("from_degrees", ctypes.c_double(11.57), ctypes.c_double(48.14), ctypes.c_float(2), position)


def run(*command, **options):
    if not support.may_start_processes:
        pytest.skip("starts a process")
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def small_files(munich, tmp_path_factory):
    folder, (users, power) = tmp_path_factory.mktemp("small"), road(80)
    phones = compose(["experiment=urban", "arrays.tx.shape=[2,2]", "arrays.rx.shape=[1,2]"]).load()
    made = [fitted(munich, slice(60), ProPABS), fitted(munich, slice(60)), fitted(phones, slice(60))]
    made.append(users.hand_to(SmoothProPABS(num_beams=(16, 1), random_state=0).fit, power.argmax(axis=1), power))
    for number, model in enumerate(made):
        (folder / f"{number}.bin").write_bytes(amended(model_bytes(model), list_risk=0.1, list_threshold=0.05))
    return sorted(folder.iterdir())


def test_the_loader_survives_fuzzing_and_threads_share_a_model_within_the_stated_stack(small_files, tmp_path):
    sources = "-I", SOURCE.parent, ROOT / "tests/stress.c", SOURCE, "-lm", "-pthread"
    sanitizers = "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"
    run("cc", "-std=gnu99", *sanitizers, *sources, "-o", tmp_path / "fuzz")
    run("c++", "-O2", "-x", "c++", *sources, "-o", tmp_path / "threads")
    for file in small_files:
        assert 5 < int(run(tmp_path / "fuzz", file, 60, 1, env={"ASAN_OPTIONS": "detect_leaks=0"})) < 60
        run(tmp_path / "threads", file)


def test_from_a_fit_to_a_running_program(workdir, munich):
    cli("fit", "scene=munich", "--model", "propabs_smooth", "--risk", "0.2")
    said = cli("export", "model.npz", "--format", "c", "-o", "site").output
    assert "The export's loss" in said and "Calibrated the export" in said
    assert (workdir / "site/model.bin").stat().st_size < 2e6
    strict = "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"
    run("cc", *strict, "-c", "propabs.c", cwd="site")
    run("cc", *strict, "example.c", "propabs.o", "-lm", "-o", "example", cwd="site")
    symbols = [line.split()[-2:] for line in run("nm", "site/propabs.o").splitlines()]
    assert not [name for kind, name in symbols if kind in "bBdDC" or "alloc" in name]
    export, place = load_model("site"), munich.positions[0].astype(np.float32)
    lines = run("site/example", "site/model.bin", *place, input="-100\n").splitlines()
    assert (
        lines[0] == f"probe pair {export.predict([place])[0]}" == lines[-1][:20].replace("serve", "probe").split(",")[0]
    )

    users, power = load_model("model.npz")._held_out.sweeps.positions, load_model("model.npz")._held_out.sweeps.power()
    kept = [own[pairs].max() * 10**0.3 >= own.max() for own, pairs in zip(power, export.beam_sets(users), strict=True)]
    assert 0.8 <= np.mean(kept) < 0.81  # just enough, so the threshold is the export's own
    assert export._guarantee.threshold != load_model("model.npz")._guarantee.threshold


def test_without_a_compiler_it_exports_and_says_what_it_could_not_do(workdir, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setenv("PROPABS_CACHE", str(workdir))
    monkeypatch.setattr(library, "_library", library._library.__wrapped__)
    said = cli("export", FIXTURES / "v3/smooth_readings.npz", "--format", "c", "-o", "site").output
    assert "loss is not measured" in said and (workdir / "site/model.bin").exists()
    with pytest.raises(PropabsError, match="Install gcc or clang"):
        load_model("site")
    assert "Leave out --top" in cli_refusal(
        "export", FIXTURES / "v3/smooth_readings.npz", "--format=c", "-o", "a", "--top", 3
    )


def test_a_model_of_the_first_release_is_refused(workdir):
    assert "Fit the model again" in cli_refusal(
        "export", FIXTURES / "v1/model-smooth-road.npz", "--format=c", "-o", "a"
    )


def test_a_run_scores_the_exported_form(munich):
    few = rows_of(munich, np.arange(300))
    rules = {"protocol": Protocol("search", 4, 2, report=1), "split": Split(test_fraction=0.4)}
    results = [
        run_experiment(kind(bs_position=few.bs_position, random_state=0), few, **rules)
        for kind in (CExport, SmoothProPABS)
    ]
    assert results[0].inputs == results[1].inputs
    assert results[0].scalars["rate_normalized_at_4"] == pytest.approx(
        results[1].scalars["rate_normalized_at_4"], abs=0.02
    )


@pytest.mark.parametrize("name", ["propabs", "town", "road"])
def test_a_stored_export_answers_as_it_did(name, tmp_path):
    with np.load(FIXTURES / "c1/exports.npz") as stored:
        (tmp_path / "model.bin").write_bytes(stored[name].tobytes())
        lists = load_model(tmp_path / "model.bin").next_beams(stored[f"{name}.at"], 2, measured=stored[f"{name}.read"])
        assert np.array_equal(lists, stored[f"{name}.next"])
    (tmp_path / "model.bin").write_bytes(amended((tmp_path / "model.bin").read_bytes(), format=2))
    with pytest.raises(PropabsError, match="newer format"):
        load_model(tmp_path)
