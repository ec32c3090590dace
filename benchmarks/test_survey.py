import itertools
import time

import numpy as np
import pytest
from conftest import best_time
from scipy import special
from workloads import BEFORE, SURVEY_FORMULAS, SURVEY_TRUTH, count_data, survey_table

import hazardcore as hc
from hazardcore.inference.diagnostics import diagnose

TRUNCATED = hc.AggregatedHazard(SURVEY_FORMULAS, "truncated")
PRIOR_SD = 10.0
pytestmark = pytest.mark.filterwarnings("ignore:The chains mixed poorly")


@pytest.fixture(scope="module")
def table(size):
    return survey_table(size(151_018))


def test_normaliser(report, table):
    patterns = np.array([(40 - sum(p), *p) for p in itertools.product(range(41), repeat=3) if sum(p) <= 40])
    ways, cumulative = special.gammaln(41) - special.gammaln(patterns + 1).sum(axis=1), patterns.cumsum(axis=1).T.copy()
    before = np.ascontiguousarray(table[BEFORE], float)
    rates = np.exp(SURVEY_TRUTH[::2] + SURVEY_TRUTH[1::2] * table[SURVEY_FORMULAS].to_numpy())
    shares = np.einsum("ni,nij->nj", before / 40, hc.transition_matrices(rates, table.years))
    patterns = patterns.astype(float)

    def enumerate_some():
        return [
            np.log(np.exp(ways + patterns @ np.log(p))[(cumulative <= m.cumsum()[:, None]).all(axis=0)].sum())
            for m, p in zip(before[:2000], shares[:2000], strict=True)
        ]

    np.testing.assert_allclose(hc.log_normaliser(before, shares)[:2000], enumerate_some(), atol=1e-10)
    ours, theirs = (
        report.time(lambda: hc.log_normaliser(before, shares), 15) / len(table),
        best_time(enumerate_some, 3) / 2000,
    )
    report.ratio("survey: normaliser, a pitch", "NumPy enumeration", ours, theirs, at_least=1000)


@pytest.fixture(scope="module")
def draws(reduced):
    return 200 if reduced else 1000


def sampler_of(table, draws, sampler):
    """From observations to a finished fit: the mode, warm-up, 4 chains, diagnostics and WAIC."""
    data = count_data(table)
    return lambda: TRUNCATED.sample(data, sampler=sampler, draws=draws, prior=hc.Normal(0, PRIOR_SD), seed=1)


@pytest.fixture(scope="module")
def nuts(table, draws):
    """Its draws, and the seconds of a first run and of a second that needs no compiling."""
    pytest.importorskip("numpyro", reason="NumPyro is in the bench extra")
    import jax_peers
    from jax_peers import jax, jnp
    from numpyro.infer import NUTS

    buckets, _ = jax_peers.section_groups(table, SURVEY_FORMULAS, [0, 6, 40])

    def potential(coef):
        return 0.5 * ((coef / PRIOR_SD) ** 2).sum() - jax_peers.truncated_loglik(coef, buckets, SURVEY_FORMULAS)

    def chain(key):  # MCMC.run would compile again on every call.
        kernel = NUTS(potential_fn=potential, dense_mass=True)
        state = kernel.init(key, 500, init_params=jnp.array(SURVEY_TRUTH), model_args=(), model_kwargs={})

        def step(state, _):
            state = kernel.sample(state, (), {})
            return state, state.z

        return jax.lax.scan(step, state, length=500 + draws)[1][500:]

    devices = 2 if jax.device_count() < 4 else 4
    run = jax.pmap(lambda keys: jax.lax.map(chain, keys))
    keys, seconds = jax.random.split(jax.random.PRNGKey(0), (devices, 4 // devices)), []
    for _ in range(3):
        start = time.perf_counter()
        found = np.asarray(run(keys)).reshape(4, draws, 6)
        seconds.append(time.perf_counter() - start)
    return found, seconds[0], min(seconds[1:])


@pytest.mark.parametrize(("sampler", "target"), [("auto", 500), ("gibbs", 30)])
def test_against_nuts(report, table, draws, nuts, sampler, target):
    run, (found, first, compiled) = sampler_of(table, draws, sampler), nuts
    fit = run()
    assert (np.abs(fit.coef.estimate - found.mean(axis=(0, 1))) < 0.5 * fit.coef.se).all()
    ours, effective = report.time(run) / fit.diagnostics.ess_bulk.min(), diagnose(found)["ess_bulk"].min()
    work = f"survey, truncated, `{sampler}`: an effective draw"
    report.ratio(work, "NumPyro NUTS, compiled", ours, compiled / effective, at_least=target)
    report.ratio(work, "NumPyro NUTS, compiling included", ours, first / effective)


def test_auto_against_gibbs(report, table, draws):
    auto, gibbs = sampler_of(table, draws, "auto"), sampler_of(table, draws, "gibbs")
    efforts = [run().diagnostics.ess_bulk.min() for run in (auto, gibbs)]
    ours, theirs = report.time(auto) / efforts[0], best_time(gibbs, 3) / efforts[1]
    report.ratio("survey, truncated, `auto`: an effective draw", "our `gibbs`", ours, theirs, at_least=10)


@pytest.mark.parametrize("variance", [0, 1])
def test_heterogeneity(report, size, variance):
    table = survey_table(size(151_018), variance=variance).assign(pitch=lambda t: np.arange(len(t)))
    plain, mixed = (hc.AggregatedHazard(SURVEY_FORMULAS, heterogeneity=column) for column in (None, "pitch"))
    data = count_data(table)
    assert mixed.fit(data).variance == pytest.approx(variance, abs=0.1)
    plain.fit(data)
    work = f"survey, exact: fit with one group a pitch, true variance {variance}"
    report.race(work, "the plain fit", lambda: mixed.fit(data), lambda: plain.fit(data), rounds=3, at_most=30)
