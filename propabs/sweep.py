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
    from propabs._programs.composition import PRIMARY, compose, launch, open_hydra, parse_arguments

    _, args = parse_arguments("python -m propabs.sweep", argv)
    if args.help or args.hydra_help:
        return print(_HELP.format(names=", ".join(sorted(f.stem for f in shipped_dir("sweeps").glob("*.yaml")))))
    if args.multirun or args.cfg or args.info or args.shell_completion:
        raise PropabsError("A sweep takes no flag but --config-dir and --config-name. Run one study a command.")

    from propabs._programs.closing import how_to_open
    from propabs._programs.experiment import with_experiment
    from propabs._programs.jobs import Runner, describe_run
    from propabs._programs.overrides import quote_plain_text
    from propabs._programs.study.plan import Plan
    from propabs._programs.study.sharing import SharedStudy
    from propabs._programs.study.space import load_sweep
    from propabs._programs.study.trials import Worker
    from propabs._programs.study.verdict import conclude_study
    from propabs.tracking._addresses import absolute_url
    from propabs.tracking._store import Store
    from propabs.tracking._studies import study_parent

    sweep, typed = load_sweep(args.overrides, args.config_dir)
    sweep, runner = sweep.model_copy(update={"storage": absolute_url(sweep.storage)}), Runner()
    if sweep.storage == runner.uri:
        raise PropabsError("sweep.storage is MLflow's own database. Give Optuna another, such as sqlite:///optuna.db.")
    with open_hydra(args.config_dir) as hydra:
        overrides = with_experiment(hydra, args.config_name or PRIMARY, quote_plain_text(typed), runner.uri)
    launched = any(override.startswith("hydra/launcher=") for override in overrides)
    if (sweep.workers or 1) > 1 and not launched:
        raise PropabsError("sweep.workers needs a launcher. Add hydra/launcher=joblib, ray or submitit_slurm.")
    config = compose(overrides, args.config_dir, args.config_name)
    if config.force:
        raise PropabsError("force=true does not repeat a study. Give it a new name with sweep.name=...")
    plan = Plan(sweep, config, runner.dataset(config))
    plan.check()
    store, shared = Store.open(runner.uri, config.tracking.experiment), SharedStudy(plan)
    described = sweep.model_dump(exclude={"trials", "workers", "storage"}, exclude_none=True)
    described |= {"objective": plan.objectives, "direction": plan.directions}
    with shared.exclusive():
        parent = study_parent(store, plan.name, describe_run(config, plan.dataset), described)
    with parent.kept_open():
        worker = Worker(runner, sweep, config, plan.name, parent.run_id)
        if launched:
            copies = ",".join([str(config.seed)] * (sweep.workers or sweep.batch))
            with open_hydra(args.config_dir) as hydra:
                errors = launch(hydra, args.config_name or PRIMARY, worker, [*overrides, f"seed={copies}"])
        else:
            errors = [worker()]
        if any(errors):
            raise PropabsError(next(filter(None, errors)))
        conclude_study(shared, store, parent.run_id, typed)
    print(how_to_open(runner.uri, {config.tracking.experiment: [parent.run_id]}))


if __name__ == "__main__":
    collect_garbage_rarely()
    main()
