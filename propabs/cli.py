"""The `propabs` command. Each subcommand imports what it needs, so that `--help` answers at once."""

from pathlib import Path
from typing import Annotated, Any

import typer

from propabs._errors import exit_on_error
from propabs._programs.startup import collect_garbage_rarely
from propabs._programs.table_flags import option, with_table_flags

_app = typer.Typer(
    help="Position-aided beam selection. Start with: propabs run --help",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_Overrides = Annotated[list[str] | None, typer.Argument(help="Settings as for a run, such as scene=etoile.")]
_ConfigDir = Annotated[list[Path] | None, typer.Option(help="A folder with config groups of your own. Repeatable.")]


@_app.callback(invoke_without_command=True)
def _root(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    if version:
        from propabs import __version__

        print(f"propabs {__version__}")
        raise typer.Exit


# Hydra reads the arguments of these two commands, --help among them.
_HANDED_ON = {"allow_extra_args": True, "ignore_unknown_options": True}


@_app.command("run", context_settings=_HANDED_ON, add_help_option=False)
def _run(context: typer.Context) -> None:
    """Run a selector on a dataset, and log it to MLflow."""
    with exit_on_error():
        from propabs._programs.running import run_command

        run_command("propabs run", context.args)


@_app.command("sweep", context_settings=_HANDED_ON, add_help_option=False)
def _sweep(context: typer.Context) -> None:
    """Search for a selector's best settings with Optuna."""
    with exit_on_error():
        from propabs._programs.running import sweep_command

        sweep_command("propabs sweep", context.args)


@_app.command("scene")
def _scene(
    path: Annotated[Path, typer.Argument(metavar="MAP", help="An OpenStreetMap file: .osm or .osm.pbf.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to write.")] = Path("scene"),
    origin: Annotated[
        str | None, typer.Option(metavar="LAT,LON", help="What becomes (0, 0). Default: amid the buildings.")
    ] = None,
    radius: Annotated[float | None, typer.Option(help="Keep only this circle around the origin [m].")] = None,
    default_height: Annotated[float, typer.Option(help="Of a building with neither height nor levels [m].")] = 12.0,
) -> None:
    """Turn a map into a scene for Sionna: buildings on flat ground at z = 0, x east and y north."""
    from propabs._programs.mapping import scene_from_map

    with exit_on_error():
        scene_from_map(path, output, origin, radius, default_height)


@_app.command("preview")
def _preview(
    arguments: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SCENE] [KEY=VALUE]...", help="A scene's file or folder, and settings as for a run."),
    ] = None,
    output: Annotated[Path, typer.Option("--output", "-o", help="A .png, .pdf or .svg file.")] = Path("preview.png"),
    coverage: Annotated[bool, typer.Option("--coverage", help="Also trace and draw the masts' path gain.")] = False,
    log: Annotated[Path | None, typer.Option(help="Also draw the positions of this table or GPS log.")] = None,
    config_dir: _ConfigDir = None,
) -> None:
    """Draw a scene from above, with its buildings' heights and its masts."""
    from propabs._programs.previewing import preview_scene

    with exit_on_error():
        preview_scene(arguments or [], config_dir, output, coverage, log)


@_app.command("trace")
def _trace(
    overrides: _Overrides = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Also write the trace here.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Trace again even if the cache holds it.")] = False,
    on_ray: Annotated[bool, typer.Option("--ray", help="Spread the batches over a Ray cluster.")] = False,
    config_dir: _ConfigDir = None,
) -> None:
    """Ray-trace a scene with Sionna into the cache. An interrupted trace resumes."""
    from propabs._programs.tracing import trace_scene

    with exit_on_error():
        trace_scene(overrides or [], config_dir, output, force, on_ray)


@_app.command("report")
def _report(
    run_ids: Annotated[list[str] | None, typer.Argument(help="Runs, or parent runs. Default: all that match.")] = None,
    experiment: Annotated[
        list[str] | None, typer.Option("--experiment", "-e", help="Repeatable. Default: all.")
    ] = None,
    filter_string: Annotated[str, typer.Option("--filter", help="An MLflow filter: \"params.model = 'knn'\".")] = "",
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to write.")] = Path("report"),
    title: Annotated[str, typer.Option(help="The page's heading.")] = "Beam selection report",
    metric: Annotated[
        list[str] | None, typer.Option(help="What to plot against the keys that vary, as gap_db_at_3. Repeatable.")
    ] = None,
    label: Annotated[
        list[str] | None, typer.Option(help="OLD=NEW: your text for a selector, dataset, metric or key. Repeatable.")
    ] = None,
    columns: Annotated[int, typer.Option(min=1, max=2, help="The curves' widest: 1 (3.5 in) or 2 (7.16 in).")] = 2,
    log: Annotated[bool, typer.Option("--log", help="A logarithmic axis for the probabilities of loss.")] = False,
) -> None:
    """Turn MLflow runs into one HTML page, with PNG, PDF and CSV files beside it, and log it to MLflow."""
    from propabs.report import write_report
    from propabs.tracking import find_runs, log_report, read_series, tracking_uri

    with exit_on_error():
        uri = tracking_uri()
        runs = find_runs(uri, experiment or [], run_ids or [], filter_string)
        series = read_series(uri, runs)
        files = write_report(series, output, title, metrics=metric or [], labels=label or [], columns=columns, log=log)
        print(f"Wrote {files[0]} from {len(runs)} runs.")
        print(f"Logged it as run {log_report(uri, runs, files)}.")


