"""Figures from datasets and results. It knows nothing of MLflow or of the page."""

from typing import TYPE_CHECKING

from propabs._front_door import front_door

if TYPE_CHECKING:
    from propabs.plots._codebook import codebook, codebook_figure
    from propabs.plots._comparisons import paired_figure, trend_figure
    from propabs.plots._curves import list_length_figure, rank_figure, save_summary_figures, stream_figure
    from propabs.plots._maps import (
        best_beam_figure,
        best_beams,
        coverage,
        coverage_figure,
        failure_figure,
        gap_figure,
        losses,
    )
    from propabs.plots._regions import components_figure, regions
    from propabs.plots._rows import Drawn, Rows, estimate_cells, estimate_rows, named
    from propabs.plots._studies import save_study_figures
    from propabs.plots._style import Figure, Look
else:
    __getattr__, __dir__ = front_door(__name__)

__all__ = ["best_beams", "codebook", "coverage", "losses", "regions"]
