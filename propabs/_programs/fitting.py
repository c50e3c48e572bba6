"""`propabs fit`."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from propabs._errors import PropabsError
from propabs._programs.composition import Folders, compose
from propabs._programs.data_arguments import data_overrides, split_arguments
from propabs._types import IntArray
from propabs.evaluation import complete_rows
from propabs.models import adapt

_MOST_SEARCHES = 10_000  # each costs many predictions, and these fix a risk of 0.1 to within 0.006


def fit_file(arguments: list[str], flags: dict[str, Any], output: Path, config_dir: Folders) -> None:
    """`arguments` are the data's path, if any, and overrides; `flags` are config keys set by options."""
    path, overrides = split_arguments("fit", arguments, [output])
    if flags.get("twin.path") and not any(override.startswith("twin=") for override in overrides):
        overrides.append("twin=trace")
    overrides = data_overrides(path, overrides, flags)
    config = compose(overrides, config_dir, command="fit")
    if config.stream or config.split.train_size or config.split.position_error or config.split.orientation_error_deg:
        raise PropabsError(
            "fit uses all rows as they are: stream, train_size, position_error and pose error belong to runs."
        )
    if config.protocol.stored_keys():
        raise PropabsError("A protocol and its settings belong to runs. Leave them out of fit.")
    if config.test_on:
        raise PropabsError("fit tests nothing. Leave test_on out, or use propabs run.")
    if not config.calibration.risk and flags["calibration.loss_db"] is not None:
        raise PropabsError("--loss-db needs a risk. Add --risk 0.1.")
    dataset = config.load()
    if flags.get("data.pose") == "none":  # simulated handsets still turn, but the model is not told how
        dataset = replace(dataset, orientation_deg=None, rx_pattern=None)
    print(dataset.describe())
    model = config.model.build(dataset, config.seed)
    if not (selector := adapt(model, dataset.beam_pairs)).can.save:
        raise PropabsError(
            f"Only propabs' own selectors have a model file, not {config.model.target}. To keep it as an MLflow model, "
            "use propabs run with tracking.log_model=true."
        )
    span = float(np.ptp(dataset.positions[:, :2], axis=0).max())
    if span < 2 * selector.fact("bin_size", 0):
        print(f"warning: the positions span {span:.3g} m, under two bins. Lower model.bin_size.")
    promise, split = config.calibration, config.split
    drives = 0 if dataset.groups is None else len(np.unique(dataset.groups))
    if drives > 1 and split.kind == "random" and not any(re.match(r"\+*split\.kind=", item) for item in overrides):
        # Neighbours from one drive are so alike that lists calibrated on shuffled rows are too short for a new drive.
        split = replace(split, kind="group")
    rows = np.arange(len(dataset))
    experiment = replace(config.experiment(), split=split)
    experiment.check(selector, dataset)
    fitted = experiment.fit(selector, dataset, config.seed, rows, rows[:0])
    held_out, notes = fitted.held_out, fitted.notes
    if promise.risk is not None and dataset.power is not None:
        length = np.mean([len(pairs) for pairs in selector.beam_sets(dataset.users[held_out[:10_000]])])
        print(
            f"Fitted on {len(rows) - len(held_out):,} rows and calibrated on {len(held_out):,}: "
            f"lists of {length:.1f} pairs on average lose over {promise.loss_db:g} dB "
            f"with a chance of at most {promise.risk:g}."
        )
        searched = held_out
        if len(searched) > (most := max(_MOST_SEARCHES, int(100 / promise.risk))):
            searched = np.random.default_rng(config.seed).choice(held_out, most, replace=False)
        notes += promise.apply(selector, dataset.users[searched], dataset.power[searched], for_search=True)
        print("A search by predict --next keeps the same promise, if it goes on until the column done is 1.")
        if not complete_rows(dataset.power[held_out]).all():
            print("note: a pair that was not measured counts as a miss, so the lists may be longer than they need be.")
        if drives > 1 and dataset.groups is not None:
            print(_held_out_drives(split.kind, dataset.groups[held_out], drives))
    for note in dict.fromkeys(notes):
        print(note)
    given = {"pose": dataset.orientation_deg, "receive pattern": dataset.rx_pattern, "context": dataset.context}
    given["transmit pattern"] = dataset.tx_pattern
    given["mast position"] = None if config.twin else getattr(config.data, "bs_position", None)
    if unused := [name for name, value in given.items() if value is not None and name not in model.inputs_used()]:
        print(f"note: {config.model.name}, with these settings, does not use the {' or the '.join(unused)}.")
    model.save(output)
    rank = f" of rank {model.rank_}" if selector.fact("rank_") else ""
    print(f"Wrote {output}: {config.model.name}{rank}, {output.stat().st_size / 1000:,.0f} kB.")


def _held_out_drives(kind: str, held_out: IntArray, drives: int) -> str:
    if kind != "group":
        return f"warning: split.kind={kind} puts rows of one drive on both sides, so a new drive may miss more often."
    return f"Held out whole drives for the calibration: {len(np.unique(held_out)):,} of {drives:,}."
