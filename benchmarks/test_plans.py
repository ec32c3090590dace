import sys
import time

import numpy as np
import pytest
from footprint import footprints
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
    work = f"Plan 20 years for {len(assets):,} assets"
    report.ratio(work, "HiGHS on the linear programme", ours, theirs, at_least=500)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_million_assets(report, size):
    assets = size(1_000_000)
    small, large = report.once(lambda: footprints("portfolio", [assets // 10, assets], rounds=size(2, 1)))
    work = f"Plan and programme for {assets:,} assets"
    report.limit(work, large["seconds"], 60)
    report.ratio(work, "a tenth of the assets", large["seconds"], small["seconds"], at_most=11)
    report.limit("Peak memory of that process", large["peak"], 2000, unit="MB")
