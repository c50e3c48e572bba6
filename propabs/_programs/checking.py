"""`propabs check`: whether a model still fits a new log."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from propabs._errors import PropabsError
from propabs._programs.predicting import fitted_of
from propabs._progress import progress, say
from propabs._records import Users
from propabs.datasets import BeamDataset, TableOptions, read_readings
from propabs.evaluation import Protocol
from propabs.models import OnlineSelector, SmoothProPABS, adapt, first_alarm, load_model

STALE = 3  # the exit status; 1 and 2 mean bad input
_PROBES = 4  # that a whole sweep is searched with, to tell what a stale model costs


def check_file(model_path: Path, table: Path, options: TableOptions, output: Path | None) -> bool:
    """Prints its verdict, and returns whether the model is stale."""
    if output is not None and output.resolve() in (model_path.resolve(), table.resolve()):
        raise PropabsError(f"The corrected model would overwrite {output}. Choose another file with -o.")
    model = load_model(model_path)
    if not (isinstance(model, SmoothProPABS) and "readings" in model.inputs_used()):
        raise PropabsError("Only a model of readings can be checked. Fit one on powers, with --model propabs_smooth.")
    rows, users, notes = read_readings(table, options, fitted_of(model))
    for note in notes:
        say(f"{table}: {note}")
    assert users.measured is not None
    is_usable = (users.measured > 0).any(axis=1) & ~np.isnan(users.positions).any(axis=1)
    if not is_usable.any():
        raise PropabsError(f"No row of {table} has both a position and a power. Name their columns.")
    rows, users = rows[is_usable], users[is_usable]
    assert users.measured is not None
    if (alarm := first_alarm(model, users)) is None:
        print(f"No alarm in {len(users):,} users: their readings look like those of the fit.")
        if output is not None:
            print(f"There is nothing to correct, so {output} is not written.")
        return False
    unchanged = (online := OnlineSelector(model)).model_
    _teach(online, users)
    print(f"STALE: the alarm rings at row {rows[alarm]}, user {alarm + 1:,} of {len(users):,}.")
    is_corrected = online.model_ is not unchanged and online.change is not None
    if is_corrected:
        print(f"What seems to have changed: {online.change}.")
    else:
        print("Too few users follow the change to tell what it is." if online.change else "The change passed again.")
    if (is_whole := np.all(users.measured >= 0, axis=1)).any():
        share = _found(model, users[is_whole])
        print(f"With {_PROBES} probes, the model finds the best pair in {share:.0%} of the log's whole sweeps.")
    if not is_corrected:
        print("Check a longer log" + (f"; {output} is not written." if output else "."))
    elif output is None:
        print("Fit it again on new sweeps, or add -o FILE to write a model that this log has corrected.")
    else:
        online.model_.save(output)
        promise = " Its guarantee is only an estimate: calibrate it again." if model.can_stop else ""
        print(f"Wrote {output}: the model, corrected by this log.{promise}")
    return True


def _teach(online: OnlineSelector, users: Users) -> None:
    observer = adapt(online, online.model_.beams_)
    with progress("Correcting", len(users)) as show:
        for row in range(len(users)):
            observer.observe_readings(users[row : row + 1])
            show(row + 1)


def _found(model: SmoothProPABS, users: Users) -> float:
    power = users.measured
    assert power is not None
    data = BeamDataset("log", "", model.beams_.shape, users.positions, power.argmax(axis=1))
    search = Protocol("search", _PROBES)
    probes = search.procedure(search, data, _PROBES).play(adapt(model), replace(users, measured=None), power)
    return float(np.mean(np.take_along_axis(power, probes.pairs, axis=1).max(axis=1) == power.max(axis=1)))
