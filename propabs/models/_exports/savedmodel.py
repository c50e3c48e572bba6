"""A fitted model as a TensorFlow SavedModel that needs nothing of propabs."""

import json
import os
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from propabs._errors import PropabsError, require_extra
from propabs.models import ProPABS, SmoothProPABS

_FORMAT_VERSION = 1


def export_savedmodel(model: ProPABS | SmoothProPABS, folder: Path, k: int) -> None:
    """Write the folder whole or not at all. Only an earlier export is ever replaced."""
    if "pose" in model.inputs_used():
        raise PropabsError(
            "This model uses the handset's pose, and a SavedModel takes positions alone. "
            "Use the model file, or fit again with --pose none."
        )
    require_extra("tensorflow", "The SavedModel export", "tensorflow")
    folder = folder.absolute()
    if folder.exists() and not (folder / "propabs.json").exists() and (folder.is_file() or any(folder.iterdir())):
        raise PropabsError(f"{folder} exists and is no earlier export. Choose a new folder with -o.")
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    import tensorflow as tf

    module = _module(tf, lambda positions: model.tensorflow_answer(tf, positions, k))
    about = {"format": "propabs-savedmodel", "version": _FORMAT_VERSION, "num_beams": model.beams_.shape, "k": k}
    about["projection"] = model.projection_ and asdict(model.projection_)
    if names := model.beams_.station_names(model.cells_):
        about["cells"] = names
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent, prefix=f".{folder.name}.") as scratch:
        signature = module.serve.get_concrete_function(tf.TensorSpec([None, None], tf.float64, name="positions"))
        tf.saved_model.save(module, str(Path(scratch) / "new"), signatures=signature)
        (Path(scratch) / "new" / "propabs.json").write_text(json.dumps(about))
        if folder.exists():
            shutil.move(folder, Path(scratch) / "old")
        (Path(scratch) / "new").rename(folder)


def _module(tf: Any, graph: Callable[[Any], tuple[Any, Any]]) -> Any:
    """`graph` maps positions to probabilities and lists."""

    traced_once = tf.function(graph, [tf.TensorSpec([None, None], tf.float64)], autograph=False)

    def answer(positions: Any) -> tuple[Any, Any]:
        return traced_once(tf.debugging.check_numerics(tf.cast(positions, tf.float64), "positions must be finite"))

    def predict_proba(positions: Any) -> Any:
        return answer(positions)[0]

    def rank_beams(positions: Any) -> Any:
        return answer(positions)[1]

    def serve(positions: Any) -> dict[str, Any]:
        probabilities, lists = answer(positions)
        return {"beams": lists, "probabilities": tf.gather(probabilities, lists, batch_dims=1)}

    module = tf.Module()
    for name, function in (
        ("__call__", rank_beams),
        ("rank_beams", rank_beams),
        ("predict_proba", predict_proba),
        ("serve", serve),
    ):
        traced = tf.function(function, autograph=False)
        for dtype in (tf.float32, tf.float64):
            traced.get_concrete_function(tf.TensorSpec([None, None], dtype))
        setattr(module, name, traced)
    return module
