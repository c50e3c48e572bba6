"""Runs of the first release find their data, also where it misread the files.

`fixtures/released_sources.json` holds the sources that it logged for the files that are written here.
"""

import json
import warnings
from pathlib import Path

import mlflow
import numpy as np
import pytest
from support import FIXTURES

from propabs import PropabsError

ROWS = np.arange(12)


def write_deepmimo(tracer, offset):
    column = ROWS[:, None] + offset
    arrays = {"aod_el": -10 - column, "aod_az": 9 * column - 50, "aoa_el": -10 - column, "aoa_az": 9 * column - 50}
    arrays |= {"power": 0 * column - 80, "phase": 0 * column, "delay": 0 * column}
    for key, array in (arrays | {"rx_pos": column * [3, 2, 0] + 1, "tx_pos": [[0, 0, 25]]}).items():
        np.save(f"{key}_t000_tx000_r001.npy", array)
    Path("params.json").write_text(json.dumps({"rt_params": {"frequency": 28e9, "raytracer_name": tracer}}))


def write_raymobtime(name, offset):
    Path("CoordVehicles.csv").write_text("Val,EpisodeID,x,y,z\n" + "".join(f"V,{i // 3},{i},2,1\n" for i in ROWS))
    np.save(name, 17 * ROWS + offset)


def write_deepsense(gap, offset):
    power = np.eye(12, 64) + 1 + offset
    power[4, 9] = gap
    np.save("scenario1_unit1_pwr_60ghz_1-12.npy", power)
    np.save("scenario1_unit2_loc_1-12.npy", ROWS[:, None] / 2**16 + [33, -112])


def write_log(gap, offset):
    cells = [[-60 - 5 * abs(row % 4 - beam) - offset for beam in range(4)] for row in ROWS]
    cells[0][3] = cells[5][3] = gap
    lines = [f"{9 * row},{row},{','.join(map(str, cells[row]))}\n" for row in ROWS]
    Path("log.csv").write_text("x,y,rsrp_0,rsrp_1,rsrp_2,rsrp_3\n" + "".join(lines))


MISREAD = {
    "aodt": (write_deepmimo, "Aerial Omniverse Digital Twin"),
    "unknown tracer": (write_deepmimo, "Mine"),
    "challenge labels": (write_raymobtime, "beam_test_label_s009.npy"),
    "labels of unknown order": (write_raymobtime, "labels.npy"),
    "deepsense gap": (write_deepsense, np.nan),
}
READ_WELL = {"insite": (write_deepmimo, "Insite"), "deepsense": (write_deepsense, 1), "log": (write_log, -99)}


@pytest.mark.parametrize("case", MISREAD | READ_WELL)
def test_a_released_run_finds_its_data(tmp_path, monkeypatch, case):
    monkeypatch.chdir(tmp_path)
    logged = json.loads((FIXTURES / "released_sources.json").read_text())[case]
    source = mlflow.data.get_source(mlflow.entities.Dataset(case, "digest", "propabs", json.dumps(logged)))
    write, form = (MISREAD | READ_WELL)[case]
    write(form, offset=0)
    with warnings.catch_warnings(record=True, action="always") as caught:
        data = source.load()
    assert data.hash == logged["dataset_hash"]
    for told in (data.describe(), " ".join(str(warning.message) for warning in caught)):
        assert ("Today's reading differs" in told) == (case in MISREAD)
    write(form, offset=1)
    with pytest.raises(PropabsError):
        source.load()
