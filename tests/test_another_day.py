"""Another day and another site: the alarm, the correction, the promise, and the beams' pattern."""

import copy
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support import FIXTURES, cli, cli_ok, cli_refusal, refusal, runs

from propabs import BeamTracker, OnlineSelector, PropabsError, SmoothProPABS, load_model
from propabs._archive import read_archive, write_archive
from propabs._programs import compose
from propabs._records import Users
from propabs.datasets import BeamDataset, rows_of, simulate, turned
from propabs.evaluation import Calibration, Protocol, Split, run_experiment
from propabs.models import MatchedNeighbors
from propabs.models._conformal import Guarantee
from propabs.models._smooth import constants
from propabs.models._smooth.probes import index, tracking
from propabs.models._smooth.today.correction import Corrector
from propabs.models._smooth.today.insides import Insides
from propabs.radio import Link, MeasuredBeams, PlanarArray, beam_responses, dft_codebook, unit_vectors
from propabs.raytracing import get_trace
from propabs.run import main
from propabs.twin import find_alignment

BEAMS, SLOPE = 32, 20.0  # beams for each radian
RIPPLE = np.random.default_rng(0).uniform(0.85, 1.15, BEAMS)
pytestmark = pytest.mark.filterwarnings("ignore::propabs.FarPositionWarning")


def gains(direction):
    miss = np.arange(BEAMS) - direction[:, None]
    return RIPPLE * (np.exp(-0.5 * (miss / 1.8) ** 2) + 0.1 * np.exp(-0.5 * ((miss - 5) / 1.5) ** 2))


def road(drives, seed, turn_deg=0, floor_db=0, level_db=0, late_m=0, gps_m=0.3):
    """Two lanes in opposite directions, 20 and 26 m east of a mast at the origin; 40 rows in each drive."""
    rng, groups = np.random.default_rng(seed), np.repeat(np.arange(drives), 40)
    way = np.where(groups % 2, -1, 1)
    true = np.column_stack([23 - 3 * way, way * np.tile(np.linspace(-12, 12, 40), drives)])
    true += rng.uniform(-0.4, 0.4, (drives, 2))[groups]
    direction = 15.5 + SLOPE * (np.arctan2(true[:, 1], true[:, 0]) - np.radians(turn_deg))
    signal = 10 ** ((10 + level_db + rng.normal(0, 0.7, (len(true), 1))) / 10) * gains(direction)
    power = (10 ** (floor_db / 10) + signal) * 10 ** (rng.normal(0, 0.05, signal.shape) / 10)
    positions = true + rng.normal(0, gps_m, (drives, 2))[groups] - np.column_stack([0 * way, late_m * way])
    return BeamDataset("road", str(seed), (BEAMS, 1), positions, power.argmax(axis=1), power, None, groups, (0.0, 0.0))


def fit(data, rows=slice(None), **settings):
    model = SmoothProPABS(**data.beam_pairs.arguments() | settings, starts=2, random_state=0)
    groups = None if data.groups is None else data.groups[rows]
    return model.fit(data.positions[rows], data.beams[rows], data.power[rows], groups=groups)


@cache
def fitted():
    return fit(road(16, 0))


def serve(online, positions, power, sweep_every=0):
    """Returns whether it was stale after each user."""
    stale = []
    for number, (position, true) in enumerate(zip(positions, power, strict=True), start=1):
        measured = np.full(len(true), np.nan)
        for _ in range(4):
            pair = online.suggest(position, 1, measured)
            assert np.isnan(measured[pair])
            measured[pair] = true[pair]
        pairs = np.flatnonzero((measured >= 0) | bool(sweep_every and number % sweep_every == 0))
        online.observe(position, pairs, true[pairs])
        stale.append(online.stale)
    return np.array(stale)


def searched(model, positions, power, probes=3):
    measured, users = np.full(power.shape, np.nan), np.arange(len(power))
    for _ in range(probes):
        pair = model.next_beams(positions, 1, measured=measured)[:, 0]
        measured[users, pair] = power[users, pair]
    return np.nanmax(measured, axis=1)


def found(model, data):
    return np.mean(searched(model, data.positions, data.power) == data.power.max(axis=1))


def corrected(users=100, **change):
    online, data = OnlineSelector(fitted()), road(8, 1, **change)
    rows = np.random.default_rng(0).permutation(len(data))[:users]
    return online, serve(online, data.positions[rows], data.power[rows])


