"""What each mechanism of the online learner is worth: the last two tables of docs/online.md.

    python -m benchmarks.online_ablation FOLDER [WORD ...]

FOLDER holds deepsense/. With words, only the mechanisms whose names contain one of them are tried.
"""

import copy
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from propabs import OnlineSelector, SmoothProPABS
from propabs._progress import print_table, say
from propabs._types import IntArray
from propabs.datasets import BeamDataset, read_deepsense, simulate
from propabs.evaluation._intervals import Sums, bootstrap, paired_bootstrap
from propabs.evaluation._replay import user_scores
from propabs.evaluation._stream import Stream

Patches = dict[str, Any]  # a name below propabs.models, and what stands in for it

_SCENARIOS = (1, 3, 6)
_BATCH = 20

PROBES: dict[str, Patches] = {
    "trust": {"_online.constants.MOST_SURPRISES": 0},
    "surprise": {"_online.constants.MOST_SURPRISES": np.inf},
    "ageing": {"_online.memory.ages": lambda count, _: np.zeros(count)},
    "head": {"_online.selector.head_length": lambda k, is_trusted: max(1, 3 * k // 4) * is_trusted},
    "prior pull": {"_online.constants.DOUBTED_PULL": 0, "_online.constants.TRUSTED_PULL": 0},
    "confidence": {"_online.posterior.Posterior.confidence": lambda *_: 1.0},
    "floor": {"_online.memory.noise_floor": lambda _: 0},
    "range": {"_online.constants.RANGE": 1e30},
    "place level": {"_online.constants.PLACE_LEVEL": 0},
    "user level": {"_online.constants.USER_LEVEL": 0},
    "shared pattern": {"_online.constants.EVERYWHERE": 0},
    "layout": {"_online.layout.BeamKernel.fitted": lambda kernel, _: kernel},
    "diversity": {"_online.posterior.Posterior.as_if_probed": lambda posterior, _: posterior},
    "optimism": {"_online.constants.OPTIMISM": 0},
    "coordinates": {"_online.constants.RANGE_SHRINK": 0},
}
_IDLE_FROM_COLD = ("trust", "surprise", "ageing")

SWEEPS: dict[str, Patches] = {
    "young refits": {"_smooth.constants.GROWTH": np.inf},
    "births by chance": {"_smooth.streaming.drawn_by_chance": lambda count, *_: np.zeros(count, bool)},
    "births in new areas": {"_smooth.constants.NEW_AREA": np.inf},
    "merges": {
        "_smooth.streaming.merged": lambda regions, _, limit: regions[np.sort(np.argsort(-regions.mass)[:limit])]
    },
    "trend refit": {"_smooth.streaming.with_current_trend": lambda fit, *_: fit},
}


def without(patches: Patches) -> ExitStack:
    stack = ExitStack()
    for name, stand_in in patches.items():
        stack.enter_context(patch(f"propabs.models.{name}", stand_in))
    return stack


@dataclass(frozen=True)
class Case:
    """A stream. `model` has been fitted on the users before `rows`; `units` are the users' drives, or themselves."""

    users: BeamDataset
    units: IntArray
    rows: range
    k: int
    model: SmoothProPABS

    @classmethod
    def of(cls, dataset: BeamDataset, stream: Stream, half_life: float | None = None) -> "Case":
        users, warm = stream.arrivals(dataset, 0), stream.warm_start
        model = SmoothProPABS(
            num_beams=users.num_beams, bs_position=users.bs_position, half_life=half_life, random_state=0
        )
        if warm:
            model.fit(users.positions[:warm], users.beams[:warm], users.power[:warm])
        units = np.arange(len(users)) if dataset.groups is None else dataset.groups
        return cls(users, units, range(warm, len(users)), stream.probes, model)

    def from_probes(self) -> Sums:
        selector, lists = OnlineSelector(self.model), []
        for user in self.rows:
            lists.append(selector.suggest(self.users.positions[user], self.k))
            selector.observe(self.users.positions[user], lists[-1], self.users.power[user, lists[-1]])
        return self._regret(np.array(lists))

    def from_sweeps(self) -> Sums:
        model, users, lists = copy.deepcopy(self.model), self.users, []
        for rows in (slice(start, start + _BATCH) for start in self.rows[::_BATCH]):
            if rows.start:
                lists.append(model.rank_beams(users.positions[rows], self.k))
            model.partial_fit(users.positions[rows], users.beams[rows], users.power[rows])
        return self._regret(np.vstack(lists))

    def _regret(self, lists: IntArray) -> Sums:
        rows = slice(self.rows.stop - len(lists), self.rows.stop)
        return Sums.of(self.units[rows], user_scores(self.users, rows, lists)["regret"])


def _rows(
    columns: dict[str, list[Case]], run: Callable[[Case], Sums], mechanisms: dict[str, Patches]
) -> Iterator[dict[str, str]]:
    whole = {title: [run(case) for case in cases] for title, cases in columns.items()}
    yield {"without": "nothing: the regret"} | {title: bootstrap(sums).text() for title, sums in whole.items()}
    for name, patches in mechanisms.items():
        row = {"without": name}
        for title, cases in columns.items():
            if name in _IDLE_FROM_COLD and not cases[0].rows.start:
                row[title] = ""
                continue
            with without(patches):
                row[title] = paired_bootstrap([run(case) for case in cases], whole[title]).text()
        yield row


def main(folder: Path, words: list[str]) -> None:
    munich, drives = simulate(), [read_deepsense(folder / "deepsense", scenario) for scenario in _SCENARIOS]
    turn = Stream(warm_start=1000, users=500, change="turn", change_at=200)
    from_probes = {
        "Munich": [Case.of(munich, Stream(users=500, probes=8))],
        "fitted, turn": [Case.of(munich, replace(turn, probes=8), half_life=200)],
        "DeepSense": [Case.of(each, Stream(users=500)) for each in drives],
    }
    from_sweeps = {
        "Munich": [Case.of(munich, Stream(users=1600))],
        "fitted, turn": [Case.of(munich, replace(turn, users=800), half_life=200)],
        "fitted, move": [Case.of(munich, Stream(warm_start=500, users=400, change="move"))],
        "DeepSense": [Case.of(each, Stream(users=900)) for each in drives],
    }
    for columns, run, mechanisms in (from_sweeps, Case.from_sweeps, SWEEPS), (from_probes, Case.from_probes, PROBES):
        chosen = {name: own for name, own in mechanisms.items() if not words or any(word in name for word in words)}
        rows = []
        for row in _rows(columns, run, chosen) if chosen else ():
            say(" | ".join(row.values()))
            rows.append(row)
        if rows:
            print_table(rows, "The rise in a user's mean regret. ± is the paired 95% interval over users or drives.")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:])
