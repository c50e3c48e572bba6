"""What a study measures, and on which rows."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from propabs._archive import content_hash
from propabs._errors import PropabsError
from propabs._types import IntArray
from propabs.datasets import BeamDataset
from propabs.evaluation import STUDY, Experiment, Procedure, Result, supported_curves
from propabs.jobs import Config, suggestion
from propabs.studies._space import Sweep

_HIGHER_IS_BETTER = ("rate", "net_rate", "best_net_rate", "stopped_net_rate", "top_k_accuracy", "within_1db")
_SCALARS = ("rank", "fit_seconds")
_LONGEST_STEM = 200  # the name, with its suffixes, is also that of a file, which may have 255 bytes


@dataclass(frozen=True)
class StudyDesign:
    """`config.seed` sets the test part aside. Trials see the other rows alone."""

    sweep: Sweep
    config: Config
    dataset: BeamDataset

    def check(self) -> None:
        """Refuse a space or an objective that cannot work, before any trial."""
        self._experiment.check(self.config.model.build(self.dataset), self.dataset, [STUDY])
        self.sweep.check_extremes(self.config.model)
        self.config.split.divide(self.dataset, self._rows()[0], 0)
        curves, protocol = self._curves, self.config.protocol
        scalars = [*_SCALARS, *(["beams_for_90pct_rate", "best_net_rate_normalized"] if "rate" in curves else [])]
        if self.config.calibration.risk:
            scalars += ["achieved_risk" if "gap_db" in curves else "achieved_risk_bound"]
            scalars += ["mean_list_length"] if protocol.kind == "list" else ["mean_probes"]
            if self._procedure.reads and "rate" in curves:
                scalars.append("stopped_net_rate_normalized")
        longest = self._procedure.length
        limit = {"list": "max_beams", "set_b": "protocol.top_k"}.get(protocol.kind, "protocol.probes")
        for objective in self.objectives:
            name, length = _split_key(objective)
            if objective not in scalars and name not in curves:
                raise PropabsError(
                    f"sweep.objective={objective} is not a metric of these runs.{suggestion(name, curves + scalars)}"
                )
            if length is not None and not 1 <= length <= longest:
                raise PropabsError(f"sweep.objective={objective} is past the lists' length, {longest}. Raise {limit}.")

    @cached_property
    def _experiment(self) -> Experiment:
        return self.config.experiment()

    @cached_property
    def _procedure(self) -> Procedure:
        return self._experiment.procedure(self.dataset)

    @cached_property
    def _curves(self) -> list[str]:
        return supported_curves(self.dataset)

    @property
    def objectives(self) -> list[str]:
        curve = "rate_normalized" if "rate" in self._curves else "top_k_accuracy"
        procedure = self._procedure  # a fixed set is judged at its end, a search or a tracker with all its probes
        length = procedure.fixed or (procedure.length if procedure.reads else min(3, procedure.length))
        return self.sweep.objective or [f"{curve}_at_{length}"]

    @property
    def directions(self) -> list[Any]:
        natural = ["maximize" if key.startswith(_HIGHER_IS_BETTER) else "minimize" for key in self.objectives]
        return list(self.sweep.direction or natural)

    @property
    def name(self) -> str:
        """It changes with all that makes trials incomparable, so an old study is never added to."""
        search = self.sweep.model_dump(include={"space", "sampler", "seeds", "prune", "batch"})
        settings = {key: value for key, value in self.config.params().items() if key != "data.path"}
        identity = [search, list(self.sweep.space), self.objectives, self.directions, settings, self.config.seed]
        identity.append(self.sweep.name)  # the stem may lose what tells two names apart
        if self.config.twin:
            identity.append(self.config.twin.content_hash())
        stem = re.sub(r"[^A-Za-z0-9_]", "_", self.sweep.name)[:_LONGEST_STEM]
        return f"{stem}-{content_hash([*identity, self.dataset.hash, self.config.code_hash()])[:10]}"

    def with_settings(self, settings: dict[str, Any]) -> Config:
        return self.config.model_copy(update={"model": self.config.model.with_settings(settings)})

    def evaluate(self, config: Config, repeat: int, *, on_test: bool = False) -> Result:
        """Score one validation split of the rows that trials may see or, `on_test`, fit on all of those rows."""
        experiment, dataset = replace(self._experiment, scores_power=on_test), self.dataset
        train, test = self._rows()
        if not on_test:  # so it sees neither the test users' places in a twin, nor a second dataset
            twin = experiment.twin and experiment.twin.without_users_of(dataset.second or dataset, test)
            experiment = replace(experiment, split=replace(config.split, adapt_sweeps=0), twin=twin)
            dataset = replace(dataset, second=None) if dataset.second else dataset
            train, test = config.split.divide(dataset, train, repeat)
        result = experiment.run(config.model.build(dataset, repeat), dataset, config.seed, (train, test))
        scalars = result.scalars | {key: _value(result, key) for key in self._extra_keys(result)}
        return Result(result.curves, scalars, notes=result.notes, inputs=result.inputs)

    def _rows(self) -> tuple[IntArray, IntArray]:
        return self._experiment.rows(self.dataset, self.config.seed)

    def values(self, result: Result) -> list[float]:
        return [_value(result, objective) for objective in self.objectives]

    def _extra_keys(self, result: Result) -> list[str]:
        return [objective for objective in self.objectives if objective not in result.curves]


def _split_key(key: str) -> tuple[str, int | None]:
    found = re.fullmatch(r"(.+)_at_(\d+)", key)
    return (found[1], int(found[2])) if found else (key, None)


def _value(result: Result, key: str) -> float:
    """A scalar, a curve at one list length, or a curve's mean."""
    if key in result.scalars:
        return result.scalars[key]
    name, length = _split_key(key)
    if name not in result.curves:
        raise PropabsError(f"This model logs no {key}. Choose another sweep.objective.")
    return float(result.curves[name].mean() if length is None else result.curves[name][length - 1])
