"""Splits, metrics, and one experiment to one result."""

from typing import TYPE_CHECKING

from propabs._front_door import front_door

if TYPE_CHECKING:
    from propabs.evaluation._calibration import Calibration
    from propabs.evaluation._combinations import LOG_MODEL, NO_SECOND, STUDY, TWIN, CannotError
    from propabs.evaluation._experiment import Experiment, Trained, run_experiment
    from propabs.evaluation._maps import codebook_maps, dataset_maps, model_maps
    from propabs.evaluation._metrics import (
        EPOCH_CURVES,
        LIST_CURVES,
        STREAM_CURVES,
        beams_for_rate,
        curve_scalars,
        limits_of,
        supported_curves,
    )
    from propabs.evaluation._oracle import Oracle
    from propabs.evaluation._protocols.procedure import Probes, Procedure
    from propabs.evaluation._protocols.settings import Protocol
    from propabs.evaluation._replay import Schedule, stream_scores
    from propabs.evaluation._result import Result, load_result, save_result
    from propabs.evaluation._scores import Truth, beam_metrics, final_scores, mean_curves, score
    from propabs.evaluation._splits import Split
    from propabs.evaluation._stream import Stream
    from propabs.evaluation._summaries.comparison import Comparison
    from propabs.evaluation._summaries.intervals import FEWEST_UNITS, Estimate, Sums, bootstrap, paired_bootstrap
    from propabs.evaluation._summaries.keys import VaryingKey, varying_keys
    from propabs.evaluation._summaries.labels import (
        as_typed,
        dataset_labels,
        distinguishing_labels,
        is_data_key,
        short_key,
        short_value,
        shortened,
        unexplained_hashes,
        with_unset,
    )
    from propabs.evaluation._summaries.leads import leads, leads_all, paired, rivals_of, same_tests
    from propabs.evaluation._summaries.pooling import gap_distribution
    from propabs.evaluation._summaries.series import POSITION_ERROR, TRAIN_SIZE, Series, family, without_extra_points
    from propabs.evaluation._summaries.summary import Summary, user_scores_of
    from propabs.evaluation._test_part import TestPart
    from propabs.evaluation._twin_fit import fit_with_twin
    from propabs.evaluation._unmeasured import complete_rows, unmeasured_notes
    from propabs.evaluation._users import UserScores, checksums, checksums_agree
else:
    __getattr__, __dir__ = front_door(__name__)

__all__ = ["Calibration", "Comparison", "Protocol", "Result", "Split", "Stream", "beam_metrics", "run_experiment"]
