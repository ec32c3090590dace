import numpy as np
import pandas as pd
import pytest
from conftest import best_time
from workloads import AFTER, BEFORE, NATION_FORMULAS, count_data, nation_table

import hazardcore as hc

TRUNCATED = hc.AggregatedHazard(NATION_FORMULAS, "truncated")
POINT = np.array([-5.1, -0.57, 3e-5, -1.07, -0.28, 3e-5, -2.45, 0.43, 3e-5])


@pytest.fixture(scope="module")
def table(size):
    return nation_table(size(2_500_000))


def test_value_and_gradient(report, table):
    jax = pytest.importorskip("jax", reason="JAX is in the bench extra")
    import jax_peers

    part = table[: len(table) // 5]
    buckets, constant = jax_peers.section_groups(part, NATION_FORMULAS, [0, 1, 2, 4, 8, 40])
    compiled = jax.jit(jax.value_and_grad(lambda coef, rows: jax_peers.truncated_loglik(coef, rows, NATION_FORMULAS)))
    loglik = TRUNCATED.bind(count_data(part))
    value, gradient = compiled(POINT, buckets)
    np.testing.assert_allclose(
        np.hstack(loglik.value_and_gradient(POINT)), np.hstack([value + constant, gradient]), rtol=1e-6
    )
    sides = (lambda: loglik.value_and_gradient(POINT)), (lambda: jax.block_until_ready(compiled(POINT, buckets)))
    work = f"Value and gradient of {len(part):,} pitches"
    report.race(work, "JAX", *sides, rounds=60, peer_rounds=30, at_least=30)


def test_threads(report, table):
    one, two = (TRUNCATED.bind(count_data(table), threads=n) for n in (1, 2))
    assert one(POINT) == two(POINT)
    sides = (lambda: two.value_and_gradient(POINT)), (lambda: one.value_and_gradient(POINT))
    work = f"Value and gradient of {len(table):,} pitches on two threads"
    report.race(work, "one thread", *sides, rounds=15, at_least=1.8, detail=True)


@pytest.mark.parametrize("likelihood", ["exact", "truncated"])
def test_preparation_against_the_whole_fit(report, table, likelihood):
    model = hc.AggregatedHazard(NATION_FORMULAS, likelihood)
    assert model.fit(count_data(table)).converged
    ours, whole = (
        report.time(lambda: model.bind(count_data(table)), 3),
        best_time(lambda: model.fit(count_data(table)), 3),
    )
    work = f"Check, merge and lay out {len(table):,} pitches for the {likelihood} likelihood"
    report.ratio(work, "the whole fit", ours, whole, at_most=0.5, detail=True)


@pytest.mark.parametrize("order", ["in order", "shuffled"])
def test_pairing_against_the_fit(report, table, order):
    states, others = ["sound", "linear", "alligator", "pothole"], table[["bridge", "heavy", "traffic"]]
    surveys = [
        table[cells].set_axis(states, axis=1).join(others).assign(pitch=table.index, year=2010 + years)
        for cells, years in ((BEFORE, 0.0), (AFTER, table.years))
    ]
    visits = pd.concat(surveys, ignore_index=True)
    visits = visits.sample(frac=1, random_state=0) if order == "shuffled" else visits

    def pair():
        return hc.Counts.from_inspections(visits, id="pitch", time="year", counts=states)

    model = hc.AggregatedHazard(NATION_FORMULAS)
    assert model.fit(pair()).loglik == pytest.approx(model.fit(count_data(table)).loglik, rel=1e-10)
    work = f"Pair {len(visits):,} inspections, {order}"
    report.race(work, "the whole fit", pair, lambda: model.fit(pair()), rounds=3, at_most=0.5)


@pytest.mark.parametrize("forecast", ["Yearly totals for 20 years", "Repair table"])
def test_forecasts_against_the_fit(report, table, forecast):
    model = hc.AggregatedHazard(NATION_FORMULAS)
    fit = model.fit(count_data(table))
    calls = {
        "Yearly totals for 20 years": lambda: fit.forecast(table, 20, condition=AFTER, by="bridge"),
        "Repair table": lambda: fit.repair_table(table, condition=AFTER, at_least=2),
    }
    assert calls[forecast]().notna().all(axis=None)
    work = f"{forecast}: {len(table):,} pitches"
    report.race(work, "their fit", calls[forecast], lambda: model.fit(count_data(table)), rounds=3, at_most=1)


@pytest.fixture(scope="module")
def ageing_table(size):
    return nation_table(size(2_500_000), ageing=0.05)


@pytest.mark.parametrize("clock", ["age", "np.log(age)"])
def test_a_clock_against_the_plain_fit(report, ageing_table, clock):
    table, plain = ageing_table, hc.AggregatedHazard(NATION_FORMULAS)
    ageing = hc.AggregatedHazard([f"{formula} + {clock}" for formula in NATION_FORMULAS], clocks=["age"])
    assert ageing.fit(count_data(table)).loglik > plain.fit(count_data(table)).loglik
    sides = (lambda: ageing.fit(count_data(table))), (lambda: plain.fit(count_data(table)))
    work = f"The clock `{clock}` in every stage: {len(table):,} pitches"
    report.race(work, "the plain fit", *sides, rounds=2, warm=True, at_most=10)
