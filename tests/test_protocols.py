"""Closed-loop experiments, against plain loops and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from support import cli_ok, curve, play, refusal, runs

import propabs
from propabs import NearestNeighbors, Prior, PropabsError, run
from propabs._programs.composition import compose
from propabs._records import Users
from propabs.datasets import BeamDataset
from propabs.evaluation import (
    Calibration,
    Protocol,
    Series,
    Split,
    Summary,
    paired,
    run_experiment,
    with_unset,
)
from propabs.evaluation._protocols.beam_sets import learned_set, with_wide_beams
from propabs.models import adapt, even_set

PAIRS, BY_DRIVE = 16, Split("group")


def drives(count=20, steps=15):
    """The best beam steps along each drive, from a start that the position does not tell."""
    rng = np.random.default_rng(0)
    peak = (rng.uniform(1, 8, (count, 1)) + 0.4 * np.arange(steps)).ravel()
    power = 10 ** (-0.3 * np.abs(peak[:, None] - np.arange(PAIRS)))
    positions, groups = rng.uniform(0, 50, (len(peak), 2)), np.repeat(np.arange(count), steps)
    return BeamDataset("drives", "0" * 64, (PAIRS, 1), positions, power.argmax(axis=1), power, 100 * power, groups)


DATA = drives()


class Lister:
    """A user's estimator that knows nothing of readings."""

    def fit(self, positions, beams, power):
        self.beams, self.power = beams, power
        return self

    def rank_beams(self, positions, k):
        return np.tile(np.arange(k), (len(positions), 1))


class Matcher(Lister):
    """Ranks by the training sweep that best fits the readings, and records what it is shown."""

    def __init__(self, num_beams=(PAIRS, 1), probe_set=None):
        self.num_beams, self.probe_set, self.shown = num_beams, probe_set, []

    def fit(self, positions, beams, power):
        self.set_at_fit = self.probe_set
        return super().fit(positions, beams, power)

    def rank_beams(self, positions, k, measured=None):
        if measured is None:
            return super().rank_beams(positions, k)
        self.shown.append(measured.copy())
        distance = np.nansum(np.log(measured[:, None] / self.power) ** 2, axis=2)
        return np.argsort(-self.power[distance.argmin(axis=1)], axis=1)[:, :k]


class Follower(Lister):
    """Probes around the last step's strongest pair."""

    num_beams = (PAIRS, 1)

    def __init__(self):
        self.calls = []

    def beams_after(self, steps, user, k, ahead):
        self.calls.append((len(steps), ahead, user.positions[0, 0]))
        centre = steps[-1].pairs[steps[-1].power.argmax()] if steps else 4
        return np.argsort(np.abs(np.arange(PAIRS) - centre - 0.1))[:k]


def fitted(model):
    return model.fit(DATA.positions, DATA.beams, DATA.power)


def test_a_search_shows_the_model_just_the_earlier_rounds():
    model, users, power = fitted(Matcher()), DATA.users[:9], DATA.power[:9]
    probes = play(model, users, power, probes=5, per_round=2)
    assert probes.round[0].tolist() == [1, 1, 2, 2, 3]
    assert (probes.round == probes.round[0]).all()
    for shown, known in zip(model.shown, (2, 4), strict=True):
        for row, pairs in enumerate(probes.pairs):
            assert np.flatnonzero(~np.isnan(shown[row])).tolist() == sorted(pairs[:known])
            assert (shown[row, pairs[:known]] == power[row, pairs[:known]]).all()
    assert probes.chosen[:, -1].tolist() == [
        max(pairs, key=power[row].__getitem__) for row, pairs in enumerate(probes.pairs)
    ]


@pytest.mark.parametrize("kind", ["search", "track"])
@pytest.mark.parametrize("build", [Lister, lambda: NearestNeighbors(num_beams=(PAIRS, 1))])
def test_without_readings_a_closed_loop_scores_as_the_list(build, kind):
    data = replace(DATA, power=np.round(DATA.power, 1))  # with ties
    listed = run_experiment(build(), data, split=BY_DRIVE, max_beams=4)
    closed = run_experiment(build(), data, split=BY_DRIVE, protocol=Protocol(kind, probes=4))
    for name in {*listed.curves} - {"net_rate", "net_rate_normalized"}:
        assert closed.curves[name] == pytest.approx(listed.curves[name]), name
    assert "readings" not in closed.inputs


