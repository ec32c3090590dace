import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hazardcore as hc

CLASS_I = hc.Weibull(3.2, 42)


@pytest.mark.parametrize(
    "shape, scale, mean, std",
    [
        (2.5, 75, 66.545, 28.475),
        (3.2, 42, 37.617, 12.903),
        (1.9, 68, 60.341, 33.034),
        (1.6117, 68.0954, 61.012, 38.783),
    ],
)
def test_the_papers_lives(shape, scale, mean, std):
    law = hc.Weibull(shape, scale)
    assert (law.mean(), law.std()) == pytest.approx((mean, std), abs=5e-4)


def test_renewals_of_a_cohort():
    renewals = CLASS_I.renewals([30] * 100, 150)
    assert renewals[[0, 9]] == pytest.approx([3.69917, 4.11421], abs=5e-6)
    assert renewals.sum() == pytest.approx(100)
    assert CLASS_I.residual_life(30) == pytest.approx(13.8252, abs=5e-5)
    np.testing.assert_allclose(CLASS_I.renewals(30, 150, counts=100), renewals)


@pytest.mark.parametrize("shape", [0.6, 1, 3.2])
def test_against_scipy(shape):
    law, peer, ages = hc.Weibull(shape, 42), stats.weibull_min(shape, scale=42), np.array([0.01, 5, 42, 130])
    np.testing.assert_allclose(law.survival(ages), peer.sf(ages))
    np.testing.assert_allclose(law.density(ages), peer.pdf(ages))
    np.testing.assert_allclose(law.hazard(ages), peer.pdf(ages) / peer.sf(ages))
    np.testing.assert_allclose(law.quantile([1e-9, 0.5]), peer.ppf([1e-9, 0.5]))
    assert law.density(law.mode()) >= law.density(np.linspace(0, 100, 1001)).max()
    ages, counts = np.append(0, ages), np.arange(1, 6)
    left = peer.sf(ages + np.arange(31)[:, None]) / peer.sf(ages) @ counts
    np.testing.assert_allclose(law.renewals(ages, 30, counts=counts), -np.diff(left), rtol=1e-10)


@pytest.mark.parametrize("shape", [0.2, 1, 3.2, 200])
@pytest.mark.parametrize("age", [0, 0.5, 40, 290, 300, 1e4, 1e15])
def test_residual_life_far_into_the_tail(shape, age):
    with mpmath.workdps(40):
        hazard, power = (mpmath.mpf(age) / 42) ** shape, 1 / mpmath.mpf(shape)
        scaled = (
            mpmath.gammainc(power, hazard) * mpmath.exp(hazard)
            if hazard < 1e6
            else mpmath.hyperu(1 - power, 1 - power, hazard)
        )
        assert hc.Weibull(shape, 42).residual_life(age) == pytest.approx(float(42 * power * scaled), 1e-10, 1e-290)


def test_assets_far_beyond_their_life_are_renewed_at_once():
    np.testing.assert_allclose(CLASS_I.renewals([1e3, 1e200], 2), [2, 0], atol=1e-12)
    assert not CLASS_I.renewals([], 3).any()


@pytest.mark.parametrize("shape, scale", [(3.2, 12), (0.7, 6), (8, 1.5)])
def test_repeated_renewals_match_single_assets(shape, scale):
    rng, assets, years, age = np.random.default_rng(1), 200_000, 25, 0.3 * scale
    due = scale * ((age / scale) ** shape + rng.exponential(size=assets)) ** (1 / shape) - age
    counted = np.zeros(years)
    while len(due := due[due < years]):
        counted += np.bincount(due.astype(int), minlength=years)
        due = due + scale * rng.weibull(shape, len(due))
    expected = hc.Weibull(shape, scale).renewals(age, years, counts=assets, repeat=True)
    assert np.abs((counted - expected) / np.sqrt(expected)).max() < 4.5


def test_repeated_renewals_have_the_known_limits():
    np.testing.assert_allclose(hc.Weibull(1, 5).renewals([0, 17], 20, repeat=True), 2 / 5, rtol=1e-3)
    renewals, mean = CLASS_I.renewals(0, 600, repeat=True), CLASS_I.mean()
    assert renewals[-1] == pytest.approx(1 / mean, rel=1e-6)
    assert renewals.sum() == pytest.approx(600 / mean + ((CLASS_I.std() / mean) ** 2 - 1) / 2, abs=1e-4)


def test_replaced_share_of_a_construction_history():
    table = CLASS_I.replaced_share({1970: 300, 1950: 100}, until=2000).set_index("year")
    gone = stats.weibull_min(3.2, scale=42).cdf
    assert table.loc[1960, "share"] == pytest.approx(gone(10))
    assert table.loc[2000].tolist() == pytest.approx([400, (n := 100 * gone(50) + 300 * gone(30)), n / 400])
    assert CLASS_I.replaced_share(pd.Series([1950, 1970, 1970]).value_counts())["built"].iloc[-1] == 3


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: hc.Weibull(0, 1), "shape must be positive"),
        (lambda: hc.Weibull(2, np.nan), "scale must be finite"),
        (lambda: CLASS_I.residual_life(-1), "not negative"),
        (lambda: CLASS_I.quantile(1), "between 0 and 1"),
        (lambda: CLASS_I.renewals([30], 0), "how many years"),
        (lambda: CLASS_I.renewals([30], 2.5), "whole"),
        (lambda: CLASS_I.renewals([30, 40], 5, counts=[1]), "one for each"),
        (lambda: hc.Weibull(2, 0.01).renewals(0, 5, repeat=True), "scale of at least"),
        (lambda: CLASS_I.replaced_share(pd.Series([1950, 1970])), "value_counts"),
        (lambda: CLASS_I.replaced_share({1950: 1}, until=50), "until must be a year"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(hc.DataError, match=message):
        call()
