"""What it costs to store one polarisation: our sweeps beside Sionna's for tilted antennas. See docs/radios.md."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from propabs._progress import print_table, progress
from propabs._types import ComplexArray, FloatArray
from propabs.radio import Link, PlanarArray, Pose, rate, sector_codebook
from propabs.raytracing import Trace, get_trace, trace_from_sionna

_USERS = 40
_SOLVER = {"samples_per_src": 20_000, "max_num_paths_per_src": 20_000, "max_depth": 4, "refraction": False}
_PANELS = ((90, 90, 0), (-90, 90, 0), (0, 180, 0))
HANDSET = PlanarArray((1, 4), element="tr38901", panels_deg=_PANELS)
SECTORS = PlanarArray((8, 8), (0.5, 0.5), (0, 105, 0), "tr38901", ((0, 0, 0), (120, 0, 0), (240, 0, 0)))


def stored_trace(scene: Any, mast: Sequence[float], user: Sequence[float], **solver: Any) -> Trace:
    """What propabs stores: the paths between upright, isotropic antennas."""
    from sionna import rt

    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add([rt.Transmitter("tx", position=list(mast)), rt.Receiver("rx", position=list(user))])
    trace = trace_from_sionna(scene, rt.PathSolver(deterministic=True)(scene, **solver), 200)
    scene.remove("tx")
    scene.remove("rx")
    return trace


def sionna_gains(
    scene: Any, link: Link, mast: Sequence[float], user: Sequence[float], pose: Sequence[float], **solver: Any
) -> ComplexArray:
    """Sionna's own channel through the link's beams, shape (2 receive polarisations, pairs, subcarriers).

    Each panel is a device of Sionna's, which turns it and applies its pattern. The mast has one polarisation.
    """
    from sionna import rt

    (scene.tx_array, tx_order), (scene.rx_array, rx_order) = _grid(link.tx_array, "V"), _grid(link.rx_array, "VH")
    offsets = rt.subcarrier_frequencies(link.subcarriers, link.bandwidth / link.subcarriers)
    panels = []
    for rx_angles in _orientations(link.rx_array, pose):
        sectors = []
        for tx_angles in _orientations(link.tx_array, (0, 0, 0)):  # a call each, so that all find the same paths
            scene.add(rt.Transmitter("tx", position=list(map(float, mast)), orientation=tx_angles))
            scene.add(rt.Receiver("rx", position=list(map(float, user)), orientation=rx_angles))
            paths = rt.PathSolver(deterministic=True)(scene, **solver)
            sectors.append(paths.cfr(offsets, normalize_delays=False, out_type="numpy")[0, :, :, :, 0])
            scene.remove("tx")
            scene.remove("rx")
        panels.append(np.concatenate(sectors, axis=1))
    channel = np.reshape(panels, (len(panels), 2, link.rx_array.size, *panels[0].shape[1:]))
    tx_beams, rx_beams = link.codebooks()
    weights = rx_beams[:, rx_order].conj(), tx_beams[:, tx_order].conj()
    gains = np.einsum("poisjk,ri,tj->ostprk", channel, *weights, optimize=True)
    return gains.reshape(2, -1, link.subcarriers)


def _grid(array: PlanarArray, polarization: str) -> tuple[Any, Any]:
    """Sionna's array, and our number of each of its elements. Its rows run down its z, and it faces its x."""
    from sionna import rt

    grid = rt.PlanarArray(
        num_rows=array.shape[0],
        num_cols=array.shape[1],
        vertical_spacing=array.spacing[0],
        horizontal_spacing=array.spacing[1],
        pattern="iso" if array.element == "isotropic" else array.element,
        polarization=polarization,
    )
    _, y, z = grid.normalized_positions.numpy()
    return grid, np.argsort(np.lexsort((y, -z)))


def _orientations(array: PlanarArray, pose: Sequence[float]) -> list[list[float]]:
    def turn(angles: Any) -> Rotation:
        return Rotation.from_euler("ZYX", angles, degrees=True)

    upright = turn(array.orientation_deg) * turn((0, -90, 0))
    with warnings.catch_warnings(action="ignore"):  # at a pitch of 90 degrees, any of the equal choices will do
        return [
            (turn(pose) * turn(each) * upright).as_euler("ZYX").tolist() for each in array.panels_deg or [(0, 0, 0)]
        ]


def _row(name: str, ours: FloatArray, theirs: FloatArray) -> dict[str, str]:
    """Both are noise-free SNRs of shape (users, pairs)."""
    chosen, best = theirs[np.arange(len(ours)), ours.argmax(axis=1)], theirs.max(axis=1)
    error_db = np.abs(10 * np.log10(ours.max(axis=1) / best))
    return {
        "Sionna's handset": name,
        "same best pair": f"{np.sum(chosen == best)} of {len(ours)}",
        "best power: median error": f"{np.median(error_db):.2f} dB",
        "largest": f"{error_db.max():.1f} dB",
        "rate of our pair": f"{np.mean(rate(chosen) / rate(best)):.3f}",
    }


def main() -> None:
    from sionna import rt

    munich, scene = get_trace(), rt.load_scene(rt.scene.munich)
    scene.frequency = munich.frequency
    mast, poses = munich.bs_position.tolist(), Pose().draw(len(munich.positions))
    link, sweeps = Link(SECTORS, HANDSET, sector_codebook(SECTORS), num_paths=200), []
    with progress("Users", _USERS) as show:
        for user, pose in zip(munich.positions.tolist(), poses, strict=True):
            paths = stored_trace(scene, mast, user, **_SOLVER).paths
            if not paths.gain.any():
                continue
            gains = sionna_gains(scene, link, mast, user, pose, **_SOLVER)[..., 0]
            theirs = np.abs(gains) ** 2 * 10 ** (link.tx_power_dbm / 10 - 3) / link.noise_power
            sweeps.append(np.vstack([link.sweep(paths, pose[None])[1], theirs]))
            show(len(sweeps))
            if len(sweeps) == _USERS:
                break
    ours, first, second = np.swapaxes(sweeps, 0, 1)
    rows = [_row("dual-polarised", ours, first + second), _row("one polarisation", ours, first)]
    print_table(rows, "Munich. The rate is a share of the best rate, both in Sionna's channel.")


if __name__ == "__main__":
    main()
