"""Model files back to selectors."""

from typing import Any

import numpy as np

from propabs._archive import read_archive
from propabs._errors import PropabsError
from propabs._files import PathLike
from propabs.models._base import FORMAT_VERSION, Selector
from propabs.models._fingerprint import Fingerprint
from propabs.models._neighbors import NearestNeighbors
from propabs.models._network import NeuralNet
from propabs.models._prior import Prior
from propabs.models._propabs import ProPABS
from propabs.models._smooth.estimator import SmoothProPABS

_SELECTORS: tuple[type[Selector], ...] = (ProPABS, SmoothProPABS, Fingerprint, NeuralNet, NearestNeighbors, Prior)


def load_model(path: PathLike) -> Any:
    """The selector that `save` wrote. The file holds numbers and JSON only; none of it is executed."""
    meta, state = read_archive(path, "model", FORMAT_VERSION)
    try:
        settings = {key: tuple(value) if isinstance(value, list) else value for key, value in meta["settings"].items()}
        model = {selector._name: selector for selector in _SELECTORS}[meta["selector"]](**settings)
        with np.errstate(all="ignore"):
            model._load(meta, state)
            total = model.predict_proba(np.zeros((1, 3))).sum()
        if not abs(total - 1) < 1e-3:
            raise ValueError("its probabilities do not sum to 1")
    except (AttributeError, LookupError, TypeError, ValueError, ArithmeticError) as error:
        raise PropabsError(
            f"{path} does not hold a model that this release knows ({error!r}). Upgrade propabs, or fit it again."
        ) from None
    return model
