"""Sionna RT to stored paths. Sionna is imported only when something must really be traced."""

from propabs.raytracing._cache import get_trace
from propabs.raytracing._from_sionna import trace_from_sionna
from propabs.raytracing._settings import Scene
from propabs.raytracing._trace import Trace, load_trace

__all__ = ["Scene", "Trace", "get_trace", "load_trace", "trace_from_sionna"]
