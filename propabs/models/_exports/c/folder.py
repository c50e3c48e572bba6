"""An export's folder: the library's source, and model.bin with promises that were calibrated on itself."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from sklearn.base import clone

from propabs import models
from propabs._files import atomic_write
from propabs._records import Users
from propabs._types import FloatArray
from propabs.models._base import Selector
from propabs.models._exports.c.library import SOURCES, NoCompilerError
from propabs.models._exports.c.selector import CExport, model_bytes, with_promises
from propabs.models._guarantees import promises_of

_PROBES = 4
_FOLDS = 5
_COARSE_M = 0.02  # a float that is spaced wider than this blurs a position


def export_c(model: Selector, folder: Path) -> tuple[int, list[str]]:
    """Writes a fitted ProPABS or SmoothProPABS. Returns the size of model.bin, and what a user should know."""
    data, notes = model_bytes(model), []
    if isinstance(model, models.SmoothProPABS):
        try:
            export = CExport.of(data)
            notes = [_loss(model, export), *_calibrate(model, export)]
            data = with_promises(data, export)
        except NoCompilerError as error:
            lacks = "its loss is not measured" + ", and it makes no promise" * bool(promises_of(model))
            notes = [f"warning: {lacks}. {error}"]
    else:
        data, notes = with_promises(data, model), ["It gives exactly the model's lists."]
    if model.area_ and np.spacing(np.float32(np.abs(model.area_.centres).max())) > _COARSE_M:
        notes.append("warning: C's floats blur coordinates this large. Fit on degrees, or on metres from the mast.")
    for name, content in [*((path.name, path.read_bytes()) for path in SOURCES), ("model.bin", data)]:
        with atomic_write(folder / name) as stream:
            stream.write(content)
    return len(data), notes


def _calibrate(model: "models.SmoothProPABS", export: CExport) -> list[str]:
    promises, held_out = promises_of(model), models.held_out_of(model)
    if not promises:
        return []
    if held_out is None:
        return [
            "warning: the export makes no promise, as the model lacks its calibration's sweeps. Fit it with --risk."
        ]
    (users, power), notes = held_out, []
    for kind, promise in promises.items():
        method = export.calibrate if kind == "list" else export.calibrate_search
        users.hand_to(method, power, promise.loss_db, promise.risk)
        notes.append(
            f"Calibrated the export on {len(users):,} held-out sweeps: a {kind} loses over {promise.loss_db:g} dB "
            f"with a chance of at most {promise.risk:g}."
        )
    return notes


def _loss(model: "models.SmoothProPABS", export: CExport) -> str:
    """Both would know a training user's own sweep. So a model without held-out ones is fitted again, without some."""
    if (tested := models.held_out_of(model)) is None:
        sweeps = models.sweeps_of(model)
        if sweeps is None or len(np.unique(np.asarray(sweeps[0].groups))) < _FOLDS:
            places = model.centres_
            places = np.column_stack([places, np.full(len(places), model.extent_[:, 2].mean())])
            same = np.mean(model.predict(places) == export.predict(places))
            return (
                f"It holds too few powers to measure a loss. At {same:.1%} of its regions, the first pair is the same."
            )
        users, power = sweeps
        is_tested = np.unique(np.asarray(users.groups), return_inverse=True)[1] % _FOLDS == 0
        with warnings.catch_warnings(action="ignore"):
            model = users[~is_tested].hand_to(clone(model).fit, np.nanargmax(power[~is_tested], 1), power[~is_tested])
        tested, export = (users[is_tested], power[is_tested]), CExport.of(model_bytes(model))
    full, own = (_gaps_db(each, *tested) for each in (model, export))
    return (
        f"On {len(tested[0]):,} held-out sweeps, its first pair lies {own[0]:.2f} dB below the best, and the best of "
        f"{len(own)} probes {own[-1]:.2f} dB. The full model: {full[0]:.2f} and {full[-1]:.2f} dB. "
        f"The export's loss: {own[0] - full[0]:+z.2f} and {own[-1] - full[-1]:+z.2f} dB."
    )


def _gaps_db(model: Selector, users: Users, power: FloatArray) -> list[float]:
    """After each probe of a search. A pair that a sweep lacks reads as its weakest."""
    power = np.where(np.isnan(power), np.fmin.reduce(power, axis=1, keepdims=True), power)
    measured, rows, gaps = np.full(power.shape, np.nan), np.arange(len(power)), []
    for _ in range(min(_PROBES, power.shape[1])):
        with warnings.catch_warnings(action="ignore"):
            pairs = replace(users, measured=measured).hand_to(model.next_beams, 1)[:, 0]
        measured[rows, pairs] = power[rows, pairs]
        gaps.append(float(np.mean(10 * np.log10(power.max(axis=1) / np.nanmax(measured, axis=1)))))
    return gaps
