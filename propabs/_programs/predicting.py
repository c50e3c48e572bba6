"""`propabs predict`."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from propabs._checks import check_integer
from propabs._errors import PropabsError
from propabs._files import atomic_write
from propabs._programs.stopping import may_stop
from propabs._progress import progress, say
from propabs._records import Users
from propabs._types import IntArray
from propabs.datasets import Fitted, TableOptions, read_readings, read_rx_pattern, read_users, saved_options
from propabs.models import (
    Selector,
    SmoothProPABS,
    adapt,
    chunks,
    first_alarm,
    follow_routes,
    load_model,
    next_where_left,
)

DEFAULT_TOP = 6
_FOR_READINGS = (
    *("beam", "tx_beam", "rx_beam", "beam_base", "form", "time", "power", "beam_prefix", "fillers", "power_prefix"),
    *("power_unit", "group", "cell", "cells"),
)
_FOR_POSE = ("heading", "yaw", "pitch", "roll", "pose", "angle_unit", "quaternion")
_OF_THE_MODEL = ("num_beams", "bs_position", "rx_pattern", "cells", "context")  # it has kept these since the fit
_FEWEST_WATCHED, _MOST_WATCHED = 5, 5000  # users: fewer can hardly ring the alarm, and more take long to judge
_FORMULA_SIGNS = ("=", "+", "-", "@")  # a spreadsheet would compute a cell that starts with one


@dataclass(frozen=True)
class Question:
    """The command's flags that say which lists to give."""

    top: int | None = None
    guaranteed: bool = False
    measured: bool = False
    next: bool = False
    track: bool = False
    ahead: int = 0

    @property
    def has_readings(self) -> bool:
        return self.measured or self.next or self.track

    def options(self, flags: dict[str, Any]) -> TableOptions:
        """A file of options also serves the fit, so only those of it count that this question has a use for."""
        given = {name: value for name, value in flags.items() if value is not None}
        saved = saved_options(given.pop("options")) if "options" in given else {}
        idle = _OF_THE_MODEL if self.has_readings else (*_OF_THE_MODEL, *_FOR_READINGS)
        return TableOptions(**{name: value for name, value in saved.items() if name not in idle} | given)

    def check(self, options: TableOptions) -> None:
        if self.guaranteed and self.top is not None:
            raise PropabsError("--guaranteed chooses each list's length. Leave out --top.")
        if self.guaranteed and self.has_readings:
            raise PropabsError(
                "Guaranteed lists are calibrated without readings, and hold only so. Leave out --guaranteed: "
                "with --next, the column done keeps the same promise."
            )
        if self.next and self.track:
            raise PropabsError("--next uses a row's own readings, and --track those of earlier rows. Choose one.")
        check_integer("--ahead", self.ahead, 0, 1000)
        if self.ahead and not self.track:
            raise PropabsError("--ahead counts steps along a route. Add --track.")
        given = [name for name in _FOR_READINGS if getattr(options, name) is not None]
        if given and not self.has_readings:
            raise PropabsError(f"--{given[0].replace('_', '-')} is for readings. Add --measured, --next or --track.")


def predict_file(model_path: Path, table: Path, options: TableOptions, asked: Question, output: Path | None) -> None:
    if output is not None and output.resolve() in (model_path.resolve(), table.resolve()):
        raise PropabsError(f"The lists would overwrite {output}. Choose another file with -o.")
    model, guaranteed = load_model(model_path), asked.guaranteed
    asked.check(options)
    if guaranteed:
        model.beam_sets(np.empty((0, 3)))  # refuses, before any output, a model that was not calibrated
    if options.rx_pattern is not None:
        _change_handset(model, options.rx_pattern, guaranteed)
    if not guaranteed:
        asked = replace(asked, top=list_length(model, 1 if asked.next and asked.top is None else asked.top))
    uses_pose, fitted = "pose" in model.inputs_used(), fitted_of(model)
    try:
        rows, users, notes = (read_readings if asked.has_readings else read_users)(table, options, fitted)
    except PropabsError as error:
        if "--beams" not in str(error):
            raise
        size = "{} x {}".format(*model.beams_.shape)
        raise PropabsError(f"{error} Only fit takes --beams: this file must match the model's {size} beams.") from None
    if asked.has_readings:
        notes += _notes_on_readings(model, users, asked)
    if uses_pose and users.orientation_deg is None:
        risk = ", and may miss more often than it guarantees" if guaranteed else ""
        notes.append(
            f"the model uses the handset's pose and gets none, so its lists rest on the position alone{risk}. "
            "Add a column heading, or yaw, pitch, roll."
        )
    for name in () if uses_pose else _FOR_POSE:
        if getattr(options, name) not in (None, "none"):
            notes.append(f"warning: the model does not use a pose, so --{name.replace('_', '-')} has no effect")
    if options.context_names and not model.context_columns_:
        notes.append("warning: the model does not use a context, so --context has no effect")
    if options.z is not None and model.dimensions_ == 2:
        notes.append("warning: the model does not use heights, so --z has no effect")
    if options.rx_pattern is not None and users.orientation_deg is None:
        notes.append("warning: without a pose, --rx-pattern cannot tell which receive beam faces the mast")
    for note in notes:
        say(f"{table}: {note}")
    text = _csv(model, rows, users, asked)
    with _plain_warnings(), model.area_.checked(users.positions) if model.area_ else nullcontext():
        if output is None:
            sys.stdout.writelines(text)
            sys.stdout.flush()
        else:
            with atomic_write(output) as stream:
                stream.writelines(part.encode() for part in text)


