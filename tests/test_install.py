import zipfile

from support import ROOT, obey_permissions, python, runs


def test_read_only_wheel_runs_from_an_empty_folder_and_caches_its_kernels(tmp_path_factory, workdir):
    site, cache = tmp_path_factory.mktemp("site"), tmp_path_factory.mktemp("user-cache")
    python("-m", "hatchling", "build", "-t", "wheel", "-d", site, cwd=ROOT)
    with zipfile.ZipFile(next(site.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    assert (site / "propabs/_shipped/sweeps/propabs.yaml").exists()
    for folder in site.glob("**/"):
        folder.chmod(0o555)
    env = {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(cache), "NUMBA_CACHE_DIR": ""}
    python("-m", "propabs.run", "model=propabs", "max_beams=2", env=env, before=obey_permissions)
    assert runs(workdir)[0].info.status == "FINISHED"
    assert list(cache.glob("numba/models_*/_variational._iterate*.nbc"))
