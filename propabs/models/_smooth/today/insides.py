"""What the watch needs of a fitted model, and how it makes a changed copy. None of this is public."""

# ruff: noqa: SLF001

import copy
import warnings
from dataclasses import dataclass, replace

import numpy as np

from propabs._records import Users
from propabs.models._guarantees import carry_promises
from propabs.models._inputs import Samples
from propabs.models._smooth.estimator import SmoothProPABS
from propabs.models._smooth.probes.prober import Prober
from propabs.models._smooth.today.change import Change
from propabs.models._smooth.trend import Trend


@dataclass(frozen=True)
class Insides:
    model: SmoothProPABS

    @property
    def prober(self) -> Prober:
        return self.model._belief.prober

    @property
    def grid(self) -> Trend | None:
        """Its trend, if that is one station's DFT grid."""
        trend = self.model._learned.design.trend
        return trend if trend.is_one_grid else None

    def placed(self, users: Users) -> Users:
        pose = users.orientation_deg if self.model._had_pose else None
        return self.model._placed(Users(users.positions[:, : self.model.dimensions_], None, pose, users.measured))

    def refitted(self, samples: Samples) -> SmoothProPABS:
        """Fitted on these samples alone. The hardware's pattern and the scatter of readings stay."""
        model = copy.copy(self.model)
        if self.prober.source.road:
            model.tx_pattern = self.model.tx_pattern_
        with warnings.catch_warnings(action="ignore"):
            model._fit(samples, is_road=bool(self.model._learned.design.trend.reach))
        model._scatter, model.area_ = self.prober.scatter, model.area_ and model.area_.with_more(samples.positions)
        model._drop_caches()
        return model

    def shifted(self, change: Change, more: Samples) -> SmoothProPABS:
        """A model with poses holds waves, not whole sweeps to be fitted on. They move, and it learns `more`."""
        model, handsets = copy.copy(self.model), self.model._handsets
        assert handsets
        positions = handsets.heard.positions + np.array([*change.shift_m, 0])
        heard = replace(handsets.heard, positions=positions, peak=handsets.heard.peak + np.float32(change.level_db))
        model._handsets, model._scatter = replace(handsets, heard=heard), self.prober.scatter
        model._held_out = None
        model._drop_caches()
        return Insides(model).taught(replace(more.users, measured=more.power)) if len(more) else model

    def taught(self, users: Users) -> SmoothProPABS:
        """Having also learned these users, whose readings are whole sweeps. Its promises stay."""
        assert users.measured is not None
        model = copy.copy(self.model)
        users.hand_to(model.partial_fit, np.nanargmax(users.measured, axis=1), users.measured)
        carry_promises(self.model, model)
        return model
