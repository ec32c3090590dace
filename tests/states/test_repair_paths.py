"""The fast paths of repair tables, against solving each draw on all the multiplier's nodes and against quadrature."""

import naive
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from tables import count_table, counts, rating_table, ratings, survey_table

import hazardcore as hc
from hazardcore.forecast.hazard import HazardEnsemble
from hazardcore.forecast.multiplier import Multiplier, mixtures
from hazardcore.kernels.lanes import aligned
from hazardcore.kernels.network import Criterion
from hazardcore.kernels.repair_limits import Draws
from hazardcore.models.hazard.forecaster import HazardForecaster, MixedForecaster
from hazardcore.states.forecaster import StateForecaster

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")

CRITERIA = [
    {"at_least": 2},
    {"at_least": 1, "probability": 1e-5, "horizon": 0},
    {"at_least": 12, "probability": 0.99, "state": "a2", "since": "waited"},
    {"at_least": 40, "probability": 0.5, "horizon": 300},
    {"at_least": 3, "state": "a0"},
]


@pytest.fixture
def compare(monkeypatch):
    def compare(fit, assets, rtol, **options):
        fast = fit.repair_table(assets, **options)
        with monkeypatch.context() as patch:
            patch.setattr(HazardForecaster, "repair_limits", StateForecaster.repair_limits)
            patch.setattr(MixedForecaster, "repair_figures", StateForecaster.repair_figures)
            slow = fit.repair_table(assets, **options)
        pd.testing.assert_frame_equal(fast, slow, rtol=rtol, atol=1e-12)
        return fast

    return compare


def varied(table):
    rng = np.random.default_rng(1)
    return table.assign(x=table.x + rng.normal(size=len(table)), waited=rng.choice([0, 0.5, 9], len(table)))


def sections(rng, rows, states, cells):
    """Rates far apart, some 0, and cells in any states."""
    rates = np.exp(rng.normal(-2, 1.5, (rows, states - 1)))
    rates[::17, -1] = 0
    held = rng.multinomial(cells, rng.dirichlet(np.full(states, 0.3), rows)).astype(float)
    held[0] = cells * np.eye(states)[0]
    return rates, held, rng.random(rows)


@pytest.mark.parametrize("rows", [40, 3000])
@pytest.mark.parametrize("criterion", CRITERIA)
def test_limits_of_counts_are_those_of_every_draw(compare, rows, criterion):
    survey = varied(survey_table(rows, [-4.0, -0.9, -2.0], 0.3))
    compare(hc.AggregatedHazard("x").fit(counts(survey)), survey[:40], 1e-7, draws=100, **criterion)


@pytest.mark.parametrize(("draws", "level"), [(9, 0.95), (16, 0.5), (200, 0.95), (333, 0.999)])
def test_limits_of_ratings_with_a_rare_category_and_a_shared_effect(compare, draws, level):
    table = rating_table(3000, [-1, -1.5, -2, -2.5], 0.3).assign(kind=np.where(np.arange(3000) < 60, "rare", "usual"))
    fit = hc.MarkovHazard("kind", shared="x").fit(ratings(table), level=level)
    found = compare(fit, table[:120], 1e-7, condition="after", draws=draws, since="years")
    assert (found.years_until_due_upper == 0).any() and (found.years_until_due_lower > 0).any()


def test_limits_of_a_posterior_of_few_rows(compare):
    table = rating_table(25, [-1, -2], 0.3)
    fit = hc.MarkovHazard("x").sample(ratings(table), draws=100, chains=2, seed=0)
    compare(fit, table, 1e-7, condition="before", draws=200)


def test_limits_with_an_unknown_stage(compare):
    table = rating_table(500, [-1, -2], 0.3)
    fit = hc.MarkovHazard("x").fit(ratings(table, states=[1, 2, 3, 4]))
    assets = table[:8].assign(grade=[1, 2, 3, 4] * 2)
    assert compare(fit, assets, 1e-7, condition="grade", draws=50).isna().all(axis=1).tolist() == [1, 1, 1, 0] * 2
    assert compare(fit, assets, 1e-7, condition="grade", draws=50, state=3).notna().all(axis=None)


@pytest.mark.parametrize("spread", [0, 1e-6, 0.02, 0.3, 3])
@pytest.mark.parametrize(("states", "cells", "at_least"), [(2, 1, 1), (12, 1, 1), (4, 40, 2), (5, 900, 60)])
def test_limits_survive_heavy_tails_and_assets_never_due(spread, states, cells, at_least):
    rng, criterion = np.random.default_rng(states), Criterion(states - 1, float(at_least), 0.1, 5.0)
    rates, held, since = sections(rng, 48, states, cells)
    offsets = aligned(states - 1, 4)
    shifts = offsets.reshape(states - 1, 64)
    shifts[:] = spread * rng.random((states - 1, 1)) * rng.standard_t(3, shifts.shape)
    draws = Draws(np.ones_like(rates), np.arange(states - 1), offsets, 64, np.array([3, 60]), np.array([-1.6, 1.6]))
    found = HazardEnsemble(rates).repair_limits(held, since, criterion, draws)
    each = [HazardEnsemble(rates * np.exp(shift)).repair_figures(held, since, criterion) for shift in shifts.T]
    np.testing.assert_allclose(found[3:], np.vstack(np.sort(each, axis=0)[[3, 60]]), rtol=1e-6, atol=1e-12)
    assert np.isinf(found[5]).any()


