"""`python -m propabs.run`, on a real store."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from support import ROOT, TINY_SCENE, client, curve, numbers, python, refusal, runs, write_drive

from propabs import ProPABS
from propabs._programs.composition import compose, literal
from propabs.evaluation import run_experiment
from propabs.raytracing import Scene
from propabs.run import main

CHOICES = [f"{file.parent.name}={file.stem}" for file in sorted(ROOT.glob("conf/*/*.yaml"))]
REQUIRED = {
    "twin=trace": [f"twin.path={ROOT}/propabs/raytracing/munich.npz"],
    "protocol=track": ["split.kind=group"],
    "scene=map": ["scene.source=a.xml", "scene.bs_position=[0,0,9]", "scene.mast_unit=metres"],
    "scene=custom": ["scene.source=a.xml", "scene.bs_position=[0,0,9]"],
    "codebook=file": ["codebook.tx.path=a"],
    "codebook=measured": ["codebook.tx.pattern=a"],
}


def artifacts(place, run):
    return Path(client(place).download_artifacts(run.info.run_id, ""))


def test_main_job(tmp_path, munich):
    done = python("-X", "importtime", "-m", "propabs.run", "model=propabs", "-m", "seed=range(50)", cwd=tmp_path)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "mlflow" in imported
    assert not imported & {"torch", "sionna", "mitsuba", "drjit", "tensorflow"}
    assert "mlflow ui" in done.stdout

    children, (parent,) = runs(tmp_path), runs(tmp_path, "summary")
    assert [run.data.params["seed"] for run in children] == [str(seed) for seed in range(50)]
    for run in children:
        assert run.info.status == "FINISHED"
        assert run.data.params["dataset_hash"] == run.data.tags["dataset_hash"] == munich.hash
        assert run.data.tags["mlflow.parentRunId"] == parent.info.run_id
        assert (run.data.params["model"], run.data.params["model.bin_size"]) == ("propabs", "5.0")

    expected = run_experiment(ProPABS(random_state=7), munich, seed=7)
    for key in ("power_loss_0db", "power_loss_3db", "rate", "rate_normalized", "top_k_accuracy"):
        np.testing.assert_allclose(curve(tmp_path, children[7], key), expected.curves[key])
        for n in (1, 6, 16):
            assert children[7].data.metrics[f"{key}_at_{n}"] == pytest.approx(expected.curves[key][n - 1])
    assert [point.step for point in client(tmp_path).get_metric_history(parent.info.run_id, "rate")] == [*range(1, 33)]
    assert {"rank", "fit_seconds", "beams_for_90pct_rate"} <= set(children[0].data.metrics)

    rates = [run.data.metrics["rate_at_6"] for run in children]
    assert curve(tmp_path, parent, "rate")[5] == pytest.approx(np.mean(rates))
    best_rates = np.log2(1 + munich.snr.max(axis=1))  # they vary among the users about as much as the achieved ones
    margin = 1.96 * best_rates.std() / np.sqrt(len(munich))
    assert curve(tmp_path, parent, "rate_ci_high")[5] - np.mean(rates) == pytest.approx(margin, rel=0.2)
    assert curve(tmp_path, parent, "rank_histogram").sum() == 50
    assert {"curves.png", "rank_histogram.png"} <= {file.name for file in artifacts(tmp_path, parent).iterdir()}


def test_hash_is_shared_by_models_and_changed_by_the_codebook(workdir):
    main(["-m", "model=prior,knn", "codebook=dft,oversampled", "max_beams=2"])
    hashes = [run.data.params["dataset_hash"] for run in runs(workdir)]
    assert hashes[0] == hashes[2] != hashes[1] == hashes[3]
    assert len(runs(workdir, "summary")) == 4


def test_live_trace_reaches_mlflow_with_the_networks_loss_curve(workdir):
    main([*TINY_SCENE, "model=nn", "model.patience=3"])
    (run,) = runs(workdir)
    assert run.data.params["scene.source"] == "simple_street_canyon"
    assert 0.3 < run.data.metrics["rate_normalized_at_16"] <= 1
    assert curve(workdir, run, "train_loss")[-1] < curve(workdir, run, "train_loss")[0]


def test_logged_config_repeats_the_run(workdir):
    main(["seed=4", "model.bin_size=12", "arrays=small"])
    shutil.copy(artifacts(workdir, runs(workdir)[0]) / "config.yaml", workdir)
    assert yaml.safe_load((workdir / "config.yaml").read_text())["arrays"]["tx"]["shape"] == [4, 4]
    main(["--config-dir", ".", "--config-name", "config", "force=true"])
    first, second = runs(workdir)
    assert numbers(first) == numbers(second)


def test_finished_runs_are_reused_and_a_larger_parent_replaces_the_smaller(workdir):
    for seeds in (2, 2, 3):
        main(["model=prior", "-m", f"seed=range({seeds})", "max_beams=2"])
    (parent,) = runs(workdir, "summary")
    assert [run.data.tags["mlflow.parentRunId"] for run in runs(workdir)] == [parent.info.run_id] * 3
    main(["model=prior", "-m", "seed=0,1", "max_beams=2"])
    assert [run.data.params["num_seeds"] for run in runs(workdir, "summary")] == ["3", "2"]
    main(["model=prior", "max_beams=3"])
    assert len(runs(workdir)) == 4


def test_inputs_notes_and_intervals_are_the_same_for_fresh_and_reused_runs(workdir, capsys):
    write_drive("drive.csv", measured=3)
    command = [
        "-m",
        "data=table",
        "data.path=drive.csv",
        "model=prior,knn_soft",
        "seed=0,1",
        "split.train_size=null,40",
    ]

    def table():
        main(command)
        return capsys.readouterr().out.partition("8 of 8 runs had finished")[0].partition("To see")[0]

    fresh = table()
    assert table() == fresh
    assert "prior train_size=null" in fresh
    assert "position, labels, powers" in fresh
    everything = runs(workdir, None)
    given = {(run.data.params["model"], "powers" in run.data.tags["propabs.inputs"]) for run in everything}
    assert given == {("prior", False), ("knn_soft", True)}
    assert {run.data.params["split.train_size"] for run in everything} == {"None", "40"}
    notes = {note for run in everything for note in run.data.tags["propabs.notes"].splitlines()}
    assert {fresh.count(f"note: {note}\n") for note in notes} == {1}

    shutil.rmtree("mlruns")  # as on a machine that cannot reach the artifacts
    without_files = table()
    assert all(text in without_files for text in (*notes, "position, labels, powers", "over seeds"))


def test_failed_job_is_marked_and_loses_no_other(workdir):
    command = ["-m", "model=prior", "codebook.tx.path=beams.npy,null", "seed=0,1"]
    assert "2 of 4 jobs failed" in refusal(main, *command)
    assert [run.info.status for run in runs(workdir)] == ["FAILED"] * 2 + ["FINISHED"] * 2
    assert "beams.npy" in runs(workdir)[0].data.tags["propabs.error"]
    np.save("beams.npy", np.eye(64))
    main(command)
    assert [run.info.status for run in runs(workdir)] == ["FINISHED"] * 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["model.bin_sise=3"], "model.bin_sise is not a setting"),
        (["+model.bin_sise=3"], "Did you mean bin_size"),
        (["+scene.colour=red"], "scene.colour is not a setting"),
        (["model.bin_size=wide"], "model.bin_size must be"),
        (["-m", "model.bin_size=5,-1"], "model.bin_size must be"),
        (["-m", "seed=0,-1"], "seed=-1"),
        (["model.bin_size=null"], "not null"),
        (["max_beams=null"], "max_beams=null is wrong"),
        (["scene.num_users=many"], "scene.num_users"),
        (["arrays.tx.shape=[0,8]"], "arrays.tx.shape must be"),
        (["data.bandwidth=0"], "data.bandwidth must be"),
        (["split.kind=drive"], "split.kind must be one of"),
        (["model=forest"], "Available options"),
        (["codebook=file"], "codebook.tx.path"),
        (["seed=range(3)"], "--multirun"),
        (["model._target_=no.Such"], "cannot be imported"),
    ],
)
def test_wrong_setting_fails_by_name_before_any_work(workdir, arguments, message):
    assert message in refusal(main, *arguments)
    assert not runs(workdir, None)


def test_network_without_torch_says_what_to_install(tmp_path):
    code = "import sys; sys.modules['lightning'] = None; from propabs.run import main; main(['model=nn'])"
    done = python("-c", code, cwd=tmp_path, check=False)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert done.stderr.endswith(' "lightning>=2.4" "torch>=2.4"\n')


@pytest.mark.parametrize("choice", CHOICES)
def test_every_choice_composes_and_the_yaml_defaults_are_the_classes(choice):
    needs_path = choice.startswith("data=") and "???" in (ROOT / "conf/data" / f"{choice[5:]}.yaml").read_text()
    streaming = ["model=propabs_smooth"] * choice.startswith("stream")
    config = compose([choice, *streaming, *REQUIRED.get(choice, []), *["data.path=a"] * needs_path])
    model = config.model.build()
    if choice not in ("model=nn_brief", "model=propabs_yaw", "model=oracle") and not choice.startswith("experiment"):
        method = {"method": model.method} if hasattr(model, "method") else {}  # one class serves several searches
        defaults = type(model)(random_state=0, **method).get_params()
        assert {k: tuple(v) if isinstance(v, list) else v for k, v in model.get_params().items()} == defaults
    assert (config.scene == Scene()) == (
        choice == "scene=munich" or not (choice.startswith(("scene", "experiment")) or needs_path)
    )


@pytest.mark.parametrize("text", ["a b,c=(d)", "it's", "C:\\new\\", "${oc.env:HOME}", "Straße"])
def test_any_text_survives_as_an_override(text):
    assert compose([literal("tracking.experiment", text)]).tracking.experiment == text
