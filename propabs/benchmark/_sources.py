"""Where a task's datasets and its selectors' settings come from."""

from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from propabs._archive import content_hash
from propabs._errors import PropabsError
from propabs._programs import compose, literal
from propabs.benchmark._sites import twin_of_road, with_beams
from propabs.benchmark._task import Data, Entrant, Task
from propabs.datasets import BeamDataset
from propabs.jobs import Config, ModelSpec

if TYPE_CHECKING:
    from propabs.twin import Twin

# Each outside dataset's name, and where to get it.
_OUTSIDE = {
    "deepsense": (
        "DeepSense",
        "the files scenario*.npy of github.com/jmoraispk/Position-Beam-Prediction (DeepSense 6G, CC BY-NC-SA 4.0)",
    ),
    "deepsense_again": ("DeepSense 2", "the files scenario2_*.npy of the same repository"),
    "beam_patterns": (
        "DeepSense's beams",
        "the 64 beams of github.com/acyiobs/digital_twin (CC BY-NC-SA 4.0), a row each, as deepsense_64x211.npy,",
    ),
    "raymobtime": (
        "Raymobtime",
        "the coordinates and beam labels of Raymobtime s009, as in github.com/lasseufpa/ITU-Challenge-ML5G-PHY,",
    ),
}


class MissingDataError(PropabsError):
    """A task needs data that propabs does not ship."""


class Loaded(NamedTuple):
    """All that a fold is played on. `other_handset` is an entrant's `fitted_on`."""

    dataset: BeamDataset
    twin: "Twin | None"
    other_handset: BeamDataset | None

    @property
    def hash(self) -> str:
        """Of the task's own data."""
        if self.twin is None:
            return self.dataset.hash
        return content_hash(
            [self.dataset.hash], {"users": self.twin.trace.positions, "gain": self.twin.trace.paths.gain}
        )


@dataclass(frozen=True)
class Source:
    """One dataset of a task, in a form that a launcher can send to a worker."""

    data: Data
    config: Config
    twin: str | None
    other_handset: Config | None
    folder: Path | None

    def load(self) -> Loaded:
        """The latest is kept, as a task's folds come dataset by dataset."""
        key = content_hash([self.config.data_settings(), repr(self.data), self.twin, bool(self.other_handset)])
        if key not in _LATEST:
            _LATEST.clear()
            dataset, other = self.config.load(), self.other_handset.load() if self.other_handset else None
            dataset = self.data.change(dataset) if self.data.change else dataset
            if self.folder and self.data.beams_from is not None:
                dataset = with_beams(dataset, self.folder, self.data.beams_from)
            twin = twin_of_road(dataset, self.folder) if self.folder and self.twin == "road" else _twin(self.twin)
            _LATEST[key] = Loaded(dataset, twin, other)
        return _LATEST[key]


_LATEST: dict[str, Loaded] = {}


def find_sources(task: Task, folder: Path | None) -> list[Source]:
    """`folder` is that of `--data`."""
    other = next((_composed(entrant.fitted_on.overrides) for entrant in task.entrants if entrant.fitted_on), None)
    for name in _outside_of(task):
        if folder is None or not (folder / name).is_dir():
            place = f"{folder / name}" if folder else f"FOLDER/{name}, and add --data FOLDER"
            raise MissingDataError(f"{task.name} needs outside data. Put {_OUTSIDE[name][1]} into {place}.")
    folder = folder and folder.absolute()
    return [Source(data, _composed(_overrides(data, folder)), task.twin, other, folder) for data in task.data]


def _outside_of(task: Task) -> list[str]:
    """The folders that it needs."""
    has_chamber = task.twin == "road" or any(data.beams_from == 0 for data in task.data)
    names = [name for data in task.data for name in (data.outside, data.tested_in) if name]
    return list(dict.fromkeys([*names, *(["beam_patterns"] if has_chamber else [])]))


def _overrides(data: Data, folder: Path | None) -> tuple[str, ...]:
    paths = {"data.path": data.outside, "test_on.path": data.tested_in}
    return (*data.overrides, *(literal(key, str(folder / name)) for key, name in paths.items() if folder and name))


def needs(task: Task) -> str:
    """What a user must have, in a word or two."""
    data = task.data[0]
    if outside := _outside_of(task):
        return ", ".join(_OUTSIDE[name][0] for name in outside)
    return "a trace" if task.twin or any(each.startswith("scene=") for each in data.overrides) else "nothing"


def where_to_get() -> list[str]:
    return [f"{name}: put {what} into FOLDER/{folder}." for folder, (name, what) in _OUTSIDE.items()]


def model_of(entrant: Entrant, data: Data) -> ModelSpec:
    """Before any tuning."""
    is_class = "." in entrant.model
    model = ModelSpec(_target_=entrant.model) if is_class else _composed((f"model={entrant.model}",)).model
    return model.with_settings(dict(entrant.settings.get(data.label, {})))


@cache
def _composed(overrides: tuple[str, ...]) -> Config:
    """From the shipped groups alone, so that no file of the user's changes a task."""
    return compose(overrides)


@lru_cache(maxsize=1)
def _twin(name: str | None) -> "Twin | None":
    if name is None:
        return None
    from propabs.benchmark._twins import twin_of_munich

    return twin_of_munich(name)
