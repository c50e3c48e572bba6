import re
from dataclasses import replace

import matplotlib.figure
import numpy as np
import optuna
import pandas as pd
import pytest
from support import ROOT

import propabs
from propabs import NearestNeighbors, Prior, ProPABS, plots
from propabs._errors import PropabsError
from propabs.evaluation import (
    Protocol,
    Result,
    Series,
    Split,
    dataset_labels,
    run_experiment,
    unexplained_hashes,
    varying_keys,
)
from propabs.plots import Options, key_figures, looks
from propabs.report import write_report
from propabs.report._content import sections


@pytest.fixture(scope="module")
def compared(munich):
    return propabs.compare({"knn": NearestNeighbors(), "prior": Prior()}, munich, seeds=range(2), max_beams=8)


def drawn(ax):
    return {line.get_label(): line for line in ax.lines}


def width_in(pdf):
    return float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf.read_bytes())[1]) / 72


def series(score=0.5, model="knn", dataset_hash="0", **settings):
    """Of one seed. A setting's dots are written as __."""
    params = {key.replace("__", "."): str(value) for key, value in settings.items()}
    result = Result({"top_k_accuracy": np.array([score])}, {"top_k_accuracy_at_1": score})
    return Series({"model": model, "dataset_hash": dataset_hash, **params}, {"0": result}, lambda _: [])


def test_curves_show_the_means_and_the_oracle_and_are_saved_for_a_journal(compared, munich, tmp_path):
    ax = plots.curves(compared, log=True, labels={"knn": "$k$-NN", "power_loss_3db": "Outage"})
    assert list(drawn(ax)) == ["$k$-NN", "prior", "oracle (limit)"]
    assert (ax.get_yscale(), ax.get_ylabel()) == ("log", "Outage")
    means = np.mean([result.curves["power_loss_3db"] for result in compared.results["prior"]], axis=0)
    assert drawn(ax)["prior"].get_ydata() == pytest.approx(means)
    tests = np.concatenate([Split().rows(munich, seed)[1] for seed in range(2)])
    lost = munich.power[tests, munich.snr[tests].argmax(axis=1)] < munich.power[tests].max(axis=1) / 2
    assert drawn(ax)["oracle (limit)"].get_ydata()[0] == pytest.approx(lost.mean(), abs=0.002)

    with matplotlib.rc_context({"pdf.fonttype": 3, "savefig.bbox": "tight"}):
        pdf, csv = plots.save(ax, tmp_path / "loss.pdf")
    assert b"/Type3" not in pdf.read_bytes()
    assert b"/FontFile2" in pdf.read_bytes()
    assert width_in(pdf) == pytest.approx(3.5)
    assert pd.read_csv(csv).query("selector == 'prior'")["mean"].to_numpy() == pytest.approx(means)
    assert width_in(plots.save(plots.curves(compared, ax=plots.figure(2)), pdf)[0]) == pytest.approx(7.16)


def test_a_users_own_axes_and_lines_are_used_and_saved(compared, tmp_path):
    left, right = matplotlib.figure.Figure().subplots(1, 2)
    assert plots.curves(compared.results["knn"][0], "rate", ax=left) is left
    right.plot([1, 2], [3, 4], label="=mine")
    table = pd.read_csv(plots.save(left.figure, tmp_path / "both.png")[1])
    assert len(table.query("metric == 'rate'")) == 2 * 8
    assert table.dropna(subset="x")[["series", "x", "y"]].to_numpy().tolist() == [["'=mine", 1, 3], ["'=mine", 2, 4]]


