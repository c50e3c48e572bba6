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


def main() -> None:
    _app(prog_name="propabs")


if __name__ == "__main__":
    main()
