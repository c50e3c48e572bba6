"""Results to compare: one series for each configuration."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from propabs._types import Arrays
from propabs.evaluation import Result
from propabs.evaluation._summaries.labels import is_data_key
from propabs.evaluation._summaries.summary import Summary

TRAIN_SIZE, POSITION_ERROR = "split.train_size", "split.position_error"
_TEST_KEYS = ("dataset_hash", "split.kind", "split.test_fraction", "split.block_size")
_FRAME_KEYS = ("protocol.frame_ms", "protocol.probe_ms", "protocol.round_ms")
_READING_KEYS = ("protocol.error_db", "protocol.step_db", "protocol.report")


@dataclass(frozen=True, eq=False)
class Series:
    """`results` are keyed by seed. `read_maps(n)` fetches the map data of up to n runs."""

    params: dict[str, str]
    results: dict[str, Result]
    read_maps: Callable[[int], list[Arrays]]

    @cached_property
    def summary(self) -> Summary:
        return Summary.of(list(self.results.values()))

    @property
    def given(self) -> str:
        return "true powers" if self.is_oracle else ", ".join(self.summary.inputs) or "not recorded"

    @property
    def is_evaluation(self) -> bool:
        """Whether it comes from the evaluator, whose user chose the test rows."""
        return "split.kind" not in self.params

    @property
    def is_oracle(self) -> bool:
        return self.params.get("model._target_", self.params["model"]).rpartition(".")[2].lower() == "oracle"

    @property
    def test(self) -> tuple[tuple[str, str], ...]:
        """The settings that choose the test users and their powers: all that the oracle's scores depend on."""
        keys = (*_TEST_KEYS, *_FRAME_KEYS)
        return tuple(sorted(item for item in self.params.items() if is_data_key(item[0]) or item[0] in keys))

    @property
    def protocol(self) -> dict[str, str]:
        """The settings that say how its probes are chosen; empty for a list."""
        keys = [key for key in self.params if key.startswith("protocol.") and key not in (*_FRAME_KEYS, *_READING_KEYS)]
        return {key: self.params[key] for key in keys if self.params[key] != "list"}

    @cached_property
    def limit(self) -> "Series | None":
        """The oracle on the same seeds, if every result holds its scores."""
        limits = {seed: result.limit for seed, result in self.results.items() if result.limit}
        params = {key: value for key, value in self.params.items() if not key.startswith("model.")}
        return Series(params | {"model": "oracle"}, limits, lambda _: []) if len(limits) == len(self.results) else None

    def competes_with(self, other: "Series") -> bool:
        """Whether the two were set the same task: the same data and readings and, for two runs, the same split.

        Their protocols may differ: they then compete at equal numbers of probes.
        """
        if self.params.get("dataset_hash") != other.params.get("dataset_hash"):
            return False
        if any(float(self.params.get(key, 0)) != float(other.params.get(key, 0)) for key in _READING_KEYS):
            return False
        if self.is_evaluation or other.is_evaluation:
            return not any(float(series.params.get(POSITION_ERROR, 0)) for series in (self, other))
        keys = [key for key in {*self.params, *other.params} if key.startswith("split.")]
        return all(self.params.get(key) == other.params.get(key) for key in keys)


def family(params: Mapping[str, str]) -> tuple[tuple[str, str], ...]:
    """What configurations share if they differ in training size or position error alone."""
    return tuple(sorted(item for item in params.items() if item[0] not in (TRAIN_SIZE, POSITION_ERROR)))


def without_extra_points(configurations: Sequence[Mapping[str, str]]) -> set[int]:
    """The configurations that stand for their families: least position error, then most training data."""

    def standing(params: Mapping[str, str]) -> tuple[float, float]:
        return float(params.get(POSITION_ERROR, 0)), -float(params.get(TRAIN_SIZE, "None").replace("None", "inf"))

    best: dict[object, tuple[float, float]] = {}
    for params in configurations:
        best[family(params)] = min(standing(params), best.get(family(params), standing(params)))
    return {index for index, params in enumerate(configurations) if standing(params) == best[family(params)]}
