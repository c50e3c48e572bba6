"""Tables as the first release read them, faults and all, so that its runs find their data with its hash.

It drops rows with gaps, takes fillers for powers and each row for a sample, and tells groups apart by invisible
characters. Checks that only refused a file are left out, as no run holds such a file.
"""

from pathlib import Path
from typing import Any

import numpy as np

from propabs._errors import PropabsError
from propabs._files import PathLike
from propabs.datasets._dataset import BeamDataset
from propabs.datasets._readers.measured import Screening, measured_dataset, screen_positions, screen_powers
from propabs.datasets._readers.tables.columns import Columns, TableOptions
from propabs.datasets._readers.tables.labels import pair_labels
from propabs.datasets._readers.tables.sheets import open_sheet
from propabs.datasets._readers.tables.values import read_values

FIRST_OPTIONS = (
    *("num_beams", "x", "y", "z", "lat", "lon", "position", "position_unit", "beam", "tx_beam", "rx_beam", "beam_base"),
    *("power_prefix", "power_unit", "group", "bs_position", "drop_invalid", "decimal", "encoding", "sheet"),
)


class SecondRelease(TableOptions):
    """With these, today's reader repeats that release's mistakes, and does not check its result."""

    as_released = True


def read_table_v1(path: PathLike, **options: Any) -> BeamDataset:
    """What the first release's `read_table` returned."""
    path, settings = Path(path).expanduser(), TableOptions(**options)
    with open_sheet(
        path,
        lambda names: Columns(path, names, settings).has_position(),
        settings.encoding,
        settings.sheet,
        keep_totals=True,
    ) as sheet:
        header, columns = sheet.header, Columns(path, sheet.header, settings)
        (place, degrees), labels, group = columns.position(None), columns.labels(), columns.find("group")
        powers = [column for _, column in next(iter(columns.plain_powers().values()), [])]
        tx, rx = num_beams = settings.num_beams or (len(powers), 1)
        if len(powers) != tx * rx if powers else not (tx and labels):
            raise PropabsError(f"{path} is no table that the first release read. Read it with read_table.")
        in_db = settings.power_unit == "db" if settings.power_unit else any(map(columns.says_db, powers))
        values = read_values(
            sheet,
            settings,
            place,
            [*labels.values()],
            powers,
            lambda raw: 10 ** (raw / 10) if in_db else raw,
            group,
            tidy=str.strip,
        )
    screening = Screening(path, values.rows, settings.drop_invalid)
    used = [f"'{header[column]}'" for column in (*place, *labels.values(), *([] if group is None else [group]))]
    used += [f"{len(powers)} {'dB' if in_db else 'linear'} powers"] if powers else []
    screening.notes.append(f"read {len(values.rows):,} rows of {', '.join(used)}")
    names = ([header[column] for column in place] * 3)[: values.positions.shape[1]]
    screen_positions(screening, values.positions, names, degrees)
    if powers:
        screen_powers(screening, values.power, [header[column] for column in powers], drop_gaps=True)
    if values.groups is not None and group is not None:
        screening.drop(np.isnan(values.groups), f"no value in '{header[group]}'")
    by_role = {role: (header[labels[role]], column) for role, column in zip(labels, values.labels.T, strict=True)}
    beams = pair_labels(screening, by_role, num_beams, settings.base, required=not powers)
    return measured_dataset(
        screening,
        path.stem,
        num_beams,
        values.positions,
        degrees=degrees,
        beams=None if beams is None or np.isnan(beams[screening.kept]).any() else beams,
        power=values.power if powers else None,
        groups=values.groups,
        bs_position=settings.bs_position,
    )
