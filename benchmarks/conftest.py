"""Fixtures that time the library beside a peer. Targets are reported. A reduced run fails below its `floors`."""

import inspect
import time

import floors
import pytest

_reports = {}  # By test, such as "test_ratings.py::test_fit".


def pytest_addoption(parser):
    parser.addoption("--reduced", action="store_true", help="run small workloads, and fail on a slowdown")
    parser.addoption("--set-floors", action="store_true", help="run small workloads, and record their ratios as usual")


@pytest.fixture(scope="session")
def reduced(request):
    return request.config.getoption("--reduced") or request.config.getoption("--set-floors")


@pytest.fixture(scope="session")
def size(reduced):
    """A workload's size in this run, given its full size. A reduced run takes `small`, or else a twentieth."""
    return lambda full, small=None: (small or max(full // 20, 1)) if reduced else full


def best_time(function, rounds=5):
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


class Report:
    """Rows of the performance page. A benchmark calls `time`, then `ratio`; or `race` for both."""

    def __init__(self, benchmark):
        self._benchmark = benchmark
        self.rows = benchmark.extra_info["rows"] = []

    def time(self, function, rounds=5, warm=False):
        """The best time of our side, after one untimed call unless it is `warm` already."""
        if self._benchmark.stats:  # pytest-benchmark keeps one timing a test.
            return best_time(function, rounds + (not warm))
        self._benchmark.pedantic(function, rounds=rounds, warmup_rounds=int(not warm))
        return self._benchmark.stats.stats.min

    def once(self, function):
        """The result of a function that does its own measuring."""
        return function() if self._benchmark.stats else self._benchmark.pedantic(function, rounds=1)

    def ratio(self, work, against, ours, theirs, *, unit="s", at_least=None, at_most=None, cost=False, detail=False):
        """Record `theirs / ours`, a gain; or with `at_most` or `cost`, `ours / theirs`. A `detail` is folded away."""
        cost = cost or at_most is not None
        row = {"work": work, "against": against, "ours": ours, "theirs": theirs, "unit": unit, "cost": cost}
        row.update(ratio=ours / theirs if cost else theirs / ours, at_least=at_least, at_most=at_most, detail=detail)
        self.rows.append(row)

    def limit(self, work, ours, most, **options):
        """Record an amount that has a limit and no peer."""
        self.ratio(work, None, ours, most, at_most=1, **options)

    def race(self, work, against, ours, peer, *, rounds=5, peer_rounds=None, warm=False, **target):
        """Time both sides. Call the peer once beforehand, to compile it and to check that it agrees."""
        self.ratio(work, against, self.time(ours, rounds, warm), best_time(peer, peer_rounds or rounds), **target)


@pytest.fixture
def report(benchmark):
    return Report(benchmark)


@pytest.hookimpl(wrapper=True)
def pytest_pyfunc_call(pyfuncitem):
    """Hold a reduced run to its floors. Noise seldom strikes twice, so a row fails only if it is slow again."""
    result = yield
    if (report := pyfuncitem.funcargs.get("report")) is None:
        return result
    _reports[test := f"{pyfuncitem.path.name}::{pyfuncitem.name}"] = report
    if pyfuncitem.config.getoption("--set-floors"):
        floors.record(test, report.rows)
    elif pyfuncitem.config.getoption("--reduced") and (first := floors.breaches(test, report.rows)):
        report.rows.clear()
        wanted = inspect.signature(pyfuncitem.obj).parameters
        pyfuncitem.obj(**{name: value for name, value in pyfuncitem.funcargs.items() if name in wanted})
        if again := [message for name, message in floors.breaches(test, report.rows).items() if name in first]:
            pytest.fail("\n".join(again), pytrace=False)
    return result


def pytest_terminal_summary(terminalreporter):
    from publish import markdown_table

    if rows := [row for report in _reports.values() for row in report.rows]:
        terminalreporter.section("ratios in this run")
        terminalreporter.write_line(markdown_table(rows))
