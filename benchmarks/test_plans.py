import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from workloads import portfolio, twins

import hazardcore as hc


def test_against_highs(report, size):
    fit, assets, options = portfolio(size(2000))
    matrices = np.array(
        [fit.at(traffic=a.traffic, climate=a.climate).transition_matrix(1) for a in assets.itertuples()]
    )
    given = assets.state - 1, assets.area.to_numpy(), options["treatments"], options["state_costs"]
    began = time.perf_counter()
    least, _ = twins()["linear_programme"](matrices, *given, np.full((20, 1), options["budget"]), options["discount"])
    theirs, plans = time.perf_counter() - began, []
    ours = report.time(lambda: plans.append(hc.plan(fit, assets, terminal=0, **options)))
    assert 0.999 * least < plans[0].bound <= least * (1 + 1e-7) and plans[0].gap < 4 / len(assets)
    work = f"portfolio: plan of {len(assets):,} assets for 20 years"
    report.ratio(work, "HiGHS, the linear programme alone", ours, theirs, at_least=500)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_million_assets(report, size):
    def footprint(assets):
        command = [sys.executable, Path(__file__).with_name("footprint.py"), "portfolio", str(assets)]
        return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)

    assets = size(1_000_000)
    small, large = footprint(assets // 10), report.once(lambda: footprint(assets))
    work = f"portfolio: plan and programme of {assets:,} assets"
    report.ratio(f"{work}, time", "a minute", large["seconds"], 60, at_most=1)
    report.ratio(f"{work}, time", "a tenth of the assets", large["seconds"], small["seconds"], at_most=11)
    report.ratio(f"{work}, the process's peak memory", "the limit", large["peak"] / 1e6, 2000, unit="MB", at_most=1)
