"""Cuts long runs into short kernel calls, so that Ctrl-C and progress bars get their turn."""

import time
from collections.abc import Iterator

_SECONDS_A_CALL = 0.25


def paced(start: int, stop: int, least: int = 1) -> Iterator[tuple[int, int]]:
    """Consecutive ranges that each take the caller a fraction of a second. Results must not depend on them."""
    size = least
    while start < stop:
        began, end = time.perf_counter(), min(start + size, stop)
        yield start, end
        speed = (end - start) / max(time.perf_counter() - began, 1e-6)
        start, size = end, max(least, min(16 * size, int(speed * _SECONDS_A_CALL)))
