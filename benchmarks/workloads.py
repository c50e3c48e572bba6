"""What `benchmarks.speed` times. Each runs in a process of its own, so that the peak memory is its own too."""

import copy
import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
import urllib.request
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.timing import medians, seconds
from propabs import Fingerprint, NeuralNet, OnlineSelector, ProPABS, SmoothProPABS, WideNet
from propabs._programs import compose
from propabs._types import FloatArray, IntArray
from propabs.datasets import BeamDataset, simulate
from propabs.models import export_c
from propabs.radio import Blockers, Link
from propabs.raytracing import Routes, get_traces

_TRAIN = slice(1600)


def _model(name: str, munich: BeamDataset) -> Any:
    if name == "propabs_smooth":
        return SmoothProPABS(bs_position=munich.bs_position, random_state=0)
    return {"propabs": ProPABS, "fingerprint": Fingerprint}[name](random_state=0)


def _crowd(munich: BeamDataset, count: int) -> tuple[FloatArray, IntArray]:
    """Munich's users again and again, each moved by a few metres: their positions, and whom they copy."""
    rng = np.random.default_rng(0)
    rows = rng.integers(len(munich), size=count)
    return munich.positions[rows, :2] + rng.normal(0, 3, (count, 2)), rows


def _lister(name: str, munich: BeamDataset) -> Callable[[FloatArray], IntArray]:
    positions, beams = munich.positions[_TRAIN, :2], munich.beams[_TRAIN]
    if name != "sklearn":
        model = _model(name, munich).fit(positions, beams, munich.power[_TRAIN])
        return lambda points: model.rank_beams(points, 8)
    from sklearn.neighbors import KNeighborsClassifier

    peer = KNeighborsClassifier(40, weights="distance").fit(positions, beams)

    def part(points: FloatArray) -> IntArray:
        votes = -peer.predict_proba(points)
        top = np.argpartition(votes, 8, axis=1)[:, :8]
        return peer.classes_[np.take_along_axis(top, np.take_along_axis(votes, top, axis=1).argsort(axis=1), axis=1)]

    def lists(points: FloatArray) -> IntArray:
        peer.n_jobs = -1 if len(points) > 1 else None  # whichever is faster
        return np.vstack([part(points[start : start + 20_000]) for start in range(0, len(points), 20_000)])

    return lists


def fit(munich: BeamDataset) -> list[float]:
    from stepmix import StepMix

    warnings.simplefilter("ignore")  # StepMix is told to run past convergence, and warns of it
    positions, beams = munich.positions[_TRAIN], munich.beams[_TRAIN]
    bins = np.floor(positions[:, :2] / 5).astype(int)
    table = np.column_stack([bins - bins.min(axis=0), *np.divmod(beams, 4)])
    peer = StepMix(30, measurement="categorical", max_iter=100, abs_tol=0, rel_tol=0, progress_bar=0, random_state=0)
    ours, theirs = medians(
        lambda: [ProPABS(random_state=seed).fit(positions, beams) for seed in range(20)],
        lambda: peer.fit(table),
        repeats=5,
    )
    return [ours / 20, theirs]


def smooth_fit(munich: BeamDataset) -> list[float]:
    data = munich.positions[_TRAIN], munich.beams[_TRAIN], munich.power[_TRAIN]

    def fits(model: Any) -> Callable[[], Any]:
        return lambda: [model.set_params(random_state=seed).fit(*data) for seed in range(3)]

    return [total / 3 for total in medians(fits(_model("propabs_smooth", munich)), fits(NeuralNet()), repeats=2)]


def _handsets() -> BeamDataset:
    from propabs._programs import compose  # Hydra would add to every other workload's memory

    return compose(["arrays=handset"]).load()


def handset_fit(_: BeamDataset) -> list[float]:
    data = _handsets()

    def fits(kind: type) -> Callable[[], Any]:
        models = [kind(**data.beam_pairs.arguments(), random_state=seed) for seed in range(2)]
        return lambda: [data.users[_TRAIN].hand_to(m.fit, data.beams[_TRAIN], data.power[_TRAIN]) for m in models]

    return [total / 2 for total in medians(fits(SmoothProPABS), fits(WideNet), repeats=2)]


