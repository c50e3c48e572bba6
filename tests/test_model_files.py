"""Any model file gives a sound model or our own error."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import FIXTURES, street

from propabs import PropabsError, load_model
from propabs._archive import read_archive, write_archive
from propabs.models._storage import FORMAT_VERSION

pytestmark = pytest.mark.filterwarnings("ignore::propabs.FarPositionWarning", "ignore::RuntimeWarning")
STORED = [
    *sorted(FIXTURES.glob("v*/model-*.npz")),
    *(FIXTURES / f"v3/smooth_{name}.npz" for name in ("pose", "readings")),
]
POSITIONS = street(20, seed=1)[0]
VALUES = st.sampled_from([None, True, -1, 0, 1, 3, 10**30, 0.5, float("nan"), "", "knn", [], [2, 2], [1, 2, 3], {}])
CHANGES = {
    "empty": lambda array: array.ravel()[:0],
    "shorter": lambda array: np.atleast_1d(array)[1:],
    "narrower": lambda array: np.atleast_1d(array)[..., 1:],
    "flat": np.ravel,
    "deeper": lambda array: array[None],
    "transposed": np.transpose,
    "reversed": np.flip,
    "zero": np.zeros_like,
    "negative": lambda array: -1 - array.astype(np.result_type(array, np.int8)),
    "large": lambda array: array * 1000 + 1000,
    "nan": lambda array: array + np.nan,
    "float": lambda array: array.astype(np.float16),
    "whole": lambda array: array.astype(np.int64),
    "complex": lambda array: array.astype(complex),
    "text": lambda array: array.astype(str),
}


def answers(model):
    """Probabilities, lists, and the next probes after one reading, for users with all that the model can use."""
    positions = np.column_stack([POSITIONS, np.full(20, 1.5)])
    width, pairs = sum(column.width for column in model.context_columns_), len(model.classes_)
    known = {"orientation_deg": np.tile([30.0, 10, 0], (20, 1)), "context": np.ones((20, width)) if width else None}
    measured = np.where(np.arange(pairs) == 0, 1.0, np.full((20, 1), np.nan))
    proba, lists = model.predict_proba(positions, **known), model.rank_beams(positions, 1, **known)
    return proba, np.hstack([lists, model.next_beams(positions, 1, measured=measured, **known)])


def is_sound(path):
    """False if it is refused. Anything else but a sound model fails the test."""
    try:
        proba, lists = answers(load_model(path))
    except PropabsError:
        return False
    assert proba.min() >= 0
    np.testing.assert_allclose(proba.sum(axis=1), 1, atol=1e-3)
    assert 0 <= lists.min() <= lists.max() < proba.shape[1]
    return True


def version_of(file):
    return json.loads(np.load(file)["header"].tobytes())["version"]


def test_the_files_are_of_every_version_and_survive_being_written_again(tmp_path):
    assert set(map(version_of, STORED)) == set(range(1, FORMAT_VERSION + 1))
    for file in STORED:
        write_archive(tmp_path / "m", "model", version_of(file), *read_archive(file, "model", FORMAT_VERSION))
        assert is_sound(tmp_path / "m"), file


def test_damaged_bytes_never_change_a_prediction(tmp_path):
    outcomes = set()

    @given(st.sampled_from(STORED), st.floats(0, 1), st.binary(max_size=8), st.integers(0, 8))
    def damage(file, where, inserted, removed):
        content = file.read_bytes()
        cut = int(where * len(content))
        (tmp_path / "m").write_bytes(content[:cut] + inserted + content[cut + removed :])
        outcomes.add(opens := is_sound(tmp_path / "m"))
        if opens:
            np.testing.assert_equal(answers(load_model(tmp_path / "m")), answers(load_model(file)))

    damage()
    assert outcomes == {True, False}


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_any_content_under_a_valid_checksum(tmp_path, version):
    outcomes = []

    @settings(max_examples=100)
    @given(st.sampled_from([file for file in STORED if version_of(file) == version]), st.data())
    def damage(file, data):
        meta, arrays = read_archive(file, "model", version)
        part = data.draw(st.sampled_from([arrays, arrays, meta, meta["settings"]]))
        key = data.draw(st.sampled_from(sorted(part)))
        with np.errstate(all="ignore"):
            change = CHANGES[data.draw(st.sampled_from(sorted(CHANGES)))]
            part[key] = change(part[key]) if part is arrays else data.draw(VALUES)
        write_archive(tmp_path / "m", "model", version, meta, {name: np.asarray(each) for name, each in arrays.items()})
        outcomes.append(is_sound(tmp_path / "m"))

    damage()
    assert 0.1 < np.mean(outcomes) < 0.9


def test_pickled_and_newer_files_are_refused(tmp_path):
    np.savez(tmp_path / "pickled.npz", header=np.array([{}], object))
    write_archive(
        tmp_path / "newer.npz", "model", FORMAT_VERSION + 1, *read_archive(STORED[0], "model", FORMAT_VERSION)
    )
    for name, message in (("pickled", "pickled"), ("newer", "newer than this release")):
        with pytest.raises(PropabsError, match=message):
            load_model(tmp_path / f"{name}.npz")