@pytest.mark.parametrize(
    ("values", "places", "ticks", "style"),
    [
        ((10, -5), [-5, 10], ["\N{MINUS SIGN}5", "10"], "-"),
        (((16, 16), (4, 4)), [0, 1], ["4x4", "16x16"], "-"),
        (("b", "a"), None, ["b", "a"], "None"),
    ],
)
def test_against_numbers_shapes_and_categories(compared, values, places, ticks, style):
    results = [compared.results["knn"][0], compared.results["prior"][0]]
    ax = plots.against(dict(zip(values, results, strict=True)), "rate", key="x", n=3)
    line, expected = drawn(ax)["selector"], [result.curves["rate"][2] for result in results]
    assert line.get_ydata() == pytest.approx(expected[::-1] if places else expected)
    assert line.get_xdata() == pytest.approx(places or [0, 1], abs=0.2)
    assert ([tick.get_text() for tick in ax.get_xticklabels()], line.get_linestyle()) == (ticks, style)
    assert "oracle (limit)" in drawn(ax)


def test_ranks_are_shares_of_seeds():
    ax = plots.ranks({"propabs": [Result(scalars={"rank": rank}) for rank in (4, 5, 5, 5)]})
    assert {round(bar.get_center()[0]): bar.get_height() for bar in ax.patches} == {4: 25, 5: 75}


def test_a_study_of_one_setting_is_a_curve():
    study = optuna.create_study(sampler=optuna.samplers.GridSampler({"bin_size": [40.0, 1.0, 5.0]}))
    with pytest.raises(PropabsError, match="no finished trial"):
        plots.study(study, "bin_size")
    study.optimize(lambda trial: abs(trial.suggest_categorical("bin_size", [40.0, 1.0, 5.0]) - 6), 3)
    ax = plots.study(study, "bin_size")
    curve, best = ax.lines
    assert (curve.get_xydata().tolist(), curve.get_linestyle()) == ([[1, 5], [5, 1], [40, 34]], "-")
    assert (best.get_xydata().tolist(), ax.get_xscale(), ax.get_xlabel()) == ([[5, 1]], "log", "Bin size [m]")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: plots.curves(c, "loss"), "metric must be one of"),
        (lambda c: plots.curves([]), "Cannot draw this list"),
        (lambda c: plots.curves(ProPABS()), "Cannot draw this ProPABS"),
        (lambda c: plots.curves(c, ax=[1, 2]), "one Matplotlib Axes"),
        (lambda c: plots.curves(c, labels={"kn": "k"}), "Nothing is called 'kn'"),
        (lambda c: plots.curves(c, labels={"knn": r"$\nope$"}), "mathematics"),
        (lambda c: plots.against({1: c}, "rate", key="x", n=9), "shorter than n=9"),
        (lambda c: plots.against(c, "rate", key="x"), "needs a dict"),
        (lambda c: plots.ranks(c), "has a rank"),
        (lambda c: plots.figure(3), "columns must be one of 1, 2"),
        (lambda c: plots.save(plots.figure(), "figure"), "Cannot tell the format"),
    ],
)
def test_refusals(compared, call, message):
    with pytest.raises(PropabsError, match=message):
        call(compared)


def test_two_keys_at_once_give_a_line_for_each_value_of_the_other(tmp_path):
    grid = [
        series(power / 100 + k / 10, dataset_hash=str(power), data__tx_power_dbm=float(power), model__k=k)
        for power in (20, 0, 10)
        for k in (1, 2)
    ]
    names = {file.name for file in plots.save_key_figures(grid, tmp_path)}
    assert names == {f"top_k_accuracy_vs_{key}.{end}" for key in ("tx_power_dbm", "k") for end in ("png", "pdf", "csv")}
    table = pd.read_csv(tmp_path / "top_k_accuracy_vs_tx_power_dbm.csv").query("selector == 'knn k=2'")
    assert (list(table.tx_power_dbm), list(table["mean"])) == ([0, 10, 20], pytest.approx([0.2, 0.3, 0.4]))
    assert pd.read_csv(tmp_path / "top_k_accuracy_vs_k.csv").selector.nunique() == 3


