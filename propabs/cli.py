"""The `propabs` command. Each subcommand imports what it needs, so that `--help` answers at once."""

from pathlib import Path
from typing import Annotated

import typer

from propabs._errors import exit_on_error

_app = typer.Typer(
    help="Position-aided beam selection. Experiments: python -m propabs.run. Studies: python -m propabs.sweep.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_Overrides = Annotated[list[str] | None, typer.Argument(help="Settings as for a run, such as scene=etoile.")]
_ConfigDir = Annotated[Path | None, typer.Option(help="A folder with config groups of your own.")]


@_app.callback(invoke_without_command=True)
def _root(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    if version:
        from propabs import __version__

        print(f"propabs {__version__}")
        raise typer.Exit


@_app.command("trace")
def _trace(
    overrides: _Overrides = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Also write the trace here.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Trace again even if the cache holds it.")] = False,
    config_dir: _ConfigDir = None,
) -> None:
    """Ray-trace a scene with Sionna into the cache. An interrupted trace resumes."""
    from propabs._programs.tracing import trace_scene

    with exit_on_error():
        trace_scene(overrides or [], config_dir, output, force)


@_app.command("report")
def _report(
    run_ids: Annotated[list[str] | None, typer.Argument(help="Runs, or parent runs. Default: all that match.")] = None,
    experiment: Annotated[
        list[str] | None, typer.Option("--experiment", "-e", help="Repeatable. Default: all.")
    ] = None,
    filter_string: Annotated[str, typer.Option("--filter", help="An MLflow filter: \"params.model = 'knn'\".")] = "",
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to write.")] = Path("report"),
    title: Annotated[str, typer.Option(help="The page's heading.")] = "Beam selection report",
) -> None:
    """Turn MLflow runs into one HTML page, with PNG, PDF and CSV files beside it, and log it to MLflow."""
    from propabs.report._page import write_report
    from propabs.tracking._reading import find_runs, log_report, read_series
    from propabs.tracking._store import tracking_uri

    with exit_on_error():
        uri = tracking_uri()
        runs = find_runs(uri, experiment or [], run_ids or [], filter_string)
        files = write_report(read_series(uri, runs), output, title)
        print(f"Wrote {files[0]} from {len(runs)} runs.")
        print(f"Logged it as run {log_report(uri, runs, files)}.")


def main() -> None:
    _app(prog_name="propabs")


if __name__ == "__main__":
    main()
