"""An element's measured pattern from a file: in which frame it lies, and whether its peak bears that out."""

import re
from dataclasses import dataclass, replace

import numpy as np

from propabs._errors import PropabsError
from propabs._pose import pattern_directions, pattern_gains
from propabs._types import FloatArray
from propabs.radio._antenna_files import Reading, read_table_of

# Rows are the file's axes in our frame, whose front is +x and whose top is +z. A solver's front_z has the array's axes.
_FRONTS = {"x": np.eye(3), "y": np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]]), "z": np.eye(3)[::-1] * [[-1], [1], [1]]}
_HALF_TURN = np.diag([-1, -1, 1])
_MOST_MEAN_GAIN = 2.0  # a passive element has at most 1; the rest is room for a coarse grid and a chamber's errors
_IN_LOBE = 0.5  # of the peak gain: the main lobe's usual edge
_OFF_LOBE = 0.25  # of the peak gain; a front that is weaker is hardly the front
_WEAKER = 0.8  # of the peak gain; a chamber's ripple stays above it
_ASIDE_DEG = 45.0  # a tilted element's peak stays within this of its front
_SAME_GAIN = 0.1  # of the peak gain: how far two measurements of one direction may differ
_FINE_DEG = 1.0  # on such a grid, straight lines between the gains are exact enough


@dataclass(frozen=True)
class ElementFrame:
    """Where a file has the element's front, whether its phi starts at 0, and whether its rows are phi."""

    front: str = "x"
    from_0: bool = False
    transposed: bool = False

    @classmethod
    def parse(cls, name: object) -> "ElementFrame":
        if not (match := re.fullmatch(r"front_([xyz])(_phi_from_0)?(_transposed)?", str(name))):
            raise PropabsError(
                "element_frame must be front_x, front_y or front_z, followed by _phi_from_0 if phi starts at 0, and by "
                f"_transposed if the rows are phi; not {name!r}."
            )
        return cls(match[1], bool(match[2]), bool(match[3]))

    def __str__(self) -> str:
        return f"front_{self.front}{'_phi_from_0' if self.from_0 else ''}{'_transposed' if self.transposed else ''}"

    @property
    def first_phi_deg(self) -> int:
        return 0 if self.from_0 else -180

    def to_grid(self, directions: FloatArray) -> FloatArray:
        """Unit vectors in our frame, as those of a grid that starts at phi = -180 and holds the file's numbers."""
        return np.asarray(directions @ ((_HALF_TURN if self.from_0 else np.eye(3)) @ _FRONTS[self.front]).T)

    def front_gain(self, grid: FloatArray) -> float:
        """As a share of the peak."""
        return float(pattern_gains(grid[None], self.to_grid(np.eye(3)[:1]))[0, 0] / grid.max())


def examine_element(path: str, frame_name: str | None = None) -> Reading:
    """Linear power gains in our frame, shape (n_theta, n_phi), on the grid of an `rx_pattern`."""
    table = _read_gains(path)
    frame = ElementFrame(transposed=_seems_transposed(table)) if frame_name is None else ElementFrame.parse(frame_name)
    whole = np.ascontiguousarray(table.T) if frame.transposed else table
    if frame_name is None and frame.front_gain(whole) < _OFF_LOBE:
        fronts = [replace(frame, front=front, from_0=from_0) for front in "xzy" for from_0 in (False, True)]
        if (best := max(fronts, key=lambda each: each.front_gain(whole))).front_gain(whole) > _IN_LOBE:
            frame = best
    grid = whole[:, :-1] if _repeats_a_column(whole, frame) else whole
    gains = _in_our_frame(grid, frame)
    question = _question(path, grid, frame) if frame_name is None and frame != ElementFrame() else None
    mean = np.average(grid, weights=np.hypot(*np.moveaxis(pattern_directions(*grid.shape), -1, 0)[:2]))
    if mean > _MOST_MEAN_GAIN:
        raise PropabsError(
            f"{path} has a mean gain of {mean:.3g} over the sphere, so it would send more power than it is fed. "
            "Save linear gains over an isotropic antenna, with a row for each theta from 0 to 180 degrees."
        )

    start, (theta, phi) = frame.first_phi_deg, peak_deg(gains)
    aside = np.degrees(np.arccos(np.sin(np.radians(theta)) * np.cos(np.radians(phi))))
    notes = [
        f"{path}: read in the frame {frame}, with theta from 0 to 180 in steps of {180 / (len(grid) - 1):.3g} degrees, "
        f"and phi from {start} in steps of {360 / grid.shape[1]:.3g}"
        f"{'' if grid is whole else f' (phi = {start + 360} repeats phi = {start})'}. "
        f"Its peak of {10 * np.log10(grid.max()):.1f} dBi lies {aside:.0f} degrees from the element's front."
    ]
    if aside > _ASIDE_DEG and frame.front_gain(grid) < _WEAKER:
        notes.append(
            f"warning: {path} has its peak at theta = {theta:.0f}, phi = {phi:.0f} degrees, but an element's front is "
            "at theta = 90, phi = 0. Unless that is meant, name the file's frame, as in "
            "arrays.tx.element_frame=front_z or arrays.tx.element_frame=front_x_phi_from_0."
        )
    if frame.front == "z" and grid.shape[1] == 4 * (len(grid) - 1):
        notes.append(f"warning: if {path} covers theta only up to 90 degrees, add rows for the back half.")
    return Reading(gains, tuple(notes), question)


