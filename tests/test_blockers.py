"""People and vehicles in the way: the simulation, the scores on routes, and the selector's answer."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import fresnel
from support import cli_ok, cli_refusal, runs

from propabs import BeamTracker, OnlineSelector, PropabsError, SmoothProPABS
from propabs._programs import compose
from propabs._records import Beams
from propabs.datasets import simulate
from propabs.evaluation import Experiment, Probes, Protocol, run_experiment
from propabs.evaluation._on_routes import route_scores
from propabs.evaluation._scores import Truth
from propabs.models._smooth import constants
from propabs.models._smooth.probes.prober import Prober
from propabs.models._smooth.probes.rehearsal import only
from propabs.models._smooth.today import watch
from propabs.radio import Blockers, Crowd, Link, Paths
from propabs.radio._screens import screen_loss_db
from propabs.raytracing import Routes, get_traces
from propabs.run import main

WAVELENGTH = 3e8 / 28e9
STRONGEST = Blockers(None, None, strongest_db=20)


def test_one_edge_against_fresnels_integral():
    near, far, v = 3.0, 47.0, np.linspace(-3, 6, 91)
    cover = v * np.sqrt(WAVELENGTH * near * far / 2 / (near + far))
    sine, cosine = fresnel(v)
    exact = -10 * np.log10(((0.5 - cosine) ** 2 + (0.5 - sine) ** 2) / 2)
    own = screen_loss_db(near + 0 * v, 5e3 - cover, 0 * v, near + far + 0 * v, 1e4, (-1e4, 1e4), WAVELENGTH)
    assert own[30] == pytest.approx(6.02, abs=0.02)  # half of the field, where the edge touches the ray
    assert np.abs(own - exact)[v >= 0].max() < 1.2
    assert np.abs(own - exact).max() < 3.1  # it lacks the ripples before the edge


@pytest.mark.parametrize(("width", "height", "ahead", "more_db"), [(0.5, 1.8, 2, 2), (6, 3, 8, 5)])
def test_a_screen_against_a_metal_sheet_in_sionna(tmp_path, width, height, ahead, more_db):
    from propabs.raytracing._backend import check_backend

    check_backend()
    from sionna import rt

    corners = [(-width / 2, -height), (width / 2, -height), (width / 2, height), (-width / 2, height)]
    (tmp_path / "sheet.obj").write_text("".join(f"v {ahead} {y} {z}\n" for y, z in corners) + "f 1 2 3\nf 1 3 4\n")
    (tmp_path / "scene.xml").write_text(
        '<scene version="2.1.0"><bsdf type="itu-radio-material" id="m"><string name="type" value="metal"/></bsdf>'
        '<shape type="obj" id="s"><string name="filename" value="sheet.obj"/><ref id="m" name="bsdf"/></shape></scene>'
    )
    scene, sides = rt.load_scene(str(tmp_path / "scene.xml")), np.linspace(0.01, width, 40)
    scene.frequency = 28e9
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("mast", [60.0, 0, 1.5]))
    for number, side in enumerate(sides.tolist()):
        scene.add(rt.Receiver(f"user{number}", [0, side, 1.5]))
    edges = {"diffraction": True, "edge_diffraction": True, "specular_reflection": False, "refraction": False}
    gains = rt.PathSolver()(scene, max_depth=1, **edges).cir(normalize_delays=False, out_type="numpy")[0]
    length, aside = np.hypot(60, sides), sides * (1 - ahead / 60)
    theirs = -20 * np.log10(np.abs(gains.reshape(40, -1).sum(axis=1)) * 4 * np.pi * length / WAVELENGTH)
    own = screen_loss_db(ahead + 0 * sides, aside, 0 * sides, length, width, (-height - 1.5, height - 1.5), WAVELENGTH)
    assert np.median((theirs - own)[aside < width / 2]) == pytest.approx(more_db, abs=0.5)  # as docs/blockers.md says
    assert np.median(np.abs(theirs - own)[aside > width / 2]) < 1


def test_a_crowd_shadows_as_often_as_its_density_says():
    """Screens lie in the ray as a Poisson process, over the reach for a level ray and none for a steep one."""
    count, crowd = 4000, Crowd(0.05, 2.0, 50.0, 1.0, 10.0)
    ones = np.ones((count, 1))
    level = Paths(ones + 0j, 1e-6 * ones, ones, ones, np.pi / 2 * ones, np.linspace(-3, 3, count)[:, None])
    arguments = np.zeros((count, 3)), np.zeros(count), np.arange(count), 1e12
    loss = Blockers(crowd, None).losses_db([level], *arguments)[0]
    assert np.mean(loss > 6) == pytest.approx(1 - np.exp(-0.05 * 2 * (10 - 1.25)), abs=0.03)  # none comes nearer
    steep = replace(level, theta_r=0.3 * ones)
    assert np.mean(Blockers(replace(crowd, height=1.8), None).losses_db([steep], *arguments) > 6) == 0


def test_fades_run_on_along_a_route_and_the_traced_steps_stay():
    (walks,) = get_traces(routes=Routes())
    coarse, fine = (simulate(walks, Link(noisy=False, blockers=Blockers(step=step))) for step in (None, 0.1))
    on_a_second = np.isclose(fine.times, np.rint(fine.times))
    np.testing.assert_allclose(fine.blocked_db[on_a_second], coarse.blocked_db, atol=0.05)
    np.testing.assert_allclose(fine.power[on_a_second].max(axis=1), coarse.power.max(axis=1), rtol=0.02)
    memory = [np.corrcoef(loss[1:], loss[:-1])[0, 1] for loss in (x.blocked_db.sum(axis=1) for x in (fine, coarse))]
    assert memory[0] > 0.7 > memory[1]


def test_training_may_be_clear_and_clear_data_keeps_its_hash(munich):
    data = simulate(link=Link(blockers=replace(STRONGEST, in_training=0)))
    assert munich.hash.startswith("e25cb9e3") and data.hash != munich.hash
    assert np.array_equal(data.training_power, munich.power)
    assert 10 < np.median(10 * np.log10(munich.snr.max(axis=1) / data.snr.max(axis=1))) <= 20.01
    models = [SmoothProPABS(starts=1, random_state=0) for _ in range(2)]
    rates = [
        run_experiment(*each, max_beams=1).curves["rate_normalized"][0]
        for each in zip(models, (munich, data), strict=True)
    ]
    assert np.array_equal(*(model.predict(munich.positions) for model in models)) and rates[1] < rates[0] - 0.05


@pytest.mark.parametrize("others", [["experiment=urban"], ["data=wideband", "arrays=small"]])
def test_it_combines_with_handsets_masts_and_wide_bands(others):
    clear, street = (compose([*others, *more]).load() for more in ([], ["blockers=street"]))
    lost, blocked = 10 * np.log10(clear.snr.max(axis=1) / street.snr.max(axis=1)), street.blocked_db.sum(axis=1)
    assert np.median(lost[blocked < 1]) < 1 and np.median(lost[blocked > 15]) > 4
    assert np.array_equal(clear.orientation_deg, street.orientation_deg)


def test_settings_that_cannot_hold_are_refused(workdir):
    assert "routes=walk" in cli_refusal("fit", "blockers=street", "blockers.step=0.02")
    assert "For 20 ms write 0.02" in cli_refusal("fit", "routes=walk", "blockers=street", "blockers.step=20")
    with pytest.raises(PropabsError, match="for each square metre"):
        Crowd(300, 0.5, 1.8, 1.4, 6)


def test_scores_on_routes_by_hand():
    power, routes = np.tile([1, 0.5, 0.01, 0.01], (7, 1)), np.array([0, 0, 0, 0, 1, 1, 1])
    served = np.array([[0], [2], [3], [1], [2], [0], [0]])
    truth, two_cells = Truth.of(np.zeros(7, int), power, None), Beams(4, 1, ((0, 0), (9, 9)))
    scores, lengths = route_scores(Probes.of(served, power), truth, routes, two_cells)
    assert scores["outage"].tolist() == [0, 1, 1, 0, 1, 0, 0] and lengths == {"recovery_steps": 1.5}
    assert scores["beam_switches"].tolist() == [0, 1, 1, 1, 0, 1, 0]
    assert scores["cell_switches"].tolist() == [0, 1, 0, 1, 0, 1, 0]


def test_a_run_logs_them_a_report_draws_one_user_and_a_stream_meets_blockers(workdir):
    street = ["routes=walk", "blockers=street", "arrays=small", "model=fingerprint"]
    main([*street, "protocol=track", "protocol.probes=2"])
    assert {"outage", "recovery_steps", "beam_switches"} <= set(runs(workdir)[0].data.metrics)
    cli_ok("report")
    assert "served_db" in (workdir / "report/route.csv").read_text()
    main([*street[1:], "blockers.in_training=0", "stream=static", "stream.users=100", "stream.warm_start=200"])
    assert len(runs(workdir)) == 2


@pytest.fixture(scope="module")
def blocked():
    return simulate(link=Link(blockers=replace(STRONGEST, in_training=0)))


def fitted(munich):
    model = SmoothProPABS(bs_position=munich.bs_position, random_state=0)
    return model.fit(munich.positions[:1200], munich.beams[:1200], munich.power[:1200])


@pytest.mark.parametrize(
    ("name", "value", "cost"), [("BLOCKED_SWEEPS", 0, 0.01), ("MARGIN_DB", 0.0, 0.001), ("CAUTION", 1, 0.001)]
)
def test_each_mechanism_helps_a_search_to_the_other_path(blocked, monkeypatch, name, value, cost):
    def rate():
        model, rows = SmoothProPABS(bs_position=blocked.bs_position, random_state=0), np.arange(2000)
        result = Experiment(protocol=Protocol("search", 4)).run(model, blocked, 0, (rows[:1200], rows[1200:]))
        return result.curves["rate_normalized"][-1]

    whole = rate()
    monkeypatch.setattr(constants, name, value)
    assert 0.92 < whole > rate() + cost


def test_a_tracker_leaves_a_blocked_path_and_returns(munich, blocked):
    model, gaps = fitted(munich), []
    for row in range(1200, 1260):
        tracker = BeamTracker(model)
        for data in [munich] * 3 + [blocked] * 4 + [munich] * 2:
            pairs = tracker.suggest(data.positions[row], 3)
            tracker.observe(data.positions[row], pairs, data.power[row, pairs])
            listed = model.rank_beams(data.positions[[row]], 3)[0]
            gaps.append(
                [10 * np.log10(data.power[row].max() / data.power[row, each].max()) for each in (pairs, listed)]
            )
    tracked, listed = np.mean(np.reshape(gaps, (60, 9, 2)), axis=0).T
    assert tracked[6] < listed[6] - 0.7 and tracked[8] < listed[8] + 0.3


def test_passing_blockers_ring_no_alarm_and_change_nothing(munich, blocked, monkeypatch):
    model, rng = fitted(munich), np.random.default_rng(0)
    users = [(row, blocked if rng.random() < 0.25 else munich) for row in range(1200, 1500)]
    users[100:100] = [(1700, blocked)] * 25  # one user stands behind a bus

    def served():
        online = OnlineSelector(model)
        for row, data in users:
            pairs = online.suggest(data.positions[row], 3)
            online.observe(data.positions[row], pairs, data.power[row, pairs])
            if online.stale:
                break
        return online

    online = served()
    assert not online.stale
    assert np.array_equal(*(each.predict_proba(munich.positions[:50]) for each in (online.model_, model)))
    monkeypatch.setattr(watch, "was_passing", lambda *_: False)
    assert served().stale


def test_the_compiled_call_with_a_pose_gives_what_the_stages_give():
    data = compose(["arrays=handset"]).load()
    model = SmoothProPABS(**data.beam_pairs.arguments(), starts=1, random_state=0)
    data.users[:300].hand_to(model.fit, data.beams[:300], data.power[:300])
    users, prober = data.users[300:340], model._belief.prober
    users = replace(users, measured=only(data.power[300:340], users.hand_to(model.rank_beams, 2)))
    np.testing.assert_allclose(prober.probabilities(users, 3.0), Prober.probabilities(prober, users, 3.0), atol=1e-4)
