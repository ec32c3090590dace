"""Answers found independently, by R's msm and other implementations, on public data."""

import numpy as np
import pandas as pd
import pytest
from tables import ratings

import hazardcore as hc


def test_new_york(new_york):
    fit = hc.MarkovHazard().fit(ratings(new_york))
    np.testing.assert_allclose(fit.coef.estimate, [-1.06188, -1.44198, -1.81356, -2.188, -2.32261, -1.63428], atol=1e-5)
    np.testing.assert_allclose(fit.coef.se, [0.03285, 0.02429, 0.01746, 0.02373, 0.04599, 0.08173], atol=1e-5)
    assert fit.loglik == pytest.approx(-20176.03046, abs=1e-5)
    assert "32,821" in fit.summary()


def test_new_york_with_a_covariate(new_york):
    fit = hc.MarkovHazard("x1").fit(ratings(new_york))
    found = fit.coef.estimate.unstack()
    np.testing.assert_allclose(found.Intercept, [-1.10165, -1.52365, -1.97278, -2.43085, -2.28557, -1.9512], atol=2e-5)
    np.testing.assert_allclose(found.x1, [0.13318, 0.38262, 0.69836, 0.92735, -0.15548, 1.54467], atol=2e-5)
    assert fit.loglik == pytest.approx(-20100.9884, abs=1e-4)


def test_miyagi(real_data):
    table = pd.read_csv(real_data / "miyagi-bridges.txt", sep="\t").rename(columns={"interval": "years"})
    fit = hc.MarkovHazard().fit(ratings(table, ["I", "II", "III", "IV"]))
    np.testing.assert_allclose(fit.coef.estimate, [-2.39919, -4.24269, -6.22051], atol=1e-5)
    assert fit.loglik == pytest.approx(-3664.98877, abs=1e-5)
    merged = hc.MarkovHazard().fit(ratings(table, ["I", "II", ["III", "IV"]]))
    np.testing.assert_allclose(merged.at().rates, [0.0907991, 0.0143697], atol=1e-7)


@pytest.mark.parametrize("states", [3, 4])
def test_oregon(real_data, states):
    table = pd.read_csv(real_data / "nbe-oregon-pairs.csv").assign(years=lambda t: t.YEAR_1 - t.YEAR_0)
    before, after = ([f"CS{k}_{when}" for k in range(1, states + 1)] for when in (0, 1))
    with pytest.warns(hc.HazardcoreWarning) as caught:
        data = hc.Counts.from_pairs(table, before=before, after=after, interval="years")
        fit = hc.AggregatedHazard(likelihood="multinomial").fit(data)
    assert len(data) == 78
    assert (data.excluded.reason == "changed total").sum() == 25
    np.testing.assert_allclose(fit.coef.estimate, [-4.60029, -6.09982, np.nan][: states - 1], atol=1e-5)
    assert any("stage 3: state CS3_1 is never left" in str(warning.message) for warning in caught) == (states == 4)
