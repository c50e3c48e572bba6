"""Several selectors over several seeds, from Python and without MLflow."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from numbers import Integral
from typing import Any

from sklearn.base import clone

from propabs._checks import check_integer
from propabs._errors import PropabsError
from propabs._progress import progress
from propabs.datasets import BeamDataset, simulate
from propabs.evaluation import Comparison, Protocol, Result, Split, run_experiment


def compare(
    selectors: Iterable[Any] | Mapping[str, Any],
    dataset: BeamDataset | None = None,
    *,
    seeds: Iterable[int] | int = range(10),
    split: Split | None = None,
    max_beams: int = 32,
    protocol: Protocol | str | None = None,
) -> Comparison:
    """Fit and score each selector on the same splits. The numbers are those that `python -m propabs.run` logs.

    Args:
        selectors: Choices of `model=`, such as "propabs", or estimators; or a dict of them by label. An estimator is
            copied for each seed. As in a run, the copy gets the dataset's `num_beams`, and the mast's position and
            the seed where its `bs_position` and `random_state` are None.
        dataset: Default: the shipped Munich.
        seeds: One split for each, or their number.
        split: Default: a random fifth of the users is tested.
        max_beams: The longest list that is scored.
        protocol: How probes are chosen, or just the kind, such as "search". Default: as one list.
    """
    seeds = list(dict.fromkeys(range(seeds) if isinstance(seeds, Integral) else seeds))  # type: ignore[arg-type]
    builders = {label: _builder(selector) for label, selector in _labelled(selectors).items()}
    if not (builders and seeds):
        raise PropabsError('compare needs at least one selector and one seed, as in compare(["propabs"], seeds=5).')
    for seed in seeds:
        check_integer("A seed", seed, 0)
    dataset = simulate() if dataset is None else dataset
    results: dict[str, list[Result]] = {label: [] for label in builders}
    with progress("Comparing", len(builders) * len(seeds)) as show:
        for seed in seeds:
            for label, build in builders.items():
                model = build(dataset, seed)
                result = run_experiment(model, dataset, split=split, seed=seed, max_beams=max_beams, protocol=protocol)
                results[label].append(result)
                show(sum(map(len, results.values())))
    return Comparison(results)


def _labelled(selectors: Iterable[Any] | Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(selectors, Mapping):
        return {str(label): selector for label, selector in selectors.items()}
    listed = [selectors] if isinstance(selectors, str) or hasattr(selectors, "fit") else list(selectors)
    labels = [each if isinstance(each, str) else getattr(each, "selector_name", type(each).__name__) for each in listed]
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise PropabsError(f'Two selectors are called {twice[0]}. Name them in a dict: {{"one": ..., "other": ...}}.')
    return dict(zip(labels, listed, strict=True))


def _builder(selector: Any) -> Callable[[BeamDataset, int], Any]:
    if isinstance(selector, str):
        from propabs._programs.composition import compose

        return compose([f"model={selector}"]).model.build
    can_rank = hasattr(selector, "rank_beams") or hasattr(selector, "predict_proba")
    if isinstance(selector, type) or not (hasattr(selector, "fit") and can_rank):
        raise PropabsError(
            f"{selector!r} is no selector. Give a name, or an object with fit, and rank_beams or predict_proba."
        )
    return partial(_copy_for, selector)


def _copy_for(estimator: Any, dataset: BeamDataset, seed: int) -> Any:
    model = clone(estimator, safe=False)
    for name, value in {"random_state": seed, **dataset.beam_pairs.arguments()}.items():
        if hasattr(model, name) and (name == "num_beams" or getattr(model, name) is None):
            setattr(model, name, value)
    return model
