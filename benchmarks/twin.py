"""SmoothProPABS on a few real sweeps of Munich, alone and with a twin whose mast is turned by an unknown angle.

    python -m benchmarks.twin [--repeats N] [--twins FOLDER]

The first run traces the twins, which needs Sionna; --twins keeps them as true.npz and wrong.npz. Each repeat draws
another mounting and other real sweeps. The twins' users are not the real ones, and nothing was tuned on the test users.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.wrong_munich import wrong_trace
from propabs import SmoothProPABS
from propabs._progress import print_table, say
from propabs.datasets import simulate
from propabs.evaluation import Split, Sums, bootstrap, fit_with_twin, paired_bootstrap
from propabs.models import adapt
from propabs.radio import Link, PlanarArray, rate
from propabs.raytracing import Scene, Trace, get_trace, load_trace
from propabs.twin import Twin

_SIZES = {"true": (20,), "wrong": (10, 20, 100, 400, 1600)}
_TILT_DEG = 3.0  # standard deviation of the pitch and of the roll


def _twin_trace(name: str, folder: Path | None) -> Trace:
    if folder and (folder / f"{name}.npz").exists():
        return load_trace(folder / f"{name}.npz")
    trace = wrong_trace() if name == "wrong" else get_trace(Scene(seed=1))
    if folder:
        trace.save(folder / f"{name}.npz")
    return trace


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--twins", type=Path)
    args = parser.parse_args()
    twins = {name: Twin(_twin_trace(name, args.twins), Link()) for name in _SIZES}
    rates: dict[tuple[int, str], list[np.ndarray]] = {}
    losses: dict[tuple[int, str], list[np.ndarray]] = {}
    weights: dict[tuple[int, str], list[float]] = {}
    best = []
    for repeat in range(args.repeats):
        rng = np.random.default_rng(repeat)
        mounting = (rng.uniform(-180, 180), *rng.normal(0, _TILT_DEG, 2))
        real = simulate(link=replace(Link(), tx_array=PlanarArray(orientation_deg=mounting), noise_seed=100 + repeat))
        assert real.snr is not None and real.power is not None
        train, test = Split().rows(real, 0)
        train, of_pairs = rng.permutation(train), rate(real.snr[test])
        best.append(of_pairs.max(axis=1))
        for size in _SIZES["wrong"]:
            for name in ["alone", *(name for name in twins if size in _SIZES[name])]:
                model, weight = SmoothProPABS(bs_position=real.bs_position, random_state=repeat), 0.0
                if name == "alone":
                    adapt(model).fit(real, train[:size])
                else:
                    twin = twins[name].without_users_of(real, test)
                    weight = fit_with_twin(adapt(model), real, train[:size], twin, repeat)[0]
                first = model.predict(real.positions[test])
                rates.setdefault((size, name), []).append(of_pairs[np.arange(len(test)), first])
                lost = real.power[test].max(axis=1) > 2 * real.power[test, first]  # as power_loss_3db
                losses.setdefault((size, name), []).append(lost)
                weights.setdefault((size, name), []).append(weight)
        say(f"repeat {repeat + 1}/{args.repeats}")

    users = np.tile(test, args.repeats)
    sums = {key: [Sums.of(users, np.concatenate(each), np.concatenate(best))] for key, each in rates.items()}
    print_table(
        [
            {
                "real sweeps": f"{size:,}",
                "twin": name,
                "alone": bootstrap(sums[size, "alone"], (0, 1)).text(),
                "3 dB loss alone": f"{np.mean(losses[size, 'alone']):.0%}",
                "with the twin": bootstrap(sums[size, name], (0, 1)).text(),
                "3 dB loss with it": f"{np.mean(losses[size, name]):.0%}",
                "paired lead": paired_bootstrap(sums[size, name], sums[size, "alone"], (0, 1)).text(),
                "twin kept": f"{np.count_nonzero(weights[size, name])}/{args.repeats}",
            }
            for name, sizes in _SIZES.items()
            for size in sizes
        ]
    )
    print("Normalised rate with one pair, and the share of users who lose over 3 dB. ± is the rate's 95% interval.")


if __name__ == "__main__":
    main()
