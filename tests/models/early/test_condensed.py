"""Sums over a grid of ages and covariates, against those over the rows."""

import early_twins as twins
import numpy as np
import pandas as pd
import pytest

import hazardcore as hc
from hazardcore.models.early import problem as early
from hazardcore.models.early.condensed import condensed

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")


def pipes(rows, **parameters):
    """With exact ages, some next to 0, a rare category, a covariate with an outlier, and weights."""
    rng = np.random.default_rng(0)
    ages, x = rng.uniform(0, 80, rows), rng.normal(size=rows)
    ages[:3], x[3] = [1e-9, 1e-4, 1e-2], 15
    table = pd.DataFrame({"age": ages, "state": twins.states_at(ages, rng, **parameters)[0], "x": x})
    table = table.assign(rare=np.arange(rows) % 100 == 0, half=np.arange(rows) % 2, weight=rng.integers(1, 4, rows))
    return twins.pipes(table, weight="weight")


def both(model, data):
    problem = model.pose(data, 1, None)
    return problem, condensed(problem.likelihood, problem.rows, problem.coordinates.layout)


@pytest.mark.parametrize(
    ("model", "rows"),
    [
        (hc.EarlyDeterioration(), 6000),
        (hc.EarlyDeterioration("rare", delay="half", share=0.5), 12_000),
        (hc.EarlyDeterioration("x", share="x"), 50_000),
    ],
)
def test_derivatives_are_those_of_the_rows_without_reading_them(monkeypatch, model, rows):
    problem, quick = both(model, pipes(rows))
    point = problem.starts[0] + np.random.default_rng(1).normal(0, 0.1, quick.size)
    exact = problem.likelihood.derivatives(point)
    monkeypatch.setattr(problem.likelihood, "sums", None)
    for found, wanted, tolerance in zip(quick.derivatives(point), exact, (1e-11, 1e-9, 1e-6), strict=True):
        np.testing.assert_allclose(found, wanted, rtol=0, atol=tolerance * np.abs(wanted).max())


def test_a_wait_of_nearly_fixed_length_is_summed_over_the_rows():
    problem, quick = both(hc.EarlyDeterioration(), pipes(6000))
    levels = {"share": -3, "shape": 4, "delay": -np.exp(4) * np.log(20), 1: 1, 2: -3, 3: -4}
    points = np.array([problem.coordinates.at_levels(levels), problem.starts[0]])
    found, exact = quick.values(points), problem.likelihood.values(points)
    assert found[0] == exact[0] and found[1] == pytest.approx(exact[1], rel=1e-11)


def test_few_distinct_rows_are_left_alone():
    for data in (pipes(500), twins.pipes(twins.pipe_table(20_000))):
        problem, quick = both(hc.EarlyDeterioration(), data)
        assert quick is problem.likelihood


def test_a_fit_has_the_same_estimates_and_profile_limits(monkeypatch):
    data = pipes(4000, share=0.4, delay=-4 * np.log(45), shape=4, log_rates=np.array([-1.5, -3, -4]))
    problem, grid = both(hc.EarlyDeterioration(), data)
    assert grid is not problem.likelihood
    quick = hc.EarlyDeterioration().fit(data, errors="robust")
    monkeypatch.setattr(early, "condensed", lambda whole, *_: whole)
    exact = hc.EarlyDeterioration().fit(data, errors="robust")
    pd.testing.assert_frame_equal(quick.coef, exact.coef, rtol=1e-4)
    assert quick.loglik == pytest.approx(exact.loglik, abs=1e-6)
