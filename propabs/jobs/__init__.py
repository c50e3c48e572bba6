"""One job: a checked config in, a finished MLflow run out. Runs and studies are made of these."""

from typing import TYPE_CHECKING

from propabs._front_door import front_door

if TYPE_CHECKING:
    from propabs.jobs._config import Config, ModelSpec, doubts, flatten, leaves, parse_config, suggestion, validate
    from propabs.jobs._given import idle_in, replaced_overrides
    from propabs.jobs._idle import idle_settings
    from propabs.jobs._reference import choices_with, config_reference, meanings
    from propabs.jobs._runner import Outcome, Runner, describe_error, describe_run, traceback_of
else:
    __getattr__, __dir__ = front_door(__name__)

__all__: list[str] = []
