"""Streams, protocols, guarantees, twins and studies together, and the table of what cannot be."""

import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sklearn.naive_bayes import GaussianNB
from support import ROOT, cli_ok, refusal, runs, street, studies

import propabs
from propabs import Fingerprint, PropabsError, SmoothProPABS, run, sweep
from propabs._programs import compose
from propabs.datasets import BeamDataset, simulate
from propabs.evaluation import Calibration, Probes, Procedure, Protocol, Split, Stream, run_experiment
from propabs.evaluation._combinations import REFUSALS
from propabs.radio import Link
from propabs.raytracing import get_trace
from propabs.studies import StudyDesign, load_sweep
from propabs.twin import Twin

POSITIONS, BEAMS, POWER = street(120)
STREET = BeamDataset("street", "0" * 64, (8, 2), POSITIONS, BEAMS, POWER, groups=np.arange(120) // 15)


class Witness:
    """Lists the pairs in order, and records whom it has served and learned from."""

    def __init__(self):
        self.events, self.told = [], []

    def fit(self, positions, beams, power):
        return self.partial_fit(positions, beams, power)

    def partial_fit(self, positions, beams, power):
        self.events += [("learn", x) for x in positions[:, 0]]
        self.told += list(zip(beams, power, strict=True))
        return self

    def rank_beams(self, positions, k):
        self.events += [("serve", x) for x in positions[:, 0]]
        return np.tile(np.arange(k), (len(positions), 1))


@pytest.mark.parametrize("kind", ["list", "search", "set_b", "track"])
def test_a_stream_serves_each_user_before_it_learns_from_it_under_any_protocol(kind):
    model, protocol = Witness(), Protocol(kind, error_db=1.0, step_db=1.0)
    result = run_experiment(model, STREET, stream=Stream(warm_start=30, batch=10), protocol=protocol)
    first = {event: place for place, event in reversed(list(enumerate(model.events)))}
    assert all(first["serve", x] < first["learn", x] for x in POSITIONS[30:, 0])
    reports = protocol.reported(STREET, 0).power
    np.testing.assert_array_equal([power for _, power in model.told], reports)
    probed = {"list": range(3), "search": range(8), "set_b": [*range(8), 9, 11, 13, 15], "track": range(4)}[kind]
    if kind != "set_b":
        chosen = np.array(probed)[reports[30:, probed].argmax(axis=1)]
        gaps = 10 * np.log10(POWER[30:].max(axis=1) / POWER[np.arange(30, 120), chosen])
        assert result.scalars["final_regret"] == pytest.approx(gaps.sum())
    assert result.scalars["frozen_final_probes"] == 90 * len(probed)


def test_a_tracker_in_a_stream_learns_only_at_the_end_of_a_route():
    model = Witness()
    run_experiment(model, STREET, stream=Stream(warm_start=30, batch=10), protocol="track")
    assert re.fullmatch("l{30}(s{15}l{15}){6}", "".join(event[0] for event, _ in model.events))


def test_from_probes_any_learner_is_told_the_probed_pairs_alone():
    model = Witness()
    model.accepts_unmeasured = True
    result = run_experiment(model, STREET, stream=Stream(feedback="probes", warm_start=20))
    for (beam, told), true in zip(model.told[20:], POWER[20:], strict=True):
        assert told[:3].tolist() == true[:3].tolist() and np.isnan(told[3:]).all() and beam == true[:3].argmax()
    assert result.scalars["final_probes"] == 300


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_scikit_learn_classifier_learns_pairs_that_its_warm_start_lacked():
    class Bayes(GaussianNB):
        def predict_proba(self, positions):
            return np.nan_to_num(super().predict_proba(positions))

    assert len(set(BEAMS[:10])) < 16
    model = Bayes()
    run_experiment(model, STREET, stream=Stream(warm_start=10, batch=10))
    assert model.class_count_.tolist() == np.bincount(BEAMS).tolist()


def test_readings_help_a_learner_in_a_stream():
    options = {"stream": Stream(warm_start=60, probes=3), "split": Split(position_error=15)}
    listed, searched = (
        run_experiment(SmoothProPABS(num_beams=(8, 2), random_state=0), STREET, protocol=protocol, **options)
        for protocol in ("list", Protocol("search", probes=3))
    )
    assert "readings" in searched.inputs
    assert searched.scalars["final_regret"] < listed.scalars["final_regret"] / 2


def test_compare_takes_a_guarantee_a_stream_and_a_twin(munich):
    twin = Twin(get_trace(compose([]).scene), Link())
    for options, key in (
        ({"calibration": Calibration(0.2)}, "achieved_risk"),
        ({"stream": Stream(users=100), "protocol": Protocol("search", probes=2)}, "final_regret"),
        ({"twin": twin, "split": Split(train_size=30)}, "twin_weight"),
    ):
        compared = propabs.compare(["fingerprint"], munich, seeds=[3], **options)
        alone = run_experiment(Fingerprint(), munich, seed=3, **options)
        assert compared.table.loc["fingerprint", key] == alone.scalars[key] > 0
        assert "fingerprint" in repr(compared)


def test_a_study_with_a_twin_never_shows_it_the_test_users(tmp_path, monkeypatch):
    get_trace(compose([]).scene).save(tmp_path / "twin.npz")
    space, overrides = load_sweep(["sweep=knn"], None)
    config = compose([*overrides, "twin=trace", f"twin.path={tmp_path / 'twin.npz'}", "split.train_size=60"])
    design, fitted, real = StudyDesign(space, config, data := simulate()), [], propabs.NearestNeighbors.fit
    monkeypatch.setattr(propabs.NearestNeighbors, "fit", lambda self, x, y: fitted.append(x) or real(self, x, y))
    design.check()
    assert "twin" in design.evaluate(config, 0).inputs and len(fitted[-1]) > 1000
    tested = data.positions[config.split.rows(data, 0)[1]]
    assert np.linalg.norm(fitted[-1][:, None, :2] - tested[:, :2], axis=2).min() > 0.01
    assert design.name != replace(design, config=config.model_copy(update={"twin": None})).name


def test_the_docs_protocol_runs_in_a_run_a_stream_a_study_and_a_report(workdir, munich):
    page = (ROOT / "docs" / "architecture.md").read_text()
    Path("two_rounds.py").write_text(re.search(r"```py\n(# two_rounds.py.*?)```", page, re.DOTALL)[1])
    lines = re.search(r"```sh\n(propabs run [^`]*two_rounds.*?)```", page, re.DOTALL)[1].splitlines()
    for words in map(shlex.split, lines):
        cli_ok(*words[1:])
    _, batch, streamed = runs(workdir)
    expected = run_experiment(Fingerprint(), munich, protocol=Protocol("search", probes=4, per_round=2))
    assert batch.data.metrics["net_rate_normalized_at_4"] == expected.scalars["net_rate_normalized_at_4"]
    assert streamed.data.metrics["frozen_final_probes"] == 4 * 200 and streamed.data.metrics["final_regret"] > 0
    assert len(studies(workdir)[0].trials) == 2
    assert "two_rounds.TwoRounds" in (workdir / "report" / "probes.csv").read_text()
    assert "subclass of Procedure" in refusal(run.main, "protocol.kind=two_rounds.Nothing")


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ("stream=static model=knn", "needs partial_fit"),
        ("stream=static twin=trace twin.path=t.npz", "batch fit"),
        ("stream=static calibration.risk=0.1", "no calibration"),
        ("stream=static split.train_size=9", "no split"),
        ("stream=probes protocol=set_b protocol.beams=wide", "Wide beams"),
        ("stream=probes tracking.log_model=true", "log_model"),
        ("model=oracle tracking.log_model=true", "oracle"),
        ("protocol=set_b calibration.risk=0.1", "per_round=1"),
        ("split.adapt_sweeps=5", "test_on.path"),
    ],
)
def test_a_refusal_comes_before_any_data_is_read(overrides, words):
    with pytest.raises(PropabsError, match=words):
        compose(overrides.split())