def test_limits_where_the_risk_is_so_certain_that_its_slope_is_rounding():
    criterion, since = Criterion(1, 3.0, 0.1, 50.0), np.zeros(400)
    rates, held = np.geomspace(0.3, 5, 400)[:, None], np.tile([5.0, 0], (400, 1))
    offsets = aligned(1, 1)
    offsets[:] = [-12, -5, -4.5, -4, -0.1, -0.05, 0.05, 0.1, 2, 2, 2, 2, 3, 3, 3, 3]
    draws = Draws(np.ones_like(rates), np.arange(1), offsets, 16, np.array([2, 13]), np.array([-1.0, 1]))
    found = HazardEnsemble(rates).repair_limits(held, since, criterion, draws)
    np.testing.assert_allclose(found[3], stats.binom.sf(2, 5, -np.expm1(-50 * rates[:, 0] * np.exp(-4.5))), 1e-8)


def on_lattice(rates, held, since, criterion, variance):
    prior = mixtures(np.full(len(rates), -1), np.zeros((1, 52)), variance)
    return HazardEnsemble(rates).mixed_repair_figures(held, since, criterion, prior)


@pytest.mark.parametrize("variance", [1e-9, 0.02, 1, 8])
@pytest.mark.parametrize("probability", [1e-4, 0.1, 0.95])
@pytest.mark.parametrize(("states", "cells", "at_least"), [(2, 1, 1), (9, 1, 1), (4, 40, 2), (3, 900, 30)])
def test_a_lattice_is_accurate_or_declines(variance, probability, states, cells, at_least):
    assets = rates, held, since = sections(np.random.default_rng(states), 32, states, cells)
    criterion = Criterion(states - 1, float(at_least), probability, 5.0)
    found, declined = on_lattice(*assets, criterion, variance)
    slow = HazardEnsemble(rates, Multiplier.gamma(np.full(32, variance))).repair_figures(held, since, criterion)
    found[2], slow[2] = found[2] + since, slow[2] + since
    np.testing.assert_allclose(np.delete(found, declined, 1), np.delete(slow, declined, 1), rtol=1e-4, atol=1e-12)
    assert set(np.flatnonzero(np.isinf(slow[2]))) <= set(declined)
    assert len(declined) <= 4 or variance > 1 or cells > 40


def test_a_lattice_matches_adaptive_quadrature():
    rates, held = np.array([0.02, 0.4, 0.1]), np.array([30, 6, 3, 1])
    decays, modes = map(np.real, np.linalg.eig(np.diag(np.append(-rates, 0)) + np.diag(rates, 1)))
    ends = np.linalg.inv(modes)[:, 3]

    def risk(years):
        def given(multiplier):
            spared = np.prod((1 - modes[:3] @ (np.exp(decays * years * multiplier) * ends)) ** held[:3])
            return (1 - spared) * stats.gamma.pdf(multiplier, 0.5, scale=2)

        return integrate.quad(given, 0, 80, epsabs=1e-8)[0]

    found, declined = on_lattice(rates[None], 1.0 * held[None], np.zeros(1), Criterion(3, 2.0, 0.3, 5.0), 2.0)
    assert not len(declined)
    assert (found[0, 0], 0.3) == pytest.approx((risk(5), risk(found[2, 0])), rel=1e-5)


@pytest.fixture(scope="module", params=[(1, 1), (5, 1), (0.3, 50)], ids=["own", "wide", "large groups"])
def grouped(request):
    (variance, size), rng = request.param, np.random.default_rng(0)
    group, x = np.arange(400) // size, rng.normal(size=400)
    rates = np.exp([-4.0, -0.9, -2.0] + 0.3 * x[:, None]) * rng.gamma(1 / variance, variance, 400)[group, None]
    cells = naive.survey_counts(rates + 1e-12, rng.uniform(0, 15, 400), 3.0, 40, rng)
    table = count_table(*cells, 3.0, x=x, group=group, waited=rng.choice([0, 0.5, 9], 400))
    fit = hc.AggregatedHazard("x", heterogeneity="group").fit(counts(table))
    return fit, table[:160].assign(group=np.where(np.arange(160) % 5, group[:160], -7))


@pytest.mark.parametrize("criterion", CRITERIA)
def test_groups_seen_and_new_match_all_the_nodes(compare, grouped, criterion):
    compare(*grouped, 1e-4, **criterion)


def test_groups_shift_with_the_draws(compare, grouped):
    compare(*grouped, 1e-4, at_least=2, draws=10)


def test_the_fast_paths_are_taken(monkeypatch, grouped):
    (fit, assets), solved, slow = grouped, [], HazardEnsemble.repair_figures
    monkeypatch.setattr(
        HazardEnsemble, "repair_figures", lambda e, *rest: solved.append(len(e.rates)) or slow(e, *rest)
    )
    fit.repair_table(assets, at_least=2)
    hc.AggregatedHazard("x").fit(counts(assets)).repair_table(assets, draws=200)
    assert sum(solved) < len(assets) / 10
