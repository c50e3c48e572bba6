"""`protocol.report`: the strongest few beams, in 5G's steps."""

import numpy as np
import pytest

from propabs import PropabsError, SmoothProPABS
from propabs._records import Users
from propabs.evaluation import Protocol
from propabs.models import LocalGaussian, MatchedNeighbors, adapt


def in_db(power):
    with np.errstate(divide="ignore"):
        return 10 * np.log10(power)


def test_a_report_by_hand():
    read = 10 ** (np.array([[-83.4, -80.4, -95.0, -80.9, -81.6], [-60.6, -92.0, -90.0, -99.0, -99.0]]) / 10)
    told = Protocol("search", report=3).told(read)
    expected = [[-np.inf, -80, -np.inf, -80, -82], [-61, -np.inf, -91, -np.inf, -np.inf]]
    np.testing.assert_allclose(in_db(told), expected, atol=0.01)
    assert told[0].argmax() == 1 and Protocol("search").told(read) is read
    with pytest.raises(PropabsError, match="report has no effect"):
        Protocol(report=2)


def test_in_a_search_an_unreported_pair_is_truly_the_weaker(munich):
    seen = []

    class Spy:
        def next_beams(self, positions, k, measured):
            seen.append(measured.copy())
            return np.argsort(~np.isnan(measured), axis=1, kind="stable")[:, :k]

    rules = Protocol("search", 16, 4, report=2)
    rules.procedure(rules, munich, 16).play(adapt(Spy(), munich.beam_pairs), munich.users, munich.power)
    told, true = seen[-1][:, :12], munich.power[:, :12]
    assert (told == 0).sum(axis=1).min() >= 6
    weakest = np.where(told > 0, told, np.inf).min(axis=1)
    assert (in_db(np.where(told == 0, true, 0).max(axis=1) / weakest) < 1.51).all()  # the steps' own error


@pytest.mark.parametrize("kind", [SmoothProPABS, MatchedNeighbors, LocalGaussian])
def test_a_selector_takes_it_as_weaker_and_not_as_dead(kind):
    """Two kinds of user stand at one place. Pair 0 reads alike for both, and pair 1 tells them apart."""
    rng, is_second = np.random.default_rng(0), np.arange(200) % 2
    levels = np.array([[-10, -12, 0, -40, -40, -40], [-10, -2, -40, 0, -40, -40]])[is_second] + rng.normal(
        0, 0.3, (200, 6)
    )
    power = 10 ** (levels / 10)
    model = Users(rng.random((200, 2))).hand_to(kind(num_beams=(6, 1), random_state=0).fit, power.argmax(axis=1), power)
    alone, with_unreported = ([[0.1, second, *[np.nan] * 4]] for second in (np.nan, 0))
    chances = [model.predict_proba([[0.5, 0.5]], measured=each)[0] for each in (alone, with_unreported)]
    odds = [each[2] / each[3] for each in chances]
    assert odds[1] > 1.15 * odds[0]
