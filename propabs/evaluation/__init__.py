"""Splits, metrics, and one experiment to one result."""

from propabs.evaluation._calibration import Calibration
from propabs.evaluation._experiment import run_experiment
from propabs.evaluation._metrics import beam_metrics
from propabs.evaluation._result import Result
from propabs.evaluation._splits import Split

__all__ = ["Calibration", "Result", "Split", "beam_metrics", "run_experiment"]
