"""Effective draws a second of the truncated likelihood, against NumPyro."""

import numpy as np
import pytest
from conftest import best_time
from workloads import NATION_FORMULAS, SURVEY_FORMULAS, SURVEY_TRUTH, count_data, nation_table, survey_table

import hazardcore as hc
from hazardcore.inference.diagnostics import diagnose

PRIOR_SD = 10.0
pytestmark = pytest.mark.filterwarnings("ignore:The chains mixed poorly")


def sampler_of(table, formulas, draws, sampler):
    """From observations to a finished fit: the mode, warm-up, 4 chains, diagnostics and WAIC."""
    model, data = hc.AggregatedHazard(formulas, "truncated"), count_data(table)
    return lambda: model.sample(data, sampler=sampler, draws=draws, prior=hc.Normal(0, PRIOR_SD), seed=1)


def nuts_of(table, formulas, edges, *arguments, **options):
    pytest.importorskip("numpyro", reason="NumPyro is in the bench extra")
    import jax_peers

    buckets, _ = jax_peers.section_groups(table, formulas, edges)

    def potential(coef):
        return 0.5 * ((coef / PRIOR_SD) ** 2).sum() - jax_peers.truncated_loglik(coef, buckets, formulas)

    return jax_peers.nuts(potential, *arguments, **options)


def compare(report, work, run, nuts, at_least=None):
    fit, (found, compiling, seconds) = run(), nuts
    assert (np.abs(fit.coef.estimate - found.mean(axis=(0, 1))) < 0.5 * fit.coef.se).all()
    assert (np.abs(np.log(found.std(axis=(0, 1)) / fit.coef.se)) < 0.4).all()
    ours, effective = report.time(run, 3, warm=True) / fit.diagnostics.ess_bulk.min(), diagnose(found)["ess_bulk"].min()
    report.ratio(work, "NumPyro's NUTS", ours, seconds / effective, at_least=at_least)
    report.ratio(work, "NumPyro's NUTS with its compiling", ours, (compiling + seconds) / effective, detail=True)


def test_nation(report, size):
    """Warming up would take the peer minutes, so it is given the estimate, its covariance and a step size.

    That step gave the most effective draws a gradient, of five from 0.5 to 1.15 on a normal of this dimension.
    """
    table = nation_table(size(50_000, 5000))
    fit = hc.AggregatedHazard(NATION_FORMULAS, "truncated").fit(count_data(table))
    tuned = {"inverse_mass_matrix": fit.covariance.to_numpy(), "step_size": 1.15}
    tuned |= {"adapt_mass_matrix": False, "adapt_step_size": False}
    edges = size([0, 1, 2, 4, 8, 40], [0, 6, 40])  # Each bucket takes seconds to compile.
    nuts = nuts_of(table, NATION_FORMULAS, edges, fit.coef.estimate.to_numpy(), 10, size(500, 60), 1, **tuned)
    work = f"An effective draw: {len(table):,} pitches that all differ"
    compare(report, work, sampler_of(table, NATION_FORMULAS, 1000, "auto"), nuts, at_least=1000)


@pytest.fixture(scope="module")
def survey(size):
    return survey_table(size(151_018))


@pytest.fixture(scope="module")
def survey_nuts(survey, size):
    return nuts_of(survey, SURVEY_FORMULAS, [0, 6, 40], SURVEY_TRUTH, 500, size(1000, 200), size(2, 1))


@pytest.mark.parametrize(
    ("sampler", "name"), [("auto", "An effective draw"), ("gibbs", "An effective draw by `gibbs`")]
)
def test_survey(report, survey, size, survey_nuts, sampler, name):
    run = sampler_of(survey, SURVEY_FORMULAS, size(1000, 200), sampler)
    compare(report, f"{name}: {len(survey):,} pitches that merge", run, survey_nuts)


def test_auto_against_gibbs(report, survey, size):
    auto, gibbs = (sampler_of(survey, SURVEY_FORMULAS, size(1000, 200), sampler) for sampler in ("auto", "gibbs"))
    efforts = [run().diagnostics.ess_bulk.min() for run in (auto, gibbs)]
    ours, theirs = report.time(auto) / efforts[0], best_time(gibbs, 3) / efforts[1]
    work = f"An effective draw: {len(survey):,} pitches that merge"
    report.ratio(work, "our `gibbs`", ours, theirs, at_least=10, detail=True)
