"""`python -m propabs.sweep`: an Optuna study of a selector's settings."""

from collections.abc import Sequence

from propabs._errors import PropabsError, exit_on_error
from propabs._programs.startup import collect_garbage_rarely

_HELP = """\
usage: python -m propabs.sweep sweep=NAME [sweep.KEY=VALUE ...] [a run's overrides] [--config-dir DIR]

Searches a selector's settings on validation splits, and reports the winner on a test part that no trial sees.

  sweep=            {names}, or your own YAML file
  sweep.trials=     the study's total (40); the same command again only tops it up
  sweep.objective=  a logged metric such as power_loss_3db_at_6, or [two,of_them] for a Pareto front
  sweep.seeds=      validation splits for each trial (5)
  sweep.storage=    an Optuna storage URL (sqlite:///optuna.db)
  sweep.workers=    parallel workers, with hydra/launcher=joblib, ray or submitit_slurm

docs/studies.md has the other keys; python -m propabs.run --help lists a run's overrides."""


def main(argv: Sequence[str] | None = None) -> None:
    """Take `sweep=`, `sweep.*` and the overrides of a run."""
    with exit_on_error():
        _main(argv)


def _main(argv: Sequence[str] | None) -> None:
    from propabs._files import shipped_dir
    from propabs._programs.composition import parse_arguments

    _, args = parse_arguments("python -m propabs.sweep", argv)
    if args.help or args.hydra_help:
        return print(_HELP.format(names=", ".join(sorted(f.stem for f in shipped_dir("sweeps").glob("*.yaml")))))
    if args.multirun or args.cfg or args.info or args.shell_completion:
        raise PropabsError("A sweep takes no flag but --config-dir and --config-name. Run one study a command.")

    from propabs._programs.studying import run_study

    run_study(args)


if __name__ == "__main__":
    collect_garbage_rarely()
    main()
