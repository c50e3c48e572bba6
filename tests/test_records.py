"""What is known about users reaches a selector along every route, and stays with its row."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from support import cli_ok, replay

from propabs import Fingerprint, SmoothProPABS
from propabs._programs import compose
from propabs._records import Users
from propabs.datasets import read_table
from propabs.evaluation import Split, Stream, run_experiment
from propabs.studies import StudyDesign, load_sweep

DRIVE_LENGTH_M = 100


@pytest.fixture
def drives(tmp_path):
    """Six drives along x, one after the other, so that a position tells its drive."""
    x = np.arange(0.0, 6 * DRIVE_LENGTH_M, 2.5) + 1
    frame = pd.DataFrame({"x": x, "y": np.sin(x), "beam": (x // 75).astype(int), "group": x // DRIVE_LENGTH_M})
    frame.astype({"group": int}).to_csv(tmp_path / "drives.csv", index=False)
    return read_table(tmp_path / "drives.csv", num_beams=(8, 1))


@pytest.fixture
def calls(monkeypatch):
    """The methods of Fingerprint that were called, each checked to have been given every row's own drive."""
    called = []

    def watch(name):
        real = getattr(Fingerprint, name)

        def watched(self, positions, beams, power=None, *, groups=None):
            np.testing.assert_array_equal(groups, positions[:, 0] // DRIVE_LENGTH_M)
            called.append(name)
            return real(self, positions, beams, power, groups=groups)

        monkeypatch.setattr(Fingerprint, name, watched)

    watch("fit")
    watch("partial_fit")
    return called


def test_groups_reach_fit_in_a_run(drives, calls):
    run_experiment(Fingerprint(num_beams=(8, 1)), drives, split=Split("group", position_error=0.1))
    assert calls == ["fit"]


def test_groups_reach_fit_and_partial_fit_in_a_stream(drives, calls):
    replay(Fingerprint(num_beams=(8, 1)), drives, Stream(warm_start=40))
    assert "fit" in calls and calls.count("partial_fit") == 10


def test_groups_reach_fit_in_a_study(drives, calls):
    sweep, overrides = load_sweep(["sweep=fingerprint"], None)
    design = StudyDesign(sweep, compose(overrides), drives)
    design.evaluate(design.config, 0)
    design.evaluate(design.config, 0, on_test=True)
    assert calls == ["fit", "fit"]


def test_groups_reach_fit_from_the_command(drives, calls, tmp_path):
    cli_ok("fit", str(tmp_path / "drives.csv"), "model=fingerprint", "--beams", "8x1", "-o", str(tmp_path / "m.npz"))
    assert calls == ["fit"]


def test_a_stream_that_starts_inside_one_drive_is_learned(drives):
    result = replay(SmoothProPABS(num_beams=(8, 1)), drives, Stream(probes=1))
    assert result.scalars["final_accuracy"] > result.scalars["frozen_final_accuracy"]


def test_a_further_field_goes_to_the_methods_that_name_it():
    @dataclass(frozen=True, eq=False)
    class Moving(Users):
        speed: np.ndarray | None = None

    users = Moving(np.zeros((4, 2)), speed=np.arange(4.0))[[3, 1]]
    assert users.hand_to(lambda positions, k, speed=None, groups="unset": (k, [*speed], groups), 5) == (
        5,
        [3, 1],
        "unset",
    )
    assert users.hand_to(lambda positions, **options: options) == {}


def test_position_error_changes_the_positions_alone(drives):
    reported = Split(position_error=3.0).reported_users(drives, 0)
    assert np.std(reported.positions - drives.positions) == pytest.approx(3, rel=0.15)
    np.testing.assert_equal(replace(reported, positions=drives.positions).arrays(), drives.users.arrays())
