import ast
import re
import sys
import tomllib
import zipfile

from support import ROOT, obey_permissions, python, runs

DISTRIBUTIONS = {"hydra": "hydra-core", "sionna": "sionna-rt", "sklearn": "scikit-learn", "yaml": "pyyaml"}


def test_every_imported_library_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [line for name, lines in project["optional-dependencies"].items() if name != "dev" for line in lines]
    declared = {re.match(r"[\w-]+", line)[0] for line in project["dependencies"] + extras}
    imported = set()
    for file in ROOT.glob("propabs/**/*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else [node.module]
                imported |= {name.partition(".")[0] for name in names}
    libraries = {DISTRIBUTIONS.get(name, name) for name in imported - sys.stdlib_module_names - {"propabs"}}
    assert "sqlalchemy" in libraries
    assert not libraries - declared


def test_read_only_wheel_runs_from_an_empty_folder_and_caches_its_kernels(tmp_path_factory, workdir):
    site, cache = tmp_path_factory.mktemp("site"), tmp_path_factory.mktemp("user-cache")
    python("-m", "hatchling", "build", "-t", "wheel", "-d", site, cwd=ROOT)
    with zipfile.ZipFile(next(site.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    assert next(site.glob("*.whl")).stat().st_size < 15e6
    assert len(list(site.glob("propabs/raytracing/munich*.npz"))) == 7
    assert (site / "propabs/_shipped/sweeps/propabs.yaml").exists()
    for folder in site.glob("**/"):
        folder.chmod(0o555)
    env = {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(cache), "NUMBA_CACHE_DIR": ""}
    python("-m", "propabs.run", "model=propabs", "max_beams=2", env=env, before=obey_permissions)
    assert runs(workdir)[0].info.status == "FINISHED"
    assert list(cache.glob("numba/_paper_*/variational._iterate*.nbc"))


def test_compiled_code_from_before_an_upgrade_does_no_harm(tmp_path):
    source = """
from collections import namedtuple
from propabs.models._jit import jit
{0} = namedtuple("{0}", "size")
@jit
def twice(rules):
    return 2 * rules.size
print(twice({0}(21)))
"""
    for name in ("Earlier", "Later"):
        (tmp_path / "kernel.py").write_text(source.format(name))
        assert python("-c", "import kernel", cwd=tmp_path).stdout == "42\n"