def test_only_a_closed_loop_claims_readings():
    inputs = {kind: run_experiment(Matcher(), DATA, split=BY_DRIVE, protocol=kind).inputs for kind in KINDS}
    assert [kind for kind in KINDS if "readings" in inputs[kind]] == ["search", "set_b"]
    assert "readings" in run_experiment(Follower(), DATA, split=BY_DRIVE, protocol="track").inputs


KINDS = ("list", "search", "set_b", "track")


def test_a_fixed_set_is_given_before_the_fit_and_may_predict_an_unprobed_pair():
    model, protocol = Matcher(), Protocol("set_b", set_size=4, top_k=2)
    result = run_experiment(model, DATA, protocol=protocol)
    assert model.set_at_fit == (2, 6, 10, 14)
    assert result.curves["rounds"].tolist() == [1, 1, 1, 1, 2, 2]
    in_set = np.isin(DATA.beams[result.users.rows], model.probe_set).mean()
    assert run_experiment(Lister(), DATA, protocol=protocol).scalars["top_k_accuracy_at_4"] == pytest.approx(in_set)
    assert result.scalars["top_k_accuracy_at_4"] > 0.9 > 0.5 > in_set
    assert even_set((64, 1), 8).tolist() == list(range(4, 64, 8))
    assert sorted(even_set((3, 4), 12)) == list(range(12))


def test_wide_beams_read_the_mean_and_never_serve():
    two_masts = replace(DATA, num_beams=(8, 2), bs_position=((0, 0), (9, 9)))
    widened, original = with_wide_beams(two_masts, 4)
    assert widened.num_beams == (12, 2)
    assert original.tolist() == [*range(8), *[-1] * 4, *range(8, 16), *[-1] * 4]
    assert widened.power[:, 11] == pytest.approx((DATA.power[:, 5] + DATA.power[:, 7]) / 2)
    assert (widened.power.argmax(axis=1) == widened.beams).all()
    wide = Protocol("set_b", beams="wide", set_size=4, top_k=2)
    for model in (Lister(), Matcher(num_beams=(8, 2))):
        procedure, selector = wide.procedure(wide, two_masts, 1), adapt(model)
        procedure.prepare(selector, procedure.offered(two_masts), np.arange(300))
        selector.fit(widened, np.arange(300))
        probes = procedure.play(selector, DATA.users, widened.power)
        assert (probes.pairs[:, :8] == -1).all() and (probes.chosen >= 0).all()
    model = Matcher(num_beams=(8, 2))
    result = run_experiment(model, two_masts, protocol=Protocol("set_b", beams="wide", set_size=4, top_k=1))
    assert (model.num_beams, result.scalars["set_probes"], result.scalars["mean_probes"]) == ((12, 2), 8, 9)
    assert result.scalars["top_k_accuracy_at_8"] > 0.9


def test_a_learned_set_finds_the_telling_pair_from_the_training_rows_alone():
    rng = np.random.default_rng(0)
    side, power = rng.random(200) < 0.3, rng.uniform(0.01, 0.1, (200, PAIRS))
    power[:, 3], power[:, 9] = 1, np.where(side, 4, 0.25)
    assert learned_set(Users(rng.random((200, 2))), power, 2).tolist() == [3, 9]
    other = DATA.power.copy()
    other[Split().rows(DATA, 0)[1]] = rng.random(PAIRS)
    sets = [
        run_experiment(Lister(), data, protocol=Protocol("set_b", beams="learned")).maps["probe_set"].tolist()
        for data in (DATA, replace(DATA, power=other))
    ]
    assert sets[0] == sets[1]


