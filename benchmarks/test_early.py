"""The early-deterioration likelihood against SciPy's quad."""

import math
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import hazardcore as hc

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import early_twins as twins  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")


def distinct_pipes(rows):
    """No two ages are alike, so nothing is gained by merging rows."""
    rng = np.random.default_rng(0)
    ages = rng.uniform(1, 70, rows)
    return pd.DataFrame({"age": ages, "state": twins.states_at(ages, rng)[0]})


def quad_loglik(ages, states, coef):
    """The closed form of the transition probability in plain floats, which is SciPy's best case."""
    delay, shape, share = math.exp(coef[0]), math.exp(coef[1]), 1 / (1 + math.exp(-coef[2]))
    rates = [*map(math.exp, coef[3:]), 0.0]
    parts = [
        [
            (math.prod(rates[:j]) / math.prod(r - rate for r in rates[: j + 1] if r != rate), rate)
            for rate in rates[: j + 1]
        ]
        for j in range(len(rates))
    ]

    def chance(years, state):
        return sum(factor * math.exp(-rate * years) for factor, rate in parts[state])

    def integrand(wait, age, state):
        return delay * shape * wait ** (shape - 1) * math.exp(-delay * wait**shape) * chance(age - wait, state)

    total = 0.0
    for age, state in zip(ages, states, strict=True):
        delayed = integrate.quad(integrand, 0, age, (age, state))[0] + (state == 0) * math.exp(-delay * age**shape)
        total += math.log(share * chance(age, state) + (1 - share) * delayed)
    return total


def test_likelihood_against_quad(report, size):
    table = distinct_pipes(size(20_000))
    ours = hc.EarlyDeterioration().bind(twins.pipes(table), threads=1)
    rows = table["age"].tolist(), (table["state"] - 1).tolist()
    assert ours(twins.TRUTH) == pytest.approx(quad_loglik(*rows, twins.TRUTH), rel=1e-7)
    report.race(
        f"Early-deterioration likelihood of {len(table):,} pipes, on one thread",
        "SciPy's `quad`",
        lambda: ours(twins.TRUTH),
        lambda: quad_loglik(*rows, twins.TRUTH),
        peer_rounds=1,
        at_least=100,
    )
