"""MATLAB and NumPy files of positions with labels or powers."""

import pickle
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat
from support import cli_ok, cli_refusal

from propabs import PropabsError
from propabs.datasets import read_table

RNG = np.random.default_rng(0)
POSITIONS, POWER = RNG.uniform(0, 90, (20, 2)), RNG.uniform(0.1, 1, (20, 6))
BEAMS, CUBE = POWER.argmax(axis=1), POWER.reshape(20, 3, 2)


@pytest.fixture(autouse=True)
def folder(tmp_path):
    with chdir(tmp_path):
        yield


def read(variables, suffix=".mat", **options):
    savemat("data.mat", variables) if suffix == ".mat" else np.savez("data.npz", **variables)
    return read_table("data" + suffix, **{"num_beams": (3, 2)} | options)


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
@pytest.mark.parametrize(
    ("variables", "options"),
    [
        ({"pos": POSITIONS, "power": POWER, "tx_power": 30}, {}),
        ({"UE_locations": POSITIONS.T, "rss": POWER.T}, {}),
        ({"x": POSITIONS[:, 0], "y": POSITIONS[:, 1], "rsrp_dBm": 10 * np.log10(POWER)}, {}),
        ({"pos": POSITIONS, "power": CUBE, "labels": BEAMS}, {}),
        ({"pos": POSITIONS, "power": CUBE.T}, {}),
        ({"pos": POSITIONS, "gains": np.sqrt(POWER) * np.exp(9j * POWER)}, {}),
        ({"a": POSITIONS, "b": POWER}, {"position": "a", "power": "b"}),
        ({"all": np.hstack([POSITIONS, POWER])}, {"position": "0:2", "power": "2:"}),
        ({"pos": POSITIONS, "beams": np.argsort(-POWER), "power": -np.sort(-POWER)}, {}),
    ],
)
def test_powers(variables, options, suffix):
    data = read(variables, suffix, **options)
    np.testing.assert_array_equal(data.positions, POSITIONS)
    np.testing.assert_allclose(data.power, POWER)
    assert data.beams.tolist() == BEAMS.tolist()


def test_labels():
    for variables, options in (
        ({"data": {"pos": POSITIONS, "best_beam": BEAMS}}, {}),
        ({"pos": POSITIONS, "beam": BEAMS + 1}, {"beam_base": 1}),
        ({"pos": POSITIONS, "labels": np.eye(6)[BEAMS]}, {}),
        ({"pos": POSITIONS, "tx_beam": BEAMS // 2, "rx_beam": BEAMS % 2}, {}),
    ):
        assert read(variables, **options).beams.tolist() == BEAMS.tolist()
    data = read({"lonlat": [11, 48] + POSITIONS / 1e5, "beam": BEAMS, "drive": np.arange(20) // 10})
    assert round(data.projection.lat) == 48
    assert data.groups.tolist() == [0] * 10 + [1] * 10
    assert read({"pos": POSITIONS, "beam": np.ones(20)}, beam_base=0).beams.tolist() == [1] * 20
    assert read({"pos": POSITIONS[:6], "power": POWER[:6].T}, sample_axis="last").beams.tolist() == BEAMS[:6].tolist()


@pytest.mark.parametrize(
    ("variables", "options", "message"),
    [
        ({"a": POSITIONS, "b": POWER}, {}, r"'a' \(20, 2\), 'b' \(20, 6\).*--position NAME"),
        ({"pos": POSITIONS, "b": POWER}, {}, "neither labels nor powers.*--power"),
        ({"X": POSITIONS, "y": BEAMS}, {}, r"'X' \(20, 2\)"),
        ({"pos": POSITIONS, "beam": BEAMS[1:]}, {}, "each of the 20 positions"),
        ({"pos": POSITIONS, "beam": np.ones(20)}, {}, "MATLAB counts from 1"),
        ({"pos": POSITIONS, "power": CUBE}, {"num_beams": None}, "--beams 3x2 or 2x3"),
        ({"pos": POSITIONS[:6], "power": POWER[:6]}, {}, "--sample-axis"),
        ({"pos": POSITIONS, "power": POWER, "pwr": POWER}, {}, "could each be the power"),
        ({"pos": POSITIONS, "power": POWER}, {"power": "rss"}, "no one variable 'rss'"),
    ],
)
def test_what_cannot_be_told_is_asked(variables, options, message):
    with pytest.raises(PropabsError, match=message):
        read(variables, **options)


def test_other_files_are_named():
    savemat("whole.mat", {"pos": POSITIONS, "power": POWER})
    np.save("objects.npy", np.array([{"pos": POSITIONS}]))
    for name, content, message in (
        ("new.mat", b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "v7.3.*'-v7'"),
        ("cut.mat", Path("whole.mat").read_bytes()[:300], "damaged"),
        ("data.pkl", pickle.dumps(POWER), "pickle"),
        ("objects.npy", Path("objects.npy").read_bytes(), "pickled"),
    ):
        Path(name).write_bytes(content)
        with pytest.raises(PropabsError, match=message):
            read_table(name)


def test_separate_files_through_fit_and_predict():
    Path("set").mkdir()
    np.save("set/positions.npy", POSITIONS)
    np.save("set/labels.npy", BEAMS)
    np.savez("both.npz", positions=POSITIONS, labels=BEAMS)
    assert "--beam or --power" in cli_refusal("fit", "set/positions.npy")
    lists = set()
    for source in (["both.npz"], ["set"], *(["set/positions.npy", "--beam", f"{at}labels.npy"] for at in ("", "set/"))):
        assert "20 users" in cli_ok("fit", *source, "--beams", "3x2", "--model", "knn").stdout
        lists.add(cli_ok("predict", "model.npz", "set/positions.npy").stdout)
    assert len(lists) == 1


@pytest.mark.parametrize("kind", ["struct array", "cells of structs", "cells of vectors"])
def test_an_entry_for_each_user(kind):
    def cells(values):
        found = np.empty(20, object)
        found[:] = list(values)
        return found

    variables = {
        "struct array": {"user": np.rec.fromarrays([cells(POSITIONS), cells(POWER)], names="pos,power")},
        "cells of structs": {"user": cells({"pos": p, "power": q} for p, q in zip(POSITIONS, POWER, strict=True))},
        "cells of vectors": {"pos": cells(POSITIONS), "power": cells(POWER)},
    }[kind]
    data = read(variables)
    np.testing.assert_array_equal(data.positions, POSITIONS)
    np.testing.assert_array_equal(data.power, POWER)