def test_a_line_joins_only_what_differs_in_its_key():
    def keys(*everything):
        return [(each.key, each.companions) for each in varying_keys(everything)]

    assert not keys(series(model__k=1, data__noise_seed=0), series(model__k=2, data__noise_seed=1))
    assert not keys(series(model__k=1), series(model__k=2, dataset_hash="changed"))
    assert not keys(series(model__k=1), series(model="other", model__k=2))
    one, other = (series(scene__source=name, scene__bs_position=[x, 0]) for x, name in enumerate(("munich", "etoile")))
    assert keys(one, other) == [("scene.source", ("scene.bs_position",))]


def test_datasets_are_named_by_what_differs_and_only_other_differences_warn():
    small, large, changed, evaluated = (
        series(dataset_hash="a", arrays__tx__shape=[4, 4]).params,
        series(dataset_hash="b", arrays__tx__shape=[8, 8]).params,
        series(dataset_hash="c", arrays__tx__shape=[8, 8]).params,
        series(dataset_hash="a").params,
    )
    assert dataset_labels([evaluated, small, large]) == {"a": "tx.shape=4x4", "b": "tx.shape=8x8"}
    assert not unexplained_hashes([evaluated, small, large])
    assert dataset_labels([small, large, changed])["c"] == "tx.shape=8x8 c"
    assert unexplained_hashes([small, large, changed]) == ["b", "c"]
    assert unexplained_hashes([evaluated, large]) == ["a", "b"]


def test_a_run_of_the_oracle_is_drawn_once_and_is_no_rival(compared):
    runs = {name: dict(enumerate(results)) for name, results in compared.results.items()}
    runs["oracle"] = {seed: replace(result.limit, limit=result.limit) for seed, result in runs["knn"].items()}
    everything = [Series({"model": name, "split.kind": "random"}, own, lambda _: []) for name, own in runs.items()]
    found = {section.name: section for section in sections(everything, (), plots.Options())}
    for name in ("power_loss", "power_loss_noise_free", "gap_distribution"):
        assert list(drawn(found[name].figure.axes[0])) == ["knn", "prior", "oracle"]
    assert [row["selector"] for row in found["ranking"].table] == ["knn", "prior"]
    assert found["summary"].table[0]["rate N=1"].is_lead


def test_the_reports_flags(tmp_path):
    everything = [series(k / 10, model__k=k) for k in (1, 2)]
    labels = ["knn k=2=Two, k = 2", "k=Neighbours"]
    files = write_report(everything, tmp_path, "", metrics=["top_k_accuracy_at_1"], labels=labels, columns=1)
    assert list(pd.read_csv(tmp_path / "summary.csv").selector) == ["knn k=1", "Two, k = 2"]
    assert tmp_path / "top_k_accuracy_at_1_vs_k.pdf" in files
    assert {round(width_in(file), 2) for file in files if file.suffix == ".pdf"} == {3.5}
    for flags, message in (
        ({"metrics": ["rate"]}, "no metric 'rate'"),
        ({"labels": ["knn"]}, "OLD=NEW"),
        ({"labels": ["kn=K"]}, "Nothing is called 'kn'"),
    ):
        with pytest.raises(PropabsError, match=message):
            write_report(everything, tmp_path, "", **flags)


def test_scenarios_are_not_joined_and_a_search_is_drawn_at_its_own_probes(munich):
    result = run_experiment(Prior(), munich, protocol=Protocol("search", probes=4))
    params = [{"model": "prior", "data.scenario": n, "dataset_hash": n, "protocol.kind": "search"} for n in "138"]
    (key,) = varying_keys([Series(each, {"0": result}, list) for each in params])
    (panel,) = next(key_figures(key, [], Options()))[2].axes
    assert "at N = 4" in panel.get_ylabel().replace("\n", " ")
    assert {line.get_linestyle() for line in panel.lines} == {"None"}


def test_a_selector_keeps_its_colour_in_any_company():
    names = ["mine", *(file.stem for file in ROOT.glob("conf/model/*.yaml"))]
    alone = [looks([name], [name])[0].line["color"] for name in names]
    assert [look.line["color"] for look in looks(names, names)] == alone
    assert len(set(alone)) == len(names)
