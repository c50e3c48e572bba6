"""Guaranteed lists on Munich, beside the fixed length that reaches the same risk: the table of docs/smooth.md."""

import numpy as np

from propabs import Fingerprint, NearestNeighbors, ProPABS, SmoothProPABS
from propabs._progress import print_table, progress
from propabs.datasets import simulate
from propabs.evaluation import Calibration, run_experiment
from propabs.evaluation._summary import Estimate

_SEEDS = 20
_KEYS = ("achieved_risk", "mean_list_length", "fixed_list_length")


def main() -> None:
    munich, rows = simulate(), []
    smooth = SmoothProPABS(bs_position=munich.bs_position)
    for model, risk in [(smooth, 0.05), *((m, 0.1) for m in (smooth, NearestNeighbors(), ProPABS(), Fingerprint()))]:
        values = np.empty((_SEEDS, len(_KEYS)))
        with progress(model._name, _SEEDS) as show:
            for seed in range(_SEEDS):
                model.set_params(random_state=seed)
                scalars = run_experiment(model, munich, seed=seed, max_beams=1, calibration=Calibration(risk)).scalars
                values[seed] = [scalars[key] for key in _KEYS]
                show(seed + 1)
        cells = {key: Estimate.of(column).text() for key, column in zip(_KEYS, values.T, strict=True)}
        saving = 1 - values[:, 1].mean() / values[:, 2].mean()
        rows.append({"": model._name, "risk": str(risk), **cells, "shorter by": f"{saving:.0%}"})
    print_table(rows, "A miss is a loss of over 3 dB; ± is the 95% interval over seeds.")


if __name__ == "__main__":
    main()
