"""Life inside someone else's process. Each case runs in a fresh interpreter."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from studies import first_is_quick
from tables import counts, rating_table, ratings, survey_table

import hazardcore as hc

TESTS = Path(__file__).parents[1]
PRELUDE = """
import hazardcore as hc
from tables import rating_table, ratings
def estimate(seed=0, rows=200_000):
    fit = hc.MarkovHazard("x").fit(ratings(rating_table(rows, [-1, -2], seed=seed)), threads=2)
    return fit.coef.estimate.tolist()
"""
MATRIX = "import hazardcore as hc; print(hc.transition_matrices([[1.0]], [1.0])[0, 0, 0])"


def start(folder, code, path=(), **environment):
    script = folder / f"script_{abs(hash(code))}.py"
    script.write_text(code)
    search = os.pathsep.join(map(str, [*path, TESTS, Path(hc.__file__).parents[1]]))
    settings = {**os.environ, "PYTHONPATH": search, **environment}
    return subprocess.Popen(
        [sys.executable, script], env=settings, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )


def output(process):
    printed, errors = process.communicate(timeout=500)
    assert process.returncode == 0, printed[-3000:] + errors[-3000:]
    return printed.strip()


def test_fits_from_several_threads_at_once(tmp_path):
    code = """
from concurrent.futures import ThreadPoolExecutor
with ThreadPoolExecutor(4) as pool:
    together = list(pool.map(estimate, range(8)))
print(together == [estimate(seed) for seed in range(8)])
"""
    assert output(start(tmp_path, PRELUDE + code)) == "True"


@pytest.mark.parametrize("method", first_is_quick(["fork"] * hasattr(os, "fork") + ["spawn"]))
def test_children_after_the_parent_has_fitted(tmp_path, method):
    code = f"""
import multiprocessing
if __name__ == "__main__":
    expected = [estimate(seed) for seed in range(2)]
    with multiprocessing.get_context("{method}").Pool(2) as pool:
        print(pool.map_async(estimate, range(2)).get(200) == expected)
"""
    assert output(start(tmp_path, PRELUDE + code)) == "True"


@pytest.mark.study
def test_processes_that_start_on_an_empty_cache_together(tmp_path):
    cache, code = (
        str(tmp_path / "cache"),
        PRELUDE + "import logging, sys; logging.basicConfig(level='INFO', stream=sys.stdout)",
    )
    code += "; print(estimate(rows=500))"
    racing = [output(process) for process in [start(tmp_path, code + "#" * k, NUMBA_CACHE_DIR=cache) for k in range(2)]]
    later = output(start(tmp_path, code, NUMBA_CACHE_DIR=cache))
    assert all("compiling" in printed and printed.endswith(later) for printed in racing) and "compiling" not in later


@pytest.fixture
def package_copy(tmp_path):
    shutil.copytree(
        Path(hc.__file__).parent, tmp_path / "copy" / "hazardcore", ignore=shutil.ignore_patterns("__pycache__")
    )
    return tmp_path / "copy"


@pytest.mark.study
def test_no_writable_cache_folder(tmp_path, package_copy):
    # A file in a folder's place stops even the superuser from writing there.
    blocked = package_copy / "hazardcore" / "kernels" / "__pycache__"
    blocked.touch()
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"], str(blocked))
    printed = output(
        start(tmp_path, PRELUDE + "print(len(estimate(rows=500)))", [package_copy], NUMBA_CACHE_DIR="", **homes)
    )
    assert printed == "4" and not list(tmp_path.rglob("*.nbc"))


@pytest.mark.study
def test_the_cache_notices_a_change_to_a_callee_in_another_file(tmp_path, package_copy):
    options = {"path": [package_copy], "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert float(output(start(tmp_path, MATRIX, **options))) == pytest.approx(np.exp(-1))
    callee = package_copy / "hazardcore" / "kernels" / "vector_ir.py"
    callee.write_text(callee.read_text().replace("constant(-708.0)", "constant(-0.5)"))
    assert float(output(start(tmp_path, MATRIX, **options))) == 0


def test_importing_changes_no_global_state(tmp_path):
    code = """
