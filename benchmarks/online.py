"""SmoothProPABS on streams of users: the tables of docs/online.md."""

from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from sklearn.base import clone

from propabs import OnlineSelector, SmoothProPABS
from propabs._types import Arrays, FloatArray, IntArray
from propabs.datasets import BeamDataset, read_deepsense, simulate
from propabs.evaluation import (
    Estimate,
    Experiment,
    Probes,
    Schedule,
    Stream,
    Sums,
    Truth,
    bootstrap,
    paired_bootstrap,
    stream_scores,
)
from propabs.plots import Rows
from propabs.report import Lead

_SEEDS = 5
_SCENARIOS = (1, 3, 5, 6, 8)


def user_scores(dataset: BeamDataset, rows: slice, lists: IntArray) -> Arrays:
    return stream_scores(Probes.of(lists), Truth.of(dataset.beams, dataset.power, dataset.snr)[rows])


def difference_cell(difference: Estimate, digits: int = 2) -> str:
    """Bold where its interval leaves out 0."""
    text = difference.signed_text(digits, ends=False)
    return Lead(text) if difference.low > 0 or difference.high < 0 else text


def _fit(model: SmoothProPABS, users: BeamDataset, start: int, stop: int, batch: int = 2000) -> SmoothProPABS:
    for rows in (slice(first, min(first + batch, stop)) for first in range(start, stop, batch)):
        model.partial_fit(users.positions[rows], users.beams[rows], users.power[rows])
    return model


def _from_sweeps(seed: int) -> dict[str, FloatArray]:
    """The last 400 users, new to every model: who they are, their rate with 3 pairs, their best, any 3 dB loss."""
    munich = simulate()
    blank = SmoothProPABS(bs_position=munich.bs_position, random_state=seed)
    still, turned = Stream().arrivals(munich, seed), Stream(warm_start=1000, change="turn").arrivals(munich, seed)
    forgetful = clone(blank).set_params(half_life=200)

    def rates(model: SmoothProPABS, users: BeamDataset) -> FloatArray:
        scores = user_scores(users, slice(1600, None), model.rank_beams(users.positions[1600:], 3))
        return np.array(
            [users.positions[1600:, 0], scores["rate"], scores["rate"] + scores["regret"], scores["power_loss_3db"]]
        )

    return {
        "No change: the stream, in batches of 20": rates(_fit(clone(blank), still, 0, 1600, 20), still),
        "No change: one fit on all 1,600 samples": rates(_fit(clone(blank), still, 0, 1600), still),
        "After a turn of 30°: the model frozen before it": rates(_fit(forgetful, turned, 0, 1000), turned),
        "After the turn: the stream, 600 samples on, with half_life=200": rates(
            _fit(forgetful, turned, 1000, 1600, 20), turned
        ),
        "After the turn: a new fit on those 600": rates(_fit(clone(blank), turned, 1000, 1600), turned),
    }


def _probed_lists(users: BeamDataset, k: int) -> IntArray:
    selector, lists = OnlineSelector(num_beams=users.num_beams, bs_position=users.bs_position, random_state=0), []
    for position, power in zip(users.positions, users.power, strict=True):
        lists.append(selector.suggest(position, k))
        selector.observe(position, lists[-1], power[lists[-1]])
    return np.array(lists)


def _from_probes(dataset: BeamDataset, k: int) -> dict[str, str]:
    """From nothing. A user's regret is lost rate [bit/s/Hz] or, on measured data, the gap [dB]."""
    users = dataset if dataset.groups is not None else Stream().arrivals(dataset, 0)
    units = np.arange(len(users)) if users.groups is None else users.groups

    def regret(lists: IntArray) -> Sums:
        return Sums.of(units, user_scores(users, slice(None), lists)["regret"])

    ours = regret(_probed_lists(users, k))
    stream = Stream(feedback="probes", probes=k)
    schedule = Schedule(stream, Experiment(stream=stream).procedure(users), users, None, 0)
    rival = regret(schedule.best_bandit(Truth.of(users.beams, users.power, users.snr))[1].pairs)
    cells = {"OnlineSelector": bootstrap(ours).text(2), "ucb": bootstrap(rival).text(2)}
    difference = difference_cell(paired_bootstrap(ours, rival))
    return {"Regret": dataset.name, "Probes": str(k), **cells, "Paired difference": difference}


def tables(folder: Path) -> dict[str, Rows]:
    seeds = Parallel(-1, verbose=10)(delayed(_from_sweeps)(seed) for seed in range(_SEEDS))
    rows = []
    for case in seeds[0]:
        *of_rate, lost = np.hstack([seed[case] for seed in seeds])
        share = bootstrap(Sums.of(*of_rate), (0, 1)).text()
        rows.append({"Model": case, "Rate N=3": share, "3 dB loss N=3": f"{lost.mean():.0%}"})
    streams = [(simulate(), 8), *((read_deepsense(folder / "deepsense", scenario), 3) for scenario in _SCENARIOS)]
    return {
        "online-sweeps": rows,
        "online-probes": Parallel(-1, verbose=10)(delayed(_from_probes)(*s) for s in streams),
    }
