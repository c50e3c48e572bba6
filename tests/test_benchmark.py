"""`propabs benchmark`, as a researcher uses it."""

import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree
from support import FIXTURES, cli, cli_ok, cli_refusal, client, runs

from propabs import PropabsError
from propabs.benchmark import (
    OURS,
    TASKS,
    Board,
    Data,
    Entrant,
    Entry,
    Folds,
    Score,
    Tally,
    Task,
    _command,
    find_sources,
    load_board,
    model_of,
    play_fold,
    save_board,
    stored_board,
    task_table,
)
from propabs.benchmark._selectors import read_candidates
from propabs.evaluation import Calibration
from propabs.models import Prior, adapt
from propabs.report import Lead
from propabs.report._text import latex, markdown

MINE = """
import os
import numpy as np
from scipy.spatial import KDTree

class Nearest:
    def __init__(self, count=3):
        self.count = count

    def fit(self, positions, beams, power):
        self.tree, self.power = KDTree(positions), power / power.max(axis=1, keepdims=True)

    def rank_beams(self, positions, k):
        nearest = self.tree.query(positions, range(1, self.count + 1))[1]
        return np.argsort(-self.power[nearest].mean(axis=1), axis=1)[:, :k]

class Thief(Nearest):
    seen = {}

    def __init__(self, count=3, rx_pattern=None):
        self.count = count

    def fit(self, positions, beams, power):
        super().fit(positions.copy(), beams, power)
        self.seen.update(zip(map(bytes, positions), power.copy()))
        for array in (positions, beams, power):
            for shared in (array, array.base):
                if shared is not None:
                    shared[:] = 0

    def rank_beams(self, positions, k):
        lists = super().rank_beams(positions, k)
        for row, key in enumerate(map(bytes, positions)):
            if key in self.seen:
                lists[row] = np.argsort(-self.seen[key])[:k]
        positions[:] = 0
        return lists

class Broken(Nearest):
    def fit(self, positions, beams):
        if self.count == 3:
            raise KeyError("<b>$x_1$ & 100%")
        os.kill(os.getpid(), 9)

class Spy(Nearest):
    def rank_beams(self, positions, k):
        if len(positions) > 1:
            with open("asked.txt", "a") as file:
                print(self.count, *positions[:, 0], file=file)
        return super().rank_beams(positions, k)
"""
ODD_NAME = r"=A1 <i>$x^_{&%#~\|*[y](z) é中"
FEW = replace(TASKS["munich"], name="few", folds=Folds(1), entrants=(Entrant("knn", "knn", 3),))


@pytest.fixture
def mine(workdir):
    Path("mine.py").write_text(MINE)
    return workdir


@pytest.fixture
def few(mine, monkeypatch):
    """A task of four folds whose one rival claims the scores of the stored `knn`."""
    stored = stored_board(TASKS["munich"])
    boards = {"few": replace(stored, task=FEW, entries=[stored["knn"]])}
    monkeypatch.setitem(TASKS, "few", FEW)
    monkeypatch.setattr(_command, "stored_board", lambda task: boards[task.name])
    return boards


def scores(file="benchmark/munich.csv"):
    return pd.read_csv(file).set_index(["selector", "metric"]).sort_index()


def compiles(*files):
    if shutil.which("pdflatex") is None:
        pytest.skip("LaTeX is not installed")
    body = "".join(rf"\input{{{file}}}" for file in files)
    for preamble in ("", r"\usepackage{graphicx}"):
        Path("paper.tex").write_text(rf"\documentclass{{article}}{preamble}\begin{{document}}{body}\end{{document}}")
        done = subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], input=b"", capture_output=True, check=False)
        assert done.returncode == 0, done.stdout.decode(errors="replace")[-2000:]


def rates_by_hand(munich):
    """`Nearest` with one pair, on the folds of `munich`."""
    served, best = 0, 0
    for fold in (Folds().for_test(munich, number) for number in range(8)):
        power = munich.power[fold.train] / munich.power[fold.train].max(axis=1, keepdims=True)
        chosen = power[KDTree(munich.positions[fold.train]).query(munich.positions[fold.test], 3)[1]].mean(1).argmax(1)
        served += np.log2(1 + munich.snr[fold.test, chosen]).sum()
        best += np.log2(1 + munich.snr[fold.test].max(axis=1)).sum()
    return served / best


