"""`sample()` at its defaults, with diagnostics and WAIC. Both sides start from the table."""

import numpy as np
import pytest
from conftest import best_time
from workloads import NATION_FORMULAS, SURVEY_FORMULAS, count_data, grouped_table, nation_table, survey_table

import hazardcore as hc

PLAIN, MIXED = (hc.AggregatedHazard(NATION_FORMULAS, heterogeneity=column) for column in (None, "pitch"))
NEAR_0_BEFORE = 35  # 72 s over the yardstick's 2.03 s. The target is a fifth of that.
pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")


def against_its_fit(report, work, model, table, rounds, **target):
    def fit():
        return model.fit(count_data(table))

    def sample():
        fit = model.sample(count_data(table), seed=1)
        return fit.coef, fit.waic

    point, (coef, waic) = fit(), sample()
    assert (np.abs(coef.estimate - point.coef.estimate) < 0.5 * coef.se).all()
    assert (np.abs(np.log(coef.se / point.coef.se)) < 0.2).all() and waic == pytest.approx(point.aic, rel=1e-3)
    report.race(work, "its fit", sample, fit, rounds=rounds, warm=True, **target)


@pytest.mark.parametrize("pitches", [250_000, 2_500_000, 25_000_000])
def test_rows_that_differ(report, size, reduced, pitches):
    if reduced and pitches > 250_000:
        pytest.skip("the smallest runs at its full size")
    table = nation_table(size(pitches, pitches))  # With fewer rows, `auto` may choose another sampler.
    work = f"Sample {len(table):,} pitches that all differ" + ", a billion cells" * (len(table) == 25_000_000)
    against_its_fit(report, work, PLAIN, table, 2 if pitches > 250_000 else 5, at_most=10)


def test_rows_that_merge(report, size):
    table, model = survey_table(size(151_018)), hc.AggregatedHazard(SURVEY_FORMULAS)
    against_its_fit(report, f"Sample {len(table):,} pitches that merge", model, table, 5, cost=True)


@pytest.mark.parametrize("pitches", [100_000, 250_000])
def test_one_group_a_pitch(report, size, reduced, pitches):
    if reduced and pitches > 100_000:
        pytest.skip("the smallest runs at its full size")
    table = grouped_table(size(pitches, pitches), variance=1)
    work = f"Sample {len(table):,} pitches that all differ, one group a pitch, variance 1"
    against_its_fit(report, work, MIXED, table, size(2, 1), at_most=10)


def test_a_variance_near_0(report, size):
    """The yardstick is an exact sampler on the same rows without groups."""
    table, fits = grouped_table(size(2000, 500), variance=0), []
    data, options = count_data(table), {"seed": 1, "draws": size(1000, 100), "warmup": size(500, 100)}
    for model in (MIXED, PLAIN):
        model.sample(data, sampler="hmc", draws=10, warmup=10, seed=1)  # Loads the kernels.
    ours = report.time(lambda: fits.append(MIXED.sample(data, **options)), size(2, 1), warm=True)
    assert fits[0].variance < 0.5
    theirs = best_time(lambda: PLAIN.sample(data, sampler="hmc", **options), 3)
    work = f"Sample {len(table):,} pitches that all differ, one group a pitch, variance 0"
    report.ratio(work, "`hmc` without groups", ours, theirs, at_most=NEAR_0_BEFORE / 5)
    report.limit(work, ours, 72 / 5, detail=True)
