import re
import shutil
from contextlib import chdir
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import cli_ok, cli_refusal, client, mlflow_server, runs

from propabs import Fingerprint, NearestNeighbors, Prior, ProPABS
from propabs.evaluation import Split, run_experiment
from propabs.evaluation._summaries.series import Series
from propabs.report._content import warnings
from propabs.report._lines import main_series
from propabs.report._tables import Lead, paired_table, ranking_table, summary_table
from propabs.run import main


@pytest.fixture(scope="module")
def study(tmp_path_factory, empty_store):
    folder = tmp_path_factory.mktemp("study")
    shutil.copy(empty_store, folder)
    with chdir(folder):
        main(["-m", "model=propabs,fingerprint,nn_brief", "seed=range(3)", "max_beams=16"])
        for change in ("split.train_size=80", "split.position_error=10"):
            for seed in range(2):
                main([change, f"seed={seed}", "max_beams=16"])
    return folder


def lead_over_users(data, one, other, length):
    """SciPy's interval of the difference in normalised rate over three seeds, in which each user is drawn whole."""
    lead, best = np.zeros((2, len(data)))
    for seed in range(3):
        train, test = Split().rows(data, seed)
        best[test] += np.log2(1 + data.snr[test].max(axis=1))
        for sign, model in ((1, one(seed)), (-1, other(seed))):
            lists = model.fit(data.positions[train], data.beams[train]).rank_beams(data.positions[test], length)
            chosen = [pairs[data.power[row, pairs].argmax()] for row, pairs in zip(test, lists, strict=True)]
            lead[test] += sign * np.log2(1 + data.snr[test, chosen])
    tested = lead[best > 0], best[best > 0]
    found = stats.bootstrap(
        tested, lambda a, b, axis: a.sum(axis) / b.sum(axis), paired=True, method="percentile", random_state=0
    )
    return tuple(found.confidence_interval)


def test_report_has_every_figure_and_the_runs_numbers(study, munich):
    with chdir(study):
        cli_ok("report")
    folder = study / "report"
    names = "power_loss rate indicators paired_differences rank_histogram training_size position_error"
    for name in f"{names} gap_distribution coverage codebook best_beam failures components_1".split():
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    page = (folder / "index.html").read_text()
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="(.{5})', page))
    assert "Warning" not in page
    assert page.count("<th>given</th>") == 4
    assert re.search(r"<strong>0\.\d+ \[0\.\d+, 0\.\d+\]</strong>", page)

    ours, theirs = ([run.data.metrics["rate_normalized_at_6"] for run in runs(study)[i : i + 3]] for i in (0, 3))
    rows = pd.read_csv(folder / "paired_differences.csv")
    row = rows.query("selector == 'fingerprint' and metric == 'rate_normalized' and list_length == 6").iloc[0]
    assert row["mean"] == pytest.approx(np.mean(theirs) - np.mean(ours), abs=1e-6)
    expected = lead_over_users(munich, lambda seed: Fingerprint(), lambda seed: ProPABS(random_state=seed), 6)
    assert row.ci_high - row.ci_low > expected[1] - expected[0]  # it also allows for a user who was not seen
    assert (row.ci_low, row.ci_high) == pytest.approx(expected, abs=0.004)
    for pdf in folder.glob("*.pdf"):
        assert b"/Type3" not in pdf.read_bytes()
        assert float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf.read_bytes())[1]) <= 7.16 * 72 + 1e-6
        assert len(pd.read_csv(pdf.with_suffix(".csv")))
    for name in [
        "summary",
        "power_loss",
        "power_loss_noise_free",
        "rate",
        "indicators",
        "training_size",
        "position_error",
    ]:
        table = pd.read_csv(folder / f"{name}.csv")
        assert "oracle (limit)" in set(table.selector)
        table = table[table.selector != "oracle (limit)"]
        assert all(given.startswith("position, labels") for given in table.given)
        shares = table[table.metric.str.match("power_loss|rate_norm|top_k|within")]
        assert 0 <= shares.ci_low.min() < shares.ci_high.max() <= 1
        assert set(shares.interval_over) == {"users"}
    assert set(pd.read_csv(folder / "training_size.csv").train_size) == {80, 1600}
    assert "<td>propabs train_size=80</td>" in page
    few = [run.data.metrics["rate_normalized_at_6"] for run in runs(study)[9:11]]
    points = pd.read_csv(folder / "rate_normalized_vs_train_size.csv").set_index(["selector", "metric", "train_size"])
    assert points["mean"]["propabs", "rate_normalized_at_6", 80] == pytest.approx(np.mean(few))
    logged = client(study).list_artifacts(runs(study, "report")[0].info.run_id)
    assert {file.path for file in logged} == {file.name for file in folder.iterdir()}


