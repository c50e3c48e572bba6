"""No setting is ignored in silence, and each way to choose nothing works."""

import shlex
import sys
import warnings
from importlib import metadata
from pathlib import Path

import pytest
from support import cli_ok, cli_refusal, refusal, runs, street, write_drive

from propabs import ProPABS, PropabsError, compare, run, sweep
from propabs._errors import install_command
from propabs._programs import comparing
from propabs._programs.composition import compose
from propabs.evaluation import Experiment, Protocol, Split
from propabs.models import BeamSearch, RecurrentNet, adapt

MEASURED = "data=deepsense data.path=a"
TRACK = "routes=walk protocol=track"


@pytest.mark.parametrize(
    ("command", "context", "idle"),
    [
        *((None, MEASURED, idle) for idle in ("arrays=handset", "scene=etoile", "pose=level", "arrays.tx.shape=4x4")),
        (None, "data.path=trace.npz", "scene.num_users=5"),
        (None, "data=noiseless", "data.noise_seed=1"),
        (None, "", "split.block_size=9"),
        (None, "", "calibration.loss_db=1"),
        (None, "model=strongest", "+model.tx_floor=1"),
        ("run", MEASURED, "protocol.frame_ms=10"),
        ("run", "protocol=search", "max_beams=4"),
        ("run", "stream=turn", "stream.block_radius=5"),
        ("run", "", "model.half_life=50"),
        ("run", "", "hydra/launcher=basic"),
        ("run", "model=kalman", "model.acceleration=2"),
        ("run", "model=set_trees protocol=set_b", "model.probe_set=[1,2]"),
        ("run", "model=knn arrays=handset", "split.orientation_error_deg=5"),
        ("sweep", "", "tracking.log_model=true"),
        ("fit", "", "max_beams=4"),
        ("fit", "", "split.kind=block"),
        ("trace", "", "arrays=handset"),
        ("trace", "", "seed=3"),
    ],
)
def test_idle_setting_is_named(capsys, command, context, idle):
    compose([*context.split(), idle], command=command)
    assert f"warning: {idle} has no effect: " in capsys.readouterr().err


@pytest.mark.parametrize(
    ("command", "overrides"),
    [
        ("run", "experiment=urban model=propabs_yaw split.orientation_error_deg=5 protocol.frame_ms=10"),
        ("run", f"{MEASURED} pose=null split.kind=block split.block_size=9 calibration.risk=0.1 calibration.loss_db=1"),
        ("run", f"{TRACK} model=kalman model.acceleration=2"),
        ("run", "stream=block stream.block_radius=5 model.half_life=50"),
        ("fit", "model=kalman model.acceleration=2 arrays=handset"),
        ("trace", "experiment=urban routes=walk force=true"),
    ],
)
def test_settings_that_count_get_no_warning(capsys, command, overrides):
    compose(overrides.split(), command=command)
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("overrides", "told"),
    [
        ("model=kalman protocol=search", "is a tracker"),
        ("model=set_trees protocol=search protocol.probes=4", "fixed set of 8 pairs, but protocol.probes is 4"),
        ("model=propabs_yaw", "the same as model=propabs"),
    ],
)
def test_model_that_does_not_fit_the_experiment_is_named(capsys, overrides, told):
    compose(overrides.split(), command="run")
    assert told in capsys.readouterr().err


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def test_files_repeats_and_searches_count_as_given(workdir, capsys):
    write("mine/experiment/big.yaml", "# @package _global_\narrays: {tx: {shape: [32, 2]}}\n")
    compose([*MEASURED.split(), "experiment=big", "seed=1", "seed=2"], "mine", command="run")
    compose(["model.bin_size=3"], command="sweep", searched=["bin_size", "half_life"])
    assert [line.partition(" has no effect")[0] for line in capsys.readouterr().err.splitlines()] == [
        f"warning: {each}"
        for each in ("seed=1", "arrays.tx.shape=[32,2]", "model.bin_size=3", "the search of model.half_life")
    ]


def test_compare_warns_too(munich):
    with pytest.warns(UserWarning, match="has no effect") as caught:
        compare([BeamSearch(sectors=5)], munich, seeds=1, split=Split(block_size=9.0, train_size=50))
    assert [str(each.message).split()[0] for each in caught] == ["split.block_size=9.0", "model.sectors=5"]
    with warnings.catch_warnings(action="error", category=UserWarning):
        compare(["prior", "hill_climb"], munich, seeds=1, split=Split(train_size=50), max_beams=2)


