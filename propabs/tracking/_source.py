"""The dataset source plugin. Every `import mlflow` loads this file, so it imports nothing else until asked."""

from typing import TYPE_CHECKING, Any

from mlflow.data.dataset_source import DatasetSource

from propabs._errors import PropabsError

if TYPE_CHECKING:
    from propabs.datasets import BeamDataset


class BeamDatasetSource(DatasetSource):
    """The settings that made a run's dataset, and the hash that it had."""

    def __init__(self, dataset_hash: str, settings: dict[str, Any]) -> None:
        self.dataset_hash, self.settings = dataset_hash, settings

    def load(self) -> "BeamDataset":
        """The dataset, from the package, the cache, the user's files or a new trace; checked against the hash.

        Where the run's release read the files in another way, this is that reading, with a warning.
        """
        from propabs.datasets import DataSpec, find_as_released

        spec = DataSpec.model_validate(self.settings)
        try:
            dataset = spec.load()
        except PropabsError as refusal:
            if released := find_as_released(spec, self.dataset_hash, f"Today they are refused: {refusal}"):
                return released
            raise
        if dataset.hash == self.dataset_hash:
            return dataset
        if released := find_as_released(spec, self.dataset_hash, f"Today they give the hash {dataset.hash}."):
            return released
        raise PropabsError(
            f"The data has changed since the run: its hash is {dataset.hash}, the run's was {self.dataset_hash}. "
            "Put the original files or trace cache back."
        )

    def to_dict(self) -> dict[str, Any]:
        return {"version": 1, "dataset_hash": self.dataset_hash, "settings": self.settings}

    @classmethod
    def from_dict(cls, source_dict: dict[str, Any]) -> "BeamDatasetSource":
        if source_dict["version"] > 1:
            raise PropabsError("A newer propabs logged this dataset. Upgrade propabs.")
        return cls(source_dict["dataset_hash"], source_dict["settings"])

    @staticmethod
    def _get_source_type() -> str:
        return "propabs"

    @staticmethod
    def _can_resolve(raw_source: Any) -> bool:
        return False  # it never claims a path or a URI that another source could mean

    @classmethod
    def _resolve(cls, raw_source: Any) -> "BeamDatasetSource":
        return cls.from_dict(raw_source)
