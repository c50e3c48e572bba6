"""Model files back to selectors."""

from typing import Any

import numpy as np

from propabs._archive import read_archive
from propabs._errors import PropabsError
from propabs._files import PathLike
from propabs.models._base import FORMAT_VERSION, Selector
from propabs.models._baselines.fingerprint import Fingerprint
from propabs.models._baselines.neighbors import NearestNeighbors
from propabs.models._baselines.network import NeuralNet
from propabs.models._baselines.prior import Prior
from propabs.models._baselines.soft_neighbors import SoftNeighbors
from propabs.models._baselines.trees import BoostedTrees, ExtraTrees
from propabs.models._baselines.wide_network import WideNet
from propabs.models._paper.estimator import ProPABS
from propabs.models._smooth.estimator import SmoothProPABS

_SELECTORS: tuple[type[Selector], ...] = (
    ProPABS,
    SmoothProPABS,
    Fingerprint,
    NeuralNet,
    NearestNeighbors,
    Prior,
    SoftNeighbors,
    ExtraTrees,
    BoostedTrees,
    WideNet,
)
_TYPES = ("bool", "int32", "int64", "float32", "float64")


def load_model(path: PathLike) -> Any:
    """The selector that `save` wrote. The file holds numbers and JSON only; none of it is executed."""
    meta, state = read_archive(path, "model", FORMAT_VERSION)
    try:
        if odd := [name for name, array in state.items() if array.dtype.name not in _TYPES]:
            raise ValueError(f"{odd[0]} has the type {state[odd[0]].dtype}")
        kind = {selector.selector_name: selector for selector in _SELECTORS}[meta["selector"]]
        with np.errstate(all="ignore"):
            model = kind.restored(meta, state)
            model.predict_proba(np.zeros((1, 3)))
    except Exception as error:  # NumPy, SciPy and Numba raise many types on arrays that do not fit each other
        raise PropabsError(
            f"{path} does not hold a model that this release knows ({error!r:.200}). Upgrade propabs, or fit it again."
        ) from None
    return model
