"""What a task is made of: data, folds, rules, scores and the selectors that have entered."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from propabs._archive import content_hash
from propabs.benchmark._folds import Folds, SeededSplits
from propabs.datasets import BeamDataset
from propabs.evaluation import Calibration, Protocol, Split, limits_of

Change = Callable[[BeamDataset], BeamDataset]

# Each metric's title, and 1 where more is better. A risk is to be kept, and less of it wins nothing.
_METRICS = {
    "rate_normalized": ("Rate", 1),
    "top_k_accuracy": ("Best found", 1),
    "power_loss_3db": ("3 dB loss", -1),
    "power_loss_0db": ("0 dB loss", -1),
    "gap_db": ("Gap [dB]", -1),
    "power_error_db": ("Power error [dB]", -1),
    "power_coverage": ("In the 80% interval", 0),
    "outage": ("Outage", -1),
    "beam_switches": ("Beam switches", 0),
    "cell_switches": ("Cell switches", 0),
    "mean_probes": ("Probes", -1),
    "achieved_risk": ("Risk", 0),
}


@dataclass(frozen=True)
class Score:
    """A metric of docs/metrics.md after so many probes. None: at the end of its play, or of the first pair."""

    metric: str
    probes: int | None = None

    @property
    def key(self) -> str:
        return f"{self.metric}_at_{self.probes}" if self.probes else self.metric

    @property
    def title(self) -> str:
        return _METRICS[self.metric][0] + (f" N={self.probes}" if self.probes else "")

    @property
    def sign(self) -> int:
        return _METRICS[self.metric][1]

    @property
    def limits(self) -> tuple[float, float]:
        return limits_of(self.metric)

    @property
    def digits(self) -> int:
        return 2 if self.metric in ("gap_db", "mean_probes", "power_error_db") else 3


@dataclass(frozen=True)
class Data:
    """One dataset of a task.

    Attributes:
        overrides: As for `propabs run`.
        outside: For data that propabs does not ship, its folder within `--data`.
        change: Applied to the dataset once it is read.
        tested_in: For `test_on`, the folder within `--data`.
        beams_from: The scenario of DeepSense whose transmit pattern it is given; 0 for the chamber's.
    """

    label: str
    overrides: tuple[str, ...] = ()
    outside: str | None = None
    change: Change | None = None
    tested_in: str | None = None
    beams_from: int | None = None


@dataclass(frozen=True)
class Entrant:
    """A row of a task's table. Unless said otherwise, it is given all that the task's data holds.

    Attributes:
        model: A choice of `model=`, or a class.
        trials: Of its tuning, on each dataset. At 0 it keeps its settings.
        settings: Those that differ from the model's defaults, for each dataset's label.
        sees: What it gets to know of the dataset.
        reads: Whether it may use readings, where the task has them. If not, it plays one list.
        takes_twin: Whether it gets the task's twin.
        fitted_on: The same users with another handset. It is fitted on those, and then told the task's handset.
        adapts: Whether it learns from the users' probes, where the task lets it.
        is_fresh: It is fitted on sweeps of the day of the test, which makes it a yardstick.
        renders: It takes no transmit pattern, and gets sweeps that are made from the task's.
    """

    label: str
    model: str
    trials: int = 0
    settings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    sees: Change | None = None
    reads: bool = True
    takes_twin: bool = True
    fitted_on: Data | None = None
    adapts: bool = True
    is_fresh: bool = False
    renders: bool = False

    @property
    def is_plain(self) -> bool:
        """Whether it plays by the task's rules alone, as a user's selector does."""
        return self == Entrant(self.label, self.model, self.trials, self.settings)


@dataclass(frozen=True)
class Task:
    """One table of the benchmark. Whoever changes what it measures raises its `version`.

    Attributes:
        scores: The first one ranks the selectors.
        aims: The scores that a tuning optimises, in sum.
        trials: The most that any rival's tuning had, and so what `--tune` grants.
        split: Only its errors and its `kind` count; `folds` chooses the rows.
        twin: The name of the twin that joins each fit.
        hides_pose: The test users' poses are unknown; those of the training users are known.
        published: Others' figures for the first score, one for each dataset, by the name of their row.
    """

    name: str
    about: str
    data: tuple[Data, ...]
    scores: tuple[Score, ...]
    entrants: tuple[Entrant, ...]
    aims: tuple[Score, ...] = ()
    folds: Folds | SeededSplits = field(default_factory=Folds)
    protocol: Protocol = field(default_factory=Protocol)
    split: Split = field(default_factory=Split)
    calibration: Calibration = field(default_factory=Calibration)
    twin: str | None = None
    hides_pose: bool = False
    published: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    version: int = 1

    @property
    def trials(self) -> int:
        return max(entrant.trials for entrant in self.entrants)

    @property
    def title(self) -> str:
        return f"{self.name} v{self.version}"

    @property
    def definition(self) -> str:
        """A hash of all that shapes a score, apart from the data's content and the selector."""
        data = [(each.label, each.overrides, each.change and each.change.__name__) for each in self.data]
        data += [(each.label, ("beams",), str(each.beams_from)) for each in self.data if each.beams_from is not None]
        # Only what differs from the defaults, so that a new setting leaves the stored scores valid.
        rules = [
            {key: value for key, value in asdict(rule).items() if value != getattr(type(rule), key, None)}
            for rule in (self.folds, self.protocol, self.split, self.calibration)
        ]
        scores = [[score.key for score in each] for each in (self.scores, self.aims)]
        return content_hash([self.title, data, rules, scores, self.twin, self.hides_pose])
