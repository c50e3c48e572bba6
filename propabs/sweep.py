"""`python -m propabs.sweep`, or `propabs sweep`: an Optuna study of a selector's settings."""

from collections.abc import Sequence

from propabs._errors import exit_on_error
from propabs._programs.startup import collect_garbage_rarely


def main(argv: Sequence[str] | None = None) -> None:
    """Take `sweep=`, `sweep.*` and the overrides of a run."""
    with exit_on_error():
        from propabs._programs.running import sweep_command

        sweep_command("python -m propabs.sweep", argv)


if __name__ == "__main__":
    collect_garbage_rarely()
    main()
