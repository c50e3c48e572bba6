from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from sklearn.ensemble import ExtraTreesClassifier

from propabs import Fingerprint, NearestNeighbors, NeuralNet, Prior, ProPABS, PropabsError
from propabs.datasets import simulate
from propabs.evaluation import Split, beam_metrics, run_experiment
from propabs.evaluation._summaries.summary import Estimate, Summary
from propabs.radio import Link, PlanarArray, dft_codebook
from propabs.raytracing import get_trace


def test_metrics_equal_a_loop_over_users():
    rng = np.random.default_rng(0)
    snr = rng.exponential(5, (40, 12))
    power = snr * rng.uniform(0.3, 3, snr.shape)
    lists = np.array([rng.permutation(12) for _ in snr])
    curves = beam_metrics(lists, power.argmax(axis=1), power, snr)
    for n in range(1, 13):
        chosen = [max(pairs[:n], key=row.__getitem__) for pairs, row in zip(lists, power, strict=True)]
        ratio = np.array([row.max() / row[pair] for row, pair in zip(power, chosen, strict=True)])
        rate = np.mean([np.log2(1 + row[pair]) for row, pair in zip(snr, chosen, strict=True)])
        gap = 10 * np.log10(ratio)
        true_ratio = np.array([row.max() / row[pairs[:n]].max() for pairs, row in zip(lists, snr, strict=True)])
        assert {name: values[n - 1] for name, values in curves.items()} == pytest.approx(
            {
                "top_k_accuracy": np.mean(ratio == 1),
                "power_loss_0db": np.mean(ratio > 1),
                "power_loss_3db": np.mean(ratio > 2),
                "within_1db": np.mean(gap <= 1),
                "gap_db": gap.mean(),
                "gap_db_p50": np.median(gap),
                "gap_db_p95": np.percentile(gap, 95),
                "power_loss_0db_noise_free": np.mean(true_ratio > 1),
                "power_loss_3db_noise_free": np.mean(true_ratio > 2),
                "rate": rate,
                "rate_normalized": rate / np.log2(1 + snr.max(axis=1)).mean(),
            }
        )


def test_data_gets_only_the_metrics_that_it_supports():
    assert set(beam_metrics([[0, 1]], [1])) == {"top_k_accuracy"}
    assert "rate" not in beam_metrics([[0, 1]], [1], [[0.0, 2.0]])
    with pytest.raises(PropabsError, match="pair indices"):
        beam_metrics([[0.7, 0.3]], [1])


def test_interval_is_students():
    values = np.random.default_rng(0).normal(size=7)
    estimate = Estimate.of(values)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert (estimate.mean - estimate.margin, estimate.mean + estimate.margin) == pytest.approx(tuple(expected))


def test_splits_keep_rows_groups_and_blocks_apart(munich):
    data = replace(munich, groups=np.arange(2000) // 50)
    units = {"random": np.arange(2000), "group": data.groups, "block": data.positions[:, :2] // 50 @ [1000, 1]}
    for kind, unit in units.items():
        train, test = Split(kind).rows(data, 3)
        assert sorted([*train, *test]) == list(range(2000))
        assert not set(unit[train]) & set(unit[test])
        assert len(test) == pytest.approx(400, abs=0 if kind != "block" else 100)
        assert set(test) != set(Split(kind).rows(data, 4)[1])
    small = Split(train_size=80).rows(data, 3)
    assert len(small[0]) == 80
    np.testing.assert_array_equal(small[1], Split().rows(data, 3)[1])
    for split, message in ((Split("group"), "no groups"), (Split(train_size=1601), "only 1600")):
        with pytest.raises(PropabsError, match=message):
            split.rows(munich, 0)


def test_position_error_has_its_size_and_hurts(munich):
    error = Split(position_error=5.0).reported_users(munich, 0).positions - munich.positions
    assert error.std(axis=0) == pytest.approx([5, 5, 0], abs=0.2)
    exact, noisy = (run_experiment(NearestNeighbors(), munich, split=Split(position_error=e)) for e in (0.0, 20.0))
    assert noisy.scalars["rate_at_1"] < 0.9 * exact.scalars["rate_at_1"]


def test_list_length_for_90pct_is_found_beyond_the_curve(munich):
    short, long = (run_experiment(Prior(), munich, max_beams=k).scalars for k in (3, 64))
    assert short["beams_for_90pct_rate"] == long["beams_for_90pct_rate"] > 3


def test_dataset_hash_follows_what_changes_a_power_and_nothing_else(munich):
    assert munich.hash == simulate(link=Link(tx_codebook=dft_codebook(PlanarArray()), tx_power_dbm=30)).hash
    assert munich.hash == "e25cb9e361af7a6888d0d6eba4b40eeede254cf9a157103907b63cb2ad82d6ac"
    trace = get_trace()
    links = [
        Link(tx_codebook=dft_codebook(PlanarArray(), 2)),
        Link(PlanarArray(orientation_deg=(10, 0, 0))),
        Link(PlanarArray(spacing=(0.5, 0.6))),
        *(Link(**{key: 3}) for key in ("tx_power_dbm", "bandwidth", "noise_figure_db", "noise_seed", "num_paths")),
        Link(noisy=False),
        Link(channel="paper"),
    ]
    hashes = [simulate(trace, link).hash for link in links] + [
        simulate(replace(trace, positions=-trace.positions)).hash
    ]
    assert len({munich.hash, *hashes}) == 12


def test_user_without_a_path_is_dropped_and_counted():
    trace = replace(get_trace(), info={})
    trace.paths.gain[:7] = 0
    data = simulate(trace)
    assert (len(data), data.notes) == (1993, ("dropped 7 positions: no path",))


@pytest.mark.parametrize(
    ("model", "seeds", "reference"),
    [
        (ProPABS(), 50, (0.49, 0.84, 0.78, 0.51)),
        (ProPABS(bin_size=20.0, alpha_factor=0.1), 10, (0.70, 0.92, 0.58, 0.29)),
        (Fingerprint(), 10, (0.60, 0.79, 0.64, 0.50)),
        (NeuralNet(), 1, (0.89, 0.97, 0.32, 0.13)),
        (NearestNeighbors(), 10, (0.91, 0.98, 0.28, 0.11)),
        (ExtraTreesClassifier(50), 2, (0.92, 0.98, 0.24, 0.11)),
        (Prior(), 10, (0.36, 0.72, 0.87, 0.68)),
    ],
)
def test_selectors_are_near_an_independent_prototype_on_another_trace(munich, model, seeds, reference):
    summary = Summary.of([run_experiment(model.set_params(random_state=s), munich, seed=s) for s in range(seeds)])
    found = [*summary.curves["rate_normalized"].mean[[0, 5]], *summary.curves["power_loss_3db"].mean[[0, 2]]]
    assert found == pytest.approx(reference, abs=0.1)
    if seeds == 50:
        assert found == pytest.approx(reference, abs=0.03)
        assert sum(summary.ranks.get(rank, 0) for rank in (4, 5, 6)) >= 40


def test_network_learns_from_a_small_set_whose_held_out_pairs_are_often_new(munich):
    def rate(model, seed):
        return run_experiment(model, munich, seed=seed, split=Split(train_size=160)).curves["rate_normalized"][0]

    assert min(rate(NeuralNet(random_state=seed), seed) - rate(Prior(), seed) for seed in range(4)) > 0.25
