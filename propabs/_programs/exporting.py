"""`propabs export`."""

import shlex
import warnings
from pathlib import Path

import numpy as np

from propabs._checks import check_choice
from propabs._errors import FarPositionWarning, PropabsError
from propabs._files import atomic_write
from propabs._programs.predicting import list_length
from propabs._progress import say
from propabs.models import ProPABS, SmoothProPABS, export_c, export_lookup, export_savedmodel, load_model

_TABLE_SUFFIXES = (".json", ".csv")
_FOLDERS = {"tensorflow": "A TensorFlow SavedModel", "c": "A C export"}
# A folder's name may hold a dot too, as in site.v2, so only these are taken to ask for a file.
_FILE_SUFFIXES = (
    *(
        *_TABLE_SUFFIXES,
        ".tsv",
        ".txt",
        ".xlsx",
        ".parquet",
        ".yaml",
        ".yml",
        ".xml",
        ".h",
        ".hpp",
        ".c",
        ".cpp",
        ".py",
    ),
    *(".bin", ".npz", ".npy", ".mat", ".pkl", ".pb", ".h5", ".hdf5", ".keras", ".tflite", ".onnx", ".pt", ".pth"),
    *(".zip", ".tar", ".gz", ".tgz"),
)


def export_file(
    model_path: Path, output: Path, form: str, top: int | None, bin_size: float | None, height: float | None
) -> None:
    check_choice("--format", form, ("table", "c", "tensorflow", "pattern"))
    if output.resolve() == model_path.resolve():
        raise PropabsError(f"The export would overwrite {output}. Choose another file with -o.")
    if form != "table" and (bin_size is not None or height is not None):
        raise PropabsError("--bin-size and --height are for tables. Leave them out.")
    _check_name(output, form)
    model = load_model(model_path)
    if not isinstance(model, ProPABS | SmoothProPABS):
        raise PropabsError(
            f"{model_path} holds a {model.selector_name} model. Only propabs and propabs_smooth can be exported."
        )
    if form == "pattern":
        return _export_pattern(model, output, top)
    if form == "c":
        return _export_library(model, output, top)
    top = list_length(model, top)
    if form == "table":
        with warnings.catch_warnings(action="ignore", category=FarPositionWarning):  # a table also has empty corners
            columns, rows = export_lookup(model, output, top, bin_size, height)
        kind = "" if output.suffix else ", as JSON"
        print(f"Wrote {output}: {columns} x {rows} bins with {top} beam pairs each{kind}.")
        if height is not None and model.dimensions_ == 2:
            say("warning: --height has no effect: this model does not use heights.")
    else:
        export_savedmodel(model, output, top)
        print(f"Wrote {output}: tf.saved_model.load(...)(positions) gives {top} beam pairs for each position.")
    if "readings" in model.inputs_used():
        print("note: this export goes by position alone. To use readings, choose --format c, or propabs serve.")


def _export_library(model: ProPABS | SmoothProPABS, output: Path, top: int | None) -> None:
    if top is not None:
        raise PropabsError("In C, each call names its own number of pairs. Leave out --top.")
    size, notes = export_c(model, output)
    print(f"Wrote {output}: propabs.h, propabs.c, example.c, and model.bin of {size / 1000:,.0f} kB.")
    print(*notes, sep="\n")
    print(
        f"Build the example with: cd {shlex.quote(str(output))} && cc -std=c99 -O3 example.c propabs.c -lm -o example"
    )


def _export_pattern(model: ProPABS | SmoothProPABS, output: Path, top: int | None) -> None:
    if top is not None:
        raise PropabsError("A pattern has no lists. Leave out --top.")
    if not isinstance(model, SmoothProPABS) or (pattern := model.tx_pattern_) is None:
        raise PropabsError("This model has no pattern. Fit propabs_smooth on whole sweeps, without poses.")
    with atomic_write(output) as stream:
        np.save(stream, pattern)
    print(f"Wrote {output}: {len(pattern)} beams x {pattern.shape[1]} directions, for propabs fit --tx-pattern.")


def _check_name(output: Path, form: str) -> None:
    """A name must not promise another format than the one that is written."""
    suffix = output.suffix.lower()
    if form == "table" and suffix and suffix not in _TABLE_SUFFIXES:
        raise PropabsError(
            f"A table is written as JSON or CSV, not as {output.suffix}. End the name after -o in .json or .csv."
        )
    if form == "pattern" and suffix != ".npy":
        raise PropabsError("A pattern is written as a NumPy array. End the name after -o in .npy.")
    if form in _FOLDERS and suffix in _FILE_SUFFIXES and not output.is_dir():
        raise PropabsError(
            f"{_FOLDERS[form]} is a folder, not a {output.suffix} file. Give -o a name without that ending."
        )
    if form == "c" and output.is_file():
        raise PropabsError(f"{output} is a file, and a C export is a folder. Give -o another name.")
