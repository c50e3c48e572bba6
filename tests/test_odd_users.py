"""Users who are far away, who lack a part of their inputs, or who share a request with others."""

import itertools
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import FIXTURES, road
from test_readings_served import Echo, served

from propabs import BeamTracker, FarPositionWarning, OnlineSelector, PropabsError, load_model, models
from propabs._archive import read_archive, write_archive
from propabs.datasets import read_table
from propabs.models._area import Area

pytestmark = pytest.mark.filterwarnings("error::propabs.FarPositionWarning")

# A site far from the origin, so that neither the origin nor an offset from the mast can pass for a position.
MAST = np.array([300_000.0, 50_000.0])
POSITIONS, BEAMS, POWER = road(160)
POSITIONS += MAST
NEAR, FAR = np.add(MAST, [5, 25]), np.add(MAST, [5, 20_025])
KINDS = ["Prior", "ProPABS", "SmoothProPABS", "Fingerprint", "NearestNeighbors", "SoftNeighbors", "ExtraTrees"]
KINDS += ["AngleKalman", "BeamSearch", "FixedSetTrees", "RecurrentNet", "LocalGaussian"]
QUICK = {"bs_position": MAST, "num_trees": 5, "steps": 2, "starts": 1, "method": "hierarchical", "random_state": 0}


@cache
def fitted(kind):
    model = getattr(models, kind)(num_beams=(32, 2))
    model.set_params(**{key: value for key, value in QUICK.items() if key in model.get_params()})
    return model.fit(POSITIONS, BEAMS, POWER, groups=np.arange(160) // 20)


def warned_once(call, *arguments, match=r"by 20\.0 km.*swapped"):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments)
    assert [(each.category, each.filename) for each in caught] == [(FarPositionWarning, __file__)]
    with pytest.warns(FarPositionWarning, match=match):
        warnings.warn(caught[0].message, stacklevel=1)


@pytest.mark.parametrize("kind", KINDS)
def test_far_position_warns_once_in_every_method_and_from_every_file(kind, tmp_path):
    fitted(kind).save(file := tmp_path / "model.npz")
    model, tracker = load_model(file), BeamTracker(fitted(kind))
    for method in (model.predict, model.predict_proba):
        warned_once(method, [NEAR, FAR, NEAR], match=r"1 of 3 positions is far.* 20\.0 km \(row 1\)")
        method(POSITIONS + 100)
    warned_once(model.rank_beams, [FAR], 2)
    warned_once(model.next_beams, [FAR], 2)
    warned_once(tracker.suggest, FAR, 2)
    warned_once(tracker.observe, FAR, [1], [1.0])
    tracker.suggest(NEAR, 2, ahead=3)
    meta, state = read_archive(file, "model", 3)
    del meta["area"]
    write_archive(file, "model", 3, meta, state)
    load_model(file).predict(POSITIONS + 100)
    if kind != "Prior":  # whose file held no position
        warned_once(load_model(file).predict, [FAR])


@pytest.mark.parametrize("file", sorted(FIXTURES.glob("v[12]*/model-*.npz")), ids=lambda file: file.stem)
def test_released_files_warn_too(file):
    if (model := load_model(file)).selector_name != "prior":
        warned_once(model.predict, [[0, 30_000, 1.5]], match="far outside")


def test_learning_warns_and_then_widens_the_area():
    online = OnlineSelector(fitted("SmoothProPABS"))
    warned_once(online.suggest, FAR, 4)
    warned_once(online.observe, FAR, [1, 2], [1.0, 2.0])
    warned_once(online.model_.partial_fit, [FAR], [1])
    online.suggest(FAR, 4)


def test_no_false_alarm_and_no_blind_spot(munich):
    rng = np.random.default_rng(0)
    for count in (1, 2, 5, 20, 160, 1600):
        area = Area.of(munich.positions[:count])
        assert not area.distances_if_far(munich.positions + rng.normal(0, 50, (len(munich), 3)) * [1, 1, 0]).any()
        assert area.distances_if_far(np.add(munich.positions, [20_000, 0, 0])).all()
    sparse = rng.uniform(0, 200_000, (600, 2))
    assert not Area.of(sparse[:100]).distances_if_far(sparse).any()
    with_a_wild_fix = Area.of(np.vstack([POSITIONS, [0, 0]]))
    assert with_a_wild_fix.distances_if_far(np.array([NEAR, FAR])) == pytest.approx([0, 20_000], abs=50)


