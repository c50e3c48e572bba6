"""SmoothProPABS on streams of Munich users, over 20 seeds: the table of docs/online.md."""

import numpy as np
from joblib import Parallel, delayed
from sklearn.base import clone

from propabs import SmoothProPABS
from propabs._progress import print_table
from propabs.datasets import BeamDataset, simulate
from propabs.evaluation import Split, beam_metrics
from propabs.evaluation._replay import replay
from propabs.evaluation._stream import Stream
from propabs.evaluation._summary import Estimate

_SEEDS = 20


def _fit(model: SmoothProPABS, users: BeamDataset, start: int, stop: int) -> SmoothProPABS:
    return model.partial_fit(users.positions[start:stop], users.beams[start:stop], users.power[start:stop])


def _stream(model: SmoothProPABS, users: BeamDataset, start: int, stop: int) -> SmoothProPABS:
    for first in range(start, stop, 20):
        _fit(model, users, first, first + 20)
    return model


def _rate(model: SmoothProPABS, users: BeamDataset) -> float:
    """At N = 3, on the last 400 users, whom no model has seen."""
    lists = model.rank_beams(users.positions[1600:], 3)
    return beam_metrics(lists, users.beams[1600:], users.power[1600:], users.snr[1600:])["rate_normalized"][2]


def _measure(seed: int) -> dict[str, float]:
    munich = simulate()
    blank = SmoothProPABS(bs_position=munich.bs_position, random_state=seed)
    still, turned = Stream().arrivals(munich, seed), Stream(warm_start=1000, change="turn").arrivals(munich, seed)
    before = _fit(clone(blank).set_params(half_life=200), turned, 0, 1000)
    probing = replay(clone(blank), munich, Stream(feedback="probes", probes=8, refit_every=2000), Split(), seed).scalars
    return {
        "no change: rate of the stream": _rate(_stream(clone(blank), still, 0, 1600), still),
        "no change: rate of the batch fit": _rate(_fit(clone(blank), still, 0, 1600), still),
        "turn: rate of the frozen model": _rate(before, turned),
        "turn: rate of the stream": _rate(_stream(before, turned, 1000, 1600), turned),
        "turn: rate of a fit on the 600 new": _rate(_fit(clone(blank), turned, 1000, 1600), turned),
        "probes: rate of the last 200 users": probing["final_rate_normalized"],
        "probes: the rival's rate": probing["ucb_final_rate_normalized"],
        "probes: regret": probing["final_regret"],
        "probes: the rival's regret": probing["ucb_final_regret"],
        "probes: regret over the rival's": probing["final_regret"] / probing["ucb_final_regret"],
    }


def main() -> None:
    seeds = Parallel(-1, verbose=10)(delayed(_measure)(seed) for seed in range(_SEEDS))
    rows = [{"": key, "mean": Estimate.of(np.array([seed[key] for seed in seeds])).text()} for key in seeds[0]]
    print_table(rows, "Rates are shares of the best rate; ± is the 95% interval over seeds.")


if __name__ == "__main__":
    main()