import os, pickle, random, sys, threading, warnings
import numpy as np
def state():
    settings = warnings.filters[:], np.geterr(), np.get_printoptions(), dict(os.environ), threading.active_count()
    return settings, pickle.dumps((np.random.get_state(), random.getstate()))
before = state()
import hazardcore as hc
assert state() == before and not {"pandas", "numba"} & set(sys.modules)

# The dependencies add warning filters of their own when they load; the library adds nothing to those.
import charset_normalizer, formulaic, numba, pandas, scipy.linalg, scipy.sparse, scipy.special
before, threads = state(), numba.config.NUMBA_NUM_THREADS
names = [getattr(hc, name) for name in [*hc.__all__, "datasets"]]
assert state() == before and numba.config.NUMBA_NUM_THREADS == threads
print(sorted({"matplotlib", "dask", "distributed", "arviz_stats"} & set(sys.modules)))
"""
    assert output(start(tmp_path, code)) == "[]"


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="no CPU affinity on this system")
def test_the_default_thread_count(tmp_path):
    code = """
import os
from hazardcore.kernels.threads import thread_count
found = [thread_count() == len(os.sched_getaffinity(0))]
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
found.append(thread_count())
os.environ["HAZARDCORE_NUM_THREADS"] = "3"
print([*found, thread_count(), thread_count(5)])
"""
    assert output(start(tmp_path, code, HAZARDCORE_NUM_THREADS="")) == "[True, 1, 3, 5]"


def read_only(table):
    values = table.to_numpy(float, copy=True)
    values.flags.writeable = False
    return pd.DataFrame(values, columns=table.columns, copy=False)


STORAGES = {
    "read-only": read_only,
    "non-contiguous": lambda table: table.loc[table.index.repeat(2)].iloc[::2],
    "float32": lambda table: table.astype(np.float32),
    "nullable": lambda table: table.convert_dtypes(),
    "Arrow": lambda table: table.convert_dtypes(dtype_backend="pyarrow"),
}


@pytest.mark.parametrize("storage", STORAGES)
def test_any_column_storage_gives_the_same_results(storage):
    pairs = rating_table(500, [-1, -2]).astype(np.float32).astype(float).assign(route=np.arange(500) % 20)
    survey = survey_table(300, [-3, -1, -2])
    for model, read, table, condition in [
        (hc.MarkovHazard("x", "route"), ratings, pairs, "after"),
        (hc.AggregatedHazard("x"), counts, survey, None),
    ]:
        stored = STORAGES[storage](table)
        fit, expected = model.fit(read(stored)), model.fit(read(table))
        pd.testing.assert_frame_equal(fit.coef, expected.coef, check_exact=True)
        np.testing.assert_array_equal(
            fit.repair_table(stored, condition=condition), expected.repair_table(table, condition=condition)
        )


def rerun(tmp_path, tests, **environment):
    arguments = ["-q", "-x", "-p", "no:cacheprovider", *(f"{TESTS}/{test}" for test in tests)]
    return output(start(tmp_path, f"import pytest, sys; sys.exit(pytest.main({arguments!r}))", **environment))


@pytest.mark.study
def test_results_hold_without_avx_or_fma(tmp_path):
    tests = [
        "forecast/test_arrays.py",
        "kernels/test_likelihoods.py::test_reference_table",
        "kernels/test_likelihoods.py::test_gradient_is_in_the_users_units",
    ]
    assert " passed" in rerun(tmp_path, tests, NUMBA_CPU_NAME="generic")


@pytest.mark.study
def test_no_kernel_reads_out_of_bounds(tmp_path):
    tests = ["forecast/test_arrays.py", "models/test_properties.py"]
    assert " passed" in rerun(tmp_path, tests, NUMBA_BOUNDSCHECK="1", NUMBA_OPT="1")  # Optimising would take longest.


@pytest.mark.study
def test_the_bounds_check_covers_lanes(tmp_path):
    code = """
import numpy as np
from hazardcore.kernels.waic import add_draws
try:
    add_draws(np.zeros((1, 32)), np.zeros((5, 1, 16)), 0, 2)
except IndexError:
    print("caught")
"""
    assert output(start(tmp_path, code, NUMBA_BOUNDSCHECK="1")) == "caught"