def test_tracking_follows_each_route_in_order_and_forgets_between_them():
    model, users = Follower(), Users(np.column_stack([np.arange(6.0), np.zeros(6)]), np.array([0, 1, 0, 1, 0, 0]))
    play(model, users, DATA.power[:6], "track", probes=2)
    assert model.calls == [(0, 0, 0), (1, 0, 2), (2, 0, 4), (3, 0, 5), (0, 0, 1), (1, 0, 3)]
    model.calls.clear()
    play(model, users, DATA.power[:6], "track", probes=2, ahead=2)
    assert model.calls == [(0, 0, 0), (0, 1, 0), (0, 2, 0), (1, 2, 2), (0, 0, 1), (0, 1, 1)]
    result = run_experiment(Follower(), DATA, split=BY_DRIVE, protocol="track")
    rows = result.users.rows
    for count in (2, 3):
        hits = (
            play(Follower(), DATA.users[rows], DATA.power[rows], "track", probes=count).chosen[:, -1]
            == DATA.beams[rows]
        )
        assert result.curves["top_k_accuracy"][count - 1] == pytest.approx(hits.mean())


@pytest.mark.parametrize("kind", ["list", "search"])
def test_the_selector_sees_reports_and_the_score_the_truth(kind):
    model, protocol = Lister(), Protocol(kind, error_db=3, step_db=1)
    result = run_experiment(model, DATA, protocol=protocol)
    (train, test), reports = Split().rows(DATA, 0), protocol.reported(DATA, 0).power
    decibels = 10 * np.log10(reports)
    assert decibels == pytest.approx(np.rint(decibels))
    assert np.std(decibels - 10 * np.log10(DATA.power)) == pytest.approx(np.sqrt(9 + 1 / 12), rel=0.04)
    assert (model.power == reports[train]).all() and (model.beams != DATA.beams[train]).any()
    chosen = reports[test, :8].argmax(axis=1)
    gaps = 10 * np.log10(DATA.power[test].max(axis=1) / DATA.power[test, chosen])
    assert result.curves["gap_db"][7] == pytest.approx(gaps.mean())
    assert result.curves["top_k_accuracy"][7] == pytest.approx((chosen == DATA.beams[test]).mean())
    assert result.curves["rate"][7] == pytest.approx(np.log2(1 + DATA.snr[test, chosen]).mean())


def test_the_net_rate_charges_for_probes_and_rounds():
    times = {"frame_ms": 10, "probe_ms": 0.25, "round_ms": 1}
    search = run_experiment(Matcher(), DATA, protocol=Protocol("search", probes=5, per_round=2, **times))
    listed = run_experiment(Matcher(), DATA, max_beams=5, protocol=Protocol(**times))
    left = np.array([[0.875, 0.85, 0.725, 0.7, 0.575], [0.875, 0.85, 0.825, 0.8, 0.775]])
    for result, share in zip((search, listed), left, strict=True):
        net = result.curves["rate_normalized"] * share
        assert result.curves["net_rate_normalized"] == pytest.approx(net)
        assert result.scalars["probes_for_best_net_rate"] == net.argmax() + 1
        summary = Summary.of([result])
        assert summary.curves["net_rate"].low == pytest.approx(summary.curves["rate"].low * share)
    ours, theirs = (Series({"model": "m", "split.kind": "random"}, {"0": each}, list) for each in (search, listed))
    lead = paired(ours, theirs, "net_rate").estimate
    assert lead.over == "drives"
    assert lead.mean == pytest.approx(search.curves["net_rate"] - listed.curves["net_rate"], abs=1e-5)


def test_an_early_stop_logs_what_a_plain_loop_spends():
    model, promise = NearestNeighbors(num_beams=(PAIRS, 1)), Calibration(0.2, 1.0)
    result = run_experiment(model, DATA, calibration=promise, protocol=Protocol("search", probes=2))
    counts, missed = [], []
    for row in result.users.rows:
        place, measured = DATA.positions[[row]], np.full((1, PAIRS), np.nan)
        while not model.search_done(place, measured=measured)[0]:
            pair = model.next_beams(place, 1, measured=measured)[0, 0]
            measured[0, pair] = DATA.power[row, pair]
        counts.append(np.isfinite(measured).sum())
        missed.append(10 * np.log10(DATA.power[row].max() / np.nanmax(measured)) > 1)
    assert result.users["mean_probes"].tolist() == counts and max(counts) > 2
    assert result.scalars["achieved_risk"] == pytest.approx(np.mean(missed))
    assert result.scalars["mean_rounds"] == pytest.approx(np.mean(counts))


