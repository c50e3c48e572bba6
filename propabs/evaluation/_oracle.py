"""The limit that a simulation sets for every selector."""

from typing import Any, Self

from propabs._errors import PropabsError
from propabs._types import IntArray
from propabs.datasets import BeamDataset
from propabs.models import top_k


class Oracle:
    """Ranks the pairs by their true, noise-free power. What it still loses is lost to the noise in the probes."""

    def fit(self, positions: Any, beams: Any) -> Self:
        return self

    def rank_beams(self, positions: Any, k: int) -> IntArray:
        raise PropabsError(
            "The oracle reads a simulation's true powers, so it cannot predict from positions. Choose another model."
        )

    def inputs_used(self) -> tuple[str, ...]:
        return ("true powers",)


def oracle_lists(dataset: BeamDataset, rows: IntArray, k: int) -> IntArray:
    if dataset.snr is None:
        raise PropabsError(
            f"The oracle needs noise-free powers, which only a simulation has; {dataset.name} has none. "
            "Leave out model=oracle."
        )
    return top_k(dataset.snr[rows], k)
