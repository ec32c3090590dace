"""What groups, categories and a wait add to the plain fit, on rows that do not merge. Both start from the table."""

import numpy as np
import pytest
import workloads
from workloads import NATION_FORMULAS, RATING_FORMULA, count_data, pipe_data, rating_data

import hazardcore as hc

EARLY_BEFORE = 400  # 40 s over the plain fit's 0.1 s. The target is a fifth of that.
pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")


def against_the_plain_fit(report, work, models, observe, is_right, rounds, at_most):
    richer, plain = (lambda model=model: model.fit(observe()) for model in models)
    fit = richer()
    assert fit.converged and fit.loglik > plain().loglik and is_right(fit)
    report.race(work, "the plain fit", richer, plain, rounds=rounds, peer_rounds=5, warm=True, at_most=at_most)


def test_one_group_a_pitch(report, size):
    table = workloads.grouped_table(size(250_000, 50_000), variance=1)
    models = [hc.AggregatedHazard(NATION_FORMULAS, heterogeneity=column) for column in ("pitch", None)]
    work = f"One group a pitch, variance 1: {len(table):,} pitches that all differ"
    against_the_plain_fit(
        report, work, models, lambda: count_data(table), lambda fit: abs(fit.variance - 1) < 0.1, size(3, 2), 25
    )


@pytest.mark.parametrize("levels", [47, 100])
def test_a_category(report, size, levels):
    effects = np.append(0, np.random.default_rng(1).normal(0, 0.2, levels - 1))
    table = workloads.rating_table(size(500_000, 100_000), effects=effects)
    models = [hc.MarkovHazard(formula) for formula in (f"{RATING_FORMULA} + region", RATING_FORMULA)]

    def is_right(fit):
        found = fit.coef[fit.coef.index.get_level_values(1).str.startswith("region")]
        return (np.abs(found.estimate - np.tile(effects[1:], 5)) < 5 * found.se).all()

    work = f"A category of {levels} levels in every stage: {len(table):,} rating pairs"
    against_the_plain_fit(report, work, models, lambda: rating_data(table), is_right, size(5, 2), 3)


def test_early_deterioration(report, size):
    table, models = workloads.pipe_table(size(1_000_000)), [hc.EarlyDeterioration(), hc.MarkovHazard()]

    def is_right(fit):
        return abs(fit.at().share - 0.4) < 0.2

    work = f"`EarlyDeterioration`: {len(table):,} pipes"
    against_the_plain_fit(report, work, models, lambda: pipe_data(table), is_right, size(2, 1), EARLY_BEFORE / 5)
    report.limit(work, report.rows[-1]["ours"], 40 / 5, detail=True)