@pytest.mark.parametrize(
    "change", [{"turn_deg": 12}, {"floor_db": 5, "level_db": -2, "turn_deg": -8}, {"late_m": 4}], ids=str
)
def test_it_notices_names_and_corrects_a_change(change):
    (online, stale), test = corrected(**change), road(6, 2, **change)
    assert stale[:40].any()
    assert found(online.model_, test) > max(0.9, found(fitted(), test) + 0.05)
    assert online.model_.score(test.positions, test.beams) > fitted().score(test.positions, test.beams) + 0.25
    assert online.change.floor_db == pytest.approx(change.get("floor_db", 0), abs=0.8)
    assert online.change.level_db == pytest.approx(change.get("level_db", 0), abs=1.2)
    if "turn_deg" in change:
        assert online.change.turn_deg == pytest.approx(change["turn_deg"], abs=2.5)
        assert "the direction by" in str(online.change)


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [(constants, "OUTDATED", 1.0), (constants, "LEAST_LIKENESS", 2.0)],
    ids=["outdating", "pattern"],
)
def test_each_mechanism_of_the_correction_pays(owner, name, value, monkeypatch):
    test = road(6, 2, late_m=6)

    def first_pairs_miss():
        return np.abs(corrected(60, late_m=6)[0].model_.predict(test.positions) - test.beams).mean()

    whole = first_pairs_miss()
    monkeypatch.setattr(owner, name, value)
    assert first_pairs_miss() > 1.15 * whole


def test_an_unchanged_road_rings_no_alarm_and_a_change_that_passes_is_undone():
    online, same, other = OnlineSelector(fitted()), road(20, 3), road(1, 4, floor_db=6, level_db=6)
    assert not serve(online, same.positions[:500], same.power[:500]).any()
    assert serve(online, other.positions[:15], other.power[:15]).any()
    assert not serve(online, same.positions[500:], same.power[500:])[-1]
    assert online.change is None
    assert (online.model_.rank_beams(same.positions, 3) == fitted().rank_beams(same.positions, 3)).all()


def listed(model, data, users, k, spoil=lambda power: power):
    online = OnlineSelector(model)
    for row in np.random.default_rng(0).permutation(len(data))[:users]:
        pairs = online.suggest(data.positions[row], k)
        online.observe(data.positions[row], pairs, spoil(data.power[row, pairs]))
    return online


def test_thin_evidence_does_not_spoil_the_model():
    lone = listed(fitted(), road(3, 3, turn_deg=12), 80, 1)
    assert found(lone.model_, road(4, 9, turn_deg=12)) > 0.7
    data = road(6, 0)
    gappy = listed(
        fit(replace(data, power=np.where(data.power < 1.5, np.nan, data.power))), road(3, 1, level_db=5), 40, 4
    )
    assert gappy.change.level_db == pytest.approx(5, abs=2)
    assert found(gappy.model_, road(4, 9, level_db=5)) > 0.85


def test_lost_readings_are_no_change_and_an_outage_is():
    assert not listed(fitted(), road(2, 5), 60, 4, lambda power: power * [1, np.nan, 1, 1]).stale
    assert listed(fitted(), road(2, 5), 25, 4, np.zeros_like).stale


def test_while_stale_its_lists_reach_further():
    online, stale = corrected(12, turn_deg=12)
    assert stale[-1]
    wide = np.array([online.suggest([20, 0], 4) for _ in range(30)])
    assert (wide[:, :2] == online.model_.rank_beams([[20, 0]], 2)).all()
    assert len(np.unique(wide)) > 6
    assert np.diff(np.sort(wide), axis=1).all()


def test_a_search_does_not_stop_on_readings_that_it_cannot_explain():
    model, held = copy.deepcopy(fitted()), road(8, 5)
    model.calibrate_search(held.positions, held.power, 3.0, 0.1)

    def stopped(data):
        measured, going = np.full(data.power.shape, np.nan), np.arange(len(data))
        while len(going):
            pair = model.next_beams(data.positions[going], 1, measured=measured[going])[:, 0]
            measured[going, pair] = data.power[going, pair]
            going = going[~model.search_done(data.positions[going], measured=measured[going])]
        return (measured >= 0).sum(axis=1).mean(), np.mean(2 * np.nanmax(measured, axis=1) < data.power.max(axis=1))

    assert stopped(road(3, 6))[0] < 1.15
    probes, risk = stopped(road(3, 6, turn_deg=15))
    assert probes > 2
    assert risk < 0.1


