from dataclasses import replace

import numpy as np
import pytest
from sklearn.base import clone
from support import cli_ok, client, curve, refusal, replay, road, runs, street, user_scores

from propabs import Fingerprint, OnlineSelector, ProPABS, PropabsError, SmoothProPABS, load_model
from propabs.datasets import read_deepsense
from propabs.evaluation import beam_metrics
from propabs.evaluation._stream import Stream
from propabs.radio import PlanarArray, dft_codebook
from propabs.run import main

COMMON = {"num_beams": (8, 2), "random_state": 0}
STREAMING = [ProPABS(alpha_factor=0.1, **COMMON), SmoothProPABS(bs_position=(40, -20), **COMMON), Fingerprint(**COMMON)]
each_selector = pytest.mark.parametrize("model", STREAMING, ids=lambda model: model.selector_name)


def feed(model, positions, beams, power, batch=20):
    for start in range(0, len(beams), batch):
        model.partial_fit(*(array[start : start + batch] for array in (positions, beams, power)))
    return model


def size_of(model):
    return sum(array.nbytes for array in model._state().values())


@each_selector
def test_stream_from_cold_nears_the_batch_fit_in_bounded_memory(model):
    data, test = street(1500), street(seed=1)[:2]
    streamed = feed(clone(model), *data, batch=50)
    slack = 0.15 if isinstance(model, ProPABS) else 0.05  # its batch fits end in local optima that far apart
    assert streamed.score(*test) > clone(model).fit(*data).score(*test) - slack
    before = size_of(streamed)
    assert size_of(feed(streamed, *street(6000, seed=2), batch=500)) < 1.3 * before


@each_selector
def test_half_life_forgets_and_a_new_area_is_learned(model):
    positions, beams, power = street(600, seed=1)
    turned = positions, (beams + 5) % 16, np.roll(power, 5, axis=1)
    forgetful, stubborn = (feed(clone(model).set_params(half_life=h).fit(*street(1500)), *turned) for h in (100, None))
    assert forgetful.score(*turned[:2]) > 0.7 > 0.3 > stubborn.score(*turned[:2])
    elsewhere = positions + np.array([200, 100]), beams, power
    learner = feed(clone(model).fit(positions, np.zeros(600), np.eye(16)[[0] * 600]), *elsewhere)
    assert learner.score(*elsewhere[:2]) > 0.7
    assert learner.score(positions, np.zeros(600)) > 0.95


@each_selector
@pytest.mark.parametrize("stop", [60, 500])
def test_saved_mid_stream_goes_on_exactly(model, stop, tmp_path):
    data = street(stop + 240)
    model = feed(clone(model).set_params(half_life=300, random_state=None), *(array[:stop] for array in data))
    model.save(tmp_path / "model")
    ends = [feed(each, *(array[stop:] for array in data)) for each in (model, load_model(tmp_path / "model"))]
    np.testing.assert_array_equal(*(each.predict_proba(data[0]) for each in ends))


def test_fingerprint_decays_by_its_half_life_and_an_update_ends_a_guarantee():
    model = Fingerprint(num_beams=(3, 1), half_life=2).partial_fit([[0, 0]], [0]).partial_fit([[99, 0], [0, 0]], [2, 1])
    assert model.predict_proba([[0, 0]])[0] == pytest.approx([1 / 3, 2 / 3, 0], abs=1e-5)
    model.calibrate(np.zeros((9, 2)), np.ones((9, 3))).partial_fit([[0, 0]], [0])
    with pytest.raises(PropabsError, match="no guarantee"):
        model.beam_sets([[0, 0]])


def test_smooth_recovers_from_a_turned_array(munich):
    users = Stream(warm_start=1000, change="turn").arrivals(munich, 0)
    old, new, test = (
        [table[rows] for table in (users.positions, users.beams, users.power, users.snr)]
        for rows in np.split(np.arange(2000), [1000, 1600])
    )
    model = SmoothProPABS(bs_position=munich.bs_position, half_life=200, random_state=0)

    def rate(model):
        return beam_metrics(model.rank_beams(test[0], 3), *test[1:])["rate_normalized"][2]

    fresh, frozen = rate(clone(model).fit(*new[:3])), rate(model.fit(*old[:3]))
    assert rate(feed(model, *new[:3])) > fresh - 0.03 > frozen + 0.1


def test_trend_is_learned_again_on_a_new_stretch_and_after_a_change(tmp_path):
    data, test = road(3000), road(seed=1)
    model = SmoothProPABS(num_beams=(32, 2), bs_position=(0, 0), random_state=0)
    fresh, west = clone(model).fit(*data).score(*test[:2]), data[0][:, 0] < 0
    feed(model.fit(*(array[west] for array in data)), *(array[~west] for array in data))
    assert model.score(*test[:2]) > fresh - 0.08

    model.set_params(half_life=200).save(tmp_path / "model")
    mirrored = data[0][:700] * [-1, 1], data[1][:700], data[2][:700]
    ends = [feed(each, *mirrored) for each in (model, load_model(tmp_path / "model"))]
    assert model.score(test[0] * [-1, 1], test[1]) > fresh - 0.08
    np.testing.assert_array_equal(*(each.predict_proba(test[0]) for each in ends))


def probed_rates(selector, users, rows, k=8):
    """The share of the best rate, as the selector serves and learns from these users."""
    lists = []
    for user in range(rows.start, rows.stop):
        lists.append(selector.suggest(users.positions[user], k))
        selector.observe(users.positions[user], lists[-1], users.power[user, lists[-1]])
    scores = user_scores(users, rows, np.array(lists))
    return scores["rate"].sum() / (scores["rate"] + scores["regret"]).sum()


