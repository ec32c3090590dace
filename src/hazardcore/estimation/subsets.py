"""Searches the subsets of some candidate terms."""

import itertools
from collections.abc import Callable, Sequence
from typing import TypeVar

Option = TypeVar("Option")

EXHAUSTIVE_LIMIT = 64  # Subsets.


def search(options: Sequence[Option], score: Callable[[frozenset[Option]], float], exhaustive: bool) -> None:
    """Score every subset of the options, or climb from the empty set by adding, dropping or swapping one.

    `score` is lower for better subsets, and should remember its answers.
    """
    if exhaustive:
        for size in range(len(options) + 1):
            for subset in itertools.combinations(options, size):
                score(frozenset(subset))
        return
    current: frozenset[Option] = frozenset()
    score(current)
    while True:
        best = min([current, *(current ^ {option} for option in options)], key=score)
        if best == current:
            swaps = [current ^ {old, new} for old in options if old in current for new in options if new not in current]
            if (best := min([current, *swaps], key=score)) == current:
                return
        current = best