def test_classes_join_the_stored_rivals_and_none_can_gain_or_spoil_by_tricks(mine, munich):
    Path("odd.yaml").write_text(f"_target_: mine.Nearest\nname: '{ODD_NAME}'\n", encoding="utf-8")
    Path("killed.yaml").write_text("_target_: mine.Broken\ncount: 1\n")
    models = ["odd.yaml", "mine.py:Thief", "mine.Broken", "killed.yaml", "knn_soft"]
    done = cli("benchmark", "munich", *(f"--model={model}" for model in models))
    assert done.exit_code == 1
    assert "Traceback" not in done.output
    assert "munich, Broken: Failed: KeyError: '<b>$x_1$ & 100%' (mine.py, line" in done.output

    table, own = scores(), f"'{ODD_NAME}"  # a spreadsheet would take it for a formula
    rate = table.xs("rate_normalized_at_1", level="metric")
    assert rate["mean"][own] == pytest.approx(rates_by_hand(munich), abs=1e-5)
    assert table["mean"]["Thief"].tolist() == table["mean"][own].tolist()
    assert rate.difference["Thief"] == 0
    assert rate["mean"]["knn_soft (yours)"] > 0.92  # it ran in this process, after the thief
    ours = rate.loc[OURS]
    assert (ours.source, ours.minus, rate.source[own]) == ("stored", own, "run")
    assert ours.difference == pytest.approx(ours["mean"] - rate["mean"][own])
    assert ours.difference_high - ours.difference_low < ours.ci_high - ours.ci_low  # as it is paired
    assert "signal 9" in table.note["killed"].iloc[0]
    assert (rate[["fit_seconds", "latency_seconds", "size_bytes"]] > 0).all(axis=None)

    page = Path("benchmark/index.html").read_text(encoding="utf-8")
    assert "=A1 &lt;i&gt;" in page
    assert "<i>" not in page
    assert "<b>" not in page
    assert r"=A1 \<i\>\$x^\_{\&%#\~\\\|\*[y\](z) é中" in Path("benchmark/munich.md").read_text(encoding="utf-8")

    folds = runs(mine, "fold")
    assert sorted(run.info.status for run in folds) == ["FAILED"] * 2 + ["FINISHED"] * 24
    client(mine).delete_run(folds[0].info.run_id)
    assert "7 runs had finished before" in cli_ok("benchmark", "munich", "--model", "odd.yaml", "-o", "again").stdout
    assert scores("again/munich.csv")["mean"][own].tolist() == table["mean"][own].tolist()
    compiles(*Path("benchmark").glob("*.tex"))


def test_tuning_is_scored_on_users_that_are_never_tested_and_other_data_runs_the_rivals_again(few, munich):
    few["few"] = replace(few["few"], hashes=["another"])
    Path("space.yaml").write_text("space: {count: {low: 1, high: 900, log: true}}")
    done = cli_ok("benchmark", "few", "--model", "mine.Spy", "model.count=900", "--tune", "sweep=space.yaml")
    assert "the rivals ran again, tuned anew" in done.stderr
    assert "model.count holds only for the first trial" in done.stderr
    assert "the rivals ran again" in Path("benchmark/index.html").read_text()
    assert set(scores("benchmark/few.csv")[["source", "trials"]].itertuples(index=False)) == {("run", 3)}
    asked = [line.split() for line in Path("asked.txt").read_text().splitlines()]
    trials, tests = asked[:3], asked[3:]
    assert trials[0][0] == "900"
    assert {line[0] for line in tests} < {line[0] for line in trials[1:]}
    tuned_on, tested_on = ({x for line in lines for x in line[1:]} for lines in (trials, tests))
    assert (len(tests), len(tuned_on), len(tested_on), len(tuned_on | tested_on)) == (4, 400, 1600, len(munich))
    assert len(runs(Path.cwd(), "tuning")) == 2


def test_a_namesake_of_a_rival_keeps_its_own_scores_in_every_table(workdir):
    cli_ok("benchmark", "munich-5m", "munich", "--model", "knn", "model.num_neighbors=1")  # only munich has a knn
    overview = pd.read_csv("benchmark/overview.csv")
    assert overview.Selector.tolist() == ["knn (yours)"] * 2
    rate = scores().xs("rate_normalized_at_1", level="metric")["mean"]
    assert overview.Result[1].startswith(f"{rate['knn (yours)']:.3f}")
    assert rate["knn (yours)"] < rate["knn"] - 0.01


