import signal
import subprocess
import tempfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import optuna
import pytest
from support import ROOT, background, client, has_rows, refusal, runs, studies, trial_outcomes, wait_for, write_drive

from propabs import run
from propabs._programs.composition import compose
from propabs.jobs._runner import Runner
from propabs.studies._design import StudyDesign
from propabs.studies._sharing import SharedStudy
from propabs.studies._space import load_sweep
from propabs.studies._trials import Worker
from propabs.sweep import main

QUICK = ["sweep=knn", "sweep.seeds=3", "max_beams=4"]


def plan_of(dataset, *overrides):
    sweep, rest = load_sweep(list(overrides), None)
    return StudyDesign(sweep, compose(rest), dataset)


def test_sweep_takes_propabs_to_90pct_with_five_pairs_and_its_config_runs(workdir):
    main(["sweep=propabs", "sweep.trials=12", "sweep.seeds=3", "max_beams=8"])
    (parent,), (study,) = runs(workdir, "study"), studies(workdir)
    assert parent.data.metrics["test_beams_for_90pct_rate"] <= 5 < parent.data.metrics["default_beams_for_90pct_rate"]
    assert parent.data.metrics["validation_rate_normalized_at_3"] == study.best_value
    trials = runs(workdir, "trial")
    assert [trial.data.tags["mlflow.parentRunId"] for trial in trials] == [parent.info.run_id] * 12
    assert trials[study.best_trial.number].data.metrics["rate_normalized_at_3"] == pytest.approx(study.best_value)
    assert "PRUNED" in {trial.state.name for trial in study.trials}
    files = {file.path for file in client(workdir).list_artifacts(parent.info.run_id)}
    assert {"history.png", "importance.png", "best.yaml", "history.pdf", "history.csv", "importance.csv"} <= files
    assert any(name.endswith("_vs_bin_size.pdf") for name in files)
    run.main(["--config-dir", "best", f"model={study.study_name}"])
    assert float(runs(workdir)[0].data.params["model.bin_size"]) == study.best_params["bin_size"]


def test_no_trial_sees_the_test_part(munich):
    design = plan_of(munich, *QUICK)
    test = design.config.split.rows(munich, 0)[1]
    poisoned = replace(munich, **{key: getattr(munich, key).copy() for key in ("positions", "power", "snr", "beams")})
    poisoned.positions[test], poisoned.power[test], poisoned.snr[test] = np.nan, 1.0, 1e9
    poisoned.beams[test] = -1
    for repeat in range(3):
        clean, blind = (each.evaluate(design.config, repeat) for each in (design, replace(design, dataset=poisoned)))
        np.testing.assert_equal(clean.curves, blind.curves)


def test_same_command_tops_up_and_a_change_starts_a_new_study(workdir):
    for trials in (2, 2, 3):
        main([*QUICK, f"sweep.trials={trials}"])
        assert len(studies(workdir)[0].trials) == len(runs(workdir, "trial")) == trials
    assert runs(workdir, "study")[0].data.metrics["test_evaluations"] <= 2
    for change in ("data.noise_seed=1", "sweep.space.num_neighbors.high=50"):
        main([*QUICK, "sweep.trials=1", change])
    assert sorted(len(study.trials) for study in studies(workdir)) == [1, 1, 3]


def test_study_on_unmeasured_powers_offers_only_the_metrics_that_they_support(workdir, capsys):
    write_drive("drive.csv", measured=3)
    command = [*QUICK, "sweep.trials=1", "data=table", "data.path=drive.csv"]
    assert "is not a metric" in refusal(main, *command, "sweep.objective=power_loss_3db_at_1")
    for _ in range(2):
        main(command)
        tags, output = runs(workdir, "study")[0].data.tags, capsys.readouterr().out
        assert output.count(tags["propabs.notes"]) == 1
        assert tags["propabs.inputs"] == "position, labels"


def test_killed_and_shared_study_ends_as_an_undisturbed_one(workdir):
    command = ["-m", "propabs.sweep", *QUICK, "sweep.trials=14"]
    for how, after in ((signal.SIGINT, 2), (signal.SIGKILL, 6)):
        with background(*command, stderr=subprocess.PIPE) as process:
            wait_for(lambda: has_rows(workdir / "optuna.db", "trials", after))  # noqa: B023
            process.send_signal(how)
            assert "Traceback" not in process.communicate()[1]
        assert process.returncode in (130, -signal.SIGKILL)
    with background(*command, stderr=subprocess.PIPE) as one, background(*command, stderr=subprocess.PIPE) as other:
        told = one.communicate()[1] + other.communicate()[1]
    assert (one.returncode, other.returncode) == (0, 0), told
    assert len(runs(workdir, "trial")) == 14
    assert {run.info.status for run in runs(workdir, None)} == {"FINISHED"}
    assert len(runs(workdir, "study")) == 1
    main([*command[2:], "sweep.storage=sqlite:///calm.db", "tracking.experiment=calm"])
    assert trial_outcomes(studies(workdir)[0]) == trial_outcomes(studies("sqlite:///calm.db")[0])


