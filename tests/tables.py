"""Small simulated tables, and shorthands for turning them into observations."""

import naive
import numpy as np
import pandas as pd

import hazardcore as hc


def rating_table(rows, log_rates, slopes=0.0, seed=0):
    """Pairs from random starting states, with one normal covariate `x`."""
    rng = np.random.default_rng(seed)
    x, years, before = rng.normal(size=rows), rng.uniform(1, 5, rows), rng.integers(0, len(log_rates), rows)
    rates = np.exp(np.asarray(log_rates) + x[:, None] * slopes)
    after = naive.advance(before, rates, years, rng)
    return pd.DataFrame({"before": before + 1, "after": after + 1, "years": years, "x": x})


def ratings(table, states=None, **options):
    states = states or range(1, int(table["after"].max()) + 1)
    return hc.Ratings.from_pairs(table, before="before", after="after", interval="years", states=states, **options)


def count_table(before, after, years, **covariates):
    columns = {
        f"{when}{k}": c for when, cells in (("b", before), ("a", after)) for k, c in enumerate(np.transpose(cells))
    }
    return pd.DataFrame({**columns, "years": years, **covariates})


def survey_table(rows, log_rates, slopes=0.0, cells=40, seed=0, ages=15):
    """Sections aged up to `ages` years, surveyed 3 years apart, with one binary covariate `x`."""
    rng = np.random.default_rng(seed)
    x = rng.integers(0, 2, rows)
    rates = np.exp(np.asarray(log_rates) + x[:, None] * slopes)
    return count_table(*naive.survey_counts(rates, rng.uniform(0, ages, rows), 3.0, cells, rng), 3.0, x=x)


def counts(table, **options):
    before, after = ([c for c in table.columns if c[0] == when and c[1:].isdigit()] for when in "ba")
    return hc.Counts.from_pairs(table, before=before, after=after, interval="years", **options)
