"""Repair tables with a multiplier or with intervals, against the plain table."""

from functools import partial

import numpy as np
import pytest
from workloads import AFTER, NATION_FORMULAS, RATING_FORMULA, count_data, nation_table, rating_data, rating_table

import hazardcore as hc

ASSETS = 250_000


def plain_table(workload, rows):
    if workload == "nation":
        fit = hc.AggregatedHazard(NATION_FORMULAS).fit(count_data(table := nation_table(rows)))
        return partial(fit.repair_table, table, condition=AFTER, at_least=2)
    fit = hc.MarkovHazard(RATING_FORMULA).fit(rating_data(table := rating_table(rows)))
    return partial(fit.repair_table, table, condition="after")


def test_a_group_for_each_pitch(report, size):
    table = nation_table(rows := size(ASSETS), variance=1).assign(pitch=np.arange(rows))
    fit = hc.AggregatedHazard(NATION_FORMULAS, heterogeneity="pitch").fit(count_data(table))
    mixed = partial(fit.repair_table, table, condition=AFTER, at_least=2)
    few = fit.repair_table(table[:100], condition=AFTER, at_least=2)  # So few are solved on all the nodes.
    np.testing.assert_allclose(mixed()[:100], few, rtol=1e-4, atol=1e-6)
    work = f"Repair table of {rows:,} pitches that all differ, one group a pitch"
    report.race(work, "the plain fit's table", mixed, plain_table("nation", rows), rounds=3, at_most=10)


@pytest.mark.parametrize("workload", ["nation", "ratings"])
def test_intervals(report, size, workload):
    plain = plain_table(workload, rows := size(ASSETS))
    found = plain(draws=200)
    assert found.years_until_due.between(found.years_until_due_lower, found.years_until_due_upper).all()
    work = f"Repair table of {rows:,} {'pitches' if workload == 'nation' else 'rated assets'}, intervals from 200 draws"
    report.race(work, "the table without", partial(plain, draws=200), plain, rounds=3, at_most=15)
