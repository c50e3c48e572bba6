import signal
import subprocess
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from support import TINY_SCENE, assert_same_trace, background, python, wait_for

from propabs._programs.composition import compose
from propabs.raytracing import Scene, get_trace, load_trace
from propabs.raytracing._settings import cache_key

TRACE = ["-m", "propabs.cli", "trace", *TINY_SCENE]


def test_every_setting_is_in_the_key():
    other = {"source": "etoile", "bs_position": (0, 0, 9), "ground_height": 0.0, "diffraction": False}
    other |= {"materials": {"brick": "wood"}, "other_masts": [(0, 0, 9)]}
    # Only a file can have y up, and masts in degrees become metres at once.
    two = Scene(other_masts=[(0, 0, 9)])
    assert cache_key(replace(two, users_from="any_mast")) != cache_key(two)
    for field in [field for field in fields(Scene) if field.name not in ("up_axis", "mast_unit", "users_from")]:
        value = other[field.name] if field.name in other else getattr(Scene(), field.name) + 1
        assert cache_key(replace(Scene(), **{field.name: value})) != cache_key(Scene()), field.name


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_interrupted_trace_resumes_to_the_same_result(tmp_path, how):
    env, command = {"PROPABS_CACHE": str(tmp_path)}, [*TRACE, "scene.num_users=400"]
    with background(*command, env=env, stderr=subprocess.PIPE) as process:
        wait_for(lambda: list(tmp_path.glob("traces/*.parts/batch-1.npz")))
        process.send_signal(how)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode in (-signal.SIGKILL, 130)
    next(tmp_path.glob("traces/*.parts/batch-0.npz")).write_bytes(b"PK damaged")
    resumed = python(*command, "-o", tmp_path / "out.npz", env=env)
    assert "Resuming from" in resumed.stderr
    assert "corrupt" in resumed.stderr
    assert_same_trace(load_trace(tmp_path / "out.npz"), get_trace(compose(command[3:]).scene))
    assert {file.suffix for file in (tmp_path / "traces").iterdir()} <= {".npz", ".lock"}


def test_changed_cache_entry_is_noticed_by_its_hash(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PROPABS_CACHE", str(tmp_path))
    scene = compose(TINY_SCENE).scene
    first = get_trace(scene)
    entry = next(tmp_path.glob("traces/*.npz"))
    arrays = dict(np.load(entry))
    arrays["gain"][0, 0] *= 2
    np.savez(entry, **arrays)
    assert_same_trace(get_trace(scene), first)
    assert "corrupt" in capsys.readouterr().err


@pytest.mark.parametrize("library", ["/nowhere/libLLVM.so", *sorted(Path("/usr/lib").glob("*/libLLVM-1[456].so.1"))])
def test_unusable_llvm_is_a_message_not_an_abort(tmp_path, library):
    env = {"DRJIT_LIBLLVM_PATH": str(library), "CUDA_VISIBLE_DEVICES": "", "PROPABS_CACHE": str(tmp_path)}
    done = python(*TRACE, env=env, check=False)
    assert done.returncode == 1
    assert "apt-get install libllvm19" in done.stderr
    assert "Traceback" not in done.stderr