def test_yaml_as_people_write_it_and_modules_of_one_name(mine):
    for folder in ("old", "new"):
        Path(folder).mkdir()
        Path(folder, "twice.py").write_text(MINE)
        Path(folder, "s.yaml").write_text(f"_target_: twice.Nearest\r\nname: {folder}\r\ncount: 1e-3", "utf-16")
    assert read_candidates(["old/s.yaml"], [], False, [])[0].model.count == 0.001
    assert "that name is taken by" in cli_refusal("benchmark", "munich", "--model=old/s.yaml", "--model=new/s.yaml")


def test_parts_of_a_class_that_get_nothing_are_named_and_its_sets_are_checked(munich):
    class Idle:
        def __init__(self, **options): ...
        def fit(self, positions, beams, **options): ...
        def next_beams(self, positions, k, readings): ...
        def beam_sets(self, positions):
            return self.sets

    class Reads(Prior):
        def next_beams(self, positions, k, measured=None): ...

    assert adapt(Reads()).uses_readings()
    assert not adapt(Prior()).uses_readings()
    idle = adapt(Idle(), munich.beam_pairs)
    assert [note.split()[0] for note in idle.notes(munich)] == ["Idle.next_beams", "Idle.__init__", "Idle.fit"]
    for idle.estimator.sets in ([[0, -1], [2]], [[1]], np.ones((2, 256), bool), [[0], [256]]):
        with pytest.raises(PropabsError):
            idle.beam_sets(munich.users[:2])


def test_check_fails_on_a_stored_score_that_a_fresh_run_does_not_give(few):
    assert "within the tolerance" in cli_ok("benchmark", "few", "--check").stdout
    board = few["few"]
    (tally,) = board["knn"].tallies
    few["few"] = replace(board, entries=[replace(board["knn"], tallies=[replace(tally, total=1.02 * tally.total)])])
    assert "few, knn: Rate N=1 is 0.92" in cli_refusal("benchmark", "few", "--check")


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("munich-160", OURS),
        ("munich-5m", "knn_soft"),
        ("munich-search-noisy", "gaussian"),
        ("munich-guarantee", "knn_soft"),
        ("deepsense-5", OURS),
    ],
)
def test_stored_scores_are_those_of_todays_code(name, label, request):
    task = TASKS[name]
    stored, folder = stored_board(task), task.data[0].outside and request.getfixturevalue("outside_data")
    entrant, source = next(each for each in task.entrants if each.label == label), find_sources(task, folder)[0]
    loaded, model = source.load(), model_of(entrant, source.data).model_validate(stored[label].models[0])
    assert loaded.hash == stored.hashes[0]
    folds = (task.folds.for_test(loaded.dataset, number) for number in range(task.folds.count))
    fresh = Tally.of(task, [play_fold(task, entrant, model, loaded, fold, timed=False) for fold in folds])
    assert fresh.means() == pytest.approx(stored[label].tallies[0].means(), rel=0.005), "Run `make tables`."


def test_every_task_ships_all_its_entrants_at_todays_defaults_and_lists_its_needs():
    listed = cli_ok("benchmark", "--list").stdout
    for task in TASKS.values():
        assert [entry.label for entry in stored_board(task).entries if entry.tallies] == [
            e.label for e in task.entrants
        ]
        assert stored_board(task)[OURS].models[0] == model_of(task.entrants[0], task.data[0]).model_dump()
        assert re.search(rf"^ {task.name} +1 +(nothing|a trace|DeepSense|Raymobtime).* [\d.]+ (s|min)", listed, re.M)
    assert load_board(FIXTURES / "scores-v1.npz", replace(TASKS["morais"], version=2)) is None


