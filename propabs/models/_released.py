"""SmoothProPABS files of format 1. All code that only they need is here.

Such a model keeps predicting by its own formula, in plain array code, until it learns more. That formula had a line
of sight with a beam pattern, and for roads a cubic trend. To learn more, it is converted to today's form.
"""

from typing import Any

import numpy as np

from propabs._records import Beams
from propabs._types import Arrays, FloatArray, IntArray
from propabs.models._ranking import chunks
from propabs.models._smooth.frame import Frame
from propabs.models._smooth.labels import Sweeps
from propabs.models._smooth.training import Fit, Settings
from propabs.models._smooth.validation import train

# The numbers in this file are those that format 1 was written with. They must not follow `constants`.
_STEPS_PER_BEAM = 16


class ReleasedSmooth:
    """The arrays of such a file, with the methods of a `Predictor`."""

    def __init__(self, arrays: Arrays, beams: Beams) -> None:
        self.arrays, self._beams = arrays, beams
        self._frame = Frame(bool(arrays["frame.polar"]), arrays["frame.origin"], arrays["frame.axes"])
        self._width, self._sight, self._tilt = arrays["blend"].tolist()[:3]
        self._on_road = "slide.trend" in arrays
        mass, table = arrays["mixture.mass"], arrays["mixture.table"].astype(float)
        self._own_table = np.maximum(table - self._sight * arrays["mixture.sight_table"], 0)
        self._background = 0.01 * table.sum(axis=0) / mass.sum() + 1e-7
        if (self._sight or self._tilt) and not 1 <= arrays["sight.sizes"].min() <= arrays["sight.sizes"].max() <= 128:
            raise ValueError("its line of sight does not fit the codebook")

    @classmethod
    def found_in(cls, arrays: Arrays, beams: Beams) -> "ReleasedSmooth | None":
        return cls(arrays, beams) if "blend" in arrays else None

    def scores(self, positions: FloatArray) -> FloatArray:
        return self._in_chunks(positions, 1)[0]

    def lists(self, positions: FloatArray, k: int, with_gains: bool) -> tuple[IntArray, FloatArray]:
        _, lists, gains = self._in_chunks(positions, k)
        return lists, gains

    def _in_chunks(self, positions: FloatArray, k: int) -> list[Any]:
        parts = [self.plain(positions[rows], k, np) for rows in chunks(len(positions) or 1, len(self._own_table))]
        return [np.vstack(column) for column in zip(*parts, strict=True)]

    def plain(self, positions: Any, k: int, xp: Any) -> tuple[Any, Any, Any]:
        """The scores, lists and gains as operations of the array library `xp`."""
        mass, pairs = self.arrays["mixture.mass"], np.arange(self._beams.pairs)
        claims, tables = self._shares(positions, xp), self._own_table / mass[:, None]
        sight, tilt = self._line_of_sight(positions, xp)
        in_sight = claims @ (self._sight * self.arrays["mixture.sight_mass"] / mass)[:, None]
        unlisted, scores, lists, gains = 1.0, list[Any](), [], []
        for _ in range(k):
            score = xp.maximum((claims @ tables + self._background) * tilt + in_sight * sight, 1e-12)
            scores = [*scores[:1], self._along_road(score, positions, xp) if self._on_road else score]
            lists.append(xp.argmax(scores[-1] * unlisted, axis=1))
            gains.append(xp.max(scores[-1] * unlisted, axis=1))
            listed = xp.where(xp.equal(lists[-1][:, None], pairs), 1.0, 0.0)
            unlisted = unlisted * (1 - listed)
            if not self._on_road:
                in_sight = in_sight * (1 - 0.8 * xp.sum(sight * listed, axis=1, keepdims=True))
                settled = 0.8 * claims * xp.take(tables.T, lists[-1], axis=0)
                claims = claims - xp.where(settled > 0.002, settled, 0.0)
        return scores[0], xp.stack(lists, axis=1), xp.stack(gains, axis=1)

    def _shares(self, positions: Any, xp: Any) -> Any:
        centre, mass, bias, scatter, prior = (
            self.arrays[f"mixture.{name}"] for name in ("centre", "mass", "bias", "scatter", "prior_variance")
        )
        covariance = (scatter + 1.5 * prior[:, None, None] * np.eye(3)) / (mass + 1.5)[:, None, None]
        used = slice(self._frame.dimensions)
        peak = bias + np.log(mass) - np.linalg.slogdet(covariance[:, used, used])[1] / 2
        offsets = self._frame.wrapped(self._frame.coordinates(positions, xp)[:, None, :] - centre, xp)
        square = xp.sum(offsets * xp.einsum("rij,nrj->nri", np.linalg.inv(covariance), offsets), axis=2)
        roots = np.exp(np.maximum(peak - peak.max(), -60) / 3) / (1 + xp.abs(square) / self._width)
        density = xp.maximum((roots / xp.max(roots, axis=1, keepdims=True)) ** 3 - 0.003, 0.0)
        return density / xp.sum(density, axis=1, keepdims=True)

    def _line_of_sight(self, positions: Any, xp: Any) -> tuple[Any, Any]:
        """Its label, and the factor that favours transmit beams near it."""
        if not (self._sight or self._tilt) or self.arrays["sight.sizes"].max() == 1:
            return 0.0, 1.0
        sizes, offsets = self.arrays["sight.sizes"], positions - self.arrays["station"]
        directions = offsets / (xp.sqrt(xp.sum(offsets * offsets, axis=1, keepdims=True)) + 1e-9)
        beams, products = np.unravel_index(np.arange(self._beams.pairs), sizes), [1.0, 1.0]
        for axis, (size, elements, row) in enumerate(
            zip(sizes.tolist(), self.arrays["sight.elements"], self.arrays["sight.steering"], strict=True)
        ):
            steps = size * _STEPS_PER_BEAM
            phase = np.arange(steps)[:, None] / steps - np.arange(size) / size
            phase -= np.round(phase)
            pattern = (np.sinc(elements * phase) / np.sinc(phase)) ** 2
            pattern /= pattern.max(axis=1, keepdims=True)
            tilt = (pattern + 0.03) ** (self._tilt * (axis < 2))
            step = xp.floor((xp.sum(directions * row[:3], axis=1) + row[3]) * steps + 0.5) % steps
            for n, table in enumerate((pattern ** self.arrays["reading"][0], tilt / np.sqrt(tilt.max() * tilt.mean()))):
                table = np.where(table > 1e-7, table, 0)[:, beams[axis]]
                products[n] = products[n] * xp.take(table, xp.asarray(step, dtype=np.int64), axis=0)
        return products[0], products[1]

    def _along_road(self, relative: Any, positions: Any, xp: Any) -> Any:
        origin, (east, north), span, trend, favour = (
            self.arrays[f"slide.{name}"] for name in ("origin", "heading", "span", "trend", "favour")
        )
        x, y, pairs, rx = positions[:, 0] - origin[0], positions[:, 1] - origin[1], self._beams.pairs, self._beams.rx
        bearing = x * east + y * north
        bearing = xp.clip(xp.arctan2(y * east - x * north, bearing) if self.arrays["slide.polar"] else bearing, *span)
        shift = xp.clip(sum(bearing[:, None] ** n * term for n, term in enumerate(trend)), 0.0, self._beams.tx - 1.0)
        entries = xp.asarray(pairs - xp.floor(shift) * rx + np.arange(pairs, dtype=float), dtype=np.int64)
        upper, lower = (xp.take_along_axis(relative, entries - back, axis=1) for back in (0, rx))
        return (upper + (shift - xp.floor(shift)) * (lower - upper)) * np.repeat(favour**0.6, rx)

    def upgraded(self) -> Arrays:
        """The same regions in format 2. A road's tables have no counterpart there; see `ready_to_learn`."""
        old, (tx, rx), in_sight = self.arrays, self._beams.shape, bool(self._sight)
        new = {name.replace("mixture.", "regions."): array for name, array in old.items()}
        table = np.column_stack([self._own_table[:, : tx * rx], *[old["mixture.sight_mass"]] * in_sight])
        sizes = old["sight.sizes"] if in_sight else np.array([tx, rx])
        changed = {
            "design.samples_per_region": old["samples_per_component"],
            "design.widening": self._width / 4,
            "design.temper": old["blend"][3],
            "design.spread": old["blend"][4],
            "labelling.sharpness": old["reading"][0],
            "labelling.noise_contrast": old["reading"][1],
            "trend.mast": old["station"] if in_sight else np.zeros(3),
            "trend.sizes": sizes,
            "trend.slopes": sizes[:, None] * old["sight.steering"] if in_sight else np.zeros((2, 4)),
            "trend.heading": 0.0,
            "trend.reach": 0,
            "trend.width": int(in_sight),
            "tally.wins": np.zeros(tx),
            "tally.expected": np.zeros(tx),
            "regions.ranks": old["ranks"],
            "regions.table": table.astype(np.float32),
            "recent.groups": np.full(len(old["recent.pairs"]), -1),
        }
        return new | {name: np.asarray(value) for name, value in changed.items()}

    def ready_to_learn(self, upgraded: Fit, settings: Settings, seed: int) -> Fit:
        """A road's model is fitted again on the samples that its file holds, as it used to be from time to time."""
        if not self._on_road:
            return upgraded
        names, parts = ("positions", "pairs", "levels", "contrast", "weight"), ("older", "recent")
        *columns, weight = (np.concatenate([self.arrays[f"{part}.{name}"] for part in parts]) for name in names)
        sweeps = Sweeps(*columns, np.minimum(weight, 1), np.full(len(weight), -1))  # type: ignore[call-arg]
        return train(sweeps[sweeps.weight >= 0.1 * sweeps.weight.max()], settings, np.random.default_rng(seed))