@_app.command("benchmark")
def _benchmark(
    arguments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="TASK... [KEY=VALUE]...",
            help="Tasks, patterns such as 'deepsense*', or all. Keys: model.SETTING, sweep=FILE, hydra/launcher, "
            "tracking.experiment.",
        ),
    ] = None,
    model: Annotated[
        list[str] | None, option("A choice such as knn, a class as module.Class, or a YAML file. Repeatable.")
    ] = None,
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to write.")] = Path("benchmark"),
    data: Annotated[Path | None, option("The folder that holds deepsense/ and raymobtime/.")] = None,
    tune: Annotated[bool, option("Give your selector as many trials as the rivals had.", "--tune")] = False,
    check: Annotated[bool, option("Run the rivals again, and compare with their stored scores.", "--check")] = False,
    force: Annotated[bool, option("Run finished folds again.", "--force")] = False,
    list_: Annotated[bool, option("Show the tasks, what each needs and how long it takes.", "--list")] = False,
    config_dir: _ConfigDir = None,
) -> None:
    """Put a selector beside the stored rivals, on fixed tasks. Writes a page, CSV, Markdown and LaTeX."""
    from propabs.benchmark import Request, list_tasks, run_benchmark

    with exit_on_error():
        request = Request(arguments or [], model or [], output, data, tune, check, force, config_dir or [])
        list_tasks(request) if list_ else run_benchmark(request)


_Data = Annotated[
    list[str] | None,
    typer.Argument(metavar="DATA [KEY=VALUE]...", help="A file or folder, and settings as for a run."),
]
_Beams = Annotated[str | None, option("The codebook's size for one cell, transmit x receive: 64x4.")]
_Masts = Annotated[str | None, option("The base station, as x,y[,z] or lat,lon; with ; between the cells' positions.")]
_Pattern = Annotated[str | None, option("A .npy or .npz file of the handset's receive pattern.")]
_Top = Annotated[int | None, option("The length of each list. Default: 6.")]
_ModelFile = Annotated[Path, typer.Argument(metavar="MODEL", help="A file from propabs fit.")]


def _data_flags(table: dict[str, Any], beams: str | None, masts: str | None, pattern: str | None) -> dict[str, Any]:
    """As config keys."""
    from propabs._programs.data_arguments import parse_beams, parse_masts

    data = table | {"num_beams": parse_beams(beams), "bs_position": parse_masts(masts), "rx_pattern": pattern}
    return {f"data.{name}": value for name, value in data.items()}


@_app.command("inspect")
@with_table_flags
def _inspect(
    arguments: _Data = None,
    output: Annotated[Path, typer.Option("--output", "-o", help="A .png, .pdf or .svg file.")] = Path("inspect.png"),
    save: Annotated[Path | None, option("Write a table's options to this .yaml file, for --options.")] = None,
    beams: _Beams = None,
    bs_position: _Masts = None,
    rx_pattern: _Pattern = None,
    config_dir: _ConfigDir = None,
    **table: Any,
) -> None:
    """Show how a log, an antenna pattern or a codebook is read, and draw it."""
    from propabs._programs.inspecting import inspect_file

    with exit_on_error():
        inspect_file(arguments or [], _data_flags(table, beams, bs_position, rx_pattern), output, save, config_dir)


