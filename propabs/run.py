"""`python -m propabs.run`: one MLflow run for each config and seed."""

from collections.abc import Sequence

from propabs._errors import PropabsError, exit_on_error
from propabs._programs.startup import collect_garbage_rarely


def main(argv: Sequence[str] | None = None) -> None:
    """Take Hydra's usual overrides and flags, in any order."""
    with exit_on_error():
        _main(argv)


def _main(argv: Sequence[str] | None) -> None:
    from hydra.types import RunMode

    from propabs._programs.composition import PRIMARY, launch, open_hydra, parse_arguments
    from propabs._programs.overrides import quote_plain_text

    parser, args = parse_arguments("python -m propabs.run", argv)
    name, overrides = args.config_name or PRIMARY, quote_plain_text(args.overrides)
    with open_hydra(args.config_dir or args.config_path) as hydra:
        if args.help or args.hydra_help:
            return (hydra.app_help if args.help else hydra.hydra_help)(name, parser, args)
        if args.cfg:
            return hydra.show_cfg(name, overrides, args.cfg, args.package, args.resolve)
        if args.info:
            return hydra.show_info(args.info, name, overrides)
        if args.shell_completion or args.experimental_rerun:
            raise PropabsError("--shell-completion and --experimental-rerun are not supported. Leave them out.")

        from propabs._programs.experiment_name import with_experiment
        from propabs._programs.summarising import conclude
        from propabs.jobs import Runner, parse_config

        runner = Runner()
        overrides = with_experiment(hydra, name, overrides, runner.uri)
        multirun = args.multirun or hydra.get_mode(name, overrides) == RunMode.MULTIRUN
        if multirun:
            outcomes = launch(hydra, name, runner, overrides)
        else:
            parse_config(hydra.compose_config(name, overrides, RunMode.RUN))
            outcomes = [hydra.run(name, runner, overrides).return_value]
    conclude(outcomes, runner.uri, parents=multirun)


if __name__ == "__main__":
    collect_garbage_rarely()
    main()