def fitted_of(model: Selector) -> Fitted:
    """What a reader must know of the model's own data."""
    uses_pose, uses_readings = (name in model.inputs_used() for name in ("pose", "readings"))
    known = model.projection_, model.dimensions_, model.beams_.shape, model.cells_, model.notation_
    return Fitted(*known, uses_pose, uses_readings, context=model.context_columns_)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Within it, each of a model's warnings is one line, and comes once."""
    said = set()

    def show(message: Warning | str, *_: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            say(f"warning: {message}")

    with warnings.catch_warnings(action="always", category=UserWarning):
        warnings.showwarning = show  # type: ignore[assignment]
        yield


def _notes_on_readings(model: Selector, users: Users, asked: Question) -> list[str]:
    assert users.measured is not None
    notes = []
    if "readings" not in model.inputs_used():
        notes.append(
            f"the model cannot use readings, so it gives its list{' less the probed pairs' if asked.next else ''}. "
            "One that is fitted on powers with --model propabs_smooth can."
        )
    elif isinstance(model, SmoothProPABS):
        some = users[(users.measured > 0).any(axis=1) & ~np.isnan(users.positions).any(axis=1)][:_MOST_WATCHED]
        if len(some) >= _FEWEST_WATCHED and first_alarm(model, some) is not None:
            notes.append("warning: these readings contradict the model, which seems stale. propabs check says more.")
    if asked.track and users.groups is None:
        notes.append("all rows are followed as one route. Name the column of several with --group.")
    elif asked.track and users.groups is not None and (users.groups < 0).any():
        raise PropabsError("--track needs each row's route, and some rows have none. Fill the column down.")
    if asked.next and (count := int((users.measured >= 0).all(axis=1).sum())):
        notes.append(f"{count:,} users have no unprobed pair left, and get no line")
    if asked.next and model.can_stop and asked.top != 1:
        notes.append("the column done is calibrated for one probe a round (--top 1), and may come later with more")
    return notes


def _change_handset(model: Selector, pattern_file: str, guaranteed: bool) -> None:
    # A rival reads the pattern too, but what it learned holds for the fit's handset alone.
    if not isinstance(model, SmoothProPABS) or "receive pattern" not in model.inputs_used():
        raise PropabsError(
            "Only a propabs_smooth that was fitted with a pose and a receive pattern can serve another handset. "
            "Leave out --rx-pattern, or fit again with --model propabs_smooth and the first handset's pattern."
        )
    if guaranteed:
        raise PropabsError("The guarantee holds only for the handset of the fit. Leave out --rx-pattern, or use --top.")
    model.set_params(rx_pattern=read_rx_pattern(pattern_file))


def list_length(model: Any, top: int | None) -> int:
    pairs = len(model.classes_)
    if top is not None and not 1 <= top <= pairs:
        raise PropabsError(f"--top must be from 1 to {pairs}, the model's number of beam pairs, not {top}.")
    return top or min(DEFAULT_TOP, pairs)


def _csv(model: Any, rows: IntArray, users: Users, asked: Question) -> Iterator[str]:
    names, (tx, rx) = model.beams_.station_names(model.cells_), model.beams_.shape
    has_done = model.can_stop and asked.has_readings and not asked.track
    further = (",cell,cell_beam" if names else "") + (",done" if has_done else "")
    yield f"row,rank,beam,tx_beam,rx_beam,probability{further}\n"
    pairs = [f"{pair},{pair // rx},{pair % rx}" for pair in range(tx * rx)]
    cells = [f",{_quoted(name)},{beam}" for name in names for beam in range(tx // len(names))] or [""] * tx
    tracked = follow_routes(adapt(model), users, asked.top or 1, asked.ahead)
    with progress("Predicting", len(rows)) as show:
        for part in chunks(len(rows), len(pairs)):
            some = users[part]
            if asked.track:  # a tracker gives no probabilities
                lists: Sequence[IntArray] = list(islice(tracked, len(some)))
                chances = [[""] * len(listed) for listed in lists]
            else:
                lists = _lists(model, some, asked)
                of_all = zip(some.hand_to(model.predict_proba), lists, strict=True)
                chances = [[f"{chance:.9g}" for chance in each[listed].tolist()] for each, listed in of_all]
            ends = [f",{done:d}" for done in may_stop(model, some).tolist()] if has_done else [""] * len(some)
            yield "".join(
                f"{row},{rank},{pairs[pair]},{chance}{cells[pair // rx]}{end}\n"
                for row, listed, of_listed, end in zip(rows[part].tolist(), lists, chances, ends, strict=True)
                for rank, (pair, chance) in enumerate(zip(listed.tolist(), of_listed, strict=True), start=1)
            )
            show(min(part.stop, len(rows)))


def _lists(model: Any, users: Users, asked: Question) -> Sequence[IntArray]:
    if asked.top is None:
        return users.hand_to(model.beam_sets)
    return next_where_left(adapt(model), users, asked.top) if asked.next else users.hand_to(model.rank_beams, asked.top)


def _quoted(name: str) -> str:
    """As a CSV cell that a spreadsheet keeps as text. Our reader takes the leading ' off again."""
    name = "'" + name if name.startswith(_FORMULA_SIGNS) else name
    return '"' + name.replace('"', '""') + '"' if set(name) & set(',;"') else name