@_app.command("fit")
@with_table_flags
def _fit(
    arguments: _Data = None,
    output: Annotated[Path, typer.Option("--output", "-o", help="The model file.")] = Path("model.npz"),
    model: Annotated[str | None, option("propabs (default), propabs_smooth, knn, or another choice of model=.")] = None,
    beams: _Beams = None,
    seed: Annotated[int | None, option("Of the model's start. Default: 0.")] = None,
    risk: Annotated[float | None, option("Also calibrate lists and searches to this chance of a miss.")] = None,
    loss_db: Annotated[float | None, option("The loss that counts as a miss. Default: 3.")] = None,
    twin: Annotated[Path | None, option("A trace of the site: align it with the log, and fit on both.")] = None,
    bs_position: _Masts = None,
    rx_pattern: _Pattern = None,
    tx_pattern: Annotated[str | None, option("A .npy file of the transmit beams' gains, from elsewhere.")] = None,
    config_dir: _ConfigDir = None,
    **table: Any,
) -> None:
    """Fit a selector on all rows of a table, a log, arrays or another source, and write a model file."""
    from propabs._programs.fitting import fit_file

    with exit_on_error():
        flags = {"model": model, "seed": seed, "calibration.risk": risk, "calibration.loss_db": loss_db}
        flags |= _data_flags(table, beams, bs_position, rx_pattern)
        flags |= {"twin.path": None if twin is None else str(twin), "tx_pattern": tx_pattern}
        fit_file(arguments or [], flags, output, config_dir)


@_app.command("predict")
@with_table_flags
def _predict(
    model: _ModelFile,
    positions: Annotated[Path, typer.Argument(help="A table or an array of positions.")],
    top: _Top = None,
    guaranteed: Annotated[bool, option("Give each user the list that keeps fit's --risk.", "--guaranteed")] = False,
    measured: Annotated[bool, option("Use the file's powers, as what probes have read.", "--measured")] = False,
    next_: Annotated[bool, option("Give the unprobed pairs to probe next; one, unless --top.", "--next")] = False,
    track: Annotated[bool, option("Give the pairs to probe, from the route's earlier rows.", "--track")] = False,
    ahead: Annotated[int, option("With --track: the pairs for so many steps later.")] = 0,
    output: Annotated[Path | None, option("Write the CSV here instead of printing it.", "--output", "-o")] = None,
    rx_pattern: Annotated[str | None, option("The receive pattern of another handset than the fit's.")] = None,
    **table: Any,
) -> None:
    """Print a beam list for each position, as CSV: row,rank,beam,tx_beam,rx_beam,probability.

    A model of several cells adds cell,cell_beam: the cell's name, and the transmit beam's number within it.

    The file's powers count only with --measured, --next or --track. Their unit, fillers and beam base are by default
    the fit's, and --position none goes by them alone. After fit --risk, the column done says which searches may stop.
    """
    from propabs._programs.predicting import Question, predict_file

    with exit_on_error():
        asked = Question(top, guaranteed, measured, next_, track, ahead)
        predict_file(model, positions, asked.options(table | {"rx_pattern": rx_pattern}), asked, output)


@_app.command("check")
@with_table_flags
def _check(
    model: _ModelFile,
    log: Annotated[Path, typer.Argument(help="A newer table of positions and powers: probes, or whole sweeps.")],
    output: Annotated[
        Path | None, option("If the model is stale, write a corrected one here.", "--output", "-o")
    ] = None,
    **table: Any,
) -> None:
    """Say whether a model still fits a new log, and what seems to have changed. The exit status is 3 if it is stale."""
    from propabs._programs.checking import STALE, check_file
    from propabs._programs.predicting import Question

    with exit_on_error():
        is_stale = check_file(model, log, Question(measured=True).options(table), output)
    raise typer.Exit(STALE if is_stale else 0)


@_app.command("export")
def _export(
    model: _ModelFile,
    output: Annotated[
        Path, option(".json or .csv: a table; a folder: C or TensorFlow; .npy: a pattern.", "--output", "-o")
    ],
    form: Annotated[
        str, typer.Option("--format", help="table, c, tensorflow, or pattern: the transmit beams' gains.")
    ] = "table",
    top: _Top = None,
    bin_size: Annotated[float | None, option("For a table of SmoothProPABS: the bins' size [m].")] = None,
    height: Annotated[float | None, option("For a table of a model that uses heights: the users' z [m].")] = None,
) -> None:
    """Write a fitted ProPABS or SmoothProPABS as a lookup table, a C library or a TensorFlow SavedModel."""
    from propabs._programs.exporting import export_file

    with exit_on_error():
        export_file(model, output, form, top, bin_size, height)


@_app.command("serve")
def _serve(
    model: _ModelFile,
    port: Annotated[int, typer.Option("--port", "-p", min=0, max=65535, help="0 takes any free one.")] = 5001,
    host: Annotated[str, option("The address to listen on. The default is for this machine alone.")] = "127.0.0.1",
) -> None:
    """Answer requests for beam lists over HTTP, on MLflow's scoring server. Ctrl-C ends it."""
    from propabs.tracking import serve

    with exit_on_error():
        serve(model, host, port)


def main() -> None:
    collect_garbage_rarely()
    _app(prog_name="propabs")


if __name__ == "__main__":
    main()
