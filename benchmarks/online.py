"""SmoothProPABS on streams of users: the tables of docs/online.md.

    python -m benchmarks.online [FOLDER]

FOLDER holds deepsense/; without it the measured drives are left out.
"""

import sys
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from sklearn.base import clone

from benchmarks.scores import user_scores
from benchmarks.tasks import DEEPSENSE
from propabs import OnlineSelector, SmoothProPABS
from propabs._progress import print_table
from propabs._types import FloatArray, IntArray
from propabs.datasets import BeamDataset, read_deepsense, simulate
from propabs.evaluation import Experiment, Schedule, Stream, Sums, Truth, bootstrap, paired_bootstrap

_SEEDS = 5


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
        "no change: the stream": rates(_fit(clone(blank), still, 0, 1600, 20), still),
        "no change: the batch fit": rates(_fit(clone(blank), still, 0, 1600), still),
        "turn: the frozen model": rates(_fit(forgetful, turned, 0, 1000), turned),
        "turn: the stream": rates(_fit(forgetful, turned, 1000, 1600, 20), turned),
        "turn: a fit on the 600 new": rates(_fit(clone(blank), turned, 1000, 1600), turned),
    }


def probed_lists(users: BeamDataset, k: int, seed: int = 0, count: int | None = None) -> IntArray:
    selector, lists = OnlineSelector(num_beams=users.num_beams, bs_position=users.bs_position, random_state=seed), []
    for position, power in zip(users.positions[:count], users.power[:count], strict=True):
        lists.append(selector.suggest(position, k))
        selector.observe(position, lists[-1], power[lists[-1]])
    return np.array(lists)


def _from_probes(dataset: BeamDataset, k: int) -> dict[str, str]:
    """From nothing. A user's regret is lost rate [bit/s/Hz] or, on measured data, the gap [dB]."""
    users = dataset if dataset.groups is not None else Stream().arrivals(dataset, 0)
    units = np.arange(len(users)) if users.groups is None else users.groups

    def regret(lists: IntArray) -> Sums:
        return Sums.of(units, user_scores(users, slice(None), lists)["regret"])

    ours = regret(probed_lists(users, k))
    stream = Stream(feedback="probes", probes=k)
    schedule = Schedule(stream, Experiment(stream=stream).procedure(users), users, None, 0)
    rival = regret(schedule.best_bandit(Truth.of(users.beams, users.power, users.snr))[1].pairs)
    cells = {"ours": bootstrap(ours), "UCB": bootstrap(rival), "difference": paired_bootstrap(ours, rival)}
    return {"": dataset.name, "probes": str(k), **{title: estimate.text(2) for title, estimate in cells.items()}}


def main(folder: Path | None) -> None:
    seeds = Parallel(-1, verbose=10)(delayed(_from_sweeps)(seed) for seed in range(_SEEDS))
    rows = []
    for case in seeds[0]:
        *of_rate, lost = np.hstack([seed[case] for seed in seeds])
        share = bootstrap(Sums.of(*of_rate), (0, 1)).text()
        rows.append({"": case, "share of the best rate, N=3": share, "3 dB loss": f"{lost.mean():.0%}"})
    print_table(rows)
    streams = [(simulate(), 8)]
    streams += [(read_deepsense(folder / "deepsense", scenario), 3) for scenario in DEEPSENSE] if folder else []
    rows = Parallel(-1, verbose=10)(delayed(_from_probes)(*stream) for stream in streams)
    print_table(rows, "Mean regret of a user. ± is the 95% interval over users or drives.")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else None)
