"""The strongest selectors that we could build from standard parts, given the powers and the geometry too."""

import copy
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingClassifier

from propabs._types import FloatArray, IntArray
from propabs.datasets import BeamDataset


@dataclass
class Rival:
    """`sharpness` is the exponent of the relative powers that serve as soft labels; None uses the best pair alone."""

    kind: str
    dataset: BeamDataset
    settings: dict[str, Any]
    sharpness: float | None

    def fit(self, positions: FloatArray, beams: IntArray, power: FloatArray | None = None) -> "Rival":
        targets = np.eye(self.dataset.num_pairs)[beams]
        if power is not None and self.sharpness is not None:
            targets = (power / power.max(axis=1, keepdims=True)) ** self.sharpness
        self._fill = 1e-9 * targets.mean(axis=0)
        self._used = np.flatnonzero(targets.max(axis=0) > 0.3)
        self._predict = getattr(self, f"_fit_{self.kind}")(positions, targets[:, self._used], **self.settings)
        return self

    def predict_proba(self, positions: FloatArray) -> FloatArray:
        scores = np.tile(self._fill, (len(positions), 1))
        scores[:, self._used] += self._predict(positions)
        return scores

    def _features(self, positions: FloatArray) -> FloatArray:
        """The coordinates and, with a base station, the azimuth, its cosine and sine, and the log range."""
        if self.dataset.bs_position is None:
            return positions
        x, y = (positions[:, :2] - self.dataset.bs_position[:2]).T
        azimuth = np.arctan2(y, x)
        return np.column_stack(
            [positions[:, :2], azimuth, np.cos(azimuth), np.sin(azimuth), np.log(np.hypot(x, y) + 5)]
        )

    def _fit_knn(self, positions: FloatArray, targets: FloatArray, space: Any, k: int, exponent: float) -> Any:
        def place(points: FloatArray) -> FloatArray:
            if isinstance(space, float):
                return self._features(points)[:, -3:] * [1, 1, space]
            return points / (np.ptp(positions, axis=0) + 1e-9 if space == "unit" else 1)

        tree = KDTree(place(positions))

        def predict(points: FloatArray) -> FloatArray:
            distance, index = tree.query(place(points), k=min(k, len(positions)))
            weight = (distance + 0.3 * distance[:, 1:2] + 1e-9) ** -exponent
            return np.einsum("nk,nkp->np", weight / weight.sum(axis=1, keepdims=True), targets[index])

        return predict

    def _fit_trees(self, positions: FloatArray, targets: FloatArray, leaf: int) -> Any:
        forest = ExtraTreesRegressor(150, min_samples_leaf=leaf, max_features=0.6, random_state=0)
        forest.fit(self._features(positions), targets)
        return lambda points: forest.predict(self._features(points))

    def _fit_boosting(self, positions: FloatArray, targets: FloatArray, l2: float) -> Any:
        """A sample enters once for each of its three strongest pairs, weighted by its soft label."""
        pairs = np.argsort(-targets, axis=1)[:, :3]
        weight = np.take_along_axis(targets, pairs, axis=1)
        row, place = np.nonzero(weight > 0.15)
        model = HistGradientBoostingClassifier(
            learning_rate=0.15,
            max_iter=40,
            max_leaf_nodes=8,
            min_samples_leaf=4,
            l2_regularization=l2,
            early_stopping=False,
        )
        model.fit(self._features(positions)[row], pairs[row, place], sample_weight=weight[row, place])

        def predict(points: FloatArray) -> FloatArray:
            scores = np.zeros((len(points), targets.shape[1]))
            scores[:, model.classes_] = model.predict_proba(self._features(points))
            return scores

        return predict

    def _fit_network(self, positions: FloatArray, targets: FloatArray, learning_rate: float) -> Any:
        """Three hidden layers of 256, stopped when a tenth of the samples has not improved for 400 steps."""
        import torch

        torch.manual_seed(0)
        features = self._features(positions)
        mean, spread = features.mean(axis=0), features.std(axis=0) + 1e-9
        x = torch.tensor((features - mean) / spread, dtype=torch.float32)
        y = torch.tensor(targets / targets.sum(axis=1, keepdims=True), dtype=torch.float32)
        widths = itertools.pairwise([x.shape[1], 256, 256, 256, y.shape[1]])
        network = torch.nn.Sequential(*[m for shape in widths for m in (torch.nn.Linear(*shape), torch.nn.ReLU())][:-1])
        optimizer = torch.optim.AdamW(network.parameters(), learning_rate, weight_decay=0.05, fused=True)
        averaged = torch.optim.swa_utils.AveragedModel(
            network, multi_avg_fn=torch.optim.swa_utils.get_ema_multi_avg_fn(0.9)
        )
        watched, best = len(x) // 10, (np.inf, 0, network)
        for step in range(20_000):
            rows = torch.randint(watched, len(x), (64,))
            optimizer.zero_grad()
            torch.nn.functional.cross_entropy(network(x[rows]), y[rows]).backward()
            optimizer.step()
            if step % 5 == 0:
                averaged.update_parameters(network)
            if step % 25 == 0:
                with torch.no_grad():
                    loss = torch.nn.functional.cross_entropy(averaged(x[:watched]), y[:watched]).item()
                best = (loss, step, copy.deepcopy(averaged.module)) if loss < best[0] else best
                if step - best[1] >= 400:
                    break

        def predict(points: FloatArray) -> FloatArray:
            inputs = torch.tensor((self._features(points) - mean) / spread, dtype=torch.float32)
            return best[2](inputs).softmax(dim=1).detach().numpy()

        return predict


def candidates(kind: str, dataset: BeamDataset) -> Iterator[Rival]:
    """The settings among which validation chooses."""
    spaces = ["metres", "unit", *([0.05, 0.15, 0.4, 1.0] if dataset.bs_position else [])]
    grid: dict[str, list[Any]] = {
        "knn": {"space": spaces, "k": [5, 10, 25, 60], "exponent": [0, 1, 2, 3]},
        "trees": {"leaf": [1, 2, 4, 8]},
        "boosting": {"l2": [1.0, 5.0]},
        "network": {"learning_rate": [1e-3, 4e-3]},
    }[kind]
    # Measured beams overlap far more than DFT beams, so their powers need a higher exponent.
    sharpness = [None] if dataset.power is None else [1.0, 3.0] if dataset.snr is not None else [8.0, 25.0]
    for exponent in sharpness if kind in ("knn", "trees") else sharpness[:1]:
        for values in itertools.product(*grid.values()):
            yield Rival(kind, dataset, dict(zip(grid, values, strict=True)), exponent)
