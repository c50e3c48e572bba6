"""A task's lists as scores, summed for each user or drive so that they can be resampled."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.tasks import Task
from propabs._progress import print_table
from propabs._types import Arrays, IntArray
from propabs.datasets import BeamDataset
from propabs.evaluation import Estimate, Probes, Sums, Truth, bootstrap, limits_of, paired_bootstrap, stream_scores
from propabs.evaluation import score as score_probes

LEGEND = "± is the 95% interval over users or drives. In brackets: minus the first row, paired. * leads all others."


@dataclass(frozen=True)
class Score:
    """One curve at one list length. `of_choice`: the lists hold the pair that was chosen after each probe."""

    title: str
    curve: str
    length: int
    of_choice: bool = False

    @property
    def sign(self) -> int:
        """1 where higher is better."""
        return -1 if self.curve in ("power_loss_3db", "gap_db") else 1

    @property
    def limits(self) -> tuple[float, float]:
        return limits_of(self.curve) if self.curve == "gap_db" else (0, 1)

    def counted(self, lists: IntArray) -> IntArray:
        return lists[:, self.length - 1 if self.of_choice else 0 : self.length]

    def sums(self, task: Task, dataset: BeamDataset, lists: IntArray) -> Sums:
        units, scores = _user_scores(task, dataset, self.counted(lists))
        return Sums.of(units, scores[self.curve][:, -1], scores["best_rate"] if self.curve == "rate" else None)


def misses(task: Task, dataset: BeamDataset, lists: IntArray) -> Sums:
    """How often a list loses over 3 dB or, on measured data, lacks the best pair: the mean over six lengths."""
    units, scores = _user_scores(task, dataset, lists)
    missed = 1 - scores["top_k_accuracy"] if dataset.snr is None else scores["power_loss_3db"]
    return Sums.of(units, missed[:, 2 ** np.arange(6) - 1].mean(axis=1))


def _user_scores(task: Task, dataset: BeamDataset, lists: IntArray) -> tuple[IntArray, Arrays]:
    """Each tested row's user or drive, and its scores."""
    rows = np.concatenate(task.test_parts(dataset))
    return rows if dataset.groups is None else dataset.groups[rows], list_scores(dataset, rows, lists)


def list_scores(dataset: BeamDataset, rows: IntArray, lists: IntArray) -> Arrays:
    return score_probes(Probes.of(lists), Truth.of(dataset.beams, dataset.power, dataset.snr)[rows])


def user_scores(dataset: BeamDataset, rows: slice, lists: IntArray) -> Arrays:
    """As in a stream, with the regret."""
    return stream_scores(Probes.of(lists), Truth.of(dataset.beams, dataset.power, dataset.snr)[rows])


def scores_of(dataset: BeamDataset) -> list[Score]:
    if dataset.snr is None:
        return [Score(f"top-{n}", "top_k_accuracy", n) for n in (1, 3, 5)]
    return [Score("rate N=1", "rate", 1), *(Score(f"3 dB loss N={n}", "power_loss_3db", n) for n in (1, 3))]


def mean(sums: Sequence[Sums], limits: tuple[float, float] = (0, 1)) -> Estimate:
    """Over a task's datasets, which count alike."""
    return bootstrap(sums, limits)


def difference(one: Sequence[Sums], other: Sequence[Sums], limits: tuple[float, float] = (0, 1)) -> Estimate:
    return paired_bootstrap(one, other, limits)


def is_ahead(score: Score, one: Sequence[Sums], other: Sequence[Sums]) -> bool:
    """Whether the whole 95% interval of the paired difference favours `one`."""
    lead = difference(one, other, score.limits)
    return bool(min(score.sign * lead.low, score.sign * lead.high) > 0)


def print_comparison(
    title: str, task: Task, datasets: list[BeamDataset], lists: dict[str, list[IntArray]], scores: list[Score]
) -> None:
    """One table, with a row for each selector's lists on the datasets. `LEGEND` explains it."""
    rows, first = {name: {title: name} for name in lists}, next(iter(lists))
    for score in scores:
        sums = {name: [score.sums(task, *each) for each in zip(datasets, lists[name], strict=True)] for name in lists}
        for name, own in sums.items():
            leads = len(sums) > 1 and all(is_ahead(score, own, sums[other]) for other in sums if other != name)
            behind = f" ({difference(own, sums[first], score.limits).text(ends=True)})" * (name != first)
            rows[name][score.title] = mean(own, score.limits).text() + " *" * leads + behind
    print_table(list(rows.values()))
