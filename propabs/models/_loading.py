"""Model files back to selectors."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from propabs import models
from propabs._archive import read_archive
from propabs._context import width_of
from propabs._errors import PropabsError
from propabs._files import PathLike
from propabs._types import Arrays
from propabs.models._area import already_checked
from propabs.models._base import Selector
from propabs.models._c_format import MAGIC
from propabs.models._released_areas import area_told_by
from propabs.models._storage import FORMAT_VERSION

_TYPES = ("bool", "int32", "int64", "float16", "float32", "float64")


def load_model(path: PathLike) -> Any:
    """The selector that `save` wrote, or a C export's folder or model.bin. Nothing in them is executed."""
    if (export := _export_at(Path(path).expanduser())) is not None:
        return models.CExport.read(export)
    meta, state = read_archive(path, "model", FORMAT_VERSION)
    try:
        return model_in(meta, state)
    except Exception as error:  # NumPy, SciPy and Numba raise many types on arrays that do not fit each other
        raise PropabsError(
            f"{path} does not hold a model that this release knows ({error!r:.200}). Upgrade propabs, or fit it again."
        ) from None


def _export_at(path: Path) -> Path | None:
    file = path / "model.bin" if path.is_dir() else path
    with suppress(OSError), file.open("rb") as stream:
        if path.is_dir() or stream.read(len(MAGIC)) == MAGIC:
            return file
    return None


def model_in(meta: dict[str, Any], state: Arrays) -> Any:
    """The selector of a file's header and arrays, tried once."""
    if odd := [name for name, array in state.items() if array.dtype.name not in _TYPES]:
        raise ValueError(f"{odd[0]} has the type {state[odd[0]].dtype}")
    with np.errstate(all="ignore"):
        model = _selectors()[meta["selector"]].restored(meta, state)
        with already_checked():
            width = width_of(model.context_columns_)
            model.predict_proba(np.zeros((1, 3)), context=np.zeros((1, width)) if width else None)
        model.area_ = model.area_ or area_told_by(model, meta, state)
    return model


def _selectors() -> dict[str, type[Selector]]:
    """The public selectors, by the name in their files."""
    public = [getattr(models, name) for name in models.__all__]
    return {kind.selector_name: kind for kind in public if isinstance(kind, type) and issubclass(kind, Selector)}
