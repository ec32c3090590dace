"""A damaged cache, another Numba, and Numba's settings. Each case runs in a fresh interpreter."""

import os
import pickle
import platform
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numba
import pytest
from studies import first_is_quick

import hazardcore as hc
from hazardcore.kernels.internals import NEWEST, OLDEST

# A small kernel that uses lanes, run on one draw of 16 values.
KERNEL = """
import logging, sys
import numpy as np
logging.basicConfig(level="INFO", stream=sys.stderr)
logging.getLogger("numba").setLevel("ERROR")
from hazardcore.kernels.waic import add_draws
sums = np.zeros((5, 1, 16))
add_draws(np.full((1, 16), -2.0), sums, 0, 1)
print(sums[:, 0, 0].tolist())
"""
READ_ONLY = """
import os
def replace(source, target, replace=os.replace):  # Permissions would not stop the superuser.
    if str(target).startswith({!r}):
        raise PermissionError(target)
    replace(source, target)
os.replace = replace
"""


def run(folder, code, **settings):
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"], str(folder / "home"))
    places = {"PYTHONPATH": str(Path(hc.__file__).parents[1]), "NUMBA_CACHE_DIR": str(folder / "cache"), **homes}
    environment = {**os.environ, **places, **settings}
    return subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, timeout=500)


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    done = run(folder := tmp_path_factory.mktemp("first"), KERNEL)
    assert done.returncode == 0 and "-2.0" in done.stdout, done.stderr
    return folder, done.stdout


@pytest.fixture
def notices(first_run, tmp_path):
    """Runs the kernel, checks its result, and gives what went to standard error."""

    def run_kernel(prelude="", **settings):
        done = run(tmp_path, prelude + KERNEL, **settings)
        assert (done.returncode, done.stdout) == (0, first_run[1]), done.stderr
        return done.stderr

    return run_kernel


@pytest.fixture
def cached(first_run, tmp_path):
    shutil.copytree(first_run[0] / "cache", tmp_path / "cache")
    (file,) = tmp_path.rglob("*.nbc")
    return file


def zero_some(file):
    content = file.read_bytes()
    file.write_bytes(content[:1024] + bytes(512) + content[1536:])


def put_another_kernel(file):
    other = "from hazardcore.kernels.waic import add_draws; add_draws.compile('(f8[:, ::1], f8[:, :, ::1], i4, i4)')"
    assert run(folder := file.parents[2] / "other", other).returncode == 0
    next(folder.rglob("*.nbc")).replace(file)


DAMAGE = {
    "zeroed": zero_some,
    "truncated": lambda file: file.write_bytes(file.read_bytes()[:-100]),
    "empty": lambda file: file.write_bytes(b""),
    "another pickle": lambda file: file.write_bytes(pickle.dumps([1, 2])),
    "another kernel": put_another_kernel,
    "unreadable": lambda file: (file.unlink(), file.mkdir()),
}


@pytest.mark.parametrize("damage", first_is_quick(DAMAGE))
def test_a_damaged_kernel_is_compiled_again_once(cached, notices, damage):
    DAMAGE[damage](cached)
    assert "compiling" in (first := notices()) and "Warning" not in first
    assert notices() == ""


@pytest.mark.study
def test_a_damaged_kernel_in_a_read_only_folder(cached, notices, tmp_path):
    zero_some(cached)
    assert f"{cached.parent} is damaged and cannot be replaced" in notices(READ_ONLY.format(str(tmp_path)))
    assert "compiling" in notices(only_the_cache := READ_ONLY.format(str(cached.parent)))
    assert notices(only_the_cache) == ""


def names_the_versions(text):
    return f"installed Numba {numba.__version__}" in text and f"Numba {OLDEST} to {NEWEST}" in text


MOVED_FOR_THE_CACHE = {
    "loading": "from numba.core.compiler import CompileResult; del CompileResult._rebuild",
    "saving": "from numba.core.compiler import CompileResult; CompileResult._reduce = lambda self, new: None",
    "the key": "from numba.core.codegen import CPUCodegen; del CPUCodegen.magic_tuple",
    "the folder": "import numba; numba.config.CACHE_DIR = ''; del numba.misc.appdirs.AppDirs",
    "the hook": """
import inspect, textwrap
from numba.core import dispatcher
for name in ("__init__", "compile"):
    source = textwrap.dedent(inspect.getsource(getattr(dispatcher.Dispatcher, name)))
    source = source.replace("self._cache.", "self._store.").replace("self._cache =", "self._store =")
    exec(source, vars(dispatcher), found := {})
    setattr(dispatcher.Dispatcher, name, found[name])
""",
}


@pytest.mark.parametrize("part", first_is_quick(MOVED_FOR_THE_CACHE))
def test_the_cache_is_skipped_if_its_internals_move(cached, notices, part):
    if part == "saving":
        cached.unlink()
    warned = notices(MOVED_FOR_THE_CACHE[part])
    assert warned.count("HazardcoreWarning: hazardcore has no kernel cache") == 1 and names_the_versions(warned)


MOVED_FOR_THE_LANES = {
    "a module": "import sys, numba; del numba.core.cgutils; sys.modules['numba.core.cgutils'] = None",
    "a base class": "import numba; del numba.extending.models.PrimitiveModel",
    "a signature": "import numba; numba.extending.lower_builtin = lambda: None",
    "a helper": "import numba; del numba.core.cgutils.get_or_insert_function",
    "an option": "from numba.core.cpu import CPUTargetOptions; del CPUTargetOptions.__mro__[1]._nrt",
}


@pytest.mark.parametrize("part", first_is_quick(MOVED_FOR_THE_LANES))
def test_the_error_if_the_kernels_cannot_be_built(tmp_path, part):
    errors = run(tmp_path, MOVED_FOR_THE_LANES[part] + KERNEL).stderr
    assert (last := errors.splitlines()[-1]).startswith("ImportError: hazardcore") and names_the_versions(last)
    assert "no kernel cache" not in errors


def test_the_oldest_numba_named_is_the_declared_floor():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert f"numba>={OLDEST}" in project["dependencies"]


def test_disabled_compilation_is_explained(tmp_path):
    code = """
import hazardcore as hc
from hazardcore.cli import main
print(hc.Weibull(1, 40).mean())
main(["compile"])
"""
    done = run(tmp_path, code, NUMBA_DISABLE_JIT="1")
    assert float(done.stdout) == pytest.approx(40) and done.returncode == 1 and "Traceback" not in done.stderr
    assert done.stderr.splitlines()[-1].startswith("Error: NUMBA_DISABLE_JIT is set")


ANOTHER_CPU = """
import llvmlite.binding as llvm
features = llvm.get_host_cpu_features()
features["sha"] = not features.get("sha")
llvm.get_host_cpu_features, llvm.get_host_cpu_name = lambda: features, lambda: "nehalem"
"""


@pytest.mark.study
@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="the names are of x86-64 processors")
@pytest.mark.parametrize(
    ("settings", "shared"),
    [
        ({"NUMBA_CPU_NAME": "generic"}, True),
        ({"NUMBA_CPU_NAME": "x86-64-v2", "NUMBA_CPU_FEATURES": ""}, True),
        ({"NUMBA_CPU_NAME": "x86-64-v2"}, False),
    ],
)
def test_which_settings_share_a_cache_among_processors(notices, monkeypatch, settings, shared):
    monkeypatch.delenv("NUMBA_CPU_FEATURES", raising=False)
    assert "compiling" in notices(**settings)
    assert ("compiling" not in notices(ANOTHER_CPU, **settings)) == shared