def test_quantile_tracking_keeps_any_risk_however_the_users_drift():
    rng, promise, misses = np.random.default_rng(0), Guarantee(3.0, 0.1, 0.5), []
    for needed in np.exp(rng.normal(np.repeat([-1, -8, -4], 400), 1)):
        misses.append(needed < promise.threshold)
        promise = promise.after(misses[-1])
    assert np.mean(misses) == pytest.approx(0.1, abs=0.01)


@pytest.mark.parametrize("model", [SmoothProPABS, MatchedNeighbors])
def test_a_few_whole_sweeps_keep_the_promise_on_another_day(model):
    first, second, split = road(16, 0), road(24, 1, turn_deg=10, floor_db=3), Split("group", 0.6)
    risks = [
        run_experiment(
            model(**first.beam_pairs.arguments(), random_state=0),
            first,
            test_on=second,
            split=split,
            calibration=Calibration(0.1, 1.0, sweep_every=every),
        ).scalars["achieved_risk"]
        for every in (0, 20)
    ]
    assert risks[0] > 0.6
    assert risks[1] < (0.14 if model is SmoothProPABS else 0.25)


@pytest.mark.parametrize("model", [SmoothProPABS, MatchedNeighbors])
def test_in_a_run_the_served_users_adapt_any_selector(model):
    first, second = road(16, 0), road(10, 1, turn_deg=10)
    frozen, adapted = (
        run_experiment(
            model(**first.beam_pairs.arguments(), random_state=0),
            first,
            test_on=second,
            split=Split("group", adapt_users=users),
            protocol=Protocol("search", 3),
        ).curves["top_k_accuracy"]
        for users in (0, 80)
    )
    assert adapted[0] > frozen[0] + 0.2
    assert "test_on.path" in refusal(main, "model=knn", "split.adapt_users=10")


@pytest.mark.parametrize("kind", ["calm", "corrected", "cold", "blank"])
def test_saved_in_any_state_it_goes_on_exactly(kind, tmp_path):
    data = road(3, 1, turn_deg=12 * (kind == "corrected"))
    stop, is_fitted = 0 if kind == "blank" else 25, kind in ("calm", "corrected")
    online = OnlineSelector(fitted()) if is_fitted else OnlineSelector(num_beams=(BEAMS, 1), bs_position=(0, 0))
    serve(online, data.positions[:stop], data.power[:stop])
    online.save(tmp_path / "state")
    if kind == "blank":  # its model draws a seed at its first fit
        data = replace(data, positions=data.positions[:15], power=data.power[:15])
    both = online, OnlineSelector.load(tmp_path / "state")
    stale = [serve(each, data.positions[stop:45], data.power[stop:45]) for each in both]
    np.testing.assert_array_equal(*stale)
    np.testing.assert_array_equal(*([each.suggest(at, 4) for at in data.positions[::9]] for each in both))
    assert both[0].change == both[1].change
    assert (both[0].change is not None) == (kind == "corrected")


def test_the_stored_state_and_the_model_with_a_pattern_open(tmp_path):
    online = OnlineSelector.load(FIXTURES / "online-v1.npz")
    assert online.stale
    assert online.change.turn_deg == pytest.approx(12, abs=4)
    data = road(1, 7, turn_deg=12)
    serve(online, data.positions, data.power)
    assert found(online.model_, data) > 0.7
    assert "transmit pattern" in load_model(FIXTURES / "v5/model-pattern.npz").inputs_used()
    meta, arrays = read_archive(FIXTURES / "online-v1.npz", "online", 1)
    write_archive(tmp_path / "odd", "online", 1, meta, arrays | {"learner/sums": np.zeros(2)})
    for file, words in ((tmp_path / "odd", "does not hold"), (FIXTURES / "v5/model-pattern.npz", "Choose a")):
        with pytest.raises(PropabsError, match=words):
            OnlineSelector.load(file)


def test_its_memory_is_bounded():
    online, data, sizes = OnlineSelector(fitted()), road(30, 8), []
    for rows in (slice(600), slice(600, None)):
        for position, power in zip(data.positions[rows], data.power[rows], strict=True):
            online.observe(position, pairs := online.suggest(position, 2), power[pairs])
        sizes.append(sum(array.nbytes for array in online._learner.state()[1].values()))
    assert sizes[0] == sizes[1]


