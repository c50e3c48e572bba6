"""Top-1 accuracy on DeepSense under the protocol of Morais et al.: five 80/20 splits of shuffled rows.

python -m benchmarks.published FOLDER

FOLDER is the one that holds deepsense/, as for --data of benchmarks.accuracy; not deepsense/ itself.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from propabs import Fingerprint, NearestNeighbors, SmoothProPABS
from propabs._progress import print_table
from propabs.datasets import read_deepsense
from propabs.evaluation import run_experiment

# For each scenario, their neighbours that vote and their bins along each coordinate.
_PUBLISHED = {1: (5, 62), 3: (65, 27), 5: (9, 30), 6: (5, 33), 8: (80, 20)}


def main(folder: Path) -> None:
    top_1: dict[str, dict[str, float]] = {}
    for scenario, (neighbors, bins) in _PUBLISHED.items():
        data = read_deepsense(folder / "deepsense", scenario)
        offsets, common = data.positions - data.positions.min(axis=0), {"num_beams": data.num_beams, "random_state": 0}
        scaled = replace(data, positions=offsets / offsets.max(axis=0))
        for name, model, dataset in (
            ("fingerprint", Fingerprint(**common, bin_size=1 / bins, fill="random"), scaled),
            ("knn", NearestNeighbors(**common, num_neighbors=neighbors, weight_exponent=0), scaled),
            ("smooth, labels only", SmoothProPABS(**common), replace(data, power=None)),
            ("smooth", SmoothProPABS(**common, bs_position=data.bs_position), data),
        ):
            results = [run_experiment(model, dataset, seed=seed, max_beams=1) for seed in range(5)]
            top_1.setdefault(name, {})[str(scenario)] = np.mean([r.scalars["top_k_accuracy_at_1"] for r in results])
    for own in top_1.values():
        own["mean"] = np.mean(list(own.values()))
    print_table([{"": name} | {key: f"{value:.1%}" for key, value in own.items()} for name, own in top_1.items()])


if __name__ == "__main__":
    if len(sys.argv) != 2 or not (Path(sys.argv[1]) / "deepsense").is_dir():
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