def test_trial_that_its_owner_has_just_finished_is_not_taken_over(workdir, munich):
    design = plan_of(munich, *QUICK, "sweep.trials=1")
    owner, other = SharedStudy(design), SharedStudy(design)
    for trial, _ in owner.claims():
        seen_running = other.study.get_trials()
        owner.study.tell(trial, 0.5)
    assert [trial.state.name for trial in seen_running] == ["RUNNING"]
    assert other._take_over(seen_running) is None


def test_live_trial_is_left_to_a_job_with_a_temporary_folder_of_its_own(workdir, munich, monkeypatch):
    design = plan_of(munich, *QUICK, "sweep.trials=2")
    (private := workdir / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(private))
    with closing(SharedStudy(design).claims()) as one:
        first, _ = next(one)
        private.rename(workdir / "hidden")  # the next job has the same host name and path, but another folder
        private.mkdir()
        with closing(SharedStudy(design).claims()) as other:
            assert (first.number, next(other)[0].number) == (0, 1)


def test_worker_refuses_data_that_changed_while_it_was_queued(workdir):
    Path("t.csv").write_text("x,y,beam\n" + "".join(f"{9 * n},0,{n % 2}\n" for n in range(20)))
    sweep, rest = load_sweep([*QUICK, "data=table", "data.path=t.csv", "data.num_beams=[4,1]"], None)
    config = compose(rest)
    worker = Worker(Runner(), sweep, config, StudyDesign(sweep, config, config.load()).name, "parent")
    Path("t.csv").write_text(Path("t.csv").read_text() + "500,0,1\n")
    assert "other code or data" in worker()
    assert not Path("optuna.db").exists()


def test_grid_visits_each_point_once_and_opens_in_the_dashboard(workdir):
    from optuna_dashboard import wsgi
    from werkzeug.test import Client

    main(["sweep=bin_size", "model=fingerprint", "sweep.trials=40", "sweep.seeds=1", "max_beams=3"])
    (study,) = studies(workdir)
    assert [trial.params["bin_size"] for trial in study.trials] == [1, 2, 5, 10, 20, 40, 80, 160]
    dashboard = Client(wsgi(optuna.storages.RDBStorage("sqlite:///optuna.db")))
    assert len(dashboard.get("/api/studies/1").json["trials"]) == 8


def test_own_yaml_with_two_objectives_gives_a_pareto_front(workdir):
    Path("mine.yaml").write_text(
        "model: propabs\ntrials: 6\nseeds: 1\nobjective: [power_loss_3db_at_2, rank]\n"
        "space:\n  max_rank: {low: 1, high: 12}\n"
    )
    main(["sweep=mine.yaml", "model.alpha_factor=0.1", "max_beams=2"])
    (study,) = studies(workdir)
    assert [direction.name for direction in study.directions] == ["MINIMIZE"] * 2
    assert len(list(Path("best/model").iterdir())) == len(study.best_trials) > 1
    assert "pareto.png" in {file.path for file in client(workdir).list_artifacts(runs(workdir, "study")[0].info.run_id)}


@pytest.mark.parametrize("file", sorted(ROOT.glob("sweeps/*.yaml")), ids=lambda file: file.stem)
def test_shipped_space_fits_its_selector_and_survives_storage(munich, file):
    design = plan_of(munich, f"sweep={file.stem}")
    design.check()
    trial = optuna.create_study().ask()
    design.sweep.suggest(trial)
    settings = design.sweep.settings(trial.params)
    assert design.with_settings(settings).model.build().get_params().items() >= settings.items()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sweep=propbas"], "Did you mean propabs"),
        (["sweep.trails=3"], "sweep.trails is not a setting"),
        (["sweep.objective=speed"], "is not a metric"),
        (["sweep.objective=rate_at_99"], "Raise max_beams"),
        (["sweep=knn", "model=propabs"], "num_neighbors is not a setting"),
        (["sweep.space.bin_size.low=200"], "low <= high"),
        (["sweep.workers=2"], "needs a launcher"),
        (["sweep.storage=nonsense"], "Cannot use the store"),
        (["sweep.storage=sqlite://"], "three slashes"),
        (["sweep.storage=sqlite:///:memory:"], "three slashes"),
        (["sweep.storage=sqlite:///mlflow.db"], "MLflow's own database"),
    ],
)
def test_wrong_sweep_fails_before_any_trial(workdir, arguments, message):
    assert message in refusal(main, *arguments)
    assert not runs(workdir, None)


def test_a_search_is_tuned_at_its_own_number_of_probes(munich):
    for overrides, probes in (([], 3), (["protocol=search", "protocol.probes=6"], 6), (["protocol=set_b"], 8)):
        sweep, rest = load_sweep(["sweep=knn", *overrides], None)
        assert StudyDesign(sweep, compose(rest), munich).objectives == [f"rate_normalized_at_{probes}"]