def test_a_study_takes_no_stream(workdir):
    assert "batch fits" in refusal(sweep.main, "sweep=fingerprint", "stream=static")


def test_the_docs_list_every_refusal_and_no_other():
    section = (ROOT / "docs" / "limits.md").read_text().partition("## What cannot combine")[2].partition("\n## ")[0]
    table = [f"| {one} | {'; '.join(others)} |" for one, others in REFUSALS.items()]
    assert [line for line in section.splitlines() if line.startswith("| ")][1:] == table


@pytest.mark.parametrize(("feedback", "told"), [("sweep", 16), ("probes", 4)])
def test_a_selector_that_observes_is_told_of_each_user(feedback, told):
    class Observer:
        seen = 0

        def fit(self, positions, beams):
            pass

        def suggest(self, position, k):
            return np.arange(k)

        def observe(self, position, pairs, power):
            assert power.tolist() == POWER[self.seen, :told].tolist() and position[0] == POSITIONS[self.seen, 0]
            self.seen += 1

    run_experiment(model := Observer(), STREET, stream=Stream(feedback), protocol="track")
    assert model.seen == 120


class EveryOtherStops(Procedure):
    slip = staticmethod(lambda pairs, readings, rounds: Probes.of(pairs, readings, rounds))

    def play(self, selector, users, readings):
        pairs = selector.next_beams(users, self.length)
        pairs[::2, 1:], pairs[:, -1] = -1, -1
        return self.slip(pairs, readings, np.arange(self.length) + 1)


def test_a_user_who_stops_early_pays_for_its_own_probes(munich):
    protocol = Protocol(f"{__name__}.EveryOtherStops", frame_ms=10, probe_ms=0.5, round_ms=1.5)
    result = run_experiment(Fingerprint(), munich, protocol=protocol)
    stops = np.isin(result.users.rows, Split().rows(munich, 0)[1][::2])
    assert result.curves["rounds"].tolist() == [1, 1.5, 2, 2] and result.scalars["mean_probes"] == 2
    assert result.curves["net_rate"][3] == pytest.approx(
        (result.users["rate"][:, 3] * np.where(stops, 0.8, 0.4)).mean()
    )


@pytest.mark.parametrize(
    "slip",
    [
        lambda pairs, readings, rounds: pairs,
        lambda pairs, readings, rounds: Probes.of(pairs),
        lambda pairs, readings, rounds: Probes.of(pairs, readings, rounds - 1),
        lambda pairs, readings, rounds: Probes.of(pairs[:, :2], readings),
    ],
)
@pytest.mark.parametrize("stream", [None, Stream()])
def test_a_slip_in_a_protocol_is_refused(slip, stream, monkeypatch):
    monkeypatch.setattr(EveryOtherStops, "slip", staticmethod(slip))
    with pytest.raises(PropabsError, match="must return Probes"):
        run_experiment(Witness(), STREET, protocol=f"{__name__}.EveryOtherStops", stream=stream)
