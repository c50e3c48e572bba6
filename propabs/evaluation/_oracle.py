"""The limit that a simulation sets for every selector."""

from dataclasses import dataclass
from typing import Any, Self

from propabs._errors import PropabsError
from propabs._types import FloatArray, IntArray
from propabs.models import top_k


@dataclass(eq=False)
class Oracle:
    """Ranks the pairs by their true, noise-free power. What it still loses is lost to the noise in the probes."""

    _snr: FloatArray | None = None  # an experiment makes one that is told that of its test users

    def fit(self, positions: Any, beams: Any) -> Self:
        return self

    def rank_beams(self, positions: Any, k: int) -> IntArray:
        if self._snr is None:
            raise PropabsError(
                "The oracle reads true powers, so it cannot predict from positions. Choose another model."
            )
        return top_k(self._snr, k)

    def inputs_used(self) -> tuple[str, ...]:
        return ("true powers",)
