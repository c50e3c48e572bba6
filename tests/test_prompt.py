"""At the prompt: help, hints, shapes, warnings and tracebacks."""

import math
import re
from pathlib import Path

import pytest
from omegaconf import OmegaConf
from support import ROOT, cli_ok, cli_refusal, client, python, refusal, runs, street

from propabs import run, sweep
from propabs._programs import compose
from propabs.jobs import config_reference, leaves
from propabs.jobs._config import flatten
from propabs.jobs._units import unit_doubts
from propabs.models import Prior, load_model
from propabs.radio import PlanarArray
from propabs.studies import Sweep


def test_every_key_in_conf_has_a_meaning():
    keys = set()
    for file in (ROOT / "conf").rglob("*.yaml"):
        values = OmegaConf.to_container(OmegaConf.load(file))
        values = {key: value for key, value in values.items() if key not in ("defaults", "hydra")}
        is_global = file.parent.name == "conf" or "@package _global_" in file.read_text()
        keys |= set(flatten(values, "" if is_global else f"{file.parent.name}."))
    reference = {key: (default, meaning) for key, default, meaning in config_reference()}
    lacking = sorted(key for key in keys if not reference.get(key, ("", ""))[1])
    assert not lacking, "Write each key's meaning, and its [unit], as a comment beside it in conf/."
    assert set(reference) == keys
    assert reference["data.bandwidth"][0] == "200.0e+6"
    assert "[Hz]" in reference["data.bandwidth"][1]
    assert "0.02 (nn)" in reference["model.learning_rate"][0]


@pytest.mark.parametrize(
    ("arguments", "hint"),
    [
        (["modle=knn"], "Did you mean model?"),
        (["model=kn"], "model=kn is not a choice. Did you mean knn?"),
        (["-m", "scene=munich,etoil"], "Did you mean etoile?"),
        (["model.bin_sise=3"], "Did you mean model.bin_size?"),
        (["model=knn", "model.num_neighbours=3"], "Did you mean model.num_neighbors?"),
        (["-m", "bandwidth=1e8,2e8"], "Did you mean data.bandwidth?"),
        (["arrays.shape=4x4"], "Did you mean arrays.tx.shape or arrays.rx.shape?"),
        (["+scene.frequncy=28e9"], "Did you mean scene.frequency?"),
        (["model.num_neighbors=3"], "or model=knn or "),
        (["split.kind=blocks"], "Did you mean block?"),
        (["data.channel=Physical"], "Did you mean physical?"),
        (["model._target_=propabs.ProPabs"], "Did you mean ProPABS?"),
        (["hydra/launcher=basik"], "Did you mean basic?"),
        (["sweep=knn"], "propabs sweep"),
        (["scene.colour=red"], "chosen groups. --help"),
        (["split.test_fraction=20"], "For 20% write 0.2."),
        (["scene.frequency=28"], "write 26e9"),
        (["data.tx_power_dbm=1000"], "For 1000 mW write 30."),
        (["arrays.tx.shape=0x16"], "arrays.tx.shape must be"),
        (["arrays.tx.shape=4x4x4"], "as 16x4 or [16,4]"),
    ],
)
def test_a_mistake_gets_a_hint(workdir, arguments, hint):
    assert hint in refusal(run.main, *arguments)


@pytest.mark.parametrize(
    ("argument", "hint"),
    [
        ("sweep=bin_sise", "bin_size"),
        ("sweep.trails=3", "sweep.trials"),
        ("sweep.sampler=gird", "grid"),
        ("sweep.objective=power_los_3db_at_6", "power_loss_3db"),
    ],
)
def test_a_mistake_in_a_study_gets_a_hint(workdir, argument, hint):
    assert f"Did you mean {hint}?" in refusal(sweep.main, argument)


def test_a_mistyped_command_or_flag_gets_a_hint():
    assert "Did you mean 'sweep'" in cli_refusal("swep")
    assert "Did you mean --multirun?" in cli_refusal("run", "--mutirun")