def test_in_a_city_it_finds_the_turn_or_the_area(munich):
    model, rows, test = fit(munich, slice(800)), slice(800, 900), slice(1700, None)
    power, online = turned(munich, np.arange(2000), 30.0)[0], OnlineSelector(model)
    assert serve(online, munich.positions[rows], power[rows]).any()
    assert online.change.turn_deg == pytest.approx(30, abs=2)
    before, after = (
        np.mean(10 * np.log10(power[test].max(axis=1) / searched(each, munich.positions[test], power[test], 4)))
        for each in (model, online.model_)
    )
    assert after < 1.3 < 8 < before

    inside, online = np.linalg.norm(munich.positions[:, :2] - [40, 80], axis=1) < 50, OnlineSelector(model)
    serve(online, munich.positions[800:1150], (munich.power * np.where(inside, 0.003, 1)[:, None])[800:1150])
    assert np.hypot(online.change.area[0] - 40, online.change.area[1] - 80) < 30
    assert online.change.turn_deg == 0


def test_in_a_city_a_lower_level_is_taken_neither_for_a_turn_nor_for_blockers(munich):
    model = SmoothProPABS(num_beams=(64, 4), bs_position=munich.bs_position, random_state=0)
    inside = Insides(model.fit(munich.positions[:1000], munich.beams[:1000], munich.power[:1000]))
    for rows, probes, within_db in ((slice(1200, 1230), 2, 5), (slice(1200, 1300), 4, 2.5)):
        power, pairs = munich.power[rows] * 10**-2.5, model.rank_beams(munich.positions[rows], probes)
        measured = np.where((np.arange(256) == pairs[..., None]).any(axis=1), power, np.nan)
        change = Corrector(inside).corrected(inside.placed(Users(munich.positions[rows], measured=measured)))[1]
        assert (change.turn_deg, change.level_db) == (0, pytest.approx(-25, abs=within_db))


def test_with_handsets_it_follows_the_level():
    data = compose(["arrays=handset"]).load()
    model = SmoothProPABS(**data.beam_pairs.arguments(), starts=1, random_state=0)
    online = OnlineSelector(
        model.fit(data.positions[:300], data.beams[:300], data.power[:300], orientation_deg=data.orientation_deg[:300])
    )
    for row in range(300, 345):
        pose = {"orientation_deg": data.orientation_deg[row]}
        pairs = online.suggest(data.positions[row], 4, **pose)
        online.observe(data.positions[row], pairs, 100 * data.power[row, pairs], **pose)
    assert online.stale
    assert online.change.level_db == pytest.approx(20, abs=4)


def tracked(model, data, k=2):
    hits = []
    for row in range(len(data)):
        if not row or data.groups[row] != data.groups[row - 1]:
            tracker = BeamTracker(model)
        pairs = tracker.suggest(data.positions[row], k)
        tracker.observe(data.positions[row], pairs, data.power[row, pairs])
        hits.append(data.beams[row] in pairs)
    return np.array(hits)


def test_a_tracker_learns_its_users_error_and_floor_on_a_road():
    hits = tracked(fitted(), road(6, 2, floor_db=5, level_db=3, gps_m=4), 3).reshape(-1, 40)
    assert hits[:, 10:].mean() > 0.85 > hits[:, 0].mean() + 0.2


def test_a_tracker_moves_as_the_drives_nearby_did(monkeypatch):
    def squeezed(data):
        """Every third step, and a GPS that puts one lane far too near the mast."""
        rows = np.arange(len(data)) % 3 == 0
        return rows_of(replace(data, positions=data.positions - np.outer(data.groups % 2 == 0, [12, 0])), rows)

    model, test, misses = fit(squeezed(road(30, 0))), squeezed(road(12, 1, gps_m=1)), []
    for step in (tracking._step, lambda *given: (given[-1], 0.4)):
        monkeypatch.setattr(tracking, "_step", step)
        misses.append(1 - tracked(model, test).mean())
    assert misses[0] < 0.8 * misses[1]


