"""Optuna studies: the search space, the sharing of trials, their scoring, and the final report."""

from typing import TYPE_CHECKING

from propabs._front_door import front_door

if TYPE_CHECKING:
    from propabs.studies._design import StudyDesign
    from propabs.studies._quick import best_settings
    from propabs.studies._sharing import SharedStudy
    from propabs.studies._space import Sweep, load_sweep
    from propabs.studies._trials import Worker, describe_settings
    from propabs.studies._verdict import conclude_study
else:
    __getattr__, __dir__ = front_door(__name__)

__all__: list[str] = []