def test_every_config_dir_counts_and_the_winners_command_keeps_them(workdir, capsys):
    write_drive("drive.csv")
    write("one/data/drive.yaml", "defaults: [table, _self_]\npath: drive.csv\n")
    write("one/sweeps/few.yaml", "model: near\nspace: {num_neighbors: {choices: [3]}}\nsampler: grid\nseeds: 1\n")
    for folder in ("one", "two"):
        write(f"{folder}/model/near.yaml", f"defaults: [knn, _self_]\nname: {folder}\n")
    assert compose(["data=drive", "model=near"], ["one", "two"]).model.name == "two"
    sweep.main(["--config-dir", "one", "data=drive", "--config-dir=two", "sweep=few", "+model.random_state=1"])
    advice = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("To run it"))
    run.main(shlex.split(advice.partition("propabs.run")[2]))
    assert runs(workdir)[-1].data.params["model.num_neighbors"] == "3"
    assert "nowhere is not a folder" in refusal(run.main, "-cd", "nowhere", "-cd", "one")


@pytest.mark.parametrize("nothing", ["pose=null", "pose=none", "pose=None", "~pose", "pose="])
def test_no_pose(nothing):
    assert compose(["arrays=handset", nothing]).pose is None


def test_other_groups_can_be_left_out_or_say_why_not(workdir):
    groups = ("routes", "blockage", "protocol", "stream", "twin", "experiment", "calibration")
    assert compose([f"{group}=null" for group in groups]) == compose([f"~{group}" for group in groups]) == compose([])
    for wrong in ("model=null", "~data", "scene=none", "pose=3", "pose=[null]", "hydra=null", "hydra/launcher=null"):
        with pytest.raises(PropabsError):
            compose([wrong])
    run.main(["-m", "pose=null,level", "model=prior", "max_beams=1"])
    assert ["pose.seed" in each.data.params for each in runs(workdir)] == [False, True]


def test_recurrent_trains_for_the_protocols_probes(capsys, munich):
    pytest.importorskip("torch")
    chosen = ["model=recurrent", *TRACK.split()]
    assert compose(chosen, command="run").model.build().probes == 4
    assert compose([*chosen, "protocol.probes=2"], command="sweep").params()["model.probes"] == "2"
    assert compose(["model=recurrent"]).params()["model.probes"] == "3"
    assert not capsys.readouterr().err
    assert compose([*chosen, "model.probes=3"], command="run").model.build().probes == 3
    assert "trains for 3 probes a step, but protocol.probes is 4" in capsys.readouterr().err
    for selector in ("recurrent", RecurrentNet()):
        model = comparing._builder(selector)(munich, 0)
        Experiment(protocol=Protocol("track", 5)).procedure(munich).prepare(adapt(model), munich, None)
        assert model.probes == 5


def test_an_exports_name_must_fit_its_format(tmp_path):
    ProPABS(num_beams=(8, 2), random_state=0).fit(*street()[:2]).save(model := tmp_path / "model.npz")
    for name in ("site.h", "site.bin", "site.json.gz", "site.TXT"):
        assert ".json or .csv" in cli_refusal("export", model, "-o", tmp_path / name)
    assert "is a folder" in cli_refusal("export", model, "--format", "tensorflow", "-o", tmp_path / "site.tflite")
    assert list(tmp_path.iterdir()) == [model]
    assert "--height has no effect" in cli_ok("export", model, "-o", tmp_path / "site.CSV", "--height", 2).stderr
    assert (tmp_path / "site.CSV").read_text().splitlines()[1].startswith("x_min,")


def test_advice_names_an_extras_own_packages_for_this_interpreter():
    from packaging.requirements import Requirement

    declared = [Requirement(line) for line in metadata.requires("propabs")]
    for extra in ("nn", "tensorflow", "maps", "joblib", "ray", "slurm", "postgres"):
        words = shlex.split(install_command(extra))
        assert sys.executable in words
        named = [Requirement(word) for word in words[max(words.index(sys.executable), words.index("install")) + 1 :]]
        assert {(each.name, str(each.specifier)) for each in named if not each.marker or each.marker.evaluate()} == {
            (each.name, str(each.specifier))
            for each in declared
            if each.marker and each.marker.evaluate({"extra": extra})
        }
