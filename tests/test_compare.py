from dataclasses import replace

import numpy as np
import pytest
from sklearn.neighbors import KNeighborsClassifier

import propabs
from propabs import ProPABS, PropabsError, SmoothProPABS
from propabs.datasets import simulate
from propabs.evaluation import Oracle, Split, beam_metrics, load_result, run_experiment, save_result
from propabs.radio import Link


@pytest.fixture(scope="module")
def data():
    return simulate()


@pytest.fixture(scope="module")
def comparison(data):
    return propabs.compare(["prior", "oracle", ProPABS(), KNeighborsClassifier()], data, seeds=3, max_beams=8)


def test_noise_free_losses_by_hand():
    snr, power = np.array([[9.0, 5, 4], [1, 3, 2]]), np.array([[1.0, 2, 9], [9, 1, 1]])
    curves = beam_metrics([[2, 1, 0], [0, 1, 2]], [2, 0], power, snr)
    assert curves["power_loss_0db"].tolist() == [0, 0, 0]
    assert curves["power_loss_0db_noise_free"].tolist() == [1, 0.5, 0]
    assert curves["power_loss_3db_noise_free"].tolist() == [1, 0, 0]
    assert "power_loss_3db_noise_free" not in beam_metrics([[2], [0]], [2, 0], power)


def test_oracle_loses_to_noise_alone():
    data = simulate(link=Link(tx_power_dbm=0))
    result, test = run_experiment(Oracle(), data), Split().rows(data, 0)[1]
    read = data.power[test, data.snr[test].argmax(axis=1)]
    assert result.curves["power_loss_3db"][0] == (data.power[test].max(axis=1) > 2 * read).mean() > 0.55
    assert not result.curves["power_loss_0db_noise_free"].any()
    assert result.curves["rate_normalized"][0] == pytest.approx(1)
    with pytest.raises(PropabsError, match="only a simulation"):
        run_experiment(Oracle(), replace(data, snr=None))


def test_every_simulated_result_keeps_its_limit(comparison, tmp_path):
    save_result(tmp_path / "result.npz", comparison.results["prior"][1])
    limit, oracle = load_result(tmp_path / "result.npz").limit, comparison.results["oracle"][1]
    np.testing.assert_equal(limit.curves, oracle.curves)
    assert limit.has_users_of(oracle)
    np.testing.assert_equal(comparison.limit.curves["rate"].low, comparison.summaries["oracle"].curves["rate"].low)


def test_table_holds_the_means_of_single_experiments(comparison, data):
    alone = [run_experiment(ProPABS(random_state=seed), data, seed=seed).scalars["rate_at_6"] for seed in range(3)]
    row = comparison.table.loc["propabs"]
    assert row["rate_at_6_ci_low"] < row["rate_at_6"] == pytest.approx(np.mean(alone))
    curve = comparison.curves.query("selector == 'propabs' and metric == 'rate' and n == 6")
    assert curve["high"].item() == row["rate_at_6_ci_high"]
    lead = comparison.difference("KNeighborsClassifier", "propabs", "rate").iloc[5]
    assert 0 < lead["low"] < lead["mean"]
    assert lead["mean"] == pytest.approx(comparison.table["rate_at_6"]["KNeighborsClassifier"] - row["rate_at_6"], 1e-4)


@pytest.mark.parametrize(
    ("selectors", "words"),
    [([], "at least one"), ([ProPABS], "no selector"), (["knn", "knn"], "in a dict"), (["knnn"], "knn")],
)
def test_bad_selectors_are_refused(selectors, words):
    with pytest.raises(PropabsError, match=words):
        propabs.compare(selectors)


def test_notebook_summaries_are_short_and_keep_text_as_text(comparison, data):
    model = SmoothProPABS().fit(data.positions[:50], data.beams[:50])
    named = replace(data, name="<i>mine")
    for thing, words in (
        (named, "256 pairs"),
        (comparison.results["prior"][0], "400"),
        (comparison, "over test users"),
    ):
        assert words in thing._repr_html_()
        assert words in repr(thing)
        assert len(repr(thing).splitlines()) < 25
    assert "<i>" not in named._repr_html_()
    assert "50 samples" in model._repr_mimebundle_()["text/html"]
    assert "not fitted" in ProPABS()._repr_html_()
