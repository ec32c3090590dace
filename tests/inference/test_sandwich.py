"""Robust and clustered errors, on simulated data in which a few clusters carry a coefficient."""

import numpy as np
import pandas as pd
import pytest
from tables import count_table, counts, ratings

import hazardcore as hc

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")


def surveyed(rng, rate, **columns):
    worn = rng.exponential(size=len(rate)) < 4 * rate
    return pd.DataFrame({"before": 1, "after": 1 + worn, "years": 4.0, **columns})


def covers(fit, row, truth):
    return fit.coef["lower"].iloc[row] < truth < fit.coef["upper"].iloc[row]


@pytest.mark.study
@pytest.mark.parametrize("clusters", [3, 8])
def test_few_clusters_are_covered_and_warned_of(clusters):
    rng, route, hits = np.random.default_rng(clusters), np.arange(clusters).repeat(150), []
    truth = np.log(-np.log((1 + 0.4 / 8) ** -8) / 4)  # The rate that matches the share worn over all routes.
    for _ in range(200):
        table = surveyed(rng, 0.1 * rng.gamma(8, 1 / 8, clusters)[route], route=route)
        hits.append(covers(fit := hc.MarkovHazard().fit(ratings(table, id="route"), errors="cluster"), 0, truth))
    assert 0.91 <= np.mean(hits) <= 0.99 and "fewer than 10" in fit.warnings[0]


@pytest.mark.study
@pytest.mark.parametrize("sections", [1, 2, 4])
def test_a_category_of_a_few_sections_is_covered(sections):
    rng, timber, hits = np.random.default_rng(sections), 1 * (np.arange(100) < sections), []
    for _ in range(200):
        worn = rng.binomial(40, 1 - np.exp(-0.4), 100)
        table = count_table(np.tile([52.0, 0], (100, 1)), 1.3 * np.column_stack([40 - worn, worn]), 4.0, timber=timber)
        hits.append(covers(hc.AggregatedHazard("timber").fit(counts(table)), 1, 0.0))
    assert 0.91 <= np.mean(hits) <= 0.995


def test_one_asset_is_noticed_among_very_many_rows(monkeypatch):
    monkeypatch.setattr("hazardcore.inference.sandwich._WORK", 0)
    rng, asset = np.random.default_rng(0), np.arange(6000) // 6
    table = surveyed(rng, np.full(6000, 0.15), asset=asset, timber=1 * (asset == 0), x=rng.normal(size=6000))
    table.loc[:5, "after"] = [1, 2, 1, 1, 2, 1]
    robust, plain = (
        hc.MarkovHazard("timber + x").fit(ratings(table, id="asset"), errors=e) for e in ("cluster", "model")
    )
    np.testing.assert_allclose(robust.coef["se"], plain.coef["se"], rtol=0.1)
    assert "'stage 1: timber'" in robust.warnings[0] and "x'" not in robust.warnings[0]


def test_sampling_weights_give_the_errors_of_the_sample():
    rng, rural = np.random.default_rng(0), np.arange(600) % 2
    table = surveyed(rng, 0.1 * (1 + rural), w=25.0 + 75 * rural, row=np.arange(600))
    fit = hc.MarkovHazard().fit(data := ratings(table, sampling_weight="w"))
    share = np.average(worn := table["after"] - 1, weights=table["w"])
    share_se = np.linalg.norm(table["w"] * (worn - share)) / table["w"].sum()  # Of a weighted mean, linearised.
    assert fit.coef["estimate"].iloc[0] == pytest.approx(np.log(-np.log1p(-share) / 4))
    assert fit.coef["se"].iloc[0] == pytest.approx(share_se / (1 - share) / -np.log1p(-share), rel=0.005)
    posterior = hc.MarkovHazard().sample(data, seed=1)
    assert posterior.coef["se"].iloc[0] == pytest.approx(fit.coef["se"].iloc[0], rel=0.1)
    assert "approximate" in posterior.warnings[0]
    with pytest.raises(hc.DataError, match="errors='robust'"):
        hc.MarkovHazard().fit(data, errors="model")
    with pytest.raises(hc.DataError, match="heterogeneity"):
        hc.MarkovHazard(heterogeneity="row").fit(data)


def test_a_sample_forecasts_the_whole_stock():
    table = pd.DataFrame({"age": np.arange(1.0, 41), "renewed": np.arange(40) % 2, "w": 25})
    fits = [
        hc.WeibullLife().fit(hc.Lifetimes.from_ages(table, age="age", event="renewed", **{name: "w"}))
        for name in ("weight", "sampling_weight")
    ]
    pd.testing.assert_frame_equal(*(fit.forecast(years=5, draws=0) for fit in fits), rtol=1e-5)
