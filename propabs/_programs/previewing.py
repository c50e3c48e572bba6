"""`propabs preview`."""

import re
from pathlib import Path

import numpy as np

from propabs._errors import PropabsError
from propabs._geo import Projection
from propabs._programs.composition import Folders, compose, literal
from propabs._types import FloatArray
from propabs.datasets import Fitted, TableOptions, read_users
from propabs.plots import preview_figure, save_picture
from propabs.raytracing import Scene, radio_map
from propabs.scenes import SIONNA_SCENES, built_in_shapes, read_georeference, relief_of, scene_xml


def preview_scene(
    arguments: list[str], config_dir: Folders, output: Path, with_coverage: bool, log: Path | None
) -> None:
    """`arguments` are the scene's file or folder, if any, and overrides."""
    scene, has_mast = _scene_of(arguments, config_dir)
    if with_coverage and not has_mast:
        raise PropabsError('--coverage needs a mast. Add "scene.bs_position=[...]".')
    masts = np.array([scene.bs_position, *(scene.other_masts or ())] if has_mast else []).reshape(-1, 3)
    reference = scene.georeference()
    projection = reference.projection if reference else None
    shapes = built_in_shapes(scene.source) if scene.source in SIONNA_SCENES else scene.read_source().shapes
    relief = relief_of(shapes, masts, scene.ground_height, scene.user_height, scene.seeks_terrain)
    for number, (mast, (ground, top)) in enumerate(zip(masts, relief.below_masts, strict=True), start=1):
        print(f"Mast {number} {_describe(mast, ground, top, projection)}")
    track = None if log is None else _positions(log, projection, relief.extent)
    coverage = radio_map(scene) if with_coverage else None
    streets = reference.read_streets() if reference else None
    save_picture(preview_figure(relief, masts, reference, streets, coverage, track), output)
    print(f"Wrote {output}.")


def _scene_of(arguments: list[str], config_dir: Folders) -> tuple[Scene, bool]:
    """The scene, and whether it has a mast: a file may be looked at before one is placed."""
    sources = [each for each in arguments if Path(each).exists() or not re.match(r"[+~]*[\w./@]+=", each)]
    overrides = [each for each in arguments if each not in sources]
    if len(sources) > 1:
        raise PropabsError(f"preview takes one scene, not {sources[0]} and {sources[1]}. Write settings as key=value.")
    given = {each.partition("=")[0].lstrip("+"): each.partition("=")[2] for each in overrides}
    if sources:
        is_map = sources[0] not in SIONNA_SCENES and read_georeference(scene_xml(sources[0])) is not None
        choice = given.setdefault("scene", "map" if is_map else "custom")
        overrides = [f"scene={choice}", literal("scene.source", sources[0]), *overrides]
    has_mast = given.get("scene") not in ("map", "custom") or bool(
        {"scene.bs_position", "scene.other_masts"} & {*given}
    )
    scene = compose(
        overrides if has_mast else [*overrides, "scene.bs_position=[0,0,0]", "scene.mast_unit=metres"], config_dir
    ).scene
    if scene is None:
        raise PropabsError("These data settings read a file and have no scene to draw. Leave them out.")
    return scene, has_mast


def _describe(mast: FloatArray, ground: float, top: float, projection: Projection | None) -> str:
    x, y, z = mast
    place = f"at [{x:.1f},{y:.1f},{z:g}] m"
    if projection is not None:
        place += " ({:.6f},{:.6f})".format(*projection.to_degrees(x, y)[0])
    if not np.isfinite(top):
        return f"{place} is outside the scene."
    if z <= ground:
        return f"{place} is under the ground, which is at z = {ground:.1f} m."
    if z <= top:
        return f"{place} is under a roof, which is at z = {top:.1f} m."
    return f"{place} is {z - top:.1f} m above {'the ground' if np.isclose(top, ground) else 'a roof'}."


def _positions(log: Path, projection: Projection | None, extent: FloatArray) -> FloatArray:
    """The log's (x, y) [m] in the scene's frame."""
    frame = Fitted(projection, 2, (1, 1), None, None, uses_pose=False, may_lack_position=False, is_scene=True)
    _, users, notes = read_users(log, TableOptions(), frame)
    xy = users.positions[:, :2]
    inside = ((xy >= extent[::2]) & (xy <= extent[1::2])).all(axis=1)
    print("\n  ".join([f"{inside.sum():,} of the {len(xy):,} positions of {log} lie in the picture.", *notes]))
    return xy
