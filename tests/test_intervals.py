from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from propabs import NearestNeighbors, Prior
from propabs.evaluation import Calibration, Split, run_experiment
from propabs.evaluation._calibration import fixed_lengths
from propabs.evaluation._intervals import Estimate, Sums, allow_for_unseen, bootstrap, paired_bootstrap
from propabs.evaluation._metrics import limits_of
from propabs.evaluation._pooling import difference, estimate
from propabs.evaluation._summary import Summary
from propabs.evaluation._users import UserScores


def ends(found):
    return np.array([found.low, found.high])


def covers(found, truth):
    return found.low <= truth <= found.high


def scipys(statistic, *columns):
    found = stats.bootstrap(columns, statistic, paired=True, method="percentile", n_resamples=5000, random_state=0)
    return np.array(found.confidence_interval)


@pytest.mark.parametrize("count", [300, 2500])
def test_ratio_and_paired_difference_agree_with_scipy(count):
    rng = np.random.default_rng(0)
    best = rng.exponential(5, count)
    ours, theirs = best * rng.uniform(0.5, 1, count), best * rng.uniform(0.4, 1, count)
    one, other = (Sums.of(np.arange(count), rate, best) for rate in (ours, theirs))
    for found, rate in ((bootstrap(one), ours), (paired_bootstrap(one, other), ours - theirs)):
        assert found.mean == pytest.approx(rate.sum() / best.sum())
        expected = scipys(lambda rate, best, axis: rate.sum(axis) / best.sum(axis), rate, best)
        assert ends(found) == pytest.approx(expected, abs=0.06 * np.ptp(expected))


@pytest.mark.parametrize(("drives", "datasets"), [(6, 1), (25, 1), (8, 3)])
def test_interval_over_drives_covers_the_truth(drives, datasets):
    rng, truths = np.random.default_rng(1), [0.7, 0.3, 0.5][:datasets]

    def campaign(truth):
        sizes = rng.integers(30, 90, drives)
        return Sums(rng.binomial(sizes, rng.beta(8 * truth, 8 * (1 - truth), drives)), sizes)

    hits = [covers(bootstrap([campaign(truth) for truth in truths], (0, 1)), np.mean(truths)) for _ in range(600)]
    assert 0.92 < np.mean(hits) < 0.98


def test_users_of_many_seeds_are_drawn_whole_and_cover_where_seeds_do_not():
    rng, over_users, over_seeds, over_gaps = np.random.default_rng(2), [], [], []
    for _ in range(200):
        gap = rng.exponential(1, (200, 1))
        seeds = []
        for rows in (rng.permutation(200)[:40] for _ in range(20)):
            scores = {"top_k_accuracy": gap[rows] < np.log(2), "gap_db": gap[rows]}
            seeds.append(UserScores.of(rows, rows, "users", np.ones(40, bool), np.zeros((40, 5)), scores))
        shuffles = Estimate.of([users["top_k_accuracy"].mean(axis=0) for users in seeds])
        over_seeds.append(covers(shuffles, 0.5))
        over_users.append(covers(estimate(seeds, "top_k_accuracy", shuffles.mean), 0.5))
        median = np.mean([np.median(users["gap_db"], axis=0) for users in seeds], axis=0)
        over_gaps.append(covers(estimate(seeds, "gap_db_p50", median), np.log(2)))
    assert np.mean(over_seeds) < 0.75
    assert 0.91 < np.mean(over_users) < 0.99
    assert 0.91 < np.mean(over_gaps) < 0.99


def test_share_that_no_user_misses_gets_clopper_and_pearsons_interval():
    found = allow_for_unseen(bootstrap(Sums.of(np.arange(80), np.ones(80)), (0, 1)), 80)
    assert ends(found) == pytest.approx(tuple(stats.binomtest(80, 80).proportion_ci()))
    assert found.text() == "1.000 [0.955, 1.000]"


