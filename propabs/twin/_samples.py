"""The aligned twin's sweeps, in the frame and the form of the real ones."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from propabs._errors import PropabsError
from propabs._geo import reprojected
from propabs._records import Users, as_stations
from propabs._types import FloatArray, IntArray
from propabs.datasets import BeamDataset, simulate
from propabs.radio import Link
from propabs.raytracing import Trace
from propabs.twin._alignment import Alignment, facing_any_way, find_alignment

_SAME_PLACE_M = 0.01


@dataclass(frozen=True)
class Twin:
    """A trace of the site from one mast, and the link as it was planned."""

    trace: Trace
    link: Link

    def _check(self, real: BeamDataset) -> None:
        if real.num_beams != self.link.num_beams:
            raise PropabsError(
                "The data has {} x {} beams, and the twin's link {} x {}. ".format(
                    *real.num_beams, *self.link.num_beams
                )
                + "Describe the real radio with arrays and codebook, as in arrays.tx.shape=16x1 arrays.rx.shape=1x1, "
                "or the log's beams with --beams (data.num_beams). A twin serves one mast."
            )
        if real.projection and not self.trace.projection:
            raise PropabsError(
                "The data is in degrees, but the twin's scene states no origin. Make the scene with propabs scene, or "
                "give the positions as x and y in the scene's metres."
            )

    def without_users_of(self, real: BeamDataset, rows: IntArray) -> "Twin":
        """Without the users that stand exactly at these rows' positions, which would flatter a test on them."""
        self._check(real)
        if not len(rows):
            return self
        tree = KDTree(self._to_scene(real, real.positions[rows]))
        apart = tree.query(self.trace.positions[:, :2])[0] > _SAME_PLACE_M
        if not apart.any():
            raise PropabsError("All the twin's users are held-out users. Trace the twin with another scene.seed.")
        motion = None if self.trace.motion is None else self.trace.motion[apart]
        trace = replace(
            self.trace, positions=self.trace.positions[apart], paths=self.trace.paths[apart], _motion=motion
        )
        return replace(self, trace=trace)

    def aligned(self, real: BeamDataset, users: Users, rows: IntArray) -> tuple[Alignment, BeamDataset]:
        """The alignment with these rows, and the twin's sweeps as they would stand in the same log."""
        self._check(real)
        positions = users.positions[rows]
        power = _labels_as_power(real, rows) if real.power is None else real.power[rows]
        found = find_alignment(self.trace, self.link, self._to_scene(real, positions), power)
        # The level holds the log's unit, so it scales the noise with the signal: the twin keeps its planned SNR.
        link = replace(self.link, tx_array=found.link.tx_array, blockers=None)  # a plan has empty streets
        swept = simulate(self.trace, facing_any_way(link) if self.trace.motion is None else link)
        if real.power is not None and swept.power is not None:
            swept = replace(swept, power=swept.power * 10 ** (found.level_db / 10))
        places = np.vstack([swept.positions, self.trace.bs_position])
        places[:, :2] = reprojected(places[:, :2] + found.offset_m, self.trace.projection, real.projection)
        if positions.shape[1] == 3:  # a log's heights may count from the sea
            places[:, 2] += np.median(positions[:, 2] - places[KDTree(places[:-1, :2]).query(positions[:, :2])[1], 2])
        masts = as_stations([places[-1]] * self.link.tx_array.num_panels)
        swept = replace(swept, positions=places[:-1, : positions.shape[1]], bs_position=masts)
        return replace(found, level_db=np.nan) if real.power is None else found, swept

    def _to_scene(self, real: BeamDataset, positions: FloatArray) -> FloatArray:
        return reprojected(positions[:, :2], real.projection, self.trace.projection)


def _labels_as_power(real: BeamDataset, rows: IntArray) -> FloatArray:
    return np.where(np.arange(real.num_pairs) == real.beams[rows, None], 1.0, np.nan)
