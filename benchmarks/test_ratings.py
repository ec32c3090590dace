import platform
import re
import shutil
import subprocess
from pathlib import Path

import numba
import numpy as np
import pytest
from conftest import best_time
from scipy import linalg, optimize
from workloads import RATING_FORMULA, RATING_LOG_RATES, rating_data, rating_table

import hazardcore as hc
from hazardcore.kernels.jit import OPTIONS
from hazardcore.kernels.likelihood import sum_chunks, workspace

MODEL = hc.MarkovHazard(RATING_FORMULA)
START = np.column_stack([RATING_LOG_RATES, np.zeros((5, 3))]).ravel()


@pytest.fixture(scope="module")
def table(size):
    return rating_table(size(1_000_000))


@pytest.fixture(scope="module")
def jax_value_and_gradient(table):
    jax = pytest.importorskip("jax", reason="JAX is in the bench extra")
    import jax_peers

    groups = jax_peers.rating_groups(table, RATING_FORMULA.split(" + "))
    compiled = jax.jit(jax.value_and_grad(jax_peers.rating_loglik))
    return lambda coef: tuple(np.asarray(part) for part in compiled(coef, groups))


def test_value_and_gradient(report, table, jax_value_and_gradient):
    loglik, point = MODEL.bind(rating_data(table)), START + 0.02
    np.testing.assert_allclose(
        np.hstack(loglik.value_and_gradient(point)), np.hstack(jax_value_and_gradient(point)), rtol=1e-6
    )
    sides = (lambda: loglik.value_and_gradient(point)), (lambda: jax_value_and_gradient(point))
    report.race(f"Value and gradient of {len(table):,} rating pairs", "JAX", *sides, rounds=200, at_least=10)


def test_kernel_against_reading_its_input(report, table):
    loglik = MODEL.bind(rating_data(table), threads=1)
    tiles = loglik._likelihood._tiles
    sides = (lambda: loglik.value_and_gradient(START)), (lambda: (tiles.columns.max(), tiles.weight.max()))
    ours, theirs = report.time(sides[0], 30), best_time(sides[1], 30)
    work = f"Value and gradient of {len(table):,} rating pairs on one thread"
    report.ratio(work, "reading its input once", ours, theirs, cost=True, detail=True)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
def test_the_kernel_is_vectorised(report):
    likelihood = MODEL.bind(rating_data(rating_table(100)))._likelihood
    fresh = numba.njit(**OPTIONS)(sum_chunks.py_func)  # Code loaded from the cache cannot be inspected.
    tiles, outcomes, out = likelihood._tiles, likelihood._outcomes, np.empty((1, 1, 1))
    fresh(tiles, outcomes, np.zeros((1, 1, 20)), likelihood.chunks, 0, (0, 1), workspace(tiles, outcomes, 0), out)
    assembly = report.once(lambda: fresh.inspect_asm(fresh.signatures[0]))
    packed, scalar = (len(re.findall(rf"\b(?:v?(?:add|sub|mul|div)|vfn?m\w+){kind}d\b", assembly)) for kind in "ps")
    assert packed > 5 * scalar
    work = "Scalar arithmetic in the kernel for ratings"
    report.ratio(work, "vector arithmetic", scalar, packed, unit="instructions", cost=True, detail=True)


def test_fit(report, table, jax_value_and_gradient):
    def negated(coef):
        return tuple(-part / len(table) for part in jax_value_and_gradient(coef))

    def peer():  # It starts from the true intercepts, since its closed form fails at equal rates.
        return optimize.minimize(negated, START, jac=True, method="L-BFGS-B", options={"ftol": 1e-13, "gtol": 1e-7})

    def ours():
        return MODEL.fit(rating_data(table)).coef

    found = ours()
    assert (np.abs(found.estimate - peer().x) < 0.02 * found.se).all()
    work = f"`MarkovHazard`: {len(table):,} rating pairs"
    report.race(work, "JAX with L-BFGS", ours, peer, rounds=7, peer_rounds=3, at_least=5)


def test_against_msm(report, size, tmp_path):
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", "library(msm)"], capture_output=True).returncode:
        pytest.skip("R with msm is not installed")
    table = rating_table(size(20_000))
    table.to_csv(tmp_path / "pairs.csv", index=False)
    command = ["Rscript", Path(__file__).with_name("msm_peer.R"), tmp_path / "pairs.csv"]
    seconds, loglik = map(
        float, subprocess.run(command, capture_output=True, check=True, text=True).stdout.split()[-2:]
    )
    assert MODEL.fit(rating_data(table)).loglik == pytest.approx(loglik, abs=0.01)
    ours = report.time(lambda: MODEL.fit(rating_data(table)).coef, 20)
    report.ratio(f"`MarkovHazard`: {len(table):,} rating pairs", "R's `msm`", ours, seconds, at_least=1000)


def test_transition_matrices(report, size):
    rng, rows = np.random.default_rng(0), size(1_000_000)
    rates, intervals = np.exp(rng.normal([-4.9, -0.9, -2], 0.3, (rows, 3))), rng.uniform(1, 5, rows)
    generators = np.zeros((rows, 4, 4))
    generators[:, range(3), range(3)] = -rates * intervals[:, None]
    generators[:, range(3), range(1, 4)] = rates * intervals[:, None]
    np.testing.assert_allclose(
        hc.transition_matrices(rates, intervals)[:5000], linalg.expm(generators[:5000]), atol=1e-12
    )
    sides = (lambda: hc.transition_matrices(rates, intervals)), (lambda: linalg.expm(generators))
    report.race(
        f"{rows:,} transition matrices of 4 states", "SciPy's batched `expm`", *sides, peer_rounds=1, at_least=100
    )