def test_a_fitted_model_is_trusted_until_probes_contradict_it(munich):
    users = Stream(warm_start=1000, change="turn", change_at=200).arrivals(munich, 0)
    model = SmoothProPABS(bs_position=munich.bs_position, half_life=200, random_state=0)
    selector = OnlineSelector(model.fit(users.positions[:1000], users.beams[:1000], users.power[:1000]))

    def frozen(rows):
        scores = user_scores(users, rows, model.rank_beams(users.positions[rows], 8))
        return scores["rate"].sum() / (scores["rate"] + scores["regret"]).sum()

    before, after, end = slice(1000, 1200), slice(1200, 1600), slice(1600, 1800)
    assert probed_rates(selector, users, before) > frozen(before) - 0.01
    probed_rates(selector, users, after)
    assert probed_rates(selector, users, end) > 0.85 > frozen(end)
    with pytest.raises(PropabsError, match="either a model or its settings"):
        OnlineSelector(model, half_life=50)


def test_probes_alone_reach_90pct_and_beat_the_rival(munich):
    stream = Stream(feedback="probes", probes=8, users=700, refit_every=700)
    model = SmoothProPABS(bs_position=munich.bs_position, starts=1, random_state=0)
    scalars = replay(model, munich, stream).scalars
    assert scalars["final_rate_normalized"] > 0.9
    assert scalars["final_regret"] < 0.55 * scalars["ucb_final_regret"]
    assert scalars["final_probes"] == 5600


@pytest.mark.parametrize("shape", [(64, 1), (8, 8), (4, 16)])
def test_the_beams_layout_is_learned_from_the_probes(shape):
    rng, array = np.random.default_rng(0), PlanarArray(shape)
    steering = array.steering(np.arccos(rng.uniform(0, 1, 120)), rng.uniform(-np.pi, np.pi, 120))
    selector = OnlineSelector(num_beams=(64, 1), random_state=0)
    for power in np.abs(steering @ dft_codebook(array).conj().T) ** 2:
        pairs = rng.permutation(64)[:12]
        selector.observe(rng.uniform(0, 50, 2), pairs, power[pairs])
    assert selector._learner._kernel.tx.columns == shape[1]


def test_on_a_measured_drive_it_beats_the_rival(outside_data):
    drives = read_deepsense(outside_data / "deepsense", 3)
    model = SmoothProPABS(num_beams=drives.num_beams, bs_position=drives.bs_position, random_state=0)
    scalars = replay(model, drives, Stream(feedback="probes", users=500, refit_every=500)).scalars
    assert scalars["final_regret"] < 0.95 * scalars["ucb_final_regret"]


def test_best_of_a_few_probes_is_not_learned_as_the_best():
    selector, power = OnlineSelector(num_beams=(16, 1), random_state=0), np.full(16, 0.01)
    power[[1, 11]] = 0.1, 1
    for _ in range(60):  # forced to probe the same poor pairs, of which 1 always wins
        selector.observe([5, 5], [0, 1, 2], power[:3])
    for _ in range(60):
        pairs = selector.suggest([5, 5], 3)
        selector.observe([5, 5], pairs, power[pairs])
    assert selector.model_.predict([[5, 5]]) == [11]
    with pytest.raises(PropabsError, match="each once"):
        selector.observe([5, 5], [1, 1], [1.0, 1.0])


def test_changes_touch_only_what_they_should(munich):
    still = Stream().arrivals(munich, 0)
    blocked = Stream(change="block", change_at=500, block_centre=(0, 0), block_radius=80).arrivals(munich, 0)
    hit = (np.arange(2000) >= 500) & (np.hypot(*still.positions[:, :2].T) <= 80)
    np.testing.assert_allclose(blocked.snr[~hit], still.snr[~hit], rtol=1e-6)
    assert np.median(blocked.snr[hit].sum(axis=1) / still.snr[hit].sum(axis=1)) < 0.5
    moved = Stream(change="move", change_at=500).arrivals(munich, 0).positions[:, 0]
    assert moved[:500].max() < moved[500:].min()
    np.testing.assert_array_equal(Stream().arrivals(replace(munich, _radio=None), 5).beams, munich.beams)


def test_each_user_is_scored_before_it_is_learned_from(munich):
    labels = np.random.default_rng(0).integers(256, size=2000)
    noise = replace(munich, beams=labels, power=None, snr=None, _radio=None)
    scalars = replay(Fingerprint(bin_size=0.01), noise, Stream(users=400)).scalars
    assert min(value for key, value in scalars.items() if key.endswith("final_regret")) > 380


def test_stream_reaches_mlflow_and_the_report(workdir):
    main(["-m", "model=fingerprint", "stream=turn", "stream.users=400", "stream.batch=100", "seed=0,1"])
    run, parent = runs(workdir)[0], runs(workdir, "summary")[0]
    for each in (run, parent):
        assert sorted(p.step for p in client(workdir).get_metric_history(each.info.run_id, "ucb_regret")) == [
            100,
            200,
            300,
            400,
        ]
    assert curve(workdir, run, "stream_probes").tolist() == [25_600, 51_200, 76_800, 102_400]
    assert curve(workdir, run, "frozen_rate_normalized")[-1] < curve(workdir, run, "frozen_rate_normalized")[0] - 0.1
    cli_ok("report")
    assert (workdir / "report/stream_1.png").exists()
    assert "needs partial_fit" in refusal(main, "model=knn", "stream=static")
