import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import best_time
from footprint import footprints
from workloads import history_data, history_table

import hazardcore as hc

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")

HERE = Path(__file__).parent
SHARED = HERE.parents[1] / "shared" / "data" / "simulated-histories.csv"
POINT = np.array([-1.9, 0.3, -2.3, 0.3, -2.5, 0.3, -4.5, -3, -1.6, *[-2.6] * 6, -0.3, -0.7, -1.4])


def test_value_and_gradient(report, size):
    jax = pytest.importorskip("jax", reason="JAX is in the bench extra")
    import jax_peers

    table = history_table(assets := size(200_000))
    arrays, compiled = jax_peers.history_arrays(table), jax.jit(jax.value_and_grad(jax_peers.history_loglik))
    loglik = hc.HiddenMarkovHazard("traffic", repairs="best").bind(history_data(table))
    np.testing.assert_allclose(
        np.hstack(loglik.value_and_gradient(POINT)), np.hstack(compiled(POINT, arrays)), 1e-6, 1e-5
    )
    sides = (lambda: loglik.value_and_gradient(POINT)), (lambda: jax.block_until_ready(compiled(POINT, arrays)))
    work = f"Value and gradient of {assets:,} histories"
    report.race(work, "JAX", *sides, rounds=10, peer_rounds=3, at_least=5)


def test_against_msm(report, reduced, tmp_path):
    if reduced:
        pytest.skip("msm takes minutes however few the histories")
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", "library(msm)"], capture_output=True).returncode:
        pytest.skip("R with msm is not installed")
    table = pd.read_csv(SHARED) if SHARED.exists() else history_table(2000, slope=0)
    table.to_csv(tmp_path / "visits.csv", index=False)
    command = ["Rscript", HERE / "msm_hidden_peer.R", tmp_path / "visits.csv"]
    seconds, loglik = map(
        float, subprocess.run(command, capture_output=True, check=True, text=True).stdout.split()[-2:]
    )
    model = hc.HiddenMarkovHazard(repairs="best")
    assert -1e-4 < model.fit(history_data(table)).loglik - loglik < 0.05
    ours = report.time(lambda: model.fit(history_data(table)).coef, 20)
    report.ratio(f"`HiddenMarkovHazard`: {len(table):,} inspections", "R's `msm`", ours, seconds, at_least=2000)


def test_fit_against_the_plain_model(report, size):
    table, fits = history_table(size(1_000_000)), []
    ours = report.time(lambda: fits.append(hc.HiddenMarkovHazard("traffic").fit(history_data(table)).coef[:6]), 1)
    truth = np.column_stack([np.log([0.15, 0.1, 0.08]), np.full(3, 0.3)]).ravel()
    assert (np.abs(fits[0].estimate - truth) < 4 * fits[0].se).all()
    plain = best_time(lambda: hc.MarkovHazard("traffic").fit(history_data(table, hc.Ratings)), 3)
    report.ratio(f"Misratings and repairs: {len(table) // 6:,} histories", "the plain fit", ours, plain, at_most=30)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory(report, size):
    (found,) = report.once(lambda: footprints("histories", [size(1_000_000)], rounds=0))
    report.limit(f"Peak memory of a process that fits {size(1_000_000):,} histories", found["peak"], 2000, unit="MB")