@pytest.mark.parametrize(
    "kind", ["SmoothProPABS", "AngleKalman", "BeamSearch", "RecurrentNet", "LocalGaussian", "Prior"]
)
def test_missing_positions_and_refused_calls_leave_a_tracker_whole(kind):
    route = [np.add(MAST, [x, 25]) for x in range(-8, 12, 4)]
    plain, gappy = BeamTracker(fitted(kind)), BeamTracker(fitted(kind))
    for step, position in enumerate(route[:-1]):
        pairs, power = ([], []) if step == 1 else ([25 + 2 * step, 30], [2.0, 1.0])
        plain.observe(position, pairs, power)
        for wrong in ([np.inf, 0], [1.0], [1, 2, 3, 4], "here"):
            with pytest.raises(PropabsError):
                gappy.observe(wrong, pairs, power)
        with pytest.raises(PropabsError):
            gappy.observe(position, pairs, power, orientation_deg=[1, 2])
        with pytest.raises(PropabsError):
            gappy.suggest(position + 9, 999)
        gappy.observe({2: None, 3: [np.nan, 0]}.get(step, position), pairs, power)
    for ahead in (0, 2):
        assert gappy.suggest(route[-1], 8, ahead=ahead).tolist() == plain.suggest(route[-1], 8, ahead=ahead).tolist()
    gappy.reset()
    gappy.observe(None, [3], [1.0])
    assert len(set(gappy.suggest(NEAR, 4).tolist())) == 4


@cache
def posed(kind):
    """The second receive beam is the better one where the handset's top edge points up and east, or down and west."""
    pose = np.random.default_rng(1).uniform([-180, -60, -15], [180, 60, 15], (160, 3))
    turned = np.cos(np.radians(pose[:, 0])) * pose[:, 1] > 0
    power = np.where(turned[:, None], POWER, POWER.reshape(-1, 32, 2)[..., ::-1].reshape(-1, 64))
    return getattr(models, kind)(num_beams=(32, 2), bs_position=MAST, random_state=0).fit(
        POSITIONS, power.argmax(axis=1), power, orientation_deg=pose
    )


PLACE = {"x": NEAR[0], "y": NEAR[1]}
POSES = [{}, {"yaw": 30.0}, {"heading": 60.0, "pitch": None}, {"yaw": 30.0, "pitch": -40.0, "roll": 5.0}, {"yaw": None}]
READINGS = [{}, {"probed": []}, {"probed": [3], "probed_power": [0.5]}, {"probed": [9, 35], "probed_power_db": [-9, 0]}]


def test_a_frames_row_is_answered_as_it_is_alone():
    model, rows = posed("SoftNeighbors"), [PLACE | pose for pose in (*POSES, {"yaw_deg": 30.0, "z": 1.5})]
    together = model.predict_proba(pd.DataFrame(rows))
    np.testing.assert_allclose(together, np.vstack([model.predict_proba(pd.DataFrame([row])) for row in rows]))
    np.testing.assert_allclose(together, model.predict_proba(pd.DataFrame(rows).convert_dtypes()))
    np.testing.assert_allclose(together[[1, 2, 5]], model.predict_proba([NEAR] * 3, orientation_deg=[[30, 0, 0]] * 3))
    assert not np.allclose(together[0], together[1])


@pytest.mark.parametrize("kind", ["SmoothProPABS", "BeamSearch"])
def test_a_served_row_is_answered_as_it_is_alone(kind, workdir, caplog):
    ask = served(posed(kind))
    rows = [PLACE | pose | readings for pose, readings in itertools.product(POSES, READINGS)]
    if kind == "SmoothProPABS":
        rows += [READINGS[2], {"x": None, "y": None}]
    for params in ({}, {"next": True}):
        assert ask(rows, **params) == [ask([row], **params)[0] for row in rows]
    far = [PLACE, {"x": FAR[0], "y": FAR[1]}]
    with pytest.warns(FarPositionWarning) as caught:
        answer = ask(far, next=True)
        ask(far, track=True)
    assert sum(each.category is FarPositionWarning for each in caught) == 2
    assert answer[0]["warning"] is None
    assert "by 20.0 km" in answer[1]["warning"]
    assert caplog.text.count("1 of 2 positions is far outside") == 2


class Moody(Echo):
    def rank_beams(self, positions, k, measured=None):
        return super().rank_beams(positions, k, measured)[:, :: -1 if measured is None else 1]


def test_a_served_estimator_too(workdir):
    pd.DataFrame(POSITIONS, columns=["x", "y"]).assign(beam=BEAMS).to_csv("log.csv", index=False)
    ask, rows = served(Moody(), dataset=read_table("log.csv", num_beams=(32, 2))), [PLACE | each for each in READINGS]
    for params in ({}, {"next": True}):
        assert ask(rows, **params) == [ask([row], **params)[0] for row in rows]
    with pytest.warns(FarPositionWarning, match="20.0 km"):
        ask([{"x": FAR[0], "y": FAR[1]}])