def test_a_guaranteed_list_is_judged_by_the_pair_that_its_reports_choose():
    promise = Calibration(0.1, 1.0)
    plain, fine, rough = (
        run_experiment(Prior(num_beams=(PAIRS, 1)), DATA, calibration=promise, protocol=Protocol(error_db=error))
        for error in (0, 1e-9, 6)
    )
    for key in ("achieved_risk", "mean_list_length"):
        assert fine.scalars[key] == pytest.approx(plain.scalars[key])
    assert rough.scalars["achieved_risk"] > 0.3 and "nothing is promised" in rough.notes[-1]


def test_a_few_gaps_are_left_out_and_many_are_refused():
    power, test = DATA.power.copy(), Split().rows(DATA, 0)[1]
    power[test[:5], 0] = np.nan
    data = replace(DATA, power=power)
    result = run_experiment(Lister(), data, protocol="search")
    assert result.curves["gap_db"] == pytest.approx(run_experiment(Lister(), data, max_beams=8).curves["gap_db"])
    assert "reads as the weakest" in result.notes[-1]
    power[:100, 0] = np.nan
    for protocol in ("search", Protocol(step_db=1)):
        for data, cause in ((replace(DATA, power=power), "has gaps"), (replace(DATA, power=None), "no powers")):
            with pytest.raises(PropabsError, match=cause):
                run_experiment(Lister(), data, protocol=protocol)


def test_a_model_may_not_probe_a_pair_twice():
    class Stuck(Lister):
        def next_beams(self, positions, k, measured):
            return self.rank_beams(positions, k)

    with pytest.raises(PropabsError, match="had probed"):
        run_experiment(Stuck(), DATA, protocol="search")


def test_a_plain_list_stores_no_key_and_the_defaults_agree():
    assert "protocol" not in compose([]).resolved()
    for kind in KINDS:
        assert compose([f"protocol={kind}", "split.kind=group"]).protocol == Protocol(kind)
    shared = {f"protocol.{key}": "0.125" for key in ("error_db", "step_db", "frame_ms", "probe_ms", "round_ms")}
    unset = with_unset([{"split.kind": "random"}, shared])[0]
    assert all(float(unset[key]) == getattr(Protocol(), key.partition(".")[2]) for key in shared)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ("protocol=track", "split.kind=group"),
        ("protocol=search protocol.per_round=2 calibration.risk=0.1", "per_round=1"),
        ("protocol=set_b protocol.beams=learned stream=static", "stream.warm_start"),
        ("protocol=search model=oracle", "oracle"),
        ("protocol=search protocol.probes=0", "protocol.probes must"),
        ("protocol=set_b protocol.beams=[1,1]", "different pair"),
        ("protocol=set_b protocol.beams=[1,2] protocol.set_size=2", "no effect"),
        ("protocol.frame_ms=0.02", "in ms"),
    ],
)
def test_a_wrong_protocol_is_refused_by_name(workdir, overrides, words):
    assert words in refusal(run.main, *overrides.split())


def test_runs_of_several_protocols_make_one_report(workdir, munich):
    run.main(["-m", "model=prior", "protocol=list,set_b"])
    listed, fixed = runs(workdir)
    assert not any(key.startswith("protocol") for key in listed.data.params)
    assert fixed.data.params["protocol.top_k"] == "4"
    expected = propabs.compare(["prior"], munich, seeds=1, protocol="set_b").results["prior"][0]
    assert curve(workdir, fixed, "net_rate") == pytest.approx(expected.curves["net_rate"])
    cli_ok("report")
    rows = (workdir / "report" / "probes.csv").read_text()
    assert "protocol=list" in rows and "protocol=set_b" in rows


def test_a_protocols_released_methods_still_answer():
    fixed = Protocol("set_b", set_size=4, top_k=2)
    assert (fixed.fixed_probes(DATA), fixed.length(DATA, 32), Protocol().length(DATA, 32)) == (4, 6, PAIRS)
    Protocol("track").check_with(Lister(), BY_DRIVE, Calibration())
    Protocol("track").check_data(DATA)
    with pytest.raises(PropabsError, match=r"split\.kind=group"):
        Protocol("track").check_with(Lister(), Split(), Calibration())
    with pytest.raises(PropabsError, match="no powers"):
        fixed.check_data(replace(DATA, power=None))
    with pytest.raises(PropabsError, match="only 16 pairs"):
        Protocol("set_b", set_size=15).check_data(DATA)
