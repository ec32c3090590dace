"""Time and memory at two sizes, each in a fresh process."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads peak memory from /proc")


def footprint(workload, rows):
    command = [sys.executable, Path(__file__).with_name("footprint.py"), workload, str(rows)]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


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
    if reduced and workload == "early":
        pytest.skip("tracing the ridge takes seconds at any size")
    small, large = footprint(workload, size(rows) // 10), report.once(lambda: footprint(workload, size(rows)))
    work = f"{workload}: fit of {size(rows):,} rows"
    report.ratio(f"{work}, time", "a tenth of the rows", large["seconds"], small["seconds"], at_most=11)
    report.ratio(
        f"{work}, memory",
        "a tenth of the rows",
        large["allocated"] / 1e6,
        small["allocated"] / 1e6,
        unit="MB",
        at_most=11,
    )
    if (workload, rows) == ("nation", 2_500_000):
        report.ratio(f"{work}, the process's peak memory", "the limit", large["peak"] / 1e6, 1500, unit="MB", at_most=1)
