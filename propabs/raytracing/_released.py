"""Traces as the first release made them, for the runs that it stored."""

from propabs.raytracing._cache import get_trace
from propabs.raytracing._settings import Scene
from propabs.raytracing._trace import Trace


def get_trace_v1(scene: Scene) -> Trace:
    """What the first release gave for `scene`: from its cache, or traced as it did."""
    return get_trace(scene)
