"""Ctrl-C at the moments when Python or a library would lose it. The signals are real, and so are the stores."""

import signal
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import sqlalchemy
from support import runs, studies

from propabs import run, sweep
from propabs._archive import read_archive, write_archive
from propabs._interrupts import interruptible, uninterrupted

MISHANDLES = """
import signal
from propabs import NearestNeighbors

class Converts(NearestNeighbors):
    def fit(self, positions, beams):
        try:
            signal.raise_signal(signal.SIGINT)
        finally:
            raise AssertionError("left in a bad state")

class Litter:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

class Swallows(NearestNeighbors):
    def fit(self, positions, beams):
        Litter()
        return super().fit(positions, beams)
"""
STUDY = ["sweep=knn", "sweep.trials=3", "sweep.seeds=2", "max_beams=3"]


@pytest.fixture(autouse=True)
def _as_in_a_terminal():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def assert_interrupted(main, arguments):
    with pytest.raises(SystemExit) as ended:
        main(arguments)
    assert ended.value.code == 130


@pytest.mark.parametrize("selector", ["Converts", "Swallows"])
def test_mishandled_interrupt_stops_the_work_and_fails_nothing(workdir, monkeypatch, selector):
    Path("careless.py").write_text(MISHANDLES)
    monkeypatch.setattr(sys, "unraisablehook", (tracebacks := []).append)
    model = ["model=knn", f"model._target_=careless.{selector}"]
    assert_interrupted(run.main, [*model, "-m", "seed=0,1"])
    assert_interrupted(sweep.main, [*model, *STUDY])
    assert [found.info.status for found in runs(workdir, None)] == ["KILLED"]
    assert [trial.state.name for trial in studies(workdir)[0].trials] == ["RUNNING"]
    assert not tracebacks


def test_interrupt_inside_a_transaction_of_a_study(workdir):
    written = []

    def interrupt(_connection, _cursor, statement, *_):
        if statement.startswith("INSERT INTO trial_intermediate_values"):
            signal.raise_signal(signal.SIGINT)
            written.append(statement)

    sqlalchemy.event.listen(sqlalchemy.Engine, "after_cursor_execute", interrupt)
    try:
        assert_interrupted(sweep.main, STUDY)
    finally:
        sqlalchemy.event.remove(sqlalchemy.Engine, "after_cursor_execute", interrupt)
    assert len(written) == len(studies(workdir)[0].trials[0].intermediate_values) == 1
    sweep.main(STUDY)
    assert [trial.state.name for trial in studies(workdir)[0].trials] == ["COMPLETE"] * 3


def test_interrupt_at_any_step_of_writing_an_archive_leaves_the_old_file_and_no_traceback(tmp_path, monkeypatch):
    """Models, results and traces are all such archives."""
    monkeypatch.setattr(sys, "unraisablehook", (tracebacks := []).append)
    write_archive(tmp_path / "file", "model", 1, {"age": "old"}, {})

    def write(interrupted_step):
        """Press Ctrl-C at that call or return inside zipfile, and count them."""
        steps = []

        def count(frame, event, _):
            if frame.f_code.co_filename == zipfile.__file__ and event in ("call", "return"):
                steps.append(event)
                if len(steps) == interrupted_step:
                    signal.raise_signal(signal.SIGINT)

        sys.setprofile(count)
        try:
            write_archive(tmp_path / ("file" if interrupted_step else "whole"), "model", 1, {}, {"a": np.arange(9)})
        finally:
            sys.setprofile(None)
        return len(steps)

    steps = write(None)
    assert steps > 20
    for step in range(1, steps + 1):
        with pytest.raises(KeyboardInterrupt):
            write(step)
    assert not tracebacks
    assert read_archive(tmp_path / "file", "model", 1)[0] == {"age": "old"}
    assert {file.name for file in tmp_path.iterdir()} == {"file", "whole"}


@pytest.mark.parametrize(("presses", "expected"), [(1, ["held", "cleaned up"]), (2, ["cleaned up"])])
def test_second_interrupt_is_not_held(presses, expected):
    steps = []
    with pytest.raises(KeyboardInterrupt), uninterrupted():
        try:
            for _ in range(presses):
                signal.raise_signal(signal.SIGINT)
            steps.append("held")
            with interruptible():
                steps.append("more work")
        finally:
            with uninterrupted():
                steps.append("cleaned up")
    assert steps == expected
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
