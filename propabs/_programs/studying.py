"""`python -m propabs.sweep`: from its arguments to a concluded study."""

from argparse import Namespace

from propabs._errors import PropabsError
from propabs._programs.composition import PRIMARY, compose, launch, open_hydra
from propabs._programs.experiment_name import with_experiment
from propabs._programs.overrides import quote_plain_text
from propabs._programs.summarising import how_to_open
from propabs.jobs import Runner, describe_run
from propabs.studies import SharedStudy, StudyDesign, Worker, conclude_study, load_sweep
from propabs.tracking import Store, absolute_url, study_parent


def run_study(args: Namespace) -> None:
    sweep, typed = load_sweep(args.overrides, args.config_dir)
    sweep, runner = sweep.model_copy(update={"storage": absolute_url(sweep.storage)}), Runner()
    if sweep.storage == runner.uri:
        raise PropabsError("sweep.storage is MLflow's own database. Give Optuna another, such as sqlite:///optuna.db.")
    with open_hydra(args.config_dir) as hydra:
        overrides = with_experiment(hydra, args.config_name or PRIMARY, quote_plain_text(typed), runner.uri)
    launched = any(override.startswith("hydra/launcher=") for override in overrides)
    if (sweep.workers or 1) > 1 and not launched:
        raise PropabsError("sweep.workers needs a launcher. Add hydra/launcher=joblib, ray or submitit_slurm.")
    config = compose(overrides, args.config_dir, args.config_name, command="sweep", searched=list(sweep.space))
    if config.force:
        raise PropabsError("force=true does not repeat a study. Give it a new name with sweep.name=...")
    design = StudyDesign(sweep, config, runner.dataset(config))
    design.check()
    store, shared = Store.open(runner.uri, config.tracking.experiment), SharedStudy(design)
    described = sweep.model_dump(exclude={"trials", "workers", "storage"}, exclude_none=True)
    described |= {"objective": design.objectives, "direction": design.directions}
    with shared.exclusive():
        parent = study_parent(store, design.name, describe_run(config, design.dataset), described)
    with parent.kept_open():
        worker = Worker(runner, sweep, config, design.name, parent.run_id)
        if launched:
            copies = ",".join([str(config.seed)] * (sweep.workers or sweep.batch))
            with open_hydra(args.config_dir, checks_jobs=False) as hydra:
                errors = launch(hydra, args.config_name or PRIMARY, worker, [*overrides, f"seed={copies}"])
        else:
            errors = [worker()]
        if any(errors):
            raise PropabsError(next(filter(None, errors)))
        flags = [part for folder in args.config_dir or () for part in ("--config-dir", folder)]
        if args.config_name:
            flags += ["--config-name", args.config_name]
        conclude_study(shared, store, parent.run_id, typed, flags)
    print(how_to_open(runner.uri, {config.tracking.experiment: [parent.run_id]}))
