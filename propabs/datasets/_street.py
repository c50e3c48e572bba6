"""A trace's users among blockers: at finer steps along their routes, and with their paths weakened."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from propabs._errors import PropabsError
from propabs._types import FloatArray, IntArray
from propabs.radio import Blockers, Paths, moved_by
from propabs.raytracing import Motion, Trace


@dataclass(frozen=True)
class Steps:
    """The rows of a simulation.

    Attributes:
        traced: The row of the trace whose paths each one takes: its own or, between two positions, the nearer.
    """

    traced: IntArray
    positions: FloatArray
    motion: Motion | None

    @classmethod
    def of(cls, trace: Trace, reached: np.ndarray, step: float | None) -> "Steps":
        """Those that the users who are `reached` give, at `step` seconds apart if that is set."""
        motion, traced, positions = trace.motion, np.arange(len(reached)), trace.positions
        if step is not None:
            if motion is None:
                raise PropabsError("blockers.step is a time along routes, and these users stand. Add routes=walk.")
            times, places = _finer(motion, step)
            traced = np.floor(places + 0.5).astype(np.int64)
            positions = np.column_stack([np.interp(places, np.arange(len(reached)), axis) for axis in positions.T])
            motion = replace(motion[traced], time=times)
        kept = reached[traced]
        return cls(traced[kept], positions[kept], motion and motion[kept])

    @property
    def routes(self) -> IntArray:
        """Counted from 0. A user who stands has one of its own."""
        return np.unique(self.traced if self.motion is None else self.motion.route, return_inverse=True)[1]

    def paths(self, trace: Trace) -> Paths:
        paths, offsets = trace.paths[self.traced], self.positions - trace.positions[self.traced]
        return replace(paths, gain=paths.gain * moved_by(paths, offsets, trace.frequency)) if offsets.any() else paths

    def blocked(
        self, masts: Sequence[Paths], blockers: Blockers, frequency: float
    ) -> tuple[tuple[Paths, ...], FloatArray]:
        """The weakened paths; and what each kind of blocker takes from each user's strongest [dB], (users, kinds)."""
        times = np.zeros(len(self.traced)) if self.motion is None else self.motion.time
        losses = blockers.losses_db(list(masts), self.positions, times, self.routes, frequency)
        factors = np.split(10 ** (-losses.sum(axis=0) / 20), np.cumsum([each.gain.shape[1] for each in masts]), axis=1)
        strongest = np.abs(np.hstack([each.gain for each in masts])).argmax(axis=1)
        weakened = tuple(replace(each, gain=each.gain * factor) for each, factor in zip(masts, factors, strict=False))
        return weakened, losses[:, np.arange(len(times)), strongest].T


def _finer(motion: Motion, step: float) -> tuple[FloatArray, FloatArray]:
    """The new rows' times, and their places among the old rows."""
    times, places = [], []
    for rows in np.split(np.arange(len(motion)), np.flatnonzero(np.diff(motion.route)) + 1):
        own = motion.time[rows]
        if len(rows) > 1 and step > (interval := np.diff(own).min()) * (1 + 1e-6):
            raise PropabsError(
                f"blockers.step is in seconds, and at most the routes' {interval:g}. For 20 ms write 0.02."
            )
        times.append(own[0] + step * np.arange(int((own[-1] - own[0]) / step + 1e-6) + 1))
        places.append(np.interp(times[-1], own, rows))
    return np.concatenate(times), np.concatenate(places)