def test_help_gives_the_chosen_keys_with_meanings_and_units():
    page = cli_ok("run", "model=mlp", "--help").stdout
    page = re.sub(r"\n {10,}", " ", page)  # a long meaning goes on in the next line
    assert re.search(r"data.bandwidth=2e\+08 .*\[Hz\]", page)
    assert re.search(r"model.patience=400 .*\[steps\]", page)
    assert "[mlp]" in page
    assert "model.bin_size" not in page
    page = cli_ok("sweep", "--help").stdout
    assert all(f"sweep.{key}=" in page and field.description for key, field in Sweep.model_fields.items())


def test_the_package_is_the_command_and_its_help_imports_nothing_heavy():
    done = python("-X", "importtime", "-m", "propabs", "--help")
    assert {"run", "sweep", "fit"} <= set(done.stdout.split())
    assert not {"numpy", "hydra", "pydantic", "mlflow"} & set(done.stderr.split())


def test_a_shape_with_an_x_is_the_same_run_as_its_list(workdir):
    Path("mine/arrays").mkdir(parents=True)
    Path("mine/arrays/wide.yaml").write_text("defaults: [paper, _self_]\ntx:\n  shape: 4x2\n")
    Path("mine/arrays/hex.yaml").write_text("defaults: [paper, _self_]\ntx:\n  shape: 0x16\n")
    cli_ok("run", "model=prior", "-m", "arrays.tx.shape=4x2,2X2")
    assert [found.data.params["arrays.tx.shape"] for found in runs(workdir)] == ["[4, 2]", "[2, 2]"]
    for same in (["arrays.tx.shape=[4,2]"], ["arrays.tx.shape=4\u00d72"], ["-cd", "mine", "arrays=wide"]):
        assert "were reused" in cli_ok("run", "model=prior", *same).stdout
    assert "YAML reads 0x" in cli_refusal("run", "-cd", "mine", "arrays=hex")
    for keys in (["data=table", "data.path=a.csv", "data.num_beams={}"], ["+model.num_beams={}"]):
        one, other = (compose([key.format(shape) for key in keys]) for shape in ("8x2", "[8,2]"))
        assert one.params() == other.params()


def test_a_shape_with_an_x_works_from_python(tmp_path):
    assert PlanarArray("4x2") == PlanarArray((4, 2))
    positions, beams, _ = street()
    Prior(num_beams="8x2").fit(positions, beams).save(tmp_path / "model.npz")
    assert load_model(tmp_path / "model.npz").predict_proba(positions).shape == (300, 16)


@pytest.mark.parametrize(
    ("key", "wrong", "fine"),
    [
        ("data.bandwidth", [200, 0.4, 200e9], [15e3, 180e3, 2e9]),
        ("scene.frequency", [26e6, 26e12], [700e6, 300e9]),
        ("data.tx_power_dbm", [100], [-20, 0, 75]),
        ("scene.bs_position", [[48.14, 11.58, 30], [-0.1276, 51.5072, 9]], [[48, 12, 30], [8.125, 21.375, 30]]),
        ("scene.bs_position", [], [[312.4567, 20.1234, 9], [10 / 3, 20 / 3, 9]]),
        ("arrays.tx.spacing", [[0.0058, 0.0058]], [[0.25, 2]]),
        ("arrays.rx.orientation_deg", [[1.57, 0, 0], [0, -0.1745, 3.1415]], [[1, 2.5, 0.25], [90, 1.57, 0]]),
        ("stream.turn_deg", [0.52, math.pi / 2], [0, 0.5, 3, 0.001]),
        ("model.bin_size", [1e-4], [0.1]),
    ],
)
def test_doubtful_units_are_told_from_unusual_values(key, wrong, fine):
    scene = {"scene.source": "munich", "scene.frequency": 26e9}
    assert [len(unit_doubts(scene | {key: value})) for value in wrong + fine] == [1] * len(wrong) + [0] * len(fine)


