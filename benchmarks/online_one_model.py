"""Whether SmoothProPABS's own model of readings could replace OnlineSelector's Gaussian process: for docs/online.md.

    python -m benchmarks.online_one_model FOLDER

FOLDER holds deepsense/.
"""

import sys
from pathlib import Path

import numpy as np

from benchmarks.online import probed_lists
from benchmarks.scores import user_scores
from propabs import SmoothProPABS
from propabs._progress import print_table
from propabs._types import IntArray
from propabs.datasets import BeamDataset, read_deepsense, simulate
from propabs.evaluation import Stream, Sums, bootstrap, paired_bootstrap

_USERS, _BATCH = 600, 20
# By name: the share of the probes that is drawn at random, and whether the others each see the readings before them.
_RIVALS = {
    "list": (0, False),
    "list, a third at random": (1 / 3, False),
    "search, a third at random": (1 / 3, True),
}


def _lists_of_one_model(users: BeamDataset, k: int, at_random: float, searches: bool) -> IntArray:
    """The model learns from each batch's probes as from a partial log. The first batch is probed at random."""
    model = SmoothProPABS(num_beams=users.num_beams, bs_position=users.bs_position, random_state=0)
    rng, lists, each = np.random.default_rng(0), np.empty((_USERS, k), int), np.arange(_BATCH)
    for start in range(0, _USERS, _BATCH):
        rows = slice(start, start + _BATCH)
        positions, power = users.positions[rows], users.power[rows]
        measured, drawn = np.full(power.shape, np.nan), round(at_random * k) if start else k
        planned = model.rank_beams(positions, k) if start else None
        for place in range(k):
            # A search draws first, so that it can follow up what the draws find.
            if place < drawn if searches else place >= k - drawn:
                pairs = (rng.random(power.shape) * np.isnan(measured)).argmax(axis=1)
            else:
                pairs = model.next_beams(positions, 1, measured=measured)[:, 0] if searches else planned[:, place]
            lists[rows, place], measured[each, pairs] = pairs, power[each, pairs]
        model.partial_fit(positions, np.nanargmax(measured, axis=1), measured)
    return lists


def _row(dataset: BeamDataset, k: int) -> dict[str, str]:
    users = dataset if dataset.groups is not None else Stream().arrivals(dataset, 0)
    units = np.arange(_USERS) if users.groups is None else users.groups[:_USERS]

    def regret(lists: IntArray) -> Sums:
        return Sums.of(units, user_scores(users, slice(_USERS), lists)["regret"])

    ours = regret(probed_lists(users, k, count=_USERS))
    row = {"": dataset.name, "probes": str(k), "OnlineSelector": bootstrap(ours).text(2)}
    for name, settings in _RIVALS.items():
        row[name] = paired_bootstrap(regret(_lists_of_one_model(users, k, *settings)), ours).text(2)
    return row


def main(folder: Path) -> None:
    streams = [(simulate(), 8), *((read_deepsense(folder / "deepsense", scenario), 3) for scenario in (1, 3))]
    print_table([_row(*stream) for stream in streams], "Mean regret, and each rival's rise over it.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
