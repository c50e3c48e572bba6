"""`propabs predict`."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from propabs._errors import PropabsError
from propabs._files import atomic_write
from propabs._progress import progress, say
from propabs._records import Users
from propabs._types import IntArray
from propabs.datasets import TableOptions, read_rx_pattern, read_users
from propabs.models import Selector, chunks, load_model

DEFAULT_TOP = 6


def predict_file(
    model_path: Path, table: Path, options: TableOptions, top: int | None, guaranteed: bool, output: Path | None
) -> None:
    if output is not None and output.resolve() in (model_path.resolve(), table.resolve()):
        raise PropabsError(f"The lists would overwrite {output}. Choose another file with -o.")
    model = load_model(model_path)
    if guaranteed and top is not None:
        raise PropabsError("--guaranteed chooses each list's length. Leave out --top.")
    if guaranteed:
        model.beam_sets(np.empty((0, 3)))  # refuses, before any output, a model that was not calibrated
    if options.rx_pattern is not None:
        _change_handset(model, options.rx_pattern, guaranteed)
    top = None if guaranteed else list_length(model, top)
    uses_pose = "pose" in model.inputs_used()
    rows, users, notes = read_users(table, options, model.projection_, model.dimensions_, uses_pose)
    if uses_pose and users.orientation_deg is None:
        notes.append(
            "the model uses the handset's pose and gets none, so its lists rest on the position alone"
            f"{', and may miss more often than it guarantees' * guaranteed}. Add a column heading, or yaw, pitch, roll."
        )
    elif not uses_pose and (options.heading or options.yaw or options.pose not in (None, "none")):
        notes.append("the model does not use a pose, so none is read")
    for note in notes:
        say(f"{table}: {note}")
    text = _csv(model, rows, users, top)
    if output is None:
        sys.stdout.writelines(text)
        sys.stdout.flush()
    else:
        with atomic_write(output) as stream:
            stream.writelines(part.encode() for part in text)


def _change_handset(model: Selector, pattern_file: str, guaranteed: bool) -> None:
    if "receive pattern" not in model.inputs_used():
        raise PropabsError(
            "Only a model that was fitted with a pose and a receive pattern can serve another handset. "
            "Leave out --rx-pattern, or fit again with it and --model propabs_smooth."
        )
    if guaranteed:
        raise PropabsError("The guarantee holds only for the handset of the fit. Leave out --rx-pattern, or use --top.")
    model.set_params(rx_pattern=read_rx_pattern(pattern_file))


def list_length(model: Any, top: int | None) -> int:
    pairs = len(model.classes_)
    if top is not None and not 1 <= top <= pairs:
        raise PropabsError(f"--top must be from 1 to {pairs}, the model's number of beam pairs, not {top}.")
    return top or min(DEFAULT_TOP, pairs)


def _csv(model: Any, rows: IntArray, users: Users, top: int | None) -> Iterator[str]:
    names, (tx, rx) = model.beams_.station_names(model.cells_), model.beams_.shape
    yield f"row,rank,beam,tx_beam,rx_beam,probability{',cell,cell_beam' * bool(names)}\n"
    pairs = [f"{pair},{pair // rx},{pair % rx}" for pair in range(tx * rx)]
    cells = [f",{_quoted(name)},{beam}" for name in names for beam in range(tx // len(names))] or [""] * tx
    with progress("Predicting", len(rows)) as show:
        for part in chunks(len(rows), len(pairs)):
            lists = users[part].hand_to(model.rank_beams, top) if top else users[part].hand_to(model.beam_sets)
            chances = users[part].hand_to(model.predict_proba)
            yield "".join(
                f"{row},{rank},{pairs[pair]},{chance:.9g}{cells[pair // rx]}\n"
                for row, listed, of_all in zip(rows[part].tolist(), lists, chances, strict=True)
                for rank, (pair, chance) in enumerate(
                    zip(listed.tolist(), of_all[listed].tolist(), strict=True), start=1
                )
            )
            show(min(part.stop, len(rows)))


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"' if set(name) & set(',"') else name
