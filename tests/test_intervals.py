from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from propabs import NearestNeighbors, Prior
from propabs.evaluation import Calibration, Split, run_experiment
from propabs.evaluation._calibration import fixed_lengths
from propabs.evaluation._metrics import limits_of
from propabs.evaluation._summaries.intervals import Estimate, Sums, bootstrap, paired_bootstrap
from propabs.evaluation._summaries.pooling import difference, estimate
from propabs.evaluation._summaries.summary import Summary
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
        assert ends(found) == pytest.approx(expected, abs=0.08 * np.ptp(expected))


def share_of(mean, alike):
    return lambda rng, rows: rng.binomial(rows, rng.beta(mean * alike, (1 - mean) * alike, rows.shape))


def one_bad_in_ten(rng, rows, bad, good):
    return np.where(rng.random(rows.shape) < 0.1, bad, good)


# Each draws the total of a score in drives of these sizes; with the score's limits and its true mean.
DRIVES = {
    "even share": (share_of(0.7, 8), (0, 1), 0.7),
    "misses in few drives": (share_of(0.03, 1), (0, 1), 0.03),
    "log-normal gap": (lambda rng, rows: rows * rng.lognormal(-1, 1, rows.shape), (0, 100), np.exp(-0.5)),
    "blocked drives": (lambda rng, rows: rows * rng.exponential(one_bad_in_ten(rng, rows, 5, 0.2)), (0, 100), 0.68),
    "list length": (lambda rng, rows: rows * (1 + rng.gamma(0.5, 4, rows.shape)), (1, np.inf), 3.0),
    "lead on few drives": (
        lambda rng, rows: rng.binomial(rows, one_bad_in_ten(rng, rows, 0.6, 0.05)) - rng.binomial(rows, 0.05),
        (-1, 1),
        0.055,
    ),
}


@pytest.mark.parametrize("shape", [(1, 8), (1, 16), (1, 40), (3, 8)], ids=str)
@pytest.mark.parametrize("kind", DRIVES)
def test_interval_over_drives_covers_the_truth(kind, shape):
    rng, (draw, limits, truth) = np.random.default_rng(1), DRIVES[kind]
    found = [
        bootstrap([Sums(draw(rng, rows), rows) for rows in rng.integers(30, 90, shape)], limits) for _ in range(300)
    ]
    assert np.mean([covers(each, truth) for each in found]) >= 0.93
    if shape == (1, 40):  # and is of use: under twice as wide as the means' own spread allows
        assert np.mean([each.high - each.low for each in found]) < 2 * 3.92 * np.std([each.mean for each in found])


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


@pytest.mark.parametrize(("hits", "units"), [(80, 80), (0, 8), (1, 8), (12, 40)])
def test_units_that_hit_or_miss_whole_get_clopper_and_pearsons_interval(hits, units):
    found = bootstrap(Sums(40.0 * (np.arange(units) < hits), np.full(units, 40)), (0, 1))
    exact = stats.binomtest(hits, units).proportion_ci()
    assert ends(found) == pytest.approx(tuple(exact), abs=0.015 if 0 < hits < units else 1e-4)


def test_no_miss_in_eight_drives_allows_what_drives_allow():
    rows = np.arange(320)
    scores = {"top_k_accuracy": np.ones((320, 1)), "power_loss_3db": np.zeros((320, 1)), "gap_db": np.zeros((320, 1))}
    seeds = [UserScores.of(rows, rows // 40, "drives", np.ones(320, bool), np.zeros((320, 5)), scores)]
    assert estimate(seeds, "power_loss_3db", np.zeros(1))[0].text(2) == "0.00 [0.00, 0.37]"
    assert estimate(seeds, "gap_db", np.zeros(1))[0].text(1) == "0.0 [0.0, 2.2]"
    assert not estimate(seeds, "gap_db_p95", np.zeros(1)).has_interval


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