def peak_deg(gains: FloatArray) -> tuple[float, float]:
    """Theta and phi of the highest gain; of equal ones, the nearest to the front."""
    ahead = pattern_directions(*gains.shape)[..., 0]
    row, column = np.unravel_index(np.where(gains >= gains.max() * (1 - 1e-6), ahead, -2).argmax(), gains.shape)
    return float(180 * row / (len(gains) - 1)), float(360 * column / gains.shape[1] - 180)


def holds_sphere(table: FloatArray) -> bool:
    """Whether it looks like gains over theta and phi, either way round: it has round steps, and one gain at a pole."""
    return any(
        min(each.shape) >= 5
        and _is_round(180 / (len(each) - 1))
        and (_is_round(360 / each.shape[1]) or _is_round(360 / (each.shape[1] - 1)))
        and _has_poles(each)
        for each in (table, table.T)
    )


def _read_gains(path: str) -> FloatArray:
    table = read_table_of(path, "element pattern")
    if table.dtype.kind not in "iuf" or table.ndim != 2 or min(table.shape) < 3:
        raise PropabsError(
            f"{path} must hold one real array of shape (n_theta, n_phi), at least 3 x 3: power gains for theta from 0 "
            "to 180 degrees, and phi from -180 up to 180. Of a complex field, save abs(field) ** 2."
        )
    gains = table.astype(np.float64, order="C")
    if not (np.isfinite(gains).all() and gains.min() >= 0 and gains.max() > 0):
        raise PropabsError(f"{path} must hold linear, finite power gains. Convert dBi with 10 ** (dBi / 10).")
    return gains


def _is_round(step_deg: float) -> bool:
    return bool(np.isclose(step_deg * 4, round(step_deg * 4)))


def _has_poles(table: FloatArray) -> bool:
    return bool(np.ptp(table[[0, -1]], axis=1).max() <= _SAME_GAIN * np.ptp(table))


def _seems_transposed(table: FloatArray) -> bool:
    """Phi's range is twice theta's, so equal steps give twice as many rows; or else only the columns end in poles."""
    has_equal_steps = len(table) - 2 * (table.shape[1] - 1) in (0, 1) and len(table) > table.shape[1]
    is_round = _is_round(180 / (table.shape[1] - 1))
    return bool(np.ptp(table) > 0) and is_round and _has_poles(table.T) and (has_equal_steps or not _has_poles(table))


def _repeats_a_column(table: FloatArray, frame: ElementFrame) -> bool:
    """Whether phi runs over a whole turn with both ends, as solvers write it."""
    columns, ends = table.shape[1], np.abs(table[:, 0] - table[:, -1]).max()
    if not _is_round(360 / (columns - 1)) or ends > _SAME_GAIN * table.max():
        return False
    if frame == ElementFrame() and np.allclose(
        table[:, 1:], table[:, :0:-1]
    ):  # it is symmetric about phi = 0 as it stands
        return False
    return not _is_round(360 / columns) or (columns % 2 == 1 and np.allclose(table, table[:, ::-1]))


def _in_our_frame(grid: FloatArray, frame: ElementFrame) -> FloatArray:
    quarters = {"x": 0, "y": 1}.get(frame.front, np.nan) + 2 * frame.from_0
    if (shift := quarters * grid.shape[1] / 4) % 1 == 0:
        return np.roll(grid, -int(shift), axis=1)
    from scipy.interpolate import pchip_interpolate  # it never overshoots, so no gain turns negative

    rows, columns = grid.shape
    finer = int(np.ceil(max(180 / (rows - 1), 360 / columns) / _FINE_DEG))
    fine = pchip_interpolate(np.arange(rows), grid, np.arange((rows - 1) * finer + 1) / finer)
    around = np.arange(-2, columns + 2)
    fine = pchip_interpolate(around, fine[:, around % columns], np.arange(columns * finer) / finer, axis=1)
    steps = max(rows - 1, columns // 2)
    steps += steps % 2  # which puts the front on the grid
    gains = pattern_gains(fine[None], frame.to_grid(pattern_directions(steps + 1, 2 * steps)))[..., 0]
    return gains.clip(0).astype(np.float32).astype(np.float64)  # the last bits, which differ by machine, are hashed


def _question(path: str, grid: FloatArray, frame: ElementFrame) -> str:
    theta, phi = peak_deg(grid)
    found = f"{path} has its peak at theta = {theta:.0f}, phi = {phi:.0f} degrees"
    if frame.transposed:
        found = f"{path} seems to have a row for each phi, not for each theta. Then it{found.removeprefix(path)}"
    if replace(frame, transposed=False) != ElementFrame():
        found += ", if phi starts at -180. But an element's front is at theta = 90, phi = 0"
    place = {"x": "at theta = 90, phi = 0", "y": "at theta = 90, phi = 90", "z": "at theta = 0"}[frame.front]
    other = f" If phi starts at 0, the frame is {replace(frame, from_0=True)}." if frame.front == "z" else ""
    return (
        f"{found}. Which frame is the file in? If its front is {place} and phi starts at {frame.first_phi_deg}, "
        f"add arrays.tx.element_frame={frame} (for the user's element, write rx for tx; in Python, element_frame=)."
        f"{other} To use the file as it is, the frame is front_x."
    )
