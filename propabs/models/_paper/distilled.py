"""ProPABS as the C library takes it: the very tables that its predictions read."""

# ruff: noqa: SLF001

from propabs.models._c_format import Distilled, check_limit
from propabs.models._paper.estimator import ProPABS


def distilled_paper(model: ProPABS) -> Distilled:
    check_limit(model.rank_, 1024, "components", "Lower max_rank")
    (x_edges, x_table), (y_edges, y_table) = model._axes
    numbers = {"rank": model.rank_, "x_edges": len(x_edges), "y_edges": len(y_edges), "bin_size": model.bin_size}
    arrays = {"x_edges": x_edges, "y_edges": y_edges, "x_table": x_table, "y_table": y_table}
    arrays |= {"weights": model.weights_, "beam_table": model._beam_table}
    if model._had_pose:
        numbers["yaw_bins"], arrays["yaw_table"] = len(model.factors_[4]), model.factors_[4]
    return Distilled(numbers, arrays)