def test_no_shipped_choice_has_a_doubtful_unit():
    for file in (ROOT / "conf").glob("*/*.yaml"):
        settings = dict(leaves(OmegaConf.to_container(OmegaConf.load(file)), f"{file.parent.name}."))
        assert not unit_doubts(settings), file


def test_a_doubtful_unit_is_said_once_and_the_run_goes_on(workdir):
    told = cli_ok("run", "-m", "model=prior", "arrays=small", "data.bandwidth=200", "max_beams=4,8").stderr
    assert told.count("warning: data.bandwidth=200 is in Hz") == 1
    assert "munich: 2,000 users remain, 16 x 4 beams" in told
    assert [found.data.params["data.bandwidth"] for found in runs(workdir)] == ["200.0"] * 2


FAULTY = """
class Faulty:
    def __init__(self, size=1):
        self.share = 1 / size

    def fit(self, positions, beams):
        return {}["no such key"]

    def rank_beams(self, positions, k):
        pass
"""


def own_model(module, text=FAULTY):
    Path(f"{module}.py").write_text(text)
    return ["model=prior", "arrays=small", f"model._target_={module}.Faulty"]


def kept_traceback(workdir, found):
    return Path(client(workdir).download_artifacts(found.info.run_id, "traceback.txt", str(workdir))).read_text()


def test_an_error_in_a_users_model_shows_its_traceback_once_and_keeps_it(workdir):
    told = refusal(run.main, *own_model("faulty_fit"), "-m", "seed=0,1")
    assert told.count('faulty_fit.py", line 7, in fit') == 1
    assert "_runner.py" not in told
    for found in runs(workdir):
        assert found.data.tags["propabs.error"] == "KeyError: 'no such key'"
        assert 'return {}["no such key"]' in kept_traceback(workdir, found)


def test_a_users_model_that_cannot_be_imported_or_built_shows_where(workdir):
    assert "line 4, in __init__" in refusal(run.main, *own_model("faulty_init"), "+model.size=0")
    assert 'faulty_import.py", line 1' in refusal(run.main, *own_model("faulty_import", "import not_installed"))
    assert 'faulty_syntax.py", line 1' in refusal(run.main, *own_model("faulty_syntax", "class Faulty("))
    assert "Traceback" not in refusal(run.main, "model._target_=no.Such")


def test_a_failed_trial_shows_and_keeps_its_traceback(workdir, capsys):
    Path("sizes.yaml").write_text("space: {size: {choices: [1, 2]}}\nsampler: grid")
    assert "Every trial failed" in refusal(sweep.main, "sweep=sizes.yaml", *own_model("faulty_trial"))
    assert capsys.readouterr().err.count("line 7, in fit") == 1
    assert "line 7, in fit" in kept_traceback(workdir, runs(workdir, "trial")[1])


def test_the_command_finds_a_users_model_in_the_working_directory(workdir):
    command = ["-P", "-c", "from propabs.cli import main; main()", "run", *own_model("faulty_here")]
    assert "line 7, in fit" in python(*command, cwd=workdir, check=False).stderr


def test_a_missing_class_is_one_line(workdir):
    assert python("-m", "propabs", "run", "model._target_=no.Such", check=False).stderr.count("\n") == 1


@pytest.mark.parametrize(
    ("command", "origin"),
    [
        (["run", "model.bin_size=-1"], "check_number"),
        (["run", "model=prior", "split.train_size=99999"], "_splits.py"),
        (["sweep", "sweep=none"], "_find"),
        (["predict", "no.npz", "no.csv"], "load_model"),
    ],
)
def test_our_errors_are_one_message_unless_hydra_full_error_is_set(workdir, monkeypatch, command, origin):
    assert "Traceback" not in cli_refusal(*command)
    monkeypatch.setenv("HYDRA_FULL_ERROR", "1")
    told = cli_refusal(*command)
    assert "Traceback" in told
    assert origin in told