def test_the_floor_apart_lets_a_weak_day_be_read(monkeypatch):
    test, shares = road(6, 2, level_db=-9, gps_m=2), []
    for floor_of in (index.floor_of, lambda power: np.full(BEAMS, 1e-6)):
        monkeypatch.setattr(index, "floor_of", floor_of)
        shares.append(found(copy.copy(fitted()), test))
    assert shares[0] > shares[1] + 0.03


def test_a_tracker_learns_its_users_error_in_a_city(monkeypatch):
    walks = compose(["routes=walk"]).load()
    is_tested = walks.groups % 5 == 0
    model, gaps = fit(walks, ~is_tested), []
    for rate in (constants.SHIFT_RATE, 0.0):
        monkeypatch.setattr(constants, "SHIFT_RATE", rate)
        gap = 0
        for route in np.unique(walks.groups[is_tested]):
            tracker, error = BeamTracker(model), 25 * np.array([np.cos(route), np.sin(route), 0])
            for row in np.flatnonzero(walks.groups == route):
                pairs = tracker.suggest(walks.positions[row] + error, 3)
                tracker.observe(None, pairs, walks.power[row, pairs])
                gap += np.log10(walks.power[row].max() / walks.power[row, pairs].max())
        gaps.append(gap)
    assert gaps[0] < 0.9 * gaps[1]


def test_the_learned_pattern_is_the_hardwares_and_helps_at_a_new_site():
    pattern = fitted().tx_pattern_
    true = gains(np.linspace(0, BEAMS - 1, 2000))
    cosines = (true / np.linalg.norm(true, axis=1, keepdims=True)) @ (pattern / np.linalg.norm(pattern, axis=0))
    assert np.median(cosines.max(axis=0)) > 0.999
    site, test = (
        road(drives, seed, turn_deg=5, floor_db=-20, level_db=-18, gps_m=1) for drives, seed in ((8, 9), (8, 10))
    )
    few, chamber = np.arange(5, 320, 53), 7 + 40 * gains(np.linspace(40, -8, 150)).T
    alone = found(fit(site, few), test)
    for given in (pattern, chamber):
        model = fit(site, few, tx_pattern=given)
        assert found(model, test) > alone + 0.05
        assert "transmit pattern" in model.inputs_used()


def test_a_pattern_that_cannot_serve_is_refused_or_warned_of(munich):
    data = road(1, 0)
    for pattern, words in ((np.ones((50, BEAMS)), "Transpose"), (-gains(np.arange(9.0)).T, "linear")):
        with pytest.raises(PropabsError, match=words):
            fit(data, tx_pattern=pattern)
    with pytest.warns(UserWarning, match="tx_pattern has no effect"):
        fit(munich, slice(100), tx_pattern=fit(munich, slice(100)).tx_pattern_)


def write_log(name, data):
    header = ",".join(["x", "y", "drive", *(f"power_{pair}" for pair in range(BEAMS))])
    np.savetxt(
        name, np.column_stack([data.positions, data.groups, data.power]), "%.6g", ",", header=header, comments=""
    )


def test_the_commands_check_warn_correct_and_carry_the_pattern(workdir):
    for name, data in {"old": road(12, 0), "same": road(2, 1), "new": road(2, 2, turn_deg=12, floor_db=4)}.items():
        write_log(f"{name}.csv", data)
    cli_ok("fit", "old.csv", "--model", "propabs_smooth", "--group", "drive", "--bs-position", "0,0")
    assert "No alarm in 80 users" in cli_ok("check", "model.npz", "same.csv").stdout
    assert "stale" not in cli_ok("predict", "model.npz", "same.csv", "--measured").stderr
    assert "seems stale" in cli_ok("predict", "model.npz", "new.csv", "--measured").stderr
    done = cli("check", "model.npz", "new.csv", "-o", "today.npz")
    assert done.exit_code == 3
    assert "STALE" in done.stdout
    assert "the direction by +1" in done.stdout
    assert found(load_model("today.npz"), road(4, 3, turn_deg=12, floor_db=4)) > 0.85
    write_log("short.csv", rows_of(road(1, 2, turn_deg=12, floor_db=4), np.arange(8)))
    assert "not written" in cli("check", "model.npz", "short.csv", "-o", "early.npz").stdout
    assert not Path("early.npz").exists()
    assert "overwrite" in cli_refusal("check", "model.npz", "new.csv", "-o", "model.npz")

    cli_ok("export", "model.npz", "--format", "pattern", "-o", "beams.npy")
    cli_ok("fit", "new.csv", "--model", "propabs_smooth", "--tx-pattern", "beams.npy", "-o", "site.npz")
    np.testing.assert_array_equal(load_model("site.npz").tx_pattern, np.load("beams.npy"))
    assert "--format pattern" in cli_refusal("fit", "new.csv", "--tx-pattern", "model.npz", "-o", "other.npz")
    assert "does not use the transmit pattern" in cli_ok("fit", "new.csv", "--tx-pattern", "beams.npy").stdout
    assert "propabs_smooth" in cli_refusal("check", "model.npz", "new.csv")


