"""Seeded random problems of awkward shapes, through every kernel. They also run with bounds checking on."""

import naive
import numpy as np
import pandas as pd
import pytest
from tables import count_table, counts, rating_table, ratings

import hazardcore as hc

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")


def random_problem(seed, cells):
    rng = np.random.default_rng(seed)
    states, rows = (2, 3, 4, 7, 12)[seed % 5], (3, 15, 17, 33, 700)[seed // 5 % 5]
    rates, years = (
        np.exp(rng.normal(-1, 1, states - 1)),
        rng.choice(np.exp(rng.normal(0, 1, rng.choice([1, rows]))), rows),
    )
    before, after = naive.survey_counts(rates, rng.uniform(0, 3 * states, rows), years, cells, rng)
    table = count_table(before, after, years, x=np.arange(rows) % 2, route=np.arange(rows) % rng.choice([2, rows]))
    return rng, states, table.assign(before=before.argmax(axis=1) + 1, after=after.argmax(axis=1) + 1)


def assert_sound(loglik, rng):
    """Finite and at most 0, however wild the coefficients."""
    for spread in (1, 10, 1e4):
        value, gradient = loglik.value_and_gradient(rng.normal(0, spread, len(loglik.index)))
        assert -np.inf < value < 1e-4 and np.isfinite(gradient).all()


def unknown_stages(fit, table):
    """(asset, stage). A stage in `not_estimable` may still be known for one value of `x`."""
    unknown = np.array([fit.expected_stay(x=x, draws=0).estimate.isna() for x in (0, 1)])
    assert set(np.flatnonzero(unknown.any(axis=0)) + 1) == set(fit.not_estimable) & set(range(len(fit.states)))
    return unknown[table.x]


def assert_forecasts_conserve(fit, table, cells, **where):
    """NaN exactly where an amount can meet an unknown stage. Elsewhere nothing is made, lost or mended."""
    years, states = [0, 1, 5, 50], len(fit.states)
    held = np.eye(states)[table.after - 1] if cells == 1 else table[[f"a{k}" for k in range(states)]].to_numpy()
    meets = unknown_stages(fit, table) & (held.cumsum(axis=1)[:, :-1] > 0)
    lost = np.pad(meets, [(0, 0), (0, 1)]).cumsum(axis=1) > 0  # The state that the stage leaves, and all worse ones.
    totals = fit.forecast(table, years, by="route", **where)
    repairs = fit.repair_table(table, at_least=cells, horizon=5, **where)
    assert set(totals.route) == set(table.route) and repairs.index.equals(table.index)

    for route, group in totals.groupby("route"):
        own, amounts = (table.route == route).to_numpy(), group.estimate.to_numpy().reshape(len(years), states)
        known = ~lost[own].any(axis=0)
        np.testing.assert_allclose(amounts[0], held[own].sum(axis=0), atol=1e-8)
        assert (np.isfinite(amounts[1:]) == known).all() and (amounts[:, known] >= 0).all()
        assert (np.diff(amounts[:, known].cumsum(axis=1), axis=0) < 1e-8 * cells * own.sum()).all()
        if known.all():
            np.testing.assert_allclose(amounts.sum(axis=1), cells * own.sum(), rtol=1e-8)
            np.testing.assert_allclose(repairs.expected_damage[own].sum(), amounts[2, -1], rtol=1e-8, atol=1e-8)

    known = ~lost[:, -1]
    assert (repairs[["risk", "expected_damage", "years_until_due"]].notna().to_numpy() == known[:, None]).all()
    repairs, worst = repairs[known], held[known, -1]
    assert repairs.risk.between(0, 1).all() and repairs.expected_damage.between(worst - 1e-8, cells + 1e-8).all()
    assert (repairs.years_until_due >= 0).all() and ((repairs.years_until_due == 0) == (worst == cells)).all()


@pytest.mark.parametrize("worst_seen", [3, 4], ids=["a stage unknown", "all stages known"])
@pytest.mark.parametrize(
    ("method", "spoil"),
    [
        ("forecast", lambda out: out.assign(estimate=np.nan)),
        ("forecast", lambda out: out.assign(estimate=out.estimate.where(out.year == 0))),
        ("forecast", lambda out: out.assign(estimate=out.estimate.mask((out.year == 50) & (out.state == 1)))),
        ("forecast", lambda out: out.assign(estimate=out.estimate.fillna(0) * np.where(out.year == 50, 0.999, 1))),
        ("repair_table", lambda out: out * np.nan),
        ("repair_table", lambda out: out.assign(years_until_due=np.nan)),
        ("repair_table", lambda out: out.assign(expected_damage=out.expected_damage.fillna(0) * 0.999)),
    ],
)
def test_the_conservation_check_rejects_spoilt_output(method, spoil, worst_seen, monkeypatch):
    table = rating_table(200, [-1, -1, -1]).assign(x=0, route=np.arange(200) % 2)
    fit = hc.MarkovHazard().fit(ratings(table[table.after <= worst_seen], [1, 2, 3, 4]))
    assert list(fit.not_estimable) == [3] * (worst_seen == 3)
    assert_forecasts_conserve(fit, table, 1, condition="after")
    real = getattr(type(fit), method)
    monkeypatch.setattr(type(fit), method, lambda *args, **options: spoil(real(*args, **options)))
    with pytest.raises(AssertionError):
        assert_forecasts_conserve(fit, table, 1, condition="after")


@pytest.mark.parametrize("seed", range(25))
def test_rating_models(seed):
    rng, states, table = random_problem(seed, 1)
    data = ratings(table, range(1, states + 1))
    for model in (hc.MarkovHazard("x"), hc.MarkovHazard(heterogeneity="route")):
        assert_sound(model.bind(data), rng)
        fit = model.fit(data, errors="robust")
        assert fit.converged and model.bind(data)(fit.record.estimate.point) == pytest.approx(fit.loglik, abs=1e-4)
        assert_forecasts_conserve(fit, table[:40], 1, condition="after")
    sampled = hc.MarkovHazard().sample(
        data, sampler=("gibbs", "hmc", "independence")[seed % 3], draws=5, warmup=5, seed=1
    )
    assert np.isfinite(sampled.draws).all() and np.isfinite(sampled.waic)


@pytest.mark.parametrize("seed", range(25))
def test_count_models(seed):
    cells = (6, 150, 40, 5, 2)[seed % 5]
    rng, _, table = random_problem(seed, cells)
    for likelihood in ("exact", "truncated", "multinomial"):
        model = hc.AggregatedHazard("x", likelihood)
        assert_sound(model.bind(counts(table)), rng)
        fit = model.fit(counts(table))
        assert fit.converged
    assert_forecasts_conserve(fit, table[:40], cells)


@pytest.mark.parametrize("seed", range(10))
def test_the_other_models(seed):
    rng, states, table = random_problem(seed + 10, 1)
    chain = hc.DiscreteMarkov(period=0.5).fit(ratings(table, range(1, states + 1))).at()
    assert np.allclose(np.nan_to_num(chain.matrix.sum(axis=1), nan=1), 1)
    pipes = hc.Ratings.from_ages(table, age="years", state="after", states=range(1, states + 1))
    assert_sound(hc.EarlyDeterioration("x").bind(pipes), rng)
    lives = pd.DataFrame({"age": table.years, "entry": table.years * table.x / 2, "renewed": table.x == 0})
    assert np.isfinite(
        hc.WeibullLife().bind(hc.Lifetimes.from_ages(lives, age="age", event="renewed", entry="entry"))([0, 0])
    )
    assert np.sum(hc.Weibull(rng.uniform(0.5, 6), 10).renewals(table.years, 1 + seed)) <= len(table)
