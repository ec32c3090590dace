import numpy as np
import pandas as pd
import pytest

from hazardcore.kernels.merge import distinct_rows, gathered, row_hashes


@pytest.mark.parametrize(
    ("rows", "levels"), [(0, 1), (1, 1), (2048, 9), (2049, 10**6), (100_001, 30), (100_001, 300), (100_001, 10**6)]
)
def test_labels_across_blocks_and_both_sizes_of_table(rows, levels):
    first, second = columns = np.random.default_rng(0).integers(0, levels, (2, rows))
    labels, firsts = distinct_rows(columns)
    expected = pd.factorize(first * levels + second)[0]
    np.testing.assert_array_equal(labels, expected)
    np.testing.assert_array_equal(firsts, np.unique(expected, return_index=True)[1])


def test_a_hash_depends_on_the_values_and_not_on_their_place_or_type():
    columns = np.random.default_rng(0).integers(0, 100, (2, 70_000), np.int8)
    hashes = row_hashes(columns)
    np.testing.assert_array_equal(hashes[::-1], row_hashes(columns[:, ::-1].astype(float)))
    assert len(np.unique(hashes)) == np.unique(columns, axis=1).shape[1]


def test_gathering_across_blocks():
    rng = np.random.default_rng(0)
    values, rows = rng.random(50), rng.integers(0, 50, 70_000, np.int32)
    np.testing.assert_array_equal(gathered(values, rows), values[rows])
