"""Any model file gives a sound model or our own error."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import FIXTURES, street

from propabs import PropabsError, load_model
from propabs._archive import read_archive, write_archive

FILES = st.sampled_from(sorted(FIXTURES.glob("v*/model-*.npz")))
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


def assert_sound_or_refused(path):
    try:
        model = load_model(path)
        proba, lists = model.predict_proba(POSITIONS), model.rank_beams(POSITIONS, 1)
    except PropabsError:
        return
    assert proba.min() >= 0
    np.testing.assert_allclose(proba.sum(axis=1), 1, atol=1e-3)
    assert 0 <= lists.min() <= lists.max() < proba.shape[1]


@given(FILES, st.floats(0, 1), st.binary(max_size=8), st.integers(0, 8))
def test_damaged_bytes_never_change_a_prediction(tmp_path, file, where, inserted, removed):
    content = file.read_bytes()
    cut = int(where * len(content))
    (tmp_path / "m").write_bytes(content[:cut] + inserted + content[cut + removed :])
    try:
        model = load_model(tmp_path / "m")
    except PropabsError:
        return
    np.testing.assert_array_equal(model.predict_proba(POSITIONS), load_model(file).predict_proba(POSITIONS))


@settings(max_examples=300)
@given(FILES, st.data())
def test_any_content_under_a_valid_checksum(tmp_path, file, data):
    meta, arrays = read_archive(file, "model", 2)
    part = data.draw(st.sampled_from([arrays, arrays, meta, meta["settings"]]))
    key = data.draw(st.sampled_from(sorted(part)))
    with np.errstate(all="ignore"):
        part[key] = (
            CHANGES[data.draw(st.sampled_from(sorted(CHANGES)))](part[key]) if part is arrays else data.draw(VALUES)
        )
    write_archive(tmp_path / "m", "model", 1, meta, {name: np.asarray(array) for name, array in arrays.items()})
    assert_sound_or_refused(tmp_path / "m")


def test_pickled_and_newer_files_are_refused(tmp_path):
    np.savez(tmp_path / "pickled.npz", header=np.array([{}], object))
    write_archive(tmp_path / "newer.npz", "model", 3, {}, {})
    for name, message in (("pickled", "pickled"), ("newer", "Upgrade propabs")):
        with pytest.raises(PropabsError, match=message):
            load_model(tmp_path / f"{name}.npz")
