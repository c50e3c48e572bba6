"""The command lines of `propabs run` and `propabs sweep`. MLflow and Optuna are imported once there is work."""

from collections.abc import Sequence

from hydra.types import RunMode

from propabs._errors import PropabsError
from propabs._programs.composition import PRIMARY, checked, launch, open_hydra, parse_arguments
from propabs._programs.help_pages import run_help, sweep_help
from propabs._programs.overrides import quote_plain_text


def run_command(program: str, argv: Sequence[str] | None) -> None:
    parser, args = parse_arguments(program, argv)
    name, overrides = args.config_name or PRIMARY, quote_plain_text(args.overrides)
    with open_hydra(args.config_dir) as hydra:
        if args.help:
            return print(run_help(program, hydra, name, overrides))
        if args.hydra_help:
            return hydra.hydra_help(name, parser, args)
        if args.cfg:
            return hydra.show_cfg(name, overrides, args.cfg, args.package, args.resolve)
        if args.info:
            return hydra.show_info(args.info, name, overrides)
        if args.shell_completion or args.experimental_rerun:
            raise PropabsError("--shell-completion and --experimental-rerun are not supported. Leave them out.")

        from propabs._programs.experiment_name import with_experiment
        from propabs._programs.summarising import conclude
        from propabs.jobs import Runner

        runner = Runner()
        overrides = with_experiment(hydra, name, overrides, runner.uri)
        multirun = args.multirun or hydra.get_mode(name, overrides) == RunMode.MULTIRUN
        if multirun:
            outcomes = launch(hydra, name, runner, overrides)
        else:
            checked(hydra.compose_config(name, overrides, RunMode.RUN), set(), "run")
            outcomes = [hydra.run(name, runner, overrides).return_value]
    conclude(outcomes, runner.uri, parents=multirun)


def sweep_command(program: str, argv: Sequence[str] | None) -> None:
    _, args = parse_arguments(program, argv)
    if args.help or args.hydra_help:
        return print(sweep_help(program))
    if args.multirun or args.cfg or args.info or args.shell_completion or args.experimental_rerun:
        raise PropabsError("A sweep takes no flag but --config-dir and --config-name. Run one study a command.")

    from propabs._programs.studying import run_study

    run_study(args)
