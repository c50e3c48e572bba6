"""The flags that say how to read a table, which `fit`, `predict` and `inspect` share."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer


def option(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, show_default=False)


_FLAGS = {  # by the fields of `TableOptions`
    "options": Annotated[str | None, option("A file of these options, from propabs inspect --save.")],
    "keep": Annotated[list[str] | None, option("Read only the rows with a value, such as band=258. Repeatable.")],
    "ignore": Annotated[list[str] | None, option("A column that does not matter. Repeatable.")],
    "context": Annotated[
        list[str] | None, option("A column that selectors get as an input, such as speed. Repeatable.")
    ],
    "x": Annotated[str | None, option("The column of x [m].", "--x")],
    "y": Annotated[str | None, option("The column of y [m].", "--y")],
    "z": Annotated[str | None, option("The column of z [m].", "--z")],
    "lat": Annotated[str | None, option("The column of the latitude.")],
    "lon": Annotated[str | None, option("The column of the longitude.")],
    "position": Annotated[str | None, option("A column with all coordinates in one cell, or the positions' variable.")],
    "position_unit": Annotated[str | None, option("metres or degrees, where the names do not tell.")],
    "position_file": Annotated[str | None, option("A CSV or GPX file of positions, to join by time.")],
    "time_offset": Annotated[float | None, option("What to add to the log's times to get the positions' [s].")],
    "drop_invalid": Annotated[
        bool | None, option("Leave out rows with impossible values, and say so.", "--drop-invalid")
    ],
    "decimal": Annotated[str | None, option("The decimal mark, where the file does not tell.")],
    "encoding": Annotated[str | None, option("The text encoding, for column names in a legacy code page.")],
    "sheet": Annotated[str | None, option("The sheet of a workbook.")],
    "sample_axis": Annotated[
        str | None, option("first or last: the axis of a square array that runs over the samples.")
    ],
    "heading": Annotated[str | None, option("The column of the handset's compass heading, clockwise from north.")],
    "yaw": Annotated[str | None, option("The column of the handset's yaw, anticlockwise from east.")],
    "pitch": Annotated[str | None, option("The column of its pitch, downwards; --pitch=-NAME if it counts upwards.")],
    "roll": Annotated[str | None, option("The column of its roll, right side down; --roll=-NAME for the other way.")],
    "pose": Annotated[str | None, option("The variable or .npy file of yaw, pitch and roll; none to read no pose.")],
    "angle_unit": Annotated[str | None, option("degrees or radians, where the names do not tell.")],
    "quaternion": Annotated[str | None, option("The quaternion's frame: android (y is the top edge) or ros (x is).")],
    "beam": Annotated[str | None, option("The column, variable or .npy file of the best pair's index.")],
    "tx_beam": Annotated[str | None, option("The column of the best transmit beam.")],
    "rx_beam": Annotated[str | None, option("The column of the best receive beam.")],
    "beam_base": Annotated[int | None, option("1 if beams count from 1.")],
    "form": Annotated[
        str | None, option("The log's form, where the file does not tell: wide, long, ranked or serving.")
    ],
    "time": Annotated[str | None, option("The column that tells the sweeps of a long log apart.")],
    "power": Annotated[str | None, option("A long log's power column; or the powers' variable or .npy file.")],
    "beam_prefix": Annotated[str | None, option("What stands before the numbers of a ranked log's beam columns.")],
    "fillers": Annotated[str | None, option("What stands for 'not measured', such as 0,-140; or none.")],
    "power_prefix": Annotated[str | None, option("What stands before the power columns' numbers.")],
    "power_unit": Annotated[str | None, option("dbm, dbw, mw or w; else db or linear. Where the names do not tell.")],
    "group": Annotated[str | None, option("The column of the drive or episode; none to read no drives.")],
    "cell": Annotated[str | None, option("The column of the cell, such as PCI; none if all rows are one's.")],
    "cells": Annotated[str | None, option("The cells to keep, in their order: 101,102. Default: all, sorted.")],
}


def with_table_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Declares the flags to Typer. The command gets them in its last parameter, `**table`, as None where not given."""
    *own, rest = inspect.signature(command).parameters.values()
    flags = [inspect.Parameter(name, rest.KEYWORD_ONLY, default=None, annotation=kind) for name, kind in _FLAGS.items()]
    command.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
    command.__annotations__ |= _FLAGS
    return command
