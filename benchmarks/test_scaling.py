"""Time and memory at two sizes, in a fresh process."""

import sys

import pytest
from footprint import footprints

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads peak memory from /proc")

NAMES = {
    "nation": "`AggregatedHazard`: {:,} pitches",
    "ratings": "`MarkovHazard`: {:,} rating pairs",
    "heterogeneity": "`MarkovHazard` with groups of 20: {:,} rating pairs",
    "discrete": "`DiscreteMarkov`: {:,} rating pairs",
    "early": "`EarlyDeterioration`: {:,} pipes",
    "weibull": "`WeibullLife`: {:,} lifetimes",
}
TENTH = "a tenth of the rows"
# glibc reuses freed blocks of up to 32 MB and returns larger ones to the system. This makes it reuse them all.
KEEP_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**40), "MALLOC_ARENA_MAX": "1"}


@pytest.mark.parametrize(
    ("workload", "rows"),
    [
        ("nation", 2_500_000),
        ("nation", 25_000_000),
        ("ratings", 10_000_000),
        ("heterogeneity", 200_000),
        ("discrete", 10_000_000),
        ("early", 1_000_000),
        ("weibull", 10_000_000),
    ],
)
def test_ten_times_the_rows(report, size, reduced, workload, rows):
    if reduced and (workload == "early" or rows == 2_500_000):
        pytest.skip("other benchmarks cover this at the reduced size")
    rounds = 1 if workload == "early" else size(3, 2)
    small, large = report.once(lambda: footprints(workload, [size(rows) // 10, size(rows)], rounds, traced=True))
    work = NAMES[workload].format(size(rows))
    report.ratio(work, TENTH, large["seconds"], small["seconds"], at_most=11)
    if not reduced:  # One timing, which depends on the state of the machine's memory, can have no floor.
        report.ratio(f"{work}, the first fit", TENTH, large["first"], small["first"], cost=True, detail=True)
    report.ratio(f"{work}, memory", TENTH, large["allocated"], small["allocated"], unit="MB", at_most=11, detail=True)


@pytest.mark.parametrize(
    ("workload", "rows"), [("nation", 25_000_000), ("ratings", 10_000_000), ("weibull", 10_000_000)]
)
def test_ten_times_the_rows_without_page_faults(report, reduced, workload, rows):
    if reduced:
        pytest.skip("small arrays are reused anyway")
    small, large = report.once(lambda: footprints(workload, [rows // 10, rows], 3, environment=KEEP_MEMORY))
    work = f"{NAMES[workload].format(rows)}, reusing freed memory"
    report.ratio(work, TENTH, large["seconds"], small["seconds"], at_most=11)


def test_peak_memory(report, size):
    (found,) = report.once(lambda: footprints("nation", [size(2_500_000)], rounds=1))
    report.limit(f"Peak memory of a process that fits {size(2_500_000):,} pitches", found["peak"], 1500, unit="MB")
