"""Lists with a guarantee, for every selector."""

import numpy as np
import pytest
from scipy.special import ndtr
from support import cli_ok, cli_refusal, runs

from propabs import Fingerprint, NearestNeighbors, Prior, ProPABS, PropabsError, SmoothProPABS, load_model
from propabs.models._conformal import threshold_for
from propabs.run import main


@pytest.mark.parametrize("kind", [SmoothProPABS, ProPABS, Fingerprint, NearestNeighbors, Prior])
def test_guarantee_holds_on_average_and_is_saved(kind, munich, tmp_path):
    model = kind(random_state=0).fit(munich.positions[:800], munich.beams[:800], munich.power[:800])
    misses = []
    for seed in range(20):
        calibration, test = np.split(800 + np.random.default_rng(seed).permutation(1200)[:500], [99])
        sets = model.calibrate(munich.positions[calibration], munich.power[calibration], 3.0, 0.1).beam_sets(
            munich.positions[test]
        )
        misses += [
            10 * np.log10(row.max() / row[pairs].max()) > 3 for row, pairs in zip(munich.power[test], sets, strict=True)
        ]
    assert 0.07 < np.mean(misses) < 0.12
    assert (len({len(pairs) for pairs in sets}) > 1) == (kind is not Prior)
    np.testing.assert_array_equal(sets[0], model.rank_beams(munich.positions[test[:1]], len(sets[0]))[0])
    model.save(tmp_path / "model")
    np.testing.assert_equal(load_model(tmp_path / "model").beam_sets(munich.positions[test]), sets)


def test_threshold_is_the_conformal_order_statistic():
    model = Prior(num_beams=(20, 1)).fit(np.zeros((210, 2)), np.repeat(np.arange(20), np.arange(20, 0, -1)))
    for count, risk, length in ((19, 0.1, 18), (9, 0.1, 9), (19, 0.5, 10)):  # user i needs a list of i + 1
        assert (
            len(model.calibrate(np.zeros((count, 2)), np.eye(20)[:count], risk=risk).beam_sets([[0, 0]])[0]) == length
        )
    with pytest.raises(PropabsError, match="at least 9 calibration samples, not 8"):
        model.calibrate(np.zeros((8, 2)), np.eye(20)[:8])
    with pytest.raises(PropabsError, match="no guarantee"):
        model.fit([[0, 0]], [0]).beam_sets([[0, 0]])


def test_guarantee_in_runs_fit_and_predict(workdir, munich):
    main(["model=propabs_smooth", "calibration.risk=0.1", "max_beams=2"])
    metrics = runs(workdir)[0].data.metrics
    assert metrics["achieved_risk"] == pytest.approx(0.1, abs=0.06)
    assert 1 < metrics["mean_list_length"] < metrics["fixed_list_length"] + 1
    munich.to_frame()[["x", "y"]][:50].to_csv("users.csv")
    cli_ok("fit", "scene=munich", "--model", "knn")
    assert "--risk" in cli_refusal("predict", "model.npz", "users.csv", "--guaranteed")
    assert "calibrated on 500" in cli_ok("fit", "scene=munich", "--model", "knn", "--risk", 0.1).stdout
    lines = cli_ok("predict", "model.npz", "users.csv", "--guaranteed").stdout.splitlines()[1:]
    assert [int(line.split(",")[2]) for line in lines] == [
        *np.concatenate(load_model("model.npz").beam_sets(munich.positions[:50]))
    ]


def drives_with_a_common_part(rng, count, correlation):
    drives = np.repeat(np.arange(count), rng.integers(25, 55, count))
    own = np.sqrt(1 - correlation) * rng.normal(size=len(drives))
    return np.sqrt(correlation) * rng.normal(size=count)[drives] + own, drives


@pytest.mark.filterwarnings("ignore::propabs.models.FewDrivesWarning")
@pytest.mark.parametrize(
    ("count", "correlation", "risk"), [(8, 0.7, 0.1), (12, 0.7, 0.02), (8, 1.0, 0.1), (30, 0.9, 0.1)]
)
def test_promise_holds_for_a_new_drive_where_one_by_rows_does_not(count, correlation, risk):
    rng = np.random.default_rng(0)
    sets = [drives_with_a_common_part(rng, count, correlation) for _ in range(500)]
    # A new user's need is standard normal, so the risk of a threshold is known exactly.
    by_drive = np.mean([ndtr(threshold_for(needed, risk, drives)) for needed, drives in sets])
    by_row = np.mean([ndtr(threshold_for(needed, risk)) for needed, _ in sets])
    assert by_drive < risk < by_row


def test_drives_cost_little_where_their_users_are_independent():
    rng = np.random.default_rng(0)
    sets = [drives_with_a_common_part(rng, 20, 0.0) for _ in range(200)]
    assert 0.085 < np.mean([ndtr(threshold_for(needed, 0.1, drives)) for needed, drives in sets]) < 0.1
    needed = sets[0][0]
    assert threshold_for(needed, 0.1, np.arange(len(needed))) == threshold_for(needed, 0.1)


def test_threshold_by_drive_equals_leaving_each_drive_out():
    for seed in range(10):
        needed, drives = drives_with_a_common_part(np.random.default_rng(seed), 9, 0.4)
        kept = []
        for misses in range(int(0.2 * (len(needed) + 1))):
            missed = [(needed[drives == d] < np.sort(needed[drives != d])[misses]).sum() for d in range(9)]
            kept.append(sum(missed) - 1 + max(missed) <= 0.2 * len(needed) * 10 / 9)
        assert threshold_for(needed, 0.2, drives) == np.sort(needed)[sum(kept) - 1]


def test_too_few_drives_give_every_pair_and_say_so():
    model = Prior(num_beams=(20, 1)).fit(np.zeros((210, 2)), np.repeat(np.arange(20), np.arange(20, 0, -1)))
    drives = np.repeat([0, 1, 2], 50)
    users, power = np.zeros((150, 2)), np.eye(20)[drives]  # all users of drive i need a list of i + 1
    assert len(model.calibrate(users, power).beam_sets([[0, 0]])[0]) == 3
    with pytest.warns(UserWarning, match="3 calibration drives are too few"):
        assert len(model.calibrate(users, power, groups=drives).beam_sets([[0, 0]])[0]) == 20
    with pytest.warns(UserWarning, match="3 calibration drives are too few"):
        model.calibrate_search(users, power, groups=drives)
    assert not model.search_done([[0, 0]], measured=[[1.0] * 19 + [np.nan]])[0]
    with pytest.warns(UserWarning, match="one drive"):
        model.calibrate(users, power, groups=["a"] * 150)
