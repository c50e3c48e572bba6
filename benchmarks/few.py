"""SmoothProPABS beside a straight line, from a handful of sweeps on DeepSense's roads with 16 beams: top-1.

    python -m benchmarks.few FOLDER    # it holds deepsense/

The rows are shuffled, as in Jiang and Alkhateeb's study of digital twins. Each draw tests 500 rows that it did not fit.
"""

import sys
from pathlib import Path

import numpy as np

from benchmarks.scores import difference
from benchmarks.tasks import DEEPSENSE
from propabs import SmoothProPABS
from propabs._progress import print_table, say
from propabs._types import FloatArray, IntArray
from propabs.datasets import BeamDataset, read_deepsense
from propabs.evaluation import Sums

_DRAWS = {5: 40, 10: 30, 20: 20, 100: 8}  # for each number of samples; the fewer, the more a fit varies
_TESTED = 500


def straight_line(data: BeamDataset, beam: FloatArray, train: IntArray, test: IntArray) -> FloatArray:
    """Least squares from the azimuth at the mast to `beam`."""
    offsets = (data.positions[:, :2] - np.asarray(data.bs_position)[:2]) @ [1, 1j]
    azimuth = np.angle(offsets / offsets[train].mean())
    return np.polyval(np.polyfit(azimuth[train], beam[train], 1), azimuth[test]).round().clip(0, 15)


def hits(data: BeamDataset, samples: int) -> dict[str, Sums]:
    assert data.power is not None
    assert data.groups is not None
    power, drives, found = data.power[:, 1::4], [], dict[str, list[FloatArray]]()
    best, above = power.argmax(axis=1), np.maximum(power - np.median(power, axis=1, keepdims=True), 0) ** 2
    for draw in range(_DRAWS[samples]):
        rows = np.random.default_rng([5, samples, draw]).permutation(len(data))
        train, test = rows[:samples], rows[-_TESTED:]
        model = SmoothProPABS(num_beams=(16, 1), bs_position=data.bs_position, random_state=draw)
        chosen = {
            "ours": model.fit(data.positions[train], best[train], power[train]).predict(data.positions[test]),
            "ours, labels alone": model.fit(data.positions[train], best[train]).predict(data.positions[test]),
            "line to the best beam": straight_line(data, best.astype(float), train, test),
            "line to the centre of power": straight_line(data, above @ np.arange(16) / above.sum(axis=1), train, test),
        }
        drives.append(data.groups[test])
        for name, pairs in chosen.items():
            found.setdefault(name, []).append((pairs == best[test]).astype(float))
    return {name: Sums.of(np.concatenate(drives), np.concatenate(each)) for name, each in found.items()}


def main(folder: Path) -> None:
    rows = []
    for scenario in DEEPSENSE:
        data = read_deepsense(folder / "deepsense", scenario)
        for samples in _DRAWS:
            sums = hits(data, samples)
            means = {name: float(each.total.sum() / each.weight.sum()) for name, each in sums.items()}
            line = max((name for name in sums if name.startswith("line")), key=means.__getitem__)
            lead = difference([sums["ours"]], [sums[line]])
            cells = {name: f"{value:.3f}" for name, value in means.items()}
            rows.append({"road": str(scenario), "samples": str(samples), **cells, "ours - better line": lead.text()})
        say(f"DeepSense {scenario} is done.")
    print_table(rows)
    print("± is the paired 95% interval over drives.")


if __name__ == "__main__":
    main(Path(sys.argv[1])) if sys.argv[1:] else sys.exit(__doc__)
