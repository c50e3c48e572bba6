"""What each mechanism of the online learner is worth: the last tables of docs/online.md."""

import copy
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.online import difference_cell, user_scores
from propabs import OnlineSelector, SmoothProPABS
from propabs._progress import say
from propabs._types import IntArray
from propabs.datasets import BeamDataset, read_deepsense, simulate
from propabs.evaluation import Stream, Sums, bootstrap, paired_bootstrap
from propabs.plots import Rows

Patches = dict[str, Any]  # a name below propabs.models, and what stands in for it

_SCENARIOS = (1, 3, 6)
_ORDERS = 3  # of arrival; from cold, much depends on the first users
_BATCH = 20


PROBES: dict[str, Patches] = {
    "layout": {"_online.layout.BeamKernel.fitted": lambda kernel, _: kernel},
    "diversity": {"_online.posterior.Posterior.as_if_probed": lambda posterior, _: posterior},
    "optimism": {"_online.constants.OPTIMISM": 0},
    "coordinates": {"_online.constants.RANGE_SHRINK": 0},
}

SWEEPS: dict[str, Patches] = {
    "young refits": {"_smooth.constants.GROWTH": np.inf},
    "births": {"_smooth.streaming.drawn_by_chance": lambda count, *_: np.zeros(count, bool)},
    "merges": {
        "_smooth.streaming.merged": lambda regions, _, limit: regions[np.sort(np.argsort(-regions.mass)[:limit])]
    },
    "trend refit": {"_smooth.streaming.with_current_trend": lambda fit, *_: fit},
    "other areas' veto": {"_smooth.streaming.explained_elsewhere": lambda *_: 0},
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
    def of(cls, dataset: BeamDataset, stream: Stream, half_life: float | None = None, seed: int = 0) -> "Case":
        users, warm = stream.arrivals(dataset, seed), stream.warm_start
        model = SmoothProPABS(
            num_beams=users.num_beams, bs_position=users.bs_position, half_life=half_life, random_state=seed
        )
        if warm:
            model.fit(users.positions[:warm], users.beams[:warm], users.power[:warm])
        units = np.arange(len(users)) if dataset.groups is None else dataset.groups
        return cls(users, units, range(warm, len(users)), stream.probes, model)

    def from_probes(self) -> Sums:
        """From cold the lists do not depend on the model, so the time to teach it is saved."""
        with patch.object(SmoothProPABS, "partial_fit"):
            return self._regret(self._probed(OnlineSelector(self.model), self.rows))

    def _probed(self, selector: OnlineSelector, rows: range) -> IntArray:
        lists = []
        for user in rows:
            lists.append(selector.suggest(self.users.positions[user], self.k))
            selector.observe(self.users.positions[user], lists[-1], self.users.power[user, lists[-1]])
        return np.array(lists)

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


def _table(run: Callable[[Case], Sums], mechanisms: dict[str, Patches], columns: dict[str, list[Case]]) -> Rows:
    """A column with several cases is their mean."""
    whole = {title: [run(case) for case in cases] for title, cases in columns.items()}
    rows = [{"Without": "Nothing: the regret"} | {title: bootstrap(sums).text(2) for title, sums in whole.items()}]
    for name, patches in mechanisms.items():
        say(f"Without {name}")
        with without(patches):
            rises = {title: paired_bootstrap([*map(run, cases)], whole[title]) for title, cases in columns.items()}
        rows.append({"Without": name.capitalize()} | {title: difference_cell(rise) for title, rise in rises.items()})
    return rows


def tables(folder: Path) -> dict[str, Rows]:
    munich, drives = simulate(), [read_deepsense(folder / "deepsense", scenario) for scenario in _SCENARIOS]
    cold = {
        "Munich, 8 probes": [Case.of(munich, Stream(users=800, probes=8), seed=seed) for seed in range(_ORDERS)],
        "DeepSense": [Case.of(each, Stream(users=800)) for each in drives],
    }
    turn = Stream(warm_start=1000, users=500, change="turn", change_at=100)
    swept = {
        "Munich": [Case.of(munich, Stream(users=1600))],
        "Turn": [Case.of(munich, replace(turn, users=800), half_life=200)],
        "Move": [Case.of(munich, Stream(warm_start=500, users=500, change="move"))],
        "DeepSense": cold["DeepSense"],
    }
    return {
        "online-from-cold": _table(Case.from_probes, PROBES, cold),
        "online-updates": _table(Case.from_sweeps, SWEEPS, swept),
    }
