"""Trace batches on a Ray cluster."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from propabs._errors import PropabsError, require_extra
from propabs._types import Arrays
from propabs.raytracing._batches import Batches, GivenUsers
from propabs.raytracing._cache import BatchMap


@contextmanager
def ray_batches() -> Iterator[BatchMap]:
    """A batch map on the cluster at `RAY_ADDRESS`, on one that runs on this machine, or else on a new local Ray."""
    require_extra("ray", "Tracing on Ray", "ray")
    import ray

    def batch_map(batches: Batches | GivenUsers, numbers: list[int]) -> Iterator[Arrays]:
        try:
            if not ray.is_initialized():
                ray.init(logging_level=logging.ERROR, log_to_driver=False)
            shared, task = ray.put(batches), ray.remote(_trace_batch)
            for pending in [task.remote(shared, number) for number in numbers]:
                yield ray.get(pending)
        except (ConnectionError, ray.exceptions.RayError) as error:
            cause = str(getattr(error, "cause", error)).strip()
            raise PropabsError(
                f"Tracing on Ray failed: {cause}\nCheck RAY_ADDRESS, and that every node has propabs, LLVM and the "
                "scene's files. Finished batches are kept."
            ) from None

    try:
        yield batch_map
    finally:
        ray.shutdown()


def _trace_batch(batches: Batches | GivenUsers, number: int) -> Arrays:
    return batches(number)
