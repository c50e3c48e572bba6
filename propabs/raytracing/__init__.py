"""Sionna RT to stored paths. Sionna is imported only when something must really be traced."""

from typing import TYPE_CHECKING

from propabs._front_door import front_door

if TYPE_CHECKING:
    from propabs.raytracing._batches import BATCH_SIZE, open_tracer
    from propabs.raytracing._cache import cached_trace, get_trace, trace_path
    from propabs.raytracing._deployment import find_traces, get_traces, warn_of_lone_mast
    from propabs.raytracing._from_sionna import trace_from_sionna
    from propabs.raytracing._radio_map import radio_map
    from propabs.raytracing._ray import ray_batches
    from propabs.raytracing._released import get_trace_v1
    from propabs.raytracing._routes import Motion, Routes
    from propabs.raytracing._settings import SIONNA_SCENES, Scene, cache_key
    from propabs.raytracing._trace import Coverage, Trace, load_trace, load_traces, save_traces
else:
    __getattr__, __dir__ = front_door(__name__)

__all__ = [
    "Routes",
    "Scene",
    "Trace",
    "get_trace",
    "get_traces",
    "load_trace",
    "load_traces",
    "save_traces",
    "trace_from_sionna",
]
