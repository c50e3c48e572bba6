"""How the real array is mounted, found from a few real sweeps."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation
from scipy.stats import binom

from propabs._errors import PropabsError
from propabs._pose import rotations
from propabs._progress import say
from propabs._types import FloatArray
from propabs.models import check_positions, check_power
from propabs.radio import Link, PlanarArray
from propabs.raytracing import Trace
from propabs.twin._matching import Matcher, Shapes, TwinPaths

_MOST_SWEEPS = 100  # these fix the yaw far more finely than any beam is wide
_SEARCH_SWEEPS = 30  # enough to tell the right turn's hill from the others
_STEPS_PER_BEAM = 3  # of the search over all yaws, so that no hill falls between two steps
_STARTS = 3
_TILT_DEG = 6.0  # the prior's standard deviation: installers miss a tilt by a few degrees
_OFFSET_M = 10.0  # the prior's standard deviation, and the first step of the search: a phone's GPS in a town
_OFFSET_EVIDENCE = 3.5  # standard errors by which an offset must improve the match
_FEWEST_FOR_OFFSET = 10
_LUCK = 1e-3  # the search tries about a hundred distinct turns, so luck reaches this about one time in ten at most
_FAR_M = 100.0  # a sweep with no twin user this near lies outside the twin
_MOST_DBM = 199.0  # a Link takes no more; only a log in a very odd unit needs it


class TwinWarning(UserWarning):
    """The real sweeps do not agree with the twin."""


@dataclass(frozen=True)
class Alignment:
    """What `find_alignment` found. Where the sweeps do not agree with the twin, it changes nothing.

    Attributes:
        link: The planned link with the real mounting and level. Its sweeps are in the log's unit and free of noise,
            as the noise power in that unit is not known.
        turn_deg: The yaw, pitch and roll by which the whole mast is turned from the plan, in the scene's frame.
        level_db: The real powers over the planned ones, with the log's unit taken as watts.
        offset_m: The error (x, y) of the logged positions. It is zero unless the sweeps clearly show one.
        sweeps: How many real sweeps were compared.
        explained: The share of them that a path of the twin explains.
        by_chance: That share with the array turned at random.
        agrees: Whether `explained` is beyond luck.
    """

    link: Link
    turn_deg: tuple[float, ...]
    level_db: float
    offset_m: tuple[float, ...]
    sweeps: int
    explained: float
    by_chance: float
    agrees: bool

    def describe(self) -> str:
        """The fit in words."""
        fit = f"explains {self.explained:.0%} of {self.sweeps} real sweeps, against {self.by_chance:.0%} by chance"
        if not self.agrees:
            return (
                f"The sweeps do not agree with the twin, or are too few to tell: at best it {fit}. The link stays as "
                "planned. Check the mast's position, the array, the order of its beams, and the positions' frame."
            )
        (yaw, pitch, roll), (x, y) = self.turn_deg, self.offset_m
        offset = f"the positions are off by x {x:+.1f} m, y {y:+.1f} m" if x or y else "the sweeps show no GPS offset"
        level = "" if np.isnan(self.level_db) else f"the level is {self.level_db:+.1f} dB; "
        return (
            f"The twin {fit}. The mast is turned from the plan by yaw {yaw:+.1f}, pitch {pitch:+.1f}, roll "
            f"{roll:+.1f} degrees; {level}{offset}."
        )


def align(trace: Trace, link: Link, positions: Any, power: Any) -> Link:
    """The planned `link` with the real array's mounting and level. The arguments are those of `find_alignment`.

    It reports the fit on stderr. If the sweeps do not agree with the twin, it gives a `TwinWarning` and `link` itself.
    """
    found = find_alignment(trace, link, positions, power)
    if found.agrees:
        say(found.describe())
    else:
        warnings.warn(found.describe(), TwinWarning, stacklevel=2)
    return found.link


def find_alignment(trace: Trace, link: Link, positions: Any, power: Any) -> Alignment:
    """Search for the mounting under which the twin's paths best explain the real sweeps.

    Args:
        trace: The twin, of one mast. Its users need not stand where the real ones did.
        link: The arrays and codebooks as planned. The yaw may be anything; the tilt should be within 15 degrees.
        positions: Of the real sweeps, in the trace's frame [m], shape (n, 2 or 3).
        power: Their linear powers in any one unit, shape (n, pairs); NaN where not measured.
    """
    twin, positions, power = _checked(trace, link, positions, power)
    matcher, shapes = Matcher(link), Shapes.of(power, link.num_beams[0])
    turn, offset = _best_turn(matcher, twin, shapes, positions, _yaws(link.tx_array)), np.zeros(positions.shape[1])
    if len(positions) >= _FEWEST_FOR_OFFSET:
        turn, offset = _with_offset(matcher, twin, shapes, positions, turn)

    candidates = twin.candidates(positions - offset)
    explained = matcher.explained(shapes, candidates, turn)
    elsewhere = [matcher.explained(shapes, candidates, turn + np.array([yaw, 0, 0])) for yaw in range(15, 360, 15)]
    by_chance = (np.sum(elsewhere) + 1) / (np.size(elsewhere) + 2)
    fit = len(positions), float(explained.mean()), float(by_chance)
    if binom.sf(explained.sum() - 1, len(positions), by_chance) > _LUCK:
        return Alignment(link, (0.0, 0.0, 0.0), 0.0, (0.0, 0.0), *fit, agrees=False)

    link = replace(link, tx_array=turned_array(link.tx_array, turn))
    level = _level_db(twin, link, (positions - offset)[explained], power[explained], shapes[explained])
    link = replace(link, tx_power_dbm=float(np.clip(link.tx_power_dbm + level, -_MOST_DBM, _MOST_DBM)), noisy=False)
    turn[0] = (turn[0] + 180) % 360 - 180
    return Alignment(link, tuple(turn.tolist()), level, tuple(offset[:2].tolist()), *fit, agrees=True)


def turned_array(array: PlanarArray, turn_deg: Any) -> PlanarArray:
    """With all its sectors turned as one body, by a yaw, pitch and roll in the scene's frame."""
    own = np.array(array.panels_deg or [array.orientation_deg])
    with warnings.catch_warnings(action="ignore"):  # an upright array's yaw and roll are one turn; any split will do
        angles = Rotation.from_matrix(rotations(turn_deg) @ rotations(own)).as_euler("ZYX", degrees=True).tolist()
    return array.mounted(panels_deg=angles) if array.panels_deg else array.mounted(orientation_deg=tuple(angles[0]))


