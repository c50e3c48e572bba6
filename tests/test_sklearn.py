"""The selectors among scikit-learn's tools and data frames."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import KFold, cross_val_predict, cross_val_score
from sklearn.utils.estimator_checks import check_estimator
from support import street

from propabs import Fingerprint, NearestNeighbors, Prior, ProPABS, PropabsError, SmoothProPABS, load_model
from propabs._geo import Projection

COMMON = {"num_beams": (8, 2), "random_state": 0}

# docs/selectors.md gives users the same list.
CANNOT_APPLY = {
    "a position has 2 or 3 coordinates": (
        "n_features_in_after_fitting positive_only_tag_during_fit estimators_dtypes dtype_object "
        "estimators_partial_fit_n_features non_transformer_estimators_n_iter"
    ),
    "SmoothProPABS builds its prediction tables on first use": "dict_unchanged",
    "the classes are the codebook's pairs, seen or not": "classifiers_classes classifiers_train",
    "the labels are named beams, and are one-dimensional": "fit_score_takes_y supervised_y_2d",
    "the input is refused, but in our own words": (
        "complex_data estimators_empty_data_messages classifiers_regression_target fit2d_1sample fit2d_1feature "
        "fit2d_predict1d requires_y_none"
    ),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", [ProPABS, SmoothProPABS, Fingerprint, NearestNeighbors, Prior])
def test_estimator_checks(kind):
    results = check_estimator(kind(num_beams=(8, 1), random_state=0), on_fail=None)
    failed = {result["check_name"].removeprefix("check_") for result in results if result["status"] == "failed"}
    assert failed - set(" ".join(CANNOT_APPLY.values()).split()) == set()
    assert sum(result["status"] == "passed" for result in results) > 30


def test_cross_validation():
    assert cross_val_score(Fingerprint(**COMMON), *street()[:2], cv=3).min() > 0.7
    with pytest.raises(NotFittedError):
        Prior().predict([[0, 0]])


@pytest.mark.parametrize("kind", [ProPABS, SmoothProPABS])
def test_cross_val_predict_gives_the_chances_of_the_pairs_that_occur(kind):
    positions, beams, power = street()
    beams, power, model = beams + 10, np.pad(power, ((0, 0), (10, 6))), kind(num_beams=(16, 2), random_state=0)
    found = cross_val_predict(model, positions, beams, cv=KFold(3), method="predict_proba", params={"power": power})
    first = clone(model).fit(positions[100:], beams[100:], power[100:]).predict_proba(positions[:100])[:, 10:26]
    np.testing.assert_allclose(found[:100], first / first.sum(axis=1, keepdims=True))


def test_a_frames_columns_count_by_name(tmp_path):
    positions, beams, _ = street()
    frame, model = pd.DataFrame(positions, columns=["x", "y"]), NearestNeighbors(**COMMON)
    expected = model.fit(positions, beams).predict(positions)
    assert (model.n_features_in_, hasattr(model, "feature_names_in_")) == (2, False)
    np.testing.assert_array_equal(model.predict(frame.assign(speed=3)[["speed", "y", "x"]]), expected)
    with pytest.warns(UserWarning, match="read by name"):
        np.testing.assert_array_equal(model.fit(frame[["y", "x"]], beams).predict(positions), expected)

    named = frame.set_axis(["east", "north"], axis=1)
    model.fit(named, beams).save(tmp_path / "model")
    for each in (model, load_model(tmp_path / "model")):
        assert each.feature_names_in_.tolist() == ["east", "north"]
        np.testing.assert_array_equal(each.predict(named[["north", "east"]]), expected)
        with pytest.raises(PropabsError, match="fitted on the columns east, north"):
            each.predict(frame)


def test_a_frame_of_degrees_goes_through_the_models_projection():
    model = NearestNeighbors(**COMMON).fit(*street())
    model.projection_ = Projection(48, 11)
    degrees = pd.DataFrame({"lon": [11.0001, 11.001], "lat": [48.0, 48.0]})
    np.testing.assert_array_equal(model.predict(degrees), model.predict([[7.46, 0], [74.6, 0]]))
