"""Fit on one dataset, and test on another."""

from dataclasses import replace

import mlflow
import numpy as np
import pandas as pd
import pytest
from support import cli_refusal, refusal, runs, street

import propabs
from propabs import Fingerprint, NearestNeighbors, PropabsError, run
from propabs._geo import Projection
from propabs._programs import compose
from propabs._records import Notation
from propabs.datasets import read_table, rows_of, with_second
from propabs.evaluation import Calibration, Protocol, Split, Stream, run_experiment
from propabs.studies import StudyDesign, load_sweep

pytestmark = pytest.mark.usefixtures("workdir")
PLACE = Projection(48.1, 11.5)


def day(name, seed, west=0, turn=0, unit="dBm", **further):
    """The street east of `west`, in degrees. `turn` moves all beams by so many pairs."""
    positions, _, power = street(400, seed)
    kept = positions[:, 0] >= west
    lat, lon = PLACE.to_degrees(*positions[kept].T).T
    level = 10 * np.log10(np.roll(power[kept], turn, axis=1)) - (60 if unit == "dBm" else 90)
    columns = {f"power_{pair} ({unit})": values for pair, values in enumerate(level.T)}
    pd.DataFrame({"lat": lat, "lon": lon, "drive": np.arange(len(lat)) // 20, **columns, **further}).to_csv(
        name, index=False
    )
    return read_table(name, num_beams=(8, 2), context=list(further) or None)


class Recorder:
    def __init__(self):
        self.calls = []

    def fit(self, positions, beams, groups):
        self.calls.append(("fit", positions, groups))

    def rank_beams(self, positions, k):
        self.calls.append(("rank", positions, None))
        return np.tile(np.arange(k), (len(positions), 1))


class Learner(Recorder):
    def partial_fit(self, positions, beams, groups):
        self.calls.append(("partial_fit", positions, groups))


def test_degrees_share_one_frame_and_powers_one_unit():
    first, second = day("a.csv", 0), day("b.csv", 1, west=40, unit="dBW")
    assert first.projection != second.projection
    result = run_experiment(NearestNeighbors(num_beams=(8, 2)), first, test_on=second)
    assert result.scalars["top_k_accuracy_at_1"] > 0.85 and result.scalars["num_train"] == 400
    np.testing.assert_array_equal(result.users.rows, np.sort(Split().rows(second, 0)[1]))
    assert not result.notes
    both = with_second(first, second)
    assert np.median(both.second.power.max(axis=1)) == pytest.approx(np.median(first.power.max(axis=1)), rel=0.1)
    assert len({first.hash, second.hash, both.hash, with_second(second, first).hash}) == 4


@pytest.mark.parametrize("kind", [Recorder, Learner])
def test_just_the_stated_sweeps_adapt_and_none_of_them_is_tested(kind):
    first, second, model = day("a.csv", 0), day("b.csv", 1), kind()
    run_experiment(model, first, test_on=second, split=Split("group", adapt_sweeps=7))
    *fits, (_, tested, _) = model.calls
    assert [len(call[1]) for call in fits] == ([400, 7] if kind is Learner else [407])
    later = with_second(first, second).second
    drives = np.concatenate([call[2] for call in fits])
    tested_drives = later.groups[np.isin(later.positions[:, 0], tested[:, 0])]
    assert len(tested_drives) == 80 and not np.isin(tested_drives, drives).any()
    assert np.isin(drives, later.groups).sum() == 7


def test_a_change_breaks_a_promise_and_a_stream_recovers_from_it():
    first, turned = day("a.csv", 0), day("b.csv", 1, turn=5)
    build = lambda: Fingerprint(num_beams=(8, 2), bin_size=5, half_life=30)  # noqa: E731
    assert run_experiment(build(), first, test_on=turned, calibration=Calibration(0.1)).scalars["achieved_risk"] > 0.7
    scalars = run_experiment(build(), first, test_on=turned, stream=Stream(probes=2)).scalars
    assert scalars["frozen_final_accuracy"] < 0.1 and scalars["final_accuracy"] > 0.9
    assert scalars["frozen_final_probes"] == 2 * 400
    learned = Protocol("set_b", beams="learned", set_size=2)  # from the first, which is the warm start
    assert run_experiment(build(), first, test_on=turned, stream=Stream(users=20), protocol=learned).curves


def test_words_of_the_context_keep_their_meaning():
    first = day("a.csv", 0, kind=np.resize(["bus", "car"], 400))
    second = with_second(first, day("b.csv", 1, kind=np.resize(["Car", "van"], 400))).second
    np.testing.assert_array_equal(second.context[:2], [[0, 1], [np.nan, np.nan]])


def test_datasets_that_do_not_match_are_refused_and_the_same_one_is_warned_of(munich):
    first = day("a.csv", 0)
    with pytest.raises(PropabsError, match=r"8 x 2 beams.*64 x 4"):
        with_second(first, munich)
    first.to_frame().to_csv("metres.csv", index=False)
    with pytest.raises(PropabsError, match=r"degrees.*metres"):
        with_second(first, read_table("metres.csv", num_beams=(8, 2)))
    with pytest.warns(UserWarning, match="90 of its 90 users stand exactly"):
        assert "too good" in run_experiment(Recorder(), first, test_on=rows_of(first, np.arange(90))).notes[0]
    with pytest.warns(UserWarning, match=r"do not state their unit.*\+test_on.power_unit="):
        with_second(first, replace(day("b.csv", 1), notation=Notation("linear")))
    with pytest.warns(UserWarning, match="has no poses"):
        with_second(replace(first, orientation_deg=np.zeros((400, 3))), day("b.csv", 1))
    with pytest.raises(PropabsError, match="only one has powers"):
        run_experiment(Recorder(), first, test_on=replace(day("b.csv", 1), power=None), split=Split(adapt_sweeps=1))
    for wrong in ({"test_on": "b.csv"}, {"stream": "static"}, {"calibration": 0.1}, {"twin": "trace"}):
        with pytest.raises(PropabsError, match="must be a"):
            run_experiment(Recorder(), first, **wrong)
    with pytest.raises(PropabsError, match="only 320 rows"):
        run_experiment(Recorder(), first, test_on=day("b.csv", 1), split=Split(adapt_sweeps=321))


def test_a_run_names_both_datasets_and_gives_them_back(workdir):
    first, second = day("a.csv", 0), day("b.csv", 1, turn=1)
    command = ["model=knn", "data=table", "data.path=a.csv", "data.num_beams=8x2", "test_on.path=b.csv"]
    run.main([*command, "split.adapt_sweeps=30"])
    (logged,) = runs(workdir)
    compared = propabs.compare(["knn"], first, seeds=1, test_on=second, split=Split(adapt_sweeps=30))
    assert logged.data.metrics["gap_db_at_1"] == compared.results["knn"][0].scalars["gap_db_at_1"] > 0.5
    assert logged.data.params["test_on.path"] == str(workdir / "b.csv")
    assert len(mlflow.data.get_source(logged.inputs.dataset_inputs[0]).load().second) == 400
    assert "test_on.scenario is no setting" in refusal(run.main, *command, "test_on.scenario=2")
    assert "fit tests nothing" in cli_refusal("fit", "a.csv", "test_on.path=b.csv")
    assert "test_on" not in compose([]).resolved()


def test_a_study_tunes_on_the_first_dataset_alone():
    both = with_second(day("a.csv", 0), day("b.csv", 1, turn=5))
    space, overrides = load_sweep(["sweep=knn"], None)
    design = StudyDesign(space, compose(overrides), both)
    design.check()
    trial, verdict = (
        design.evaluate(design.config, 0, on_test=last).scalars["top_k_accuracy_at_1"] for last in (False, True)
    )
    assert trial > 0.85 > 0.1 > verdict
