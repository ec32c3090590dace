import itertools

import numpy as np
import pytest
from conftest import best_time
from scipy import special
from workloads import BEFORE, SURVEY_FORMULAS, SURVEY_TRUTH, count_data, survey_table

import hazardcore as hc


@pytest.fixture(scope="module")
def table(size):
    return survey_table(size(151_018))


def test_normaliser(report, table):
    patterns = np.array([(40 - sum(p), *p) for p in itertools.product(range(41), repeat=3) if sum(p) <= 40])
    ways, cumulative = special.gammaln(41) - special.gammaln(patterns + 1).sum(axis=1), patterns.cumsum(axis=1).T.copy()
    before = np.ascontiguousarray(table[BEFORE], float)
    rates = np.exp(SURVEY_TRUTH[::2] + SURVEY_TRUTH[1::2] * table[SURVEY_FORMULAS].to_numpy())
    shares = np.einsum("ni,nij->nj", before / 40, hc.transition_matrices(rates, table.years))
    patterns = patterns.astype(float)

    def enumerate_some():
        return [
            np.log(np.exp(ways + patterns @ np.log(p))[(cumulative <= m.cumsum()[:, None]).all(axis=0)].sum())
            for m, p in zip(before[:2000], shares[:2000], strict=True)
        ]

    np.testing.assert_allclose(hc.log_normaliser(before, shares)[:2000], enumerate_some(), atol=1e-10)
    ours, theirs = (
        report.time(lambda: hc.log_normaliser(before, shares), 15) / len(table),
        best_time(enumerate_some, 3) / 2000,
    )
    report.ratio("`log_normaliser`, for a pitch", "NumPy enumeration", ours, theirs, at_least=1000)


@pytest.mark.parametrize("variance", [0, 1])
def test_heterogeneity(report, size, variance):
    table = survey_table(size(151_018), variance=variance).assign(pitch=lambda t: np.arange(len(t)))
    plain, mixed = (hc.AggregatedHazard(SURVEY_FORMULAS, heterogeneity=column) for column in (None, "pitch"))
    data = count_data(table)
    assert mixed.fit(data).variance == pytest.approx(variance, abs=0.1)
    plain.fit(data)
    work = f"One group a pitch, variance {variance}: {len(table):,} pitches that merge"
    report.race(work, "the plain fit", lambda: mixed.fit(data), lambda: plain.fit(data), rounds=3, at_most=30)