def test_only_a_lead_that_the_users_support_is_bold(munich):
    def compare(*models, data=munich, old=False):
        everything = []
        for name, model in zip("abc", models, strict=False):
            results = {str(seed): run_experiment(model, data, seed=seed, max_beams=1) for seed in range(3)}
            results = {seed: replace(result, users=None) if old else result for seed, result in results.items()}
            everything.append(Series({"model": name, "dataset_hash": "0", "split.kind": "random"}, results, list))
        return main_series(everything)

    def bold(table):
        return {(row["selector"], name) for row in table for name, cell in row.items() if isinstance(cell, Lead)}

    def places(main):
        return {row["selector"]: row["place"] for row in ranking_table(main)}

    clear = compare(Prior(), NearestNeighbors())
    assert bold(summary_table(clear)) == {("b", "rate N=1"), ("b", "3 dB loss N=1")}
    assert places(clear) == {"b": 1, "a": 2}
    close = compare(Prior(), NearestNeighbors(num_neighbors=8), NearestNeighbors(num_neighbors=9))
    assert not bold(summary_table(close) + ranking_table(close))
    assert places(close) == {"b": 1, "c": 1, "a": 3}
    for main_, reason in (
        (compare(Prior(), NearestNeighbors(), old=True), "No interval over users can be given for a, b"),
        (compare(Prior(), NearestNeighbors(), data=replace(munich, groups=np.arange(2000) % 3)), "5 test drives"),
    ):
        assert reason in warnings(main_)[0]
        assert not bold(summary_table(main_) + paired_table(main_, ["rate_normalized"]))
        assert not places(main_)


def test_selection_of_runs(study):
    from propabs.tracking._reading import find_runs

    uri, parent = f"sqlite:///{study}/mlflow.db", runs(study, "summary")[1]
    assert [run.data.params["model"] for run in find_runs(uri, [], [parent.info.run_id], "")] == ["fingerprint"] * 3
    assert len(find_runs(uri, ["propabs"], [], "params.seed = '2'")) == 3
    with chdir(study):
        assert "no experiment 'other'" in cli_refusal("report", "-e", "other")
        assert "no run abc" in cli_refusal("report", "abc")
        assert "--filter is not valid" in cli_refusal("report", "--filter", "seed is 2")
        assert "No finished run" in cli_refusal("report", "--filter", "params.seed = '9'")


def test_other_datasets_are_named_and_not_paired_and_names_stay_text(workdir):
    main(["model=prior", "model.name='=<script>$x^$'", "max_beams=2"])
    main(["model=prior", "data.noise_seed=1", "max_beams=2"])
    assert "different dataset hashes" not in cli_ok("report", "--log", "--label", "noise_seed=1=Again").stderr
    page = (workdir / "report/index.html").read_text()
    assert "<h2>Maps of noise_seed=0</h2>" in page
    assert "<h2>Maps of Again</h2>" in page
    assert {file.stem for file in workdir.glob("report/coverage*")} == {f"coverage_noise_seed_{n}" for n in (0, 1)}
    assert re.findall("<caption>(.*?)</caption>", page)[:2] == ["noise_seed=0", "Again"]
    assert r"=$<$script$>$\$x\^{}\$ &" in (workdir / "report/summary.tex").read_text()
    assert "<script>" not in page
    assert pd.read_csv("report/summary.csv").selector[0].startswith("'=")
    assert not (workdir / "report/paired_differences.csv").exists()


def test_bare_mlflow_ui_lists_the_runs_and_overlays_their_curves(study):
    from playwright.sync_api import expect, sync_playwright

    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("no Chromium on PATH")
    only_loopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    with mlflow_server(cwd=study, command="ui") as (url, _), sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser, args=[only_loopback]).new_page()
        page.set_viewport_size({"width": 1500, "height": 1000})
        page.set_default_timeout(120_000)
        expect.set_options(timeout=60_000)
        page.goto(f"{url}/#/experiments/1/runs")
        for name in ("propabs", "fingerprint", "nn_brief"):
            expect(page.get_by_role("link", name=name, exact=True).last).to_be_visible()
        expect(page.get_by_text("munich (").first).to_be_visible()
        page.goto(f"{url}/#/experiments/1/runs?compareRunsMode=CHART&searchFilter=tags.propabs.kind%3D'summary'")
        page.get_by_placeholder("Search metric charts").fill("^rate_normalized$")
        for name in ("propabs", "fingerprint", "nn_brief"):
            expect(page.get_by_text(f"{name} (rate_normalized)")).to_be_attached()
        expect(page.locator(".scatterlayer")).to_have_count(1)
        expect(page.locator(".scatterlayer .point")).to_have_count(3 * 16)
