"""Several selectors over several seeds, from Python and without MLflow."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from propabs._checks import check_integer
from propabs._errors import PropabsError
from propabs._progress import progress
from propabs.datasets import BeamDataset, simulate, with_second
from propabs.evaluation import Calibration, Comparison, Experiment, Protocol, Result, Split, Stream
from propabs.jobs import idle_settings
from propabs.models import adapt

if TYPE_CHECKING:
    from propabs.twin import Twin

_MAX_BEAMS = 32  # as in a run


def compare(
    selectors: Iterable[Any] | Mapping[str, Any],
    dataset: BeamDataset | None = None,
    *,
    seeds: Iterable[int] | int = range(10),
    split: Split | None = None,
    max_beams: int = _MAX_BEAMS,
    protocol: Protocol | str | None = None,
    calibration: Calibration | None = None,
    twin: "Twin | None" = None,
    stream: Stream | None = None,
    test_on: BeamDataset | None = None,
) -> Comparison:
    """Fit and score each selector on the same splits. The numbers are those that `python -m propabs.run` logs.

    Args:
        selectors: Choices of `model=`, such as "propabs", or estimators; or a dict of them by label. An estimator is
            copied for each seed. As in a run, the copy gets the dataset's `num_beams`, and the mast's position and
            the seed where its `bs_position` and `random_state` are None. A setting that has no effect gets a warning.
        dataset: Default: the shipped Munich.
        seeds: One split for each, or their number.
        split: Default: a random fifth of the users is tested.
        max_beams: The longest list that is scored.
        protocol: How probes are chosen, or just the kind, such as "search". Default: as one list.
        calibration, twin, stream, test_on: As in `run_experiment`.
    """
    seeds = list(dict.fromkeys(range(seeds) if isinstance(seeds, Integral) else seeds))  # type: ignore[arg-type]
    experiment = Experiment(
        split or Split(), Protocol.of(protocol), calibration or Calibration(), twin, stream, max_beams
    )
    labelled = _labelled(selectors)
    builders = {label: _builder(selector) for label, selector in labelled.items()}
    if not (builders and seeds):
        raise PropabsError('compare needs at least one selector and one seed, as in compare(["propabs"], seeds=5).')
    for seed in seeds:
        check_integer("A seed", seed, 0)
    dataset = simulate() if dataset is None else dataset
    dataset = dataset if test_on is None else with_second(dataset, test_on)
    models = {label: build(dataset, seeds[0]) for label, build in builders.items()}
    named = {label for label, selector in labelled.items() if isinstance(selector, str)}
    for model in models.values():
        experiment.check(model, dataset)
    for sentence in _idle(models, named, dataset, experiment):
        warnings.warn(sentence, stacklevel=2)
    results: dict[str, list[Result]] = {label: [] for label in builders}
    with progress("Comparing", len(builders) * len(seeds)) as show:
        for seed in seeds:
            for label, build in builders.items():
                results[label].append(experiment.run(build(dataset, seed), dataset, seed))
                show(sum(map(len, results.values())))
    return Comparison(results)


def _labelled(selectors: Iterable[Any] | Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(selectors, Mapping):
        return {str(label): selector for label, selector in selectors.items()}
    listed = [selectors] if isinstance(selectors, str) or adapt(selectors).can.fit else list(selectors)
    labels = [
        each if isinstance(each, str) else adapt(each).fact("selector_name", type(each).__name__) for each in listed
    ]
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise PropabsError(f'Two selectors are called {twice[0]}. Name them in a dict: {{"one": ..., "other": ...}}.')
    return dict(zip(labels, listed, strict=True))


def _idle(models: dict[str, Any], named: set[str], dataset: BeamDataset, experiment: Experiment) -> list[str]:
    """What a run would warn of. A setting counts as given if it is not at its default."""
    max_beams, protocol = experiment.max_beams, experiment.protocol
    shared: dict[str, Any] = {"max_beams": max_beams, "twin": experiment.twin, "stream": experiment.stream}
    given = {"max_beams": f"max_beams={max_beams}"} if max_beams != _MAX_BEAMS else {}
    for group in ("split", "protocol", "calibration", *(["stream"] if experiment.stream else [])):
        record = getattr(experiment, group)
        shared |= {f"{group}.{key}": value for key, value in asdict(record).items()}
        given |= _changed(group, type(record), asdict(record))
    shared |= {"has_rates": dataset.snr is not None, "has_poses": dataset.orientation_deg is not None}
    sentences = []
    for label, model in models.items():
        settings, own = dict(shared), {}
        if adapt(model).can.save:
            settings |= {f"model.{key}": value for key, value in model.get_params().items()}
            settings |= {"model._target_": f"{type(model).__module__}.{type(model).__name__}", "model.name": label}
            if settings.get("model.probes", 0) is None and protocol.kind == "track":  # it will follow the protocol
                settings["model.probes"] = protocol.probes
            own = {} if label in named else _changed("model", type(model), model.get_params())
        sentences += idle_settings(settings, given | own, "compare")
    return list(dict.fromkeys(sentences))


def _changed(group: str, kind: type, values: dict[str, Any]) -> dict[str, str]:
    defaults = inspect.signature(kind).parameters
    changed = {key: value for key, value in values.items() if not np.array_equal(value, defaults[key].default)}
    return {f"{group}.{key}": f"{group}.{key}={value}" for key, value in changed.items()}


def _builder(selector: Any) -> Callable[[BeamDataset, int], Any]:
    if isinstance(selector, str):
        from propabs._programs.composition import compose

        return compose([f"model={selector}"]).model.build
    adapt(selector).can.require_lists(repr(selector))
    return partial(_copy_for, selector)


def _copy_for(estimator: Any, dataset: BeamDataset, seed: int) -> Any:
    selector = adapt(estimator).fresh()
    if selector.fact("num_beams") is not None:
        selector.estimator.num_beams = dataset.num_beams
    selector.complete(random_state=seed, **dataset.beam_pairs.arguments())
    return selector.estimator
