"""Which settings vary among configurations, and which configurations differ in one of them alone."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from propabs.evaluation._summaries.labels import is_data_key, short_key
from propabs.evaluation._summaries.series import Series

# One choice of such a config group, as in scene=etoile, changes several of its keys at once.
_PRESET_GROUPS = ("scene", "routes", "arrays", "codebook", "pose", "blockage", "blockers", "stream")
# These differ in what the curves against probes show already.
_ON_CURVES = ("max_beams", "protocol.kind", "protocol.probes", "protocol.top_k")


@dataclass(frozen=True)
class VaryingKey:
    """A setting that scores can be plotted against.

    Attributes:
        name: The key without its group, unless another key would have the same.
        companions: Keys of the same config group that change whenever it does.
        lines: Each holds two or more series that differ in nothing else.
    """

    key: str
    name: str
    companions: tuple[str, ...]
    lines: list[list[Series]]

    def fixed(self, series: Series) -> dict[str, str]:
        """The settings that stay the same along the line of `series`."""
        return _without(series.params, self.key, self.companions)


def varying_keys(everything: Sequence[Series]) -> list[VaryingKey]:
    """Every key along which a line can be drawn. The model tells lines apart."""
    keys = {key for series in everything for key in series.params} - {"model", "dataset_hash", *_ON_CURVES}
    found: dict[frozenset[str], VaryingKey] = {}
    for key in sorted(keys, key=lambda key: (not key.endswith(".source"), ".tx." not in key, key)):
        having = [series for series in everything if key in series.params]
        if len({series.params[key] for series in having}) < 2:
            continue
        companions = _companions(key, [series.params for series in having])
        lines, seen = defaultdict(list), Counter[object]()
        for series in having:
            fixed = frozenset(_without(series.params, key, companions).items())
            # Equal settings that were run by different code make lines of their own.
            seen[fixed, series.params[key]] += 1
            lines[fixed, seen[fixed, series.params[key]]].append(series)
        if long_enough := [line for line in lines.values() if len(line) > 1]:
            name = key if short_key(key) in [each.name for each in found.values()] else short_key(key)
            found.setdefault(frozenset({key, *companions}), VaryingKey(key, name, companions, long_enough))
    return list(found.values())


def _companions(key: str, configurations: Sequence[Mapping[str, str]]) -> tuple[str, ...]:
    """The keys of its preset that vary, and whose value follows from that of `key`."""
    group = key.partition(".")[0]
    if group not in _PRESET_GROUPS:
        return ()
    siblings = {other for params in configurations for other in params if other.startswith(f"{group}.")} - {key}
    count = len({params[key] for params in configurations})
    return tuple(
        other
        for other in sorted(siblings)
        if len({params.get(other) for params in configurations}) > 1
        and len({(params[key], params.get(other)) for params in configurations}) == count
    )


def _without(params: Mapping[str, str], key: str, companions: Sequence[str]) -> dict[str, str]:
    moving = {key, *companions, "dataset_hash"} if is_data_key(key) else {key, *companions}
    return {name: value for name, value in params.items() if name not in moving}