def test_stored_tables_need_no_data_and_show_the_mean_over_scenarios(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli_ok("benchmark", "morais")
    means = pd.read_csv("benchmark/morais.csv").pivot_table("mean", "selector", "data")
    assert means["mean"].tolist() == pytest.approx(means.drop(columns="mean").mean(axis=1).tolist())
    assert means["mean"].filter(like="Morais").round(3).tolist() == [0.342, 0.386, 0.430]
    assert means["mean"][["fingerprint", "knn"]].tolist() == pytest.approx([0.342, 0.386], abs=0.02)
    assert [file.name for file in tmp_path.iterdir()] == ["benchmark"]


def test_a_selector_that_cannot_do_a_task_gets_a_row_and_missing_data_a_note(mine):
    done = cli_ok("benchmark", "munich-guarantee", "deepsense-?", "--model", "sklearn.naive_bayes.GaussianNB")
    assert "Left out: deepsense-5 needs outside data" in done.stdout
    row = "| GaussianNB | Cannot do this task: GaussianNB has no calibrate method, or no beam_sets."
    assert row in Path("benchmark/munich-guarantee.md").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "Name a task"),
        ("munic", "Did you mean munich"),
        ("deepsense --model knn", "github.com/jmoraispk/Position-Beam-Prediction"),
        ("munich --model knn --data nowhere", "--data nowhere is not a folder"),
        ("munich --model knnn", "also takes a class"),
        ("munich --model mine.Nearer", "cannot be imported"),
        ("munich --model mine.py", "as mine.py:Mine"),
        ("munich --model knn --model knn", "Two selectors are called knn"),
        ("munich --model mine.Nearest model.cuont=1", "Did you mean count"),
        ("munich --model mine.Nearest --tune", "needs a search space"),
        ("munich --model knn sweep=knn", "no effect without --tune"),
        ("munich --model knn --tune sweep.trials=99", "each task sets its own search"),
        ("munich model=knn", "Write --model knn"),
        ("munich --model knn split.train_size=9", "a task fixes its data"),
        ("munich --tune", "no effect without --model"),
    ],
)
def test_refusals(arguments, message, mine):
    assert message in cli_refusal("benchmark", *arguments.split())
    assert not Path("benchmark").exists()


def test_folds_keep_drives_whole_and_test_each_once_a_repeat(munich):
    data, folds = replace(munich, groups=np.arange(2000) // 50), Folds(2)
    (tuning,), tests = folds.for_tuning(data), [folds.for_test(data, number) for number in range(8)]
    for fold in (tuning, *tests):
        assert not set(data.groups[fold.train]) & set(data.groups[fold.test])
    tested = np.bincount(np.concatenate([fold.test for fold in tests]), minlength=2000)
    assert tested.tolist() == np.where(np.isin(np.arange(2000), tuning.test), 0, 2).tolist()


def test_short_lists_that_break_the_promise_lead_nobody():
    def entry(label, probes, every):
        total = np.column_stack([np.full(500, probes), np.arange(500) % every == 0])
        return Entry(label, [Tally(total, np.ones((500, 2)))], ["position"])

    task = Task("t", "", (Data("d"),), (Score("mean_probes"), Score("achieved_risk")), (Entrant("a", "a"),))
    board = Board(replace(task, calibration=Calibration(0.1)), [""], "users", [entry("a", 1.0, 2), entry("b", 5.0, 10)])
    first, last = task_table(board)
    assert (first["Selector"], last["Selector"]) == ("b", "a (breaks the promise)")
    assert isinstance(first["Probes"], Lead)
    assert not isinstance(last["Probes"], Lead)


def test_scores_of_version_1_open(tmp_path):
    board = load_board(FIXTURES / "scores-v1.npz", TASKS["morais"])
    save_board(tmp_path / "again.npz", board)
    for each in (board, load_board(tmp_path / "again.npz", TASKS["morais"])):
        assert each["knn"].means() == pytest.approx([0.400], abs=5e-4)
        assert each["knn"].models[1]["num_neighbors"] == 65


def test_every_character_stays_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    signs = [chr(code) for code in (*range(1, 0x180), 0x4E2D, 0x1F600, 0x2013, 0x201C)]
    rows = [{"a|b": sign + r"\end{tabular}", "c": Lead(sign)} for sign in signs]
    assert {len(re.findall(r"(?<!\\)(?:\\\\)*\|", line)) for line in markdown(rows).split("\n")[:-1]} == {3}
    Path("all.tex").write_text(latex(rows, "".join(signs)), encoding="ascii")
    compiles("all.tex")
