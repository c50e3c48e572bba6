"""What each mechanism against blockers is worth: the table of docs/blockers.md."""

from pathlib import Path

import numpy as np

from benchmarks.online import difference_cell
from benchmarks.online_ablation import Patches, without
from propabs import SmoothProPABS
from propabs._programs import compose
from propabs._progress import quiet, say
from propabs.datasets import BeamDataset
from propabs.evaluation import Experiment, Protocol, Split, Sums, bootstrap, final_scores, paired_bootstrap
from propabs.plots import Rows

SEARCH: dict[str, Patches] = {
    "Blocked copies": {"_smooth.constants.BLOCKED_SWEEPS": 0},
    "Votes by gain": {"_smooth.constants.MARGIN_DB": 0.0},
    "Caution": {"_smooth.constants.CAUTION": 1.0},
}
TRACKER: dict[str, Patches] = {
    "Blocked copies": SEARCH["Blocked copies"],
    "Spares": {"_smooth.constants.SPARE_DB": 1e-6},
    "Returning": {"_smooth.constants.RETURN": 0.0},
    "Staying": {"_smooth.constants.STAYS": 0.0},
}


def _rate(data: BeamDataset, protocol: Protocol) -> Sums:
    """In %, where each half of the users or routes is tested in turn."""
    units = np.arange(len(data)) if data.groups is None else data.groups
    experiment, scores = Experiment(Split("random" if data.groups is None else "group"), protocol), []
    halves = [np.flatnonzero(units % 2 == side) for side in (0, 1)]
    for train, test in (halves, halves[::-1]):
        trained = experiment.fit(SmoothProPABS(**data.beam_pairs.arguments(), random_state=0), data, 0, train, test)
        part = experiment.test_part(trained, data, 0, test)
        scores.append(final_scores(trained.procedure.play(trained.selector, part.users, part.readings), part.truth))
    rate, best = (np.concatenate([each[name] for each in scores]) for name in ("rate", "best_rate"))
    return Sums.of(units[np.concatenate(halves[::-1])], 100 * rate, best)


def tables(_: Path) -> dict[str, Rows]:
    search, walks = Protocol("search", 4), ["routes=walk", "blockers=street", "blockers.step=0.5"]
    columns = {
        "Search, clear": ([], search, SEARCH),
        "Search, blocked after a clear fit": (["blockers=strongest", "blockers.in_training=0"], search, SEARCH),
        "Tracking in a street, 3 probes": (walks, Protocol("track", 3), TRACKER),
    }
    rows = {"Nothing: rate [%]": dict[str, str]()}
    with quiet():
        for title, (overrides, protocol, mechanisms) in columns.items():
            data = compose(overrides).load()
            rows["Nothing: rate [%]"][title] = bootstrap([whole := _rate(data, protocol)]).text(1)
            for name, patches in mechanisms.items():
                say(f"{title}, without {name.lower()}")
                with without(patches):
                    change = paired_bootstrap([_rate(data, protocol)], [whole])
                rows.setdefault(name, {})[title] = difference_cell(change, 1)
    return {"in-the-way-ablation": [{"Without": name} | dict.fromkeys(columns, "") | x for name, x in rows.items()]}
