"""Paths and other plain text on the command line need no quotes, and Hydra's own syntax keeps its meaning."""

from pathlib import Path

import pytest
from support import cli_ok, cli_refusal, refusal, runs, write_drive

from propabs import run, sweep
from propabs._programs.composition import compose
from propabs.evaluation._summaries.labels import distinguishing_labels

NAMES = ["Straße é.csv", "drive (1).csv", "[old] drive[2].csv", "fc=28/a=b.csv", "o'brien & co #1.csv", "~draft.csv"]
# Hydra would read these as something else, so they are paths only where such a file exists.
AMBIGUOUS = ["a,b.csv", "[2024]", "1.50", "true", "range(3)", "${x}.csv"]


@pytest.fixture
def home(workdir, monkeypatch):
    monkeypatch.setenv("HOME", str(workdir))
    return workdir


@pytest.mark.parametrize("name", NAMES + AMBIGUOUS)
def test_path_arrives_as_typed(home, name):
    if name in AMBIGUOUS:
        Path(name).touch()
    config = compose([f"data.path={name}", f"codebook.tx.path=~/{name}"])
    assert config.data.path == config.codebook.tx.path == str(home / name)


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("'a, é.csv'", "a, é.csv"),
        ('"~/it\'s.csv"', "it's.csv"),
        (r"a\ \(1\)\,.csv", "a (1),.csv"),
        ("${oc.env:HOME}/é ${seed}.csv", "é 0.csv"),
        ("${oc.env:NOT_SET,logs}/(1).csv", "logs/(1).csv"),
    ],
)
def test_quotes_escapes_and_interpolations_keep_their_meaning(home, typed, name):
    assert compose([f"data.path={typed}"]).data.path == str(home / name)


def test_multirun_sweeps_over_such_paths(home):
    names = ["a.csv", "é (1,2).csv", "b, c.csv", "d=1.csv"]
    for name in names:
        write_drive(name)
    paths = "data.path=a.csv,é (1,2).csv,'b, c.csv',~/d=1.csv"
    run.main(["-m", "data=table", paths, "model=prior", "tracking.experiment=Größe (2)"])
    assert [each.data.params["data.path"] for each in runs(home)] == [str(home / name) for name in names]


def test_sweep_fit_and_trace_take_them_too(home):
    write_drive("é [1].csv")
    data = ["data=table", "data.path=~/é [1].csv"]
    sweep.main([*data, "sweep=knn", "sweep.trials=1", "sweep.seeds=1", "sweep.storage=sqlite:///~/a #1: [é].db"])
    assert (home / "a #1: [é].db").exists()
    assert "Wrote model.npz" in cli_ok("fit", *data, "--model", "prior").stdout
    told = cli_refusal("trace", "scene=custom", "scene.source=~/é (1).xml", "scene.bs_position=[0,0,9]")
    assert str(home / "é (1).xml") in told


def test_mistake_in_hydras_syntax_is_not_taken_for_text(workdir):
    assert "override_grammar" in refusal(run.main, "+model.widths=[8,8")
    assert "Unknown function" in refusal(run.main, "tracking.experiment=chioce(a,b)")


def test_labels_read_as_overrides_are_typed():
    one = {"model": "nn", "split.train_size": "None", "model.widths": "[8, None]", "data.path": "None a.csv"}
    other = {"model": "nn", "split.train_size": "80", "model.widths": "False", "data.path": "b.csv"}
    assert distinguishing_labels([one, other]) == [
        "nn data.path=None a.csv widths=[8,null] train_size=null",
        "nn data.path=b.csv widths=false train_size=80",
    ]
