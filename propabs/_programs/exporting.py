"""`propabs export`."""

from pathlib import Path

from propabs._checks import check_choice
from propabs._errors import PropabsError
from propabs._programs.predicting import list_length
from propabs.models import ProPABS, SmoothProPABS, export_lookup, export_savedmodel, load_model


def export_file(
    model_path: Path, output: Path, form: str, top: int | None, bin_size: float | None, height: float | None
) -> None:
    check_choice("--format", form, ("table", "tensorflow"))
    if output.resolve() == model_path.resolve():
        raise PropabsError(f"The export would overwrite {output}. Choose another file with -o.")
    if form != "table" and (bin_size is not None or height is not None):
        raise PropabsError("--bin-size and --height are for tables. Leave them out.")
    model = load_model(model_path)
    if not isinstance(model, ProPABS | SmoothProPABS):
        raise PropabsError(
            f"{model_path} holds a {model.selector_name} model. Only propabs and propabs_smooth can be exported."
        )
    top = list_length(model, top)
    if form == "table":
        columns, rows = export_lookup(model, output, top, bin_size, height)
        print(f"Wrote {output}: {columns} x {rows} bins with {top} beam pairs each.")
    else:
        export_savedmodel(model, output, top)
        print(f"Wrote {output}: tf.saved_model.load(...)(positions) gives {top} beam pairs for each position.")
    if "readings" in model.inputs_used():
        print("note: an export goes by position alone. To use readings, serve the model file or call propabs predict.")
