"""Guaranteed lists on Munich, beside fixed lists of equal risk: the table of docs/guarantees.md."""

from benchmarks.tasks import simulated
from propabs import Fingerprint, ProPABS, SmoothProPABS, SoftNeighbors
from propabs._progress import print_table, progress
from propabs.evaluation import Calibration, Split, Summary, run_experiment

_SEEDS = 20
_KEYS = ("achieved_risk", "mean_list_length", "equal_risk_list_length")


def main() -> None:
    data = {"users": (simulated(), Split()), "routes": (simulated("routes=walk"), Split("group"))}
    mast, rows = data["users"][0].bs_position, []
    smooth, neighbors = (kind(bs_position=mast) for kind in (SmoothProPABS, SoftNeighbors))
    cases = [("users", smooth, 0.05), *(("users", m, 0.1) for m in (smooth, neighbors, ProPABS(), Fingerprint()))]
    for title, model, risk in [*cases, ("routes", smooth, 0.1), ("routes", smooth, 0.02)]:
        (dataset, split), results, name = data[title], [], type(model).__name__
        with progress(name, _SEEDS) as show:
            for seed in range(_SEEDS):
                model.set_params(random_state=seed)
                promise = Calibration(risk)
                results.append(run_experiment(model, dataset, split=split, seed=seed, max_beams=1, calibration=promise))
                show(seed + 1)
        achieved, ours, fixed = (Summary.of(results).scalars[key] for key in _KEYS)
        cells = {"achieved": achieved.text(), "mean length": ours.text(2), "fixed, equal risk": f"{fixed.mean:.2f}"}
        shorter = f"{1 - ours.mean / fixed.mean:.0%}"
        rows.append({"": name, "data": title, "risk": str(risk), **cells, "shorter by": shorter})
    print_table(rows, "A miss is a loss of over 3 dB; ± is the 95% interval over users or routes.")


if __name__ == "__main__":
    main()