def facing_any_way(link: Link) -> Link:
    """For users whose direction of travel is not known: a pose that would follow it takes any yaw."""
    if link.pose is None or not link.pose.follow_heading:
        return link
    return replace(link, pose=replace(link.pose, yaw_deg=(-180, 180), follow_heading=False))


def _checked(trace: Trace, link: Link, positions: Any, power: Any) -> tuple[TwinPaths, FloatArray, FloatArray]:
    """The twin, and the sweeps that can be compared with it, in random order."""
    if not isinstance(trace, Trace) or not isinstance(link, Link):
        raise PropabsError("A twin needs one mast's Trace, as from load_trace, and the planned propabs.radio.Link.")
    if not trace.paths.path_gain().any():
        raise PropabsError("No user of the twin has a path. Move its base station, or trace with more depth.")
    twin, positions = TwinPaths(trace), check_positions(positions)
    power = check_power(power, (len(positions), link.num_beams[0] * link.num_beams[1])).astype(float)
    usable = np.fmax.reduce(power, axis=1) > 0
    if not usable.any():
        raise PropabsError("No real sweep has a power above 0. A twin needs at least a few.")
    distance = twin.nearest(positions, 1)[0][:, 0]
    if np.median(distance[usable]) > _FAR_M:
        raise PropabsError(
            f"The real sweeps lie outside the twin: half are over {np.median(distance[usable]):,.0f} m from its "
            "nearest user. Give their positions in the scene's frame, in metres."
        )
    rows = np.random.default_rng(0).permutation(np.flatnonzero(usable & (distance <= _FAR_M)))[:_MOST_SWEEPS]
    return twin, positions[rows], power[rows]


