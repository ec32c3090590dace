"""Simulation-based calibration (Talts et al. 2018): a true value's rank among posterior draws is uniform."""

import warnings
from collections import Counter

import numpy as np
from scipy import stats
from tables import counts, rating_table, ratings, survey_table

import hazardcore as hc

MEAN, SD = np.array([-1.5, 0.0, -2.0]), np.array([0.7, 0.5, 0.7])
KEPT = 19


def calibrate(kind, sampler, rows, runs, draws=190, chains=1, prior_mean=MEAN):
    """The p-value of uniform ranks for each coefficient, and how often each sampler ran."""
    rng, ranks, ran = np.random.default_rng(0), [], Counter()
    for seed in range(runs):
        truth = rng.normal(MEAN, SD)
        log_rates, slopes = truth[[0, 2]], np.array([truth[1], 0])
        if kind == "ratings":
            model, data = hc.MarkovHazard(["x", "1"]), ratings(rating_table(rows, log_rates, slopes, seed), [1, 2, 3])
        else:
            # New sections: the likelihood takes the first survey as given, so it must say nothing of the rates.
            table = survey_table(rows, log_rates, slopes, cells=8, seed=seed, ages=0)
            model, data = hc.AggregatedHazard(["x", "1"]), counts(table)
        with warnings.catch_warnings(action="ignore", category=hc.HazardcoreWarning):
            prior = hc.Normal(prior_mean, SD)
            fit = model.sample(data, draws=draws, chains=chains, warmup=100, sampler=sampler, prior=prior, seed=seed)
        pooled = fit.draws.reshape(-1, 3)
        ranks.append((pooled[:: len(pooled) // KEPT][:KEPT] < truth).sum(axis=0))
        ran[fit.sampler] += 1
    bins = 10 if runs >= 200 else 5
    return [
        stats.chisquare(np.bincount(r * bins // (KEPT + 1), minlength=bins)).pvalue for r in np.transpose(ranks)
    ], ran
