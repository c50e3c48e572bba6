"""Guaranteed lists on Munich, beside fixed lists of equal risk: the table of docs/guarantees.md."""

from propabs import Fingerprint, ProPABS, SmoothProPABS, SoftNeighbors
from propabs._progress import print_table, progress
from propabs.datasets import simulate
from propabs.evaluation import Calibration, Summary, run_experiment

_SEEDS = 20
_KEYS = ("achieved_risk", "mean_list_length", "equal_risk_list_length")


def main() -> None:
    munich, rows = simulate(), []
    smooth, neighbors = (kind(bs_position=munich.bs_position) for kind in (SmoothProPABS, SoftNeighbors))
    for model, risk in [(smooth, 0.05), *((m, 0.1) for m in (smooth, neighbors, ProPABS(), Fingerprint()))]:
        results, name = [], type(model).__name__
        with progress(name, _SEEDS) as show:
            for seed in range(_SEEDS):
                model.set_params(random_state=seed)
                results.append(run_experiment(model, munich, seed=seed, max_beams=1, calibration=Calibration(risk)))
                show(seed + 1)
        achieved, ours, fixed = (Summary.of(results).scalars[key] for key in _KEYS)
        cells = {"achieved": achieved.text(), "mean length": ours.text(2), "fixed, equal risk": f"{fixed.mean:.2f}"}
        rows.append({"": name, "risk": str(risk), **cells, "shorter by": f"{1 - ours.mean / fixed.mean:.0%}"})
    print_table(rows, "A miss is a loss of over 3 dB; ± is the 95% interval over users.")


if __name__ == "__main__":
    main()
