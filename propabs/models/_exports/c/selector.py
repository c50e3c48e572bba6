"""An export as a selector, whose every answer comes from the C library."""

import ctypes
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import numpy as np

from propabs import models
from propabs._checks import check_integer
from propabs._errors import PropabsError, describe_os_error
from propabs._geo import Projection
from propabs._records import Users
from propabs._types import Arrays, FloatArray, IntArray
from propabs.models._base import Selector
from propabs.models._c_format import FORMAT, HEADER, MAGIC, Distilled, amended, check_limit, header_of
from propabs.models._conformal import Guarantee
from propabs.models._exports.c.library import (
    TRACKER_WORDS,
    NoCompilerError,
    Opened,
    Verdict,
    place_of,
    query_of,
    readings_of,
)
from propabs.models._guarantees import promises_of
from propabs.models._inputs import Samples
from propabs.models._power import PredictsPower
from propabs.models._ranking import top_k
from propabs.models._tracker import Step, extrapolated, folded

_PROMISES = {"list": "_guarantee", "search": "_stopping"}


def model_bytes(model: Selector) -> bytes:
    """A fitted ProPABS or SmoothProPABS as model.bin, without its promises."""
    beams, where = model.beams_, model.projection_
    check_limit(beams.pairs, 4096, "pairs", "Fit a model for each mast")
    numbers = {"tx": beams.tx, "rx": beams.rx, "cells": max(len(beams.station_names(model.cells_)), 1)}
    numbers |= {"uses_height": model.dimensions_ == 3, "has_degrees": bool(where)}
    distil: Any = models.distilled_paper if isinstance(model, models.ProPABS) else models.distilled_smooth
    return (Distilled(numbers | (asdict(where) if where else {})) | distil(model)).packed()


def with_promises(data: bytes, model: Selector) -> bytes:
    """model.bin with this model's thresholds."""
    numbers = {f"{kind}_{key}": x for kind, own in promises_of(model).items() for key, x in asdict(own).items()}
    # A threshold is the worth of one calibration user's pair, and C may round that worth the other way.
    numbers |= {name: x - 1e-12 * abs(x) for name, x in numbers.items() if name.endswith("threshold") and abs(x) <= 1}
    return amended(data, **numbers)


