"""`propabs predict`."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from propabs._errors import PropabsError
from propabs._files import atomic_write
from propabs._progress import progress, say
from propabs._types import FloatArray, IntArray
from propabs.datasets import TableOptions, read_positions
from propabs.models import chunks, load_model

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
    top = None if guaranteed else list_length(model, top)
    rows, positions, notes = read_positions(table, options, model.projection_, model.dimensions_)
    for note in notes:
        say(f"{table}: {note}")
    text = _csv(model, rows, positions, top)
    if output is None:
        sys.stdout.writelines(text)
        sys.stdout.flush()
    else:
        with atomic_write(output) as stream:
            stream.writelines(part.encode() for part in text)


def list_length(model: Any, top: int | None) -> int:
    pairs = len(model.classes_)
    if top is not None and not 1 <= top <= pairs:
        raise PropabsError(f"--top must be from 1 to {pairs}, the model's number of beam pairs, not {top}.")
    return top or min(DEFAULT_TOP, pairs)


def _csv(model: Any, rows: IntArray, positions: FloatArray, top: int | None) -> Iterator[str]:
    yield "row,rank,beam,tx_beam,rx_beam,probability\n"
    pairs = [f"{pair},{pair // model.beams_.rx},{pair % model.beams_.rx}" for pair in range(len(model.classes_))]
    with progress("Predicting", len(rows)) as show:
        for part in chunks(len(rows), len(pairs)):
            lists = model.rank_beams(positions[part], top) if top else model.beam_sets(positions[part])
            chances = model.predict_proba(positions[part])
            yield "".join(
                f"{row},{rank},{pairs[pair]},{chance:.9g}\n"
                for row, listed, of_all in zip(rows[part].tolist(), lists, chances, strict=True)
                for rank, (pair, chance) in enumerate(
                    zip(listed.tolist(), of_all[listed].tolist(), strict=True), start=1
                )
            )
            show(min(part.stop, len(rows)))
