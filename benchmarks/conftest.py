"""Fixtures that time the library beside a peer. Targets are reported, never asserted: machines are noisy."""

import time

import pytest

_rows = []


def pytest_addoption(parser):
    parser.addoption("--reduced", action="store_true", help="run every workload at a twentieth of its size")


@pytest.fixture(scope="session")
def reduced(request):
    return request.config.getoption("--reduced")


@pytest.fixture(scope="session")
def size(reduced):
    """A workload's size in this run, given its full size."""
    return lambda full: max(full // 20, 1) if reduced else full


def best_time(function, rounds=5):
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


class Report:
    """One row of the performance table. A benchmark calls `time` once, then `ratio`; or `race` for both."""

    def __init__(self, benchmark):
        self._benchmark = benchmark

    def time(self, function, rounds=5):
        """The best time of our side, after one untimed call."""
        self._benchmark.pedantic(function, rounds=rounds, warmup_rounds=1)
        return self._benchmark.stats.stats.min

    def once(self, function):
        """The result of a function that does its own measuring."""
        return self._benchmark.pedantic(function, rounds=1)

    def ratio(self, work, against, ours, theirs, *, unit="s", at_least=None, at_most=None, cost=False):
        """Record `theirs / ours`, a gain; or with `at_most` or `cost`, `ours / theirs`."""
        cost = cost or at_most is not None
        row = {"work": work, "against": against, "ours": ours, "theirs": theirs, "unit": unit, "cost": cost}
        row.update(ratio=ours / theirs if cost else theirs / ours, at_least=at_least, at_most=at_most)
        self._benchmark.extra_info.setdefault("rows", []).append(row)
        _rows.append(row)

    def race(self, work, against, ours, peer, *, rounds=5, peer_rounds=None, **target):
        """Time both sides. Call the peer once beforehand, to compile it and to check that it agrees."""
        self.ratio(work, against, self.time(ours, rounds), best_time(peer, peer_rounds or rounds), **target)


@pytest.fixture
def report(benchmark):
    return Report(benchmark)


def pytest_terminal_summary(terminalreporter):
    from publish import markdown_table

    if _rows:
        terminalreporter.section("ratios in this run")
        terminalreporter.write_line(markdown_table(_rows))