class CExport(PredictsPower):
    """What `propabs export --format c` writes, as a selector. `load_model` opens one. It needs a C compiler.

    `fit` fits a `SmoothProPABS` and exports that, so runs and the benchmark can score the exported form. The
    arguments are that class's.
    """

    selector_name = "propabs_c"
    _can_use_height = True
    _inputs: tuple[str, ...] = ()

    def __init__(
        self,
        *,
        num_beams: tuple[int, int] = (64, 4),
        bs_position: Sequence[float] | Sequence[Sequence[float]] | None = None,
        rx_pattern: Any = None,
        tx_pattern: Any = None,
        random_state: int | None = None,
    ) -> None:
        self.num_beams = num_beams
        self.bs_position = bs_position
        self.rx_pattern = rx_pattern
        self.tx_pattern = tx_pattern
        self.random_state = random_state

    @classmethod
    def of(cls, data: bytes) -> Self:
        """The selector of model.bin's bytes."""
        opened, header = Opened(data), header_of(data)
        model = cls(num_beams=(int(header["tx"]), int(header["rx"])), random_state=0)
        model._begin(model.num_beams, 2, 0)
        model._adopt(opened)
        model._height, model._seen, model.n_features_in_ = None, int(header["sites"]), model.dimensions_
        model.projection_ = Projection(float(header["lat"]), float(header["lon"])) if header["has_degrees"] else None
        model.cells_ = tuple(map(str, range(header["cells"]))) if header["cells"] > 1 else None
        for kind, name in _PROMISES.items():
            if header[f"{kind}_risk"]:
                setattr(
                    model, name, Guarantee(*(float(header[f"{kind}_{x}"]) for x in ("loss_db", "risk", "threshold")))
                )
        model.classes_ = np.arange(model.beams_.pairs)
        return model

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            data = path.read_bytes()
        except OSError as error:
            raise PropabsError(f"Cannot read the export {describe_os_error(error)}") from None
        if data.startswith(MAGIC) and len(data) >= HEADER.itemsize and header_of(data)["format"] > FORMAT:
            raise PropabsError(f"{path} has a newer format than this release reads. Upgrade propabs.")
        try:
            return cls.of(data)
        except NoCompilerError:
            raise
        except ValueError:
            raise PropabsError(f"{path} is damaged, or no export of propabs. Copy or export it again.") from None

    @property
    def _optional_inputs(self) -> tuple[str, ...]:
        return "powers", "mast position", "pose", "receive pattern"

    def inputs_used(self) -> tuple[str, ...]:
        """Also "readings", if its model could use them."""
        return (*super().inputs_used(), *self._inputs)

    def _fit(self, samples: Samples) -> None:
        full = models.SmoothProPABS(**self.get_params() | {"random_state": self._seed})
        samples.users.hand_to(full.fit, samples.beams, samples.power)
        self._adopt(Opened(model_bytes(full)))
        self._inputs = tuple(name for name in ("transmit pattern", "readings") if name in full.inputs_used())

    def _adopt(self, opened: Opened) -> None:
        header, self._opened = header_of(opened.data), opened
        self.dimensions_, self._had_pose = 2 + bool(header["uses_height"]), bool(header["posed"] or header["yaw_bins"])
        self._had_power, self._inputs = bool(header["reads"]), ("readings",) * bool(header["reads"])

    def _probabilities(self, users: Users) -> FloatArray:
        chances = np.empty((len(users), self.beams_.pairs))
        for row, own in enumerate(chances):
            self._opened.call("chances", *query_of(users, row), own)
        return chances

    def _listed(self, users: Users, k: int) -> tuple[IntArray, FloatArray]:
        lists, worth = np.empty((len(users), k), np.intc), np.empty((len(users), k))
        for row in range(len(users)):
            if self._had_power and users.measured is not None and (users.measured[row] >= 0).any():
                chances = self._probabilities(users[row : row + 1])
                lists[row] = top_k(chances, k)[0]
                worth[row] = chances[0, lists[row]]
            else:
                self._opened.call("list", *place_of(users, row), k, lists[row], worth[row])
        return lists.astype(np.int64), worth

    def _all_lists(self, users: Users, k: int) -> IntArray:
        return self._listed(users, k)[0]

    def _lists_with_worth(self, users: Users) -> tuple[IntArray, FloatArray]:
        return self._listed(users, self.beams_.pairs)

    def _next_lists(self, users: Users, k: int, most_probed: int) -> IntArray:
        lists = np.empty((len(users), k), np.intc)
        for row, own in enumerate(lists):
            self._opened.call("next_beams", *query_of(users, row), k, own)
        return lists.astype(np.int64)

    def _doubt(self, users: Users, loss_db: float) -> tuple[IntArray, FloatArray]:
        if header_of(self._opened.data)["search_loss_db"] != loss_db:
            self._opened = Opened(amended(self._opened.data, search_loss_db=loss_db))
        pairs, doubt, verdict = np.zeros((len(users), 1), np.intc), np.empty(len(users)), Verdict()
        for row in range(len(users)):
            self._opened.call("assess", *(query := query_of(users, row)), ctypes.byref(verdict))
            doubt[row] = verdict.doubt
            if query[-1] < self.beams_.pairs:
                self._opened.call("next_beams", *query, 1, pairs[row])
        return pairs[:, 0].astype(np.int64), doubt

    def beams_after(self, steps: tuple[Step, ...], user: Users, k: int, ahead: int) -> IntArray:
        """What `BeamTracker` suggests."""
        later = extrapolated(steps, user, ahead).hand_to(self._users)
        check_integer("k", k, at_most=self.beams_.pairs)

        def observed(tracker: np.ndarray, step: Step) -> np.ndarray:
            tracker = tracker.copy()
            self._opened.call("track_observe", tracker, *place_of(step.user, 0), *readings_of(step.pairs, step.power))
            return tracker

        checksum = int(header_of(self._opened.data)["checksum"])
        tracker = folded(steps, checksum, np.zeros(TRACKER_WORDS, np.uint32), observed)
        self._opened.call("track_suggest", tracker, *place_of(later, 0), int(k), pairs := np.empty(k, np.intc))
        return pairs.astype(np.int64)

    @property
    def can_predict_power(self) -> bool:
        return self._had_power

    def _power_db(self, users: Users, pairs: IntArray, quantiles: FloatArray) -> FloatArray:
        levels = np.empty((len(quantiles), *pairs.shape, 1), np.float32)
        for row in range(len(users)):
            query = query_of(users, row)
            for place, column in np.ndindex(len(quantiles), pairs.shape[1]):
                asked = int(pairs[row, column]), ctypes.c_double(float(quantiles[place]))
                self._opened.call("predict_power", *query, *asked, levels[place, row, column])
        return levels[..., 0].astype(float)

    def _state(self) -> Arrays:
        return {"words": np.frombuffer(self._opened.data, "<i4")}

    def _restore(self, state: Arrays) -> None:
        self._adopt(Opened(state["words"].astype("<i4").tobytes()))
        if (header := header_of(self._opened.data))["tx"] * header["rx"] != self.beams_.pairs:
            raise ValueError("its arrays do not fit the codebook")