@pytest.mark.parametrize("sizes", [[50] * 4, [5000] + [10] * 20])
def test_few_drives_or_one_that_outweighs_the_rest_give_no_interval(sizes):
    found = bootstrap(Sums(np.arange(len(sizes)), np.array(sizes)), over="drives")
    assert not found.has_interval
    assert found.text() == f"{sum(range(len(sizes))) / sum(sizes):.3f}"


def test_summary_keeps_the_seeds_means_and_every_interval_in_range(munich):
    results = [
        run_experiment(NearestNeighbors(), munich, seed=seed, max_beams=64, calibration=Calibration(0.1))
        for seed in range(2)
    ]
    summary = Summary.of(results)
    assert "over test users" in summary.caption()
    for name, found in (summary.curves | summary.scalars).items():
        assert found.mean == pytest.approx(np.mean([(r.curves | r.scalars)[name] for r in results], axis=0))
        assert (np.diff([found.low * 0 + limits_of(name)[0], found.low, found.mean, found.high], axis=0) >= 0).all()
        assert found.high.max() <= (1 if name.startswith(("top", "power", "within", "rate_n", "achieved")) else np.inf)
    assert {found.over for found in summary.curves.values()} == {summary.scalars["achieved_risk"].over} == {"users"}
    assert summary.scalars["fit_seconds"].over == "seeds"
    old = Summary.of([replace(result, users=None) for result in results])
    assert "over seeds" in old.caption()
    assert old.curves["within_1db"].high.max() <= 1


def test_paired_difference_is_that_of_the_curves_and_drives_widen_it(munich):
    def lead(data):
        ours, theirs = (
            [run_experiment(model, data, seed=s) for s in (0, 1)] for model in (NearestNeighbors(), Prior())
        )
        found = difference([(a.users, b.users) for a, b in zip(ours, theirs, strict=True)], "rate_normalized")
        expected = [
            a.curves["rate_normalized"] - b.curves["rate_normalized"] for a, b in zip(ours, theirs, strict=True)
        ]
        assert found.mean == pytest.approx(np.mean(expected, axis=0), abs=1e-6)
        return found

    streets = np.argsort(np.argsort(munich.positions[:, 0])) // 100
    by_user, by_drive = lead(munich), lead(replace(munich, groups=streets))
    assert (by_user.over, by_drive.over) == ("users", "drives")
    assert by_drive.margin[0] > 2 * by_user.margin[0]


def test_summary_of_few_drives_says_that_it_has_no_interval(munich):
    data = replace(munich, groups=np.arange(2000) // 500)
    summary = Summary.of([run_experiment(Prior(), data, split=Split("group"), seed=seed) for seed in range(8)])
    assert "No interval can be given" in summary.caption()
    assert not any("±" in text for text in summary.headline().values())
    logged = summary.as_result(with_intervals=True)
    assert "rate_ci_low" not in logged.curves
    assert np.isfinite([*logged.scalars.values()]).all()


def test_mix_of_two_fixed_lengths_has_exactly_the_achieved_risk():
    needed = np.random.default_rng(0).geometric(0.3, 200)
    for misses in (0, 7, 20, 61):
        found = fixed_lengths(needed, misses)
        whole, mixed = found["fixed_list_length"], found["equal_risk_list_length"]
        assert (needed > whole).sum() <= misses < (needed > whole - 1).sum()
        lengths = np.arange(needed.max() + 1)
        assert np.interp(mixed, lengths, [(needed > length).sum() for length in lengths]) == pytest.approx(misses)


def test_an_interval_that_leaves_out_zero_is_not_rounded_onto_it():
    def text(high):
        return Estimate(*np.array([-0.0042, -0.0091, high]), "users").text(ends=True)

    assert text(-0.0003) == "-0.0042 [-0.0091, -0.0003]"
    assert text(0.0003) == "-0.004 [-0.009, 0.000]"