def handset_users(_: BeamDataset, count: str) -> list[float]:
    """A fit on four fifths of the users and lists for the rest; and the size of their powers [MB]."""
    data = _handsets()
    positions, rows = _crowd(data, int(count))
    users = replace(data.users[rows], positions=np.column_stack([positions, data.positions[rows, 2:]]))
    beams, power, train = data.beams[rows], data.power[rows], int(count) * 4 // 5

    def work() -> None:
        model = SmoothProPABS(**data.beam_pairs.arguments(), random_state=0)
        users[:train].hand_to(model.fit, beams[:train], power[:train])
        users[train:].hand_to(model.rank_beams, 8)

    return [*medians(work, repeats=3), power.nbytes / 1e6]


def iteration(munich: BeamDataset) -> list[float]:
    """One iteration at the full rank, on 10^6 and on 10^5 samples: the 20 that a fit of 21 has more than one of 1."""
    warnings.simplefilter("ignore")
    positions, rows = _crowd(munich, 10**6)
    beams = munich.beams[rows]

    def fits(count: int, iterations: int) -> Callable[[], Any]:
        return lambda: ProPABS(max_iter=iterations, tol=0, random_state=0).fit(positions[:count], beams[:count])

    times = medians(*(fits(count, iterations) for count in (10**6, 10**5) for iterations in (21, 1)), repeats=5)
    return [(times[0] - times[1]) / 20, (times[2] - times[3]) / 20]


def many_lists(munich: BeamDataset, name: str) -> list[float]:
    lists, positions = _lister(name, munich), _crowd(munich, 10**6)[0]
    lists(positions[:50_000])
    return [float(np.median([seconds(lambda: lists(positions)) for _ in range(3)]))]


def one_list(munich: BeamDataset, name: str) -> list[float]:
    positions = _crowd(munich, 500)[0][:, None]
    works = [lambda lists=_lister(each, munich): list(map(lists, positions)) for each in (name, "sklearn")]  # noqa: B008
    return [total / len(positions) for total in medians(*works, repeats=7)]


def _search(model: Any, positions: FloatArray, power: FloatArray, rows: IntArray, rounds: int) -> FloatArray:
    """The readings after some rounds of one probe, for users whose powers are those `rows`."""
    measured = np.full((len(rows), power.shape[1]), np.nan, np.float32)
    for _ in range(rounds):
        pairs = model.next_beams(positions, 1, measured=measured)[:, 0]
        measured[np.arange(len(rows)), pairs] = power[rows, pairs]
    return measured


def _searcher(munich: BeamDataset) -> Any:
    return _model("propabs_smooth", munich).fit(
        munich.positions[_TRAIN, :2], munich.beams[_TRAIN], munich.power[_TRAIN]
    )


