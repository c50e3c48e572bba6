"""`python -m propabs.run`, or `propabs run`: one MLflow run for each config and seed."""

from collections.abc import Sequence

from propabs._errors import exit_on_error
from propabs._programs.startup import collect_garbage_rarely


def main(argv: Sequence[str] | None = None) -> None:
    """Take Hydra's usual overrides and flags, in any order."""
    with exit_on_error():
        from propabs._programs.running import run_command

        run_command("python -m propabs.run", argv)


if __name__ == "__main__":
    collect_garbage_rarely()
    main()
