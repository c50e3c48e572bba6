"""An `OnlineSelector`'s file: its one or two models, and its learner's state. `docs/formats.md` describes it."""

from typing import Any

import numpy as np

from propabs._archive import read_archive, write_archive
from propabs._errors import PropabsError
from propabs._files import PathLike
from propabs._types import Arrays
from propabs.models import SmoothProPABS, Watch
from propabs.models._base import contents_of
from propabs.models._loading import model_in
from propabs.models._online.explorer import Explorer
from propabs.models._storage import settings_in, split_settings

_FORMAT_VERSION = 1


def write_learner(path: PathLike, learner: Watch | Explorer, rng: np.random.Generator) -> None:
    parts = {"learner": learner.state(), "model": _model_part(learner.model)}
    if isinstance(learner, Watch) and learner.change:
        parts["base"] = _model_part(learner.base)
    meta = {"explores": isinstance(learner, Explorer), "random": rng.bit_generator.state}
    arrays = {f"{part}/{name}": array for part, (_, own) in parts.items() for name, array in own.items()}
    write_archive(path, "online", _FORMAT_VERSION, meta | {part: own for part, (own, _) in parts.items()}, arrays)


def read_learner(path: PathLike) -> tuple[Watch | Explorer, np.random.Generator]:
    meta, arrays = read_archive(path, "online", _FORMAT_VERSION)

    def part(name: str) -> tuple[dict[str, Any], Arrays]:
        return meta[name], {key.partition("/")[2]: x for key, x in arrays.items() if key.startswith(f"{name}/")}

    try:
        is_fitted, rng = "selector" in meta["model"], np.random.default_rng()
        model = model_in(*part("model")) if is_fitted else SmoothProPABS(**settings_in(*part("model")))
        rng.bit_generator.state = meta["random"]
        if meta["explores"]:
            explorer = Explorer(model)
            explorer.restore(*part("learner"))
            return explorer, rng
        watch = Watch(model_in(*part("base")) if "base" in meta else model)
        watch.restore(model, *part("learner"))
    except Exception as error:  # as in `load_model`
        raise PropabsError(
            f"{path} does not hold an OnlineSelector that this release knows ({error!r:.200}). Upgrade propabs."
        ) from None
    return watch, rng


def _model_part(model: SmoothProPABS) -> tuple[dict[str, Any], Arrays]:
    if model.__sklearn_is_fitted__():
        return contents_of(model)[1:]
    settings, patterns = split_settings(model.get_params())
    return {"settings": settings}, patterns