def next_probe(munich: BeamDataset, arrays: str, *flags: str) -> list[float]:
    """After one to three probes: the peer's time; ours in Python; and in C, the mean and the 99th percentile.

    The peer finds the neighbours and no more.
    """
    from sklearn.neighbors import NearestNeighbors

    data = munich if arrays == "paper" else compose([f"arrays={arrays}"]).load()
    model = SmoothProPABS(**data.beam_pairs.arguments(), random_state=0)
    data.users[_TRAIN].hand_to(model.fit, data.beams[_TRAIN], data.power[_TRAIN])
    known, power = data.users[_TRAIN.stop :], data.power[_TRAIN.stop :]
    measured, users, records = np.full(power.shape, np.nan), [], []
    for probes in (1, 2, 3):
        chosen = np.arange(len(power)), replace(known, measured=measured).hand_to(model.next_beams, 1)[:, 0]
        measured[chosen] = power[chosen]
        users += [replace(known, measured=measured.copy())[row : row + 1] for row in range(len(known))]
        pairs = np.pad(np.nonzero(measured >= 0)[1].reshape(-1, probes), ((0, 0), (0, 4 - probes)))
        pose = np.full((len(known), 3), np.nan) if known.orientation_deg is None else known.orientation_deg
        ones, read_db = np.ones(len(known)), 10 * np.log10(np.take_along_axis(power, pairs, axis=1))
        records.append(np.column_stack([known.positions, pose, probes * ones, pairs, read_db, ones]))
    peer, in_c = NearestNeighbors(n_neighbors=40).fit(data.positions[_TRAIN, :2]), []
    with tempfile.TemporaryDirectory() as name, chdir(name):
        export_c(model, Path())
        np.vstack(records).astype(np.float32).tofile("users.bin")
        timer = Path(__file__).with_name("next_probe.c")
        subprocess.run(["cc", "-std=c99", *flags, "-I.", timer, "propabs.c", "-lm"], check=True)
        *times, _ = medians(
            lambda: [peer.kneighbors(user.positions[:, :2]) for user in users],
            lambda: [
                model.next_beams(user.positions, 1, orientation_deg=user.orientation_deg, measured=user.measured)
                for user in users
            ],
            lambda: in_c.append(
                np.array(subprocess.check_output(["./a.out", "model.bin", "users.bin"]).split(), float)
            ),
            repeats=5,
        )
        size = Path("model.bin").stat().st_size
    spread = np.median([(each.mean(), np.quantile(each, 0.99)) for each in in_c], axis=0)
    return [*(total / len(users) for total in times), *spread.tolist(), size]


def blockers(_: BeamDataset) -> list[float]:
    """Walks without blockers, with them, and with ten times the steps; then users who stand, without and with."""
    (walks,), street = get_traces(routes=Routes()), Link(blockers=Blockers())
    works = [
        (walks, Link()),
        (walks, street),
        (walks, Link(blockers=Blockers(step=0.1))),
        (None, Link()),
        (None, street),
    ]
    return medians(*(partial(simulate, *each) for each in works), repeats=5)


def clients(munich: BeamDataset, count: str, duration: str) -> list[float]:
    """Requests of all kinds to `propabs serve`: how many there were, and how many got another answer than alone."""
    with tempfile.TemporaryDirectory() as folder:
        _searcher(munich).calibrate(munich.positions[1600:, :2], munich.power[1600:]).save(f"{folder}/model.npz")
        command = sys.executable, "-m", "propabs.cli", "serve", f"{folder}/model.npz", "--port", "0"
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                assert server.stdout
                return _crowded(server.stdout.readline().split()[3].rstrip("."), munich, int(count), float(duration))
            finally:
                server.terminate()


def _crowded(url: str, munich: BeamDataset, count: int, duration: float) -> list[float]:
    options = {"k": 3, "probabilities": True}, {"next": True, "power": True}, {"track": True}, {"guaranteed": True}
    bodies = []
    for row, params in zip(range(1600, 1700), itertools.cycle(options)):
        user = dict(zip("xy", munich.positions[row].tolist(), strict=False))
        user |= {"probed": [7], "probed_power": [float(munich.power[row, 7])]} if "next" in params else {}
        bodies.append(json.dumps({"dataframe_records": [user], "params": params}).encode())

    def ask(body: bytes) -> bytes:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(urllib.request.Request(url, body, {"Content-Type": "application/json"})) as answer:
            return answer.read()

    def client(number: int) -> list[bool]:
        turns = itertools.takewhile(lambda _: time.monotonic() < end, itertools.count(number))
        return [ask(bodies[turn % len(bodies)]) != alone[turn % len(bodies)] for turn in turns]

    alone = [ask(body) for body in bodies]
    end = time.monotonic() + duration
    with ThreadPoolExecutor(count) as pool:  # an error in any of them ends the benchmark
        differs = [each for own in pool.map(client, range(count)) for each in own]
    return [len(differs), sum(differs)]


