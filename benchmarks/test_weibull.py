"""The Weibull fit of left-truncated, right-censored lifetimes, no two alike."""

import numpy as np
import pandas as pd
import pytest

import hazardcore as hc


def lifetimes(rows):
    """Watched for up to 25 years, most from a later age than 0."""
    rng = np.random.default_rng(0)
    entry = np.maximum(rng.uniform(-15, 60, rows), 0)
    life = 60 * ((entry / 60) ** 2.5 + rng.exponential(size=rows)) ** (1 / 2.5)
    last_seen = entry + rng.uniform(5, 25, rows)
    return pd.DataFrame({"entry": entry, "age": np.minimum(life, last_seen), "event": life < last_seen})


def fit(table):
    """From the table, so that checking and packing the rows are timed too."""
    return hc.WeibullLife().fit(hc.Lifetimes.from_ages(table, age="age", event="event", entry="entry"))


def test_fit_against_lifelines(report, size):
    lifelines = pytest.importorskip("lifelines")
    table = lifetimes(size(1_000_000))

    def peer():
        return lifelines.WeibullFitter().fit(table["age"], table["event"], entry=table["entry"])

    ours, theirs = fit(table), peer()
    assert (ours.at().shape, ours.at().scale) == pytest.approx((theirs.rho_, theirs.lambda_), rel=1e-4)
    assert ours.loglik == pytest.approx(theirs.log_likelihood_, rel=1e-8)
    work = f"`WeibullLife`: {len(table):,} truncated lifetimes"
    report.race(work, "lifelines", lambda: fit(table), peer, peer_rounds=2, at_least=10)