def test_a_stopping_rule_of_an_earlier_search_is_warned_of(tmp_path):
    model, held = copy.deepcopy(fitted()), road(4, 5)
    model.calibrate_search(held.positions, held.power).save(tmp_path / "model")
    with warnings.catch_warnings(action="error"):
        load_model(tmp_path / "model")
    meta, arrays = read_archive(tmp_path / "model", "model", 3)
    del arrays["scatter"]
    write_archive(tmp_path / "model", "model", 3, meta, arrays)
    with pytest.warns(UserWarning, match="Calibrate it again"):
        load_model(tmp_path / "model")


def test_measured_beams_equal_the_array_that_was_measured_and_align_a_twin(workdir):
    array, angles = PlanarArray((1, 16), orientation_deg=(0, 90, 0)), np.radians(np.linspace(90, -90, 721))
    cut = np.abs(beam_responses(array, dft_codebook(array), unit_vectors(0 * angles + np.pi / 2, angles))).T ** 2
    beams, turned_array = MeasuredBeams(3 * cut + 1, (90, -90)), array.turned(40)
    level = unit_vectors(np.full(50, np.pi / 2), np.radians(np.linspace(-40, 120, 50)))
    true = np.abs(beam_responses(turned_array, dft_codebook(array), level)) ** 2
    assert np.abs(beams.responses(turned_array, level)) ** 2 == pytest.approx(true, abs=0.1)
    assert not beams.responses(array, np.array([[-1.0, 0.1, 0]])).any()

    real = simulate(link=Link(turned_array, tx_beams=beams))
    rows = np.argsort(-real.power.max(axis=1))[:600:20]
    aligned = find_alignment(get_trace(), Link(array, tx_beams=beams), real.positions[rows], real.power[rows])
    assert aligned.turn_deg[0] == pytest.approx(40, abs=2)

    np.save("beams.npy", cut)
    measured = ["model=prior", "codebook=measured", "codebook.tx.pattern=beams.npy", "codebook.tx.pattern_deg=[90,-90]"]
    assert "arrays=upright" in refusal(main, *measured)
    main([*measured, "arrays=upright"])
    assert compose([*measured, "arrays=upright"]).load().num_beams == (16, 4)
    assert runs(workdir)[0].data.params["codebook.tx.pattern"] == str(Path("beams.npy").absolute())


def test_a_rival_that_cannot_carry_its_promise_stays_frozen_and_the_run_says_so():
    class Own:
        def __init__(self):
            self.inner = MatchedNeighbors(num_beams=(BEAMS, 1), random_state=0)

        def fit(self, positions, beams, power):
            fits.append(len(beams))
            self.inner.fit(positions, beams, power)

        def rank_beams(self, positions, k):
            return self.inner.rank_beams(positions, k)

        def calibrate(self, positions, power, loss_db, risk):
            self.inner.calibrate(positions, power, loss_db, risk)

        def beam_sets(self, positions):
            return self.inner.beam_sets(positions)

    fits, promise = [], Calibration(0.2, 1.0, sweep_every=5)
    result = run_experiment(Own(), road(4, 0), calibration=promise, test_on=road(3, 1, turn_deg=12))
    assert len(fits) == 1 and any("keeps its promise as it was fitted" in note for note in result.notes)


def test_the_callers_model_is_the_one_that_adapted():
    model, today = (
        SmoothProPABS(num_beams=(BEAMS, 1), bs_position=(0, 0), starts=1, random_state=0),
        road(3, 1, turn_deg=12),
    )
    run_experiment(model, road(8, 0), split=Split(adapt_users=40), protocol=Protocol("search", 3), test_on=today)
    assert found(model, today) > found(fitted(), today) + 0.08