def _yaws(array: PlanarArray) -> FloatArray:
    beam_width = np.degrees(1 / max(np.multiply(array.shape, array.spacing)))
    return np.linspace(-180, 180, 2 * int(180 * _STEPS_PER_BEAM / min(beam_width, 15)), endpoint=False)


def _best_turn(
    matcher: Matcher, twin: TwinPaths, shapes: Shapes, positions: FloatArray, yaws: FloatArray
) -> FloatArray:
    """Try every yaw at a few tilts on some sweeps, then climb from the best turns on all."""
    tilts = 1.5 * _TILT_DEG * np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)])
    turns = np.array([(yaw, *tilt) for yaw in yaws for tilt in tilts])
    some, candidates = (
        (shapes[:_SEARCH_SWEEPS], twin.candidates(positions[:_SEARCH_SWEEPS])),
        twin.candidates(positions),
    )
    scores = np.array([matcher.likelihood(*some, turn).sum() - _tilt_cost(turn) for turn in turns])

    def cost(turn: FloatArray) -> float:
        return _tilt_cost(turn) - float(matcher.likelihood(shapes, candidates, turn).sum())

    return min((_descend(cost, start, [2, 2, 2]) for start in turns[np.argsort(-scores)[:_STARTS]]), key=cost)


def _with_offset(
    matcher: Matcher, twin: TwinPaths, shapes: Shapes, positions: FloatArray, turn: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The turn and the positions' offset fitted together, if that matches clearly better; else `turn` and zeros."""
    axes = np.eye(2, positions.shape[1])

    def likelihood(both: FloatArray) -> FloatArray:
        return matcher.likelihood(shapes, twin.candidates(positions - both[3:] @ axes), both[:3])

    def cost(both: FloatArray) -> float:
        return _tilt_cost(both[:3]) + float(((both[3:] / _OFFSET_M) ** 2).sum() / 2 - likelihood(both).sum())

    steps = _OFFSET_M * np.arange(-2, 3)
    start = min((np.array([*turn, x, y]) for x in steps for y in steps), key=cost)
    both = _descend(cost, start, [1, 1, 1, _OFFSET_M / 2, _OFFSET_M / 2])
    gain = likelihood(both) - likelihood(np.array([*turn, 0, 0]))
    is_clear = gain.mean() > _OFFSET_EVIDENCE * gain.std(ddof=1) / np.sqrt(len(gain))
    return (both[:3], both[3:] @ axes) if is_clear else (turn, np.zeros(positions.shape[1]))


def _tilt_cost(turn: FloatArray) -> float:
    return float(((turn[1:] / _TILT_DEG) ** 2).sum() / 2)


def _descend(cost: Any, start: FloatArray, steps: list[float]) -> FloatArray:
    options = {"initial_simplex": np.vstack([start, start + np.diag(steps)]), "xatol": 0.1, "fatol": 0.05}
    return np.asarray(minimize(cost, start, method="Nelder-Mead", options=options).x)


def _level_db(twin: TwinPaths, link: Link, positions: FloatArray, power: FloatArray, shapes: Shapes) -> float:
    """The median of each sweep's strongest power over that of the most alike twin user nearby."""
    paths, quiet = twin.paths[twin.nearest(positions)[1].ravel()], facing_any_way(replace(link, noisy=False))
    swept = quiet.sweep(paths, quiet.pose.draw(len(paths)) if quiet.pose else None)[0]
    planned = swept.reshape(len(power), -1, *link.num_beams).max(axis=3) * shapes.known[:, None] + 1e-300
    alike = np.einsum("nut,nt->nu", np.sqrt(planned / planned.sum(axis=2, keepdims=True)), shapes.amplitude)
    strongest = planned[np.arange(len(power)), alike.argmax(axis=1)].max(axis=1)
    return float(np.median(10 * (np.log10(np.nanmax(power, axis=1)) - np.log10(strongest))))
