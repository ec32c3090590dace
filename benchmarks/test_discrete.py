"""The chain with uneven intervals: the paper's study of sample size, and growth with the number of rows."""

import numpy as np
import pandas as pd
from conftest import best_time
from scipy import optimize

import hazardcore as hc

SIZES = (2000, 4000, 5000, 6000, 7500, 10_000, 20_000)
MODEL = hc.DiscreteMarkov(period=1, max_step=2)
MOVES = tuple(np.array([(i, j) for i in range(6) for j in (i + 1, i + 2) if j < 7]).T)


def decks(rows):
    """Pairs simulated from the paper's Table 3, with the intervals of its Table 2."""
    rng, matrix = np.random.default_rng(0), hc.datasets.deck_matrix().to_numpy()
    before, years = rng.integers(0, 6, rows), rng.choice([1, 2, 3], rows, p=np.array([14_030, 18_312, 479]) / 32_821)
    below = np.array([np.linalg.matrix_power(matrix, n).cumsum(axis=1)[:, :-1] for n in range(4)])
    after = (rng.random((rows, 1)) > below[years, before]).sum(axis=1)
    table = pd.DataFrame({"before": before, "after": after, "years": years + rng.uniform(-0.4, 0.4, rows)})
    return hc.Ratings.from_pairs(table, before="before", after="after", interval="years", states=range(7))


def scipy_life(data, rows):
    """What one would write by hand: count the chosen rows, and give SciPy the likelihood."""
    counts = np.zeros((3, 7, 7))
    np.add.at(counts, (np.rint(data.interval[rows]).astype(int) - 1, data.before[rows], data.after[rows]), 1)

    def matrix_of(moves):
        matrix = np.zeros((7, 7))
        matrix[MOVES] = moves
        return matrix + np.diag(1 - matrix.sum(axis=1))

    def cost(moves):
        matrix = matrix_of(moves)
        powers = np.array([matrix, matrix @ matrix, matrix @ matrix @ matrix])
        return -counts[counts > 0] @ np.log(powers[counts > 0]) / len(rows)

    start = np.where(MOVES[1] - MOVES[0] == 1, 0.1, 0.01)
    found = optimize.minimize(cost, start, method="SLSQP", bounds=[(1e-9, 0.49)] * 11, options={"ftol": 1e-10})
    return np.linalg.inv(np.eye(6) - matrix_of(found.x)[:6, :6])[0].sum()


def test_sample_size_study(report, size):
    data, repeats, rng = decks(32_821), size(1000), np.random.default_rng(0)
    fit = MODEL.fit(data)
    np.testing.assert_allclose(scipy_life(data, np.arange(len(data))), fit.at().expected_life(), rtol=1e-3)
    ours = report.time(lambda: fit.sample_size_study(SIZES, repeats=repeats), rounds=3)
    theirs = best_time(lambda: [scipy_life(data, rng.choice(len(data), n, replace=False)) for n in SIZES * 5], 2)
    work = f"`DiscreteMarkov`: {7 * repeats:,} refits to subsamples, whose rows merge"
    report.ratio(work, "SciPy's SLSQP, scaled from 35 refits", ours, theirs * repeats / 5)