def many_searches(munich: BeamDataset, count: str) -> list[float]:
    model, (positions, rows) = _searcher(munich), _crowd(munich, int(count))
    return medians(lambda: _search(model, positions, munich.power, rows, 4), repeats=3)


def update(munich: BeamDataset, name: str) -> list[float]:
    """A batch of 20 after streams of 100,000 and of 1,000 samples."""
    positions, rows = _crowd(munich, 102_000)

    def feed(model: Any, start: int, stop: int, batch: int) -> Any:
        for part in (slice(first, first + batch) for first in range(start, stop, batch)):
            model.partial_fit(positions[part], munich.beams[rows[part]], munich.power[rows[part]])
        return model

    def further(count: int) -> Callable[[], Any]:
        model = feed(feed(_model(name, munich), 0, 1000, 20), 1000, count, 1000)
        copies, turn = [copy.deepcopy(model) for _ in range(6)], iter(range(6))
        return lambda: feed(copies[next(turn)], 100_000, 100_400, 20)

    return [total / 20 for total in medians(further(100_000), further(1000), repeats=5)]


def new_trace(_: BeamDataset, users: str, path: str) -> list[float]:
    """Wall and CPU time of a Munich trace, from importing Sionna to the saved file."""
    from propabs.raytracing import Scene, cached_trace

    os.environ["PROPABS_CACHE"], cpu = f"{path}.cache", time.process_time()
    return [seconds(lambda: cached_trace(Scene(num_users=int(users))).save(path)), time.process_time() - cpu]


def sionna_trace(_: BeamDataset, path: str) -> list[float]:
    """Sionna's wall and CPU time at ten receivers a call, scaled up from 100 of the trace's users.

    Then, for the trace and for those calls, the share of the 100 within 0.5 dB of one receiver a call.
    """
    from propabs.raytracing import Scene, load_trace, open_tracer, trace_from_sionna

    tracer, ours = open_tracer(Scene(), ""), load_trace(path)
    from sionna.rt import PathSolver

    solver, users, theirs = PathSolver(deterministic=True), ours.positions[:100], []

    def sionna(receivers: FloatArray) -> FloatArray:
        tracer.place_users(receivers)
        found = solver(tracer.scene, samples_per_src=tracer.settings.num_rays, **tracer.physics())
        return trace_from_sionna(tracer.scene, found).paths.path_gain()

    sionna(ours.positions[-10:])  # Dr.Jit compiles on first use
    cpu = time.process_time()
    times = seconds(lambda: theirs.extend(map(sionna, np.split(users, 10)))), time.process_time() - cpu
    alone = np.concatenate([sionna(user[None]) for user in users])
    with np.errstate(divide="ignore"):
        errors_db = 10 * np.log10([ours.paths.path_gain()[:100], np.concatenate(theirs)] / alone)
    return [*(each * len(ours.positions) / 100 for each in times), *(np.abs(errors_db) <= 0.5).mean(axis=1)]


def online_users(munich: BeamDataset, count: str) -> list[float]:
    """The mean time for a user, corrections included, in the first and the last tenth. None was fitted on."""
    model = _model("propabs_smooth", munich).fit(munich.positions[:1000], munich.beams[:1000], munich.power[:1000])
    online, times = OnlineSelector(model), []
    for row in np.random.default_rng(0).integers(1000, len(munich), int(count) + 1):
        start, pairs = time.perf_counter(), online.suggest(munich.positions[row], 3)
        online.observe(munich.positions[row], pairs, munich.power[row, pairs])
        times.append(time.perf_counter() - start)
    return [float(tenth.mean()) for tenth in np.array_split(times[1:], 10)[::9]]


def write_table(munich: BeamDataset, path: str, count: str) -> list[float]:
    positions, rows = _crowd(munich, int(count))
    np.savetxt(path, np.column_stack([positions, munich.beams[rows]]), "%.2f,%.2f,%d", header="x,y,beam", comments="")
    return []


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](simulate(), *sys.argv[2:])))
