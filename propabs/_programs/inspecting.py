"""`propabs inspect`."""

import shlex
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from propabs._context import names_of
from propabs._errors import PropabsError
from propabs._programs.composition import Folders, compose
from propabs._programs.data_arguments import data_overrides, split_arguments
from propabs._programs.inspecting_antennas import inspect_antenna, is_antenna_file
from propabs._progress import print_table, say
from propabs.datasets import BeamDataset, Column, TableOptions, inspect_table, spelled, write_options

_SHORTEST_RUN = 4  # of neighbouring columns with one role that share a line
_WIDEST = 14  # characters of a value, so that a line fits a terminal
_OF_DATA = ("data", "scene", "routes", "arrays", "codebook", "pose", "blockage", "blockers", "experiment")
_DECIBELS = {"dbm": "dBm", "mw": "dBm", "dbw": "dBW", "w": "dBW"}


def inspect_file(
    arguments: list[str], flags: dict[str, Any], picture: Path, saved: Path | None, config_dir: Folders
) -> None:
    """`arguments` and `flags` are as for `fit_file`. A table's options go to `saved`."""
    path, overrides = split_arguments("inspect", arguments, [picture, saved])
    flags = {key: value for key, value in flags.items() if value is not None}
    if path is not None and not flags and is_antenna_file(path, overrides):
        if saved is not None:
            raise PropabsError(f"{path} is no table, and has no options to save. Leave out --save.")
        inspect_antenna(path, overrides, config_dir, picture)
        return
    for override in overrides:
        if override.lstrip("+~").partition("=")[0].partition(".")[0] not in _OF_DATA:
            say(f"warning: {override} has no effect on how the data is read.")
    config = compose(data_overrides(path, overrides, flags), config_dir)
    if isinstance(config.data, TableOptions):
        dataset = _read_aloud(Path(config.data.path), config.data)
    elif saved is not None:
        raise PropabsError("Only a table has options to save. Leave out --save.")
    else:
        dataset = config.load()
    print(dataset.describe())
    print(*_facts(dataset), sep="\n")
    _draw(dataset, picture)
    if isinstance(config.data, TableOptions):
        _save(config.data, dataset, saved)


def _read_aloud(path: Path, options: TableOptions) -> BeamDataset:
    found = inspect_table(path, options)
    if found.columns:
        print_table(_lines(found.columns, "not used" if found.dataset is not None else "not used so far"))
    if found.dataset is None:
        raise PropabsError(found.question)
    return found.dataset


def _lines(columns: list[Column], no_role: str) -> list[dict[str, str]]:
    lines = []
    for _, alike in groupby(columns, lambda column: column.role or id(column)):
        run = list(alike)
        named = {f"{run[0].name} ... {run[-1].name} ({len(run)})": run[0]} if len(run) >= _SHORTEST_RUN else None
        for name, column in named.items() if named else ((column.name, column) for column in run):
            values = " | ".join(
                value if len(value) <= _WIDEST else value[: _WIDEST - 3] + "..." for value in column.examples
            )
            lines.append({"column": name, "read as": column.role or no_role, "first values": values})
    return lines


def _facts(dataset: BeamDataset) -> list[str]:
    width, depth = np.ptp(dataset.positions[:, :2], axis=0)
    powers = "none"
    if dataset.power is not None:
        unit = dataset.notation.power_unit if dataset.notation else "linear"
        known = "" if unit not in ("db", "linear") else ", of no stated reference"
        powers = f"{spelled(unit)}{known}; {1 - np.isnan(dataset.power).mean():.0%} measured"
    facts = {
        "samples": f"{len(dataset):,}, over {width:,.1f} x {depth:,.1f} m",
        "drives": "none named" if dataset.groups is None else f"{len(np.unique(dataset.groups)):,}",
        "cells": ", ".join(dataset.beam_pairs.station_names(dataset.cells)) or "one",
        "best pairs": f"{len(np.unique(dataset.beams)):,} different ones, of {dataset.num_pairs:,}",
        "powers": powers,
        "pose": "none" if dataset.orientation_deg is None else "yaw, pitch and roll",
    }
    if dataset.context_columns:
        facts["context"] = names_of(dataset.context_columns)
    return [f"{name + ':':<12}{value}" for name, value in facts.items()]


def _draw(dataset: BeamDataset, picture: Path) -> None:
    from propabs.plots import log_figure, save_picture

    unit = _DECIBELS.get(dataset.notation.power_unit if dataset.notation else "", "dB")
    print(f"Wrote {save_picture(log_figure(dataset, unit), picture)}.")


def _save(options: TableOptions, dataset: BeamDataset, saved: Path | None) -> None:
    if saved is None:
        print("To keep these options for fit, predict and runs, add --save options.yaml.")
        return
    one_cell = dataset.num_beams[0] // len(dataset.cells or [0]), dataset.num_beams[1]
    write_options(saved, {"num_beams": one_cell} | options.given())
    quoted = shlex.quote(str(saved))
    print(f"Wrote {saved}. Use it with --options {quoted}, or in a run with data.options={quoted}.")
