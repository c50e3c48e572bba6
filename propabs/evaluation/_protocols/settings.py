"""The rules of an experiment: how probes are chosen, what they read, and what they cost."""

import pkgutil
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from propabs import evaluation
from propabs._checks import check_choice, check_integer, check_number
from propabs._errors import PropabsError
from propabs._files import importable_from_here
from propabs._types import FloatArray, IntArray
from propabs.datasets import BeamDataset
from propabs.models import Prior

_KINDS = {
    "list": "one_list:OneList",
    "search": "search:Search",
    "set_b": "fixed_set:FixedSetFirst",
    "track": "tracking:Tracking",
}
_SHARED_KEYS = ("error_db", "step_db", "report", "frame_ms", "probe_ms", "round_ms")
_FIRST_STEP_DB, _OTHERS_STEP_DB, _OTHERS_STEPS = 1, 2, 15  # in the manner of TS 38.214's L1-RSRP, with its 4 bits
_MOST_DB = 30  # an error or a step this large leaves nothing of a beam's shape


@dataclass(frozen=True)
class Protocol:
    """How an experiment probes. The default is one list from the position.

    Attributes:
        kind: A `list`; a `search` in rounds; `set_b`, a fixed set and then the top K; or `track`, along routes.
            A protocol of your own is named as `module.Class`.
        probes: For `search`, the most probes for a user (8). For `track`, those in each step (4).
        per_round: For `search`, the probes in one round.
        beams: For `set_b`, the fixed set: "even", "learned", "wide", or pair indices.
        set_size: The pairs in an even or a learned set, or the number of wide transmit beams.
        top_k: For `set_b`, the probes in the second round.
        ahead: For `track`, how many steps before their use the probes are chosen.
        error_db: Standard deviation of the Gaussian error in every reading, in training and test.
        step_db: Readings are rounded to multiples of this. At 0 they are not.
        frame_ms, probe_ms, round_ms: The net rate loses the time of each probe and each round out of a frame.
        report: A phone reports only so many of a round's probes, the strongest, and in 5G's steps. At 0, all as read.
    """

    kind: str = "list"
    probes: int | None = None
    per_round: int = 1
    beams: str | tuple[int, ...] = "even"
    set_size: int = 8
    top_k: int = 4
    ahead: int = 0
    error_db: float = 0.0
    step_db: float = 0.0
    frame_ms: float = 20.0
    probe_ms: float = 0.036
    round_ms: float = 0.5
    report: int = 0

    def __post_init__(self) -> None:
        procedure = self.procedure
        if isinstance(self.beams, str):
            check_choice("beams", self.beams, ("even", "learned", "wide"))
        else:
            object.__setattr__(self, "beams", _pair_indices(self.beams))
        for each in fields(self):
            if each.name not in (*self._own_keys(), *_SHARED_KEYS) and getattr(self, each.name) != each.default:
                chosen = f"beams={list(self.beams)}" if each.name in procedure.keys else f"protocol={self.kind}"
                raise PropabsError(f"With {chosen}, {each.name} has no effect. Leave it out.")
        if "probes" in procedure.keys:
            object.__setattr__(self, "probes", procedure.default_probes if self.probes is None else self.probes)
            check_integer("probes", self.probes)
        for name, least in (("per_round", 1), ("set_size", 1), ("top_k", 0), ("report", 0)):
            check_integer(name, getattr(self, name), least)
        if self.report and not procedure.reads:
            raise PropabsError("A list reads nothing, so report has no effect. Choose protocol=search, set_b or track.")
        check_integer("ahead", self.ahead, 0, 1000)
        for name in ("error_db", "step_db"):
            check_number(name, getattr(self, name), at_least=0, below=_MOST_DB)
        check_number("frame_ms", self.frame_ms, above=0)
        for name in ("probe_ms", "round_ms"):
            check_number(name, getattr(self, name), at_least=0)
        if self.probe_ms + self.round_ms >= self.frame_ms:
            raise PropabsError("One probe and its round fill the frame. Raise frame_ms; all three times are in ms.")

    @classmethod
    def of(cls, given: "Protocol | str | None") -> "Protocol":
        """A protocol, or its kind with the default settings."""
        return given if isinstance(given, Protocol) else cls("list" if given is None else given)

    @property
    def procedure(self) -> Any:
        """The subclass of `Procedure` that carries it out."""
        if not isinstance(self.kind, str) or "." not in self.kind:
            check_choice("kind", self.kind, _KINDS)
            return pkgutil.resolve_name(f"{__package__}.{_KINDS[self.kind]}")
        importable_from_here(self.kind)
        try:
            found = pkgutil.resolve_name(self.kind)
            found.keys, found.play  # noqa: B018
        except Exception as error:  # a user's module can raise anything
            raise PropabsError(
                f"kind must name a subclass of Procedure, which {self.kind} is not ({error!r})."
            ) from None
        return found

    def _own_keys(self) -> tuple[str, ...]:
        return ("kind", *(key for key in self.procedure.keys if key != "set_size" or isinstance(self.beams, str)))

    def stored_keys(self) -> list[str]:
        """The keys that identify a run. A plain list has none, so that runs from before protocols keep their names."""
        changed = [key for key in _SHARED_KEYS if getattr(self, key) != getattr(Protocol, key)]
        return [*self._own_keys(), *changed] if changed or self.kind != "list" else []

    @property
    def distorts(self) -> bool:
        """Whether a reading differs from the dataset's power."""
        return bool(self.error_db or self.step_db)

    @property
    def is_wide(self) -> bool:
        return self.beams == "wide"

    def fixed_probes(self, dataset: BeamDataset) -> int:
        """The probes of the fixed set. A wide transmit beam is probed with every receive beam."""
        return int(self.procedure(self, dataset, 1).fixed)

    def length(self, dataset: BeamDataset, max_beams: int) -> int:
        """The most probes on the curves."""
        return int(self.procedure(self, dataset, max_beams).length)

    def check_with(self, model: Any, split: Any, calibration: Any) -> None:
        """Refuse what can be refused without the data."""
        evaluation.Experiment(split, self, calibration).check(model)

    def check_data(self, dataset: BeamDataset) -> None:
        model = Prior(num_beams=dataset.num_beams)  # it suits every protocol, so only the data can be at fault
        evaluation.Experiment(evaluation.Split("group"), self).check(model, dataset)
        self.length(dataset, 1)

    def airtime(self, probes: IntArray, rounds: IntArray | int) -> FloatArray:
        """The share of the frame that is left for data."""
        return np.maximum(1 - (probes * self.probe_ms + rounds * self.round_ms) / self.frame_ms, 0)

    def reported(self, dataset: BeamDataset, seed: int) -> BeamDataset:
        """The dataset as devices report it. A device names its strongest pair before it rounds."""
        if not self.distorts or dataset.power is None:
            return dataset
        power, beams = dataset.power, dataset.beams
        if self.error_db:
            power = power * 10 ** (np.random.default_rng([seed, 14]).normal(0, self.error_db / 10, power.shape))
            beams = np.where(np.isnan(power).all(axis=1), beams, np.nan_to_num(power, nan=-1).argmax(axis=1))
        if self.step_db:
            with np.errstate(divide="ignore"):  # no power stays none
                power = 10 ** (np.rint(10 * np.log10(power, dtype=float) / self.step_db) * self.step_db / 10)
        return replace(dataset, power=power, beams=beams)

    def told(self, read: FloatArray) -> FloatArray:
        """What a selector is told of one round's linear readings, shape (users, probes). An unreported one is 0."""
        if not self.report:
            return read
        level = 10 * np.log10(np.maximum(read, 1e-300, dtype=float))
        place = np.argsort(np.argsort(-level, axis=1, kind="stable"), axis=1)
        strongest = level.max(axis=1, keepdims=True)
        steps = np.rint((strongest - level) / _OTHERS_STEP_DB)
        # A report is in order of strength, which a thousandth of a dB keeps.
        level = np.rint(strongest / _FIRST_STEP_DB) * _FIRST_STEP_DB - steps * _OTHERS_STEP_DB - 1e-3 * place
        return np.where((place < self.report) & (steps <= _OTHERS_STEPS) & (read > 0), 10 ** (level / 10), 0)


def _pair_indices(given: Any) -> tuple[int, ...]:
    pairs = np.asarray(given)
    is_list = pairs.ndim == 1 and pairs.dtype.kind in "iu" and len(pairs) and pairs.min() >= 0
    if not is_list or len(np.unique(pairs)) < len(pairs):
        raise PropabsError(f"beams must be even, learned, wide, or a list of different pair indices, not {given!r}.")
    return tuple(pairs.tolist())
