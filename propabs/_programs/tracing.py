"""`propabs trace`."""

from contextlib import nullcontext
from pathlib import Path

from propabs._errors import PropabsError
from propabs._programs.composition import compose
from propabs.raytracing import cache_key, cached_trace, ray_batches, trace_path


def trace_scene(overrides: list[str], config_dir: Path | None, output: Path | None, force: bool, on_ray: bool) -> None:
    config = compose(overrides, config_dir)
    if config.scene is None:
        raise PropabsError("These data settings read a file and have no scene to trace. Leave them out.")
    with ray_batches() if on_ray or "hydra/launcher=ray" in overrides else nullcontext(map) as batch_map:
        trace = cached_trace(config.scene, force=force or config.force, batch_map=batch_map)
    if output is not None:
        trace.save(output)
    print(
        f"{len(trace.positions):,} users in {output or trace_path(cache_key(config.scene))}\n"
        f"Dropped on the way: {trace.info['dropped_no_path']:,} positions without a path, and "
        f"{trace.info['dropped_too_weak']:,} below {config.scene.min_path_gain_db:g} dB."
    )
