"""Beam selectors. They see arrays only; a pair's index is `tx_beam * num_rx_beams + rx_beam`."""

from typing import TYPE_CHECKING

from propabs._front_door import front_door

if TYPE_CHECKING:
    from propabs.models._adapter import Adapted, adapt
    from propabs.models._base import Selector
    from propabs.models._baselines.bandit import Bandit
    from propabs.models._baselines.fingerprint import Fingerprint
    from propabs.models._baselines.neighbors import NearestNeighbors
    from propabs.models._baselines.network import NeuralNet
    from propabs.models._baselines.prior import Prior
    from propabs.models._baselines.probing.fixed_set import FixedSetNet, FixedSetTrees
    from propabs.models._baselines.probing.kalman import AngleKalman
    from propabs.models._baselines.probing.local import LocalGaussian, MatchedNeighbors
    from propabs.models._baselines.probing.recurrent import RecurrentNet
    from propabs.models._baselines.probing.search import BeamSearch
    from propabs.models._baselines.soft_neighbors import SoftNeighbors
    from propabs.models._baselines.trees import BoostedTrees, ExtraTrees
    from propabs.models._baselines.wide_network import WideNet
    from propabs.models._batches import follow_routes, next_where_left
    from propabs.models._conformal import FewDrivesWarning, allowed_misses, check_promise, first_good_place, good_enough
    from propabs.models._exports.c.folder import export_c
    from propabs.models._exports.c.selector import CExport
    from propabs.models._exports.lookup import export_lookup
    from propabs.models._exports.savedmodel import export_savedmodel
    from propabs.models._frames import pose_in, readings_in, routes_in
    from propabs.models._guarantees import audit, carry_promises
    from propabs.models._inputs import check_lists, check_pairs, check_positions, check_power
    from propabs.models._loading import load_model
    from propabs.models._online.selector import OnlineSelector
    from propabs.models._paper.distilled import distilled_paper
    from propabs.models._paper.estimator import ProPABS
    from propabs.models._ranking import chunks, even_set, top_k
    from propabs.models._smooth.constants import CORRECTIONS
    from propabs.models._smooth.distilled import distilled_smooth, held_out_of, sweeps_of
    from propabs.models._smooth.estimator import SmoothProPABS
    from propabs.models._smooth.today.change import Change
    from propabs.models._smooth.today.watch import Watch, first_alarm
    from propabs.models._tracker import BeamTracker, Step, extrapolated
else:
    __getattr__, __dir__ = front_door(__name__)

__all__ = [
    "AngleKalman",
    "BeamSearch",
    "BeamTracker",
    "BoostedTrees",
    "CExport",
    "Change",
    "ExtraTrees",
    "Fingerprint",
    "FixedSetNet",
    "FixedSetTrees",
    "LocalGaussian",
    "MatchedNeighbors",
    "NearestNeighbors",
    "NeuralNet",
    "OnlineSelector",
    "Prior",
    "ProPABS",
    "RecurrentNet",
    "SmoothProPABS",
    "SoftNeighbors",
    "WideNet",
    "load_model",
]
