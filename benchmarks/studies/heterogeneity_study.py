"""The figures of docs/heterogeneity.md: python heterogeneity_study.py [nyc-decks.txt]"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
import naive
from data.test_renewals import STATES, surveys_since_laid
from models.hazard.test_heterogeneity import LOG_RATES, grouped_ratings
from tables import count_table, counts, ratings

import hazardcore as hc


def coverage(runs=500):
    found = {"mixed": [], "plain": [], "variance": []}
    for seed in range(runs):
        data = ratings(grouped_ratings(60, 20, 0.6, seed)[0])
        fit = hc.MarkovHazard(heterogeneity="route").fit(data)
        found["variance"].append(fit.variance_interval[0] < 0.6 < fit.variance_interval[1])
        for name, coef in (("mixed", fit.coef[:3]), ("plain", hc.MarkovHazard().fit(data).coef)):
            found[name].append((coef.lower < LOG_RATES) & (coef.upper > LOG_RATES))
    print("coverage", {name: np.mean(hits, axis=0).round(3).tolist() for name, hits in found.items()})


def dependence(sections=50_000, variance=1.0):
    """The multiplier acts from the first survey on, or since the pitch was laid."""
    rng, rates = np.random.default_rng(0), np.exp([-4.93, -0.89, -1.84])
    multiplier, ages = rng.gamma(1 / variance, variance, (sections, 1, 1)), rng.uniform(0, 12, (sections, 1))
    for name, earlier in (("independent", rng.permutation(multiplier)), ("since laid", multiplier)):
        before = naive.advance(np.zeros((sections, 40), np.int8), earlier * rates, ages, rng)
        after = naive.advance(before, multiplier * rates, 3.0, rng)
        cells = [np.column_stack([(states == k).sum(axis=1) for k in range(4)]) for states in (before, after)]
        fit = hc.AggregatedHazard(heterogeneity="pitch").fit(counts(count_table(*cells, 3.0, pitch=range(sections))))
        print(name, "rates over truth", (fit.at().rates / rates).round(2), "variance", round(fit.variance, 2))
    for seed in range(5):
        table = surveys_since_laid(sections, rates, variance, seed)
        for built in (None, "laid"):
            data = hc.Counts.from_inspections(table, id="pitch", time="year", counts=STATES, built=built)
            fit = hc.AggregatedHazard(heterogeneity="pitch").fit(data)
            print(
                f"{built=}", "rates over truth", (fit.at().rates / rates).round(3), "variance", round(fit.variance, 3)
            )


def held_out(path):
    """Five folds: of whole bridges, and of pairs, whose bridges' other pairs are then known."""
    table = pd.read_csv(path, sep="\t", names=["before", "after", "years", "bridge", "x1", "x2"])
    table, rng, states = table[table.before < 7], np.random.default_rng(0), range(1, 8)
    bridge = pd.factorize(table.bridge)[0]
    plain, mixed = hc.MarkovHazard(), hc.MarkovHazard(heterogeneity="bridge")
    print(mixed.fit(ratings(table, states)).summary())
    for name, fold in (
        ("bridges", rng.permutation(bridge.max() + 1)[bridge] % 5),
        ("pairs", rng.permutation(len(table)) % 5),
    ):
        scores = np.zeros(2)
        for k in range(5):
            train, test = ratings(table[fold != k], states), ratings(table[fold == k], states)
            scores[0] += plain.bind(test)(plain.fit(train).coef.estimate)
            fit = mixed.fit(train)
            scores[1] += mixed.bind(ratings(table, states))(fit.coef.estimate) - fit.loglik
        print(name, "held out: plain, mixed", (scores / len(table)).round(4), "gain", round(scores[1] - scores[0], 1))


if __name__ == "__main__":
    warnings.simplefilter("ignore", hc.HazardcoreWarning)
    coverage()
    dependence()
    if len(sys.argv) > 1:
        held_out(sys.argv[1])
