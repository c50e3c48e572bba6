"""Figures from datasets, models and results, sized for a journal. None needs MLflow.

Each function draws on the Matplotlib axes `ax`, or on a new figure, and returns the axes. `save` writes the figure.
"""

from typing import TYPE_CHECKING

from propabs._front_door import front_door

if TYPE_CHECKING:
    from propabs.plots._against import key_figure, key_figures, line_labels, save_key_figures, score
    from propabs.plots._codebook import codebook, codebook_figure
    from propabs.plots._comparisons import gap_figure, paired_figure
    from propabs.plots._curves import LIMIT, list_length_figure, rank_figure, save_summary_figures, stream_figure
    from propabs.plots._log import log_figure
    from propabs.plots._maps import (
        best_beam_figure,
        best_beams,
        coverage,
        coverage_figure,
        failure_figure,
        losses,
        power_figure,
    )
    from propabs.plots._options import Options, check_labels
    from propabs.plots._preview import preview_figure
    from propabs.plots._probes import mean_curves_figure, probes_figure
    from propabs.plots._regions import components_figure, regions
    from propabs.plots._results import against, curves, figure, ranks
    from propabs.plots._route import route_figure
    from propabs.plots._rows import Drawn, Rows, estimate_cells, estimate_rows, named
    from propabs.plots._saving import columns_of, save, save_all, save_picture
    from propabs.plots._studies import save_study_figures, study
    from propabs.plots._style import ORACLE, Figure, Look, journal_type, looks
else:
    __getattr__, __dir__ = front_door(__name__)

__all__ = [
    "against",
    "best_beams",
    "codebook",
    "coverage",
    "curves",
    "figure",
    "losses",
    "ranks",
    "regions",
    "save",
    "study",
]
