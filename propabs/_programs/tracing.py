"""`propabs trace`."""

from contextlib import nullcontext
from pathlib import Path

from propabs._errors import PropabsError
from propabs._programs.composition import Folders, compose
from propabs.raytracing import (
    Trace,
    cache_key,
    cached_trace,
    find_traces,
    ray_batches,
    save_traces,
    trace_path,
    warn_of_lone_mast,
)


def trace_scene(overrides: list[str], config_dir: Folders, output: Path | None, force: bool, on_ray: bool) -> None:
    config = compose(overrides, config_dir)
    if config.scene is None:
        raise PropabsError("These data settings read a file and have no scene to trace. Leave them out.")
    scene, force = config.scene, force or config.force
    is_plain = config.routes is None and not scene.other_masts
    with ray_batches() if on_ray or "hydra/launcher=ray" in overrides else nullcontext(map) as batch_map:
        if is_plain:
            warn_of_lone_mast(scene)
            traces: tuple[Trace, ...] = (cached_trace(scene, force=force, batch_map=batch_map),)
        else:
            traces = find_traces(scene, config.routes, force=force, batch_map=batch_map)
    if output is not None:
        save_traces(traces, output)
    first, place = traces[0], output or (trace_path(cache_key(scene)) if is_plain else None)
    print(
        f"{len(first.positions):,} users"
        + (f" on {config.routes.count:,} routes" if config.routes else "")
        + (f" of {len(traces)} masts" if scene.other_masts else "")
        + (f" in {place}" if place else " are ready for runs. -o FILE saves them as one file.")
    )
    if config.routes is None:
        print(
            f"Dropped on the way: {first.info['dropped_no_path']:,} positions without a path, and "
            f"{first.info['dropped_too_weak']:,} below {scene.min_path_gain_db:g} dB."
        )
    for trace in () if is_plain else traces:
        print(f"The mast at {trace.bs_position.tolist()} reaches {(trace.paths.path_gain() > 0).sum():,} of them.")
