"""Effects that all stages share, and offsets."""

import numpy as np
import pandas as pd
import pytest
from tables import rating_table, ratings

import hazardcore as hc

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")


@pytest.fixture(scope="module")
def data():
    table = rating_table(3000, [-1, -1.4, -1.8], 0.3)
    return ratings(table.assign(x=table.x + 5, route=np.arange(3000) // 30, kind=list("abc") * 1000), [1, 2, 3, 4])


def test_new_york_agrees_with_msm(new_york):
    """By msm 1.7, with constraint=list(x1=rep(1, 6)), and then with fixedpars at 0.3."""
    data = hc.Ratings.from_pairs(new_york, before="before", after="after", interval="years", states=range(1, 8))
    shared, fixed = (hc.MarkovHazard(shared=text).fit(data) for text in ("x1", "offset(0.3 * x1)"))
    estimates = [-1.23127, -1.56267, -1.93833, -2.32947, -2.46441, -1.73657, 0.55403]
    np.testing.assert_allclose(shared.coef.estimate, estimates, atol=2e-5)
    np.testing.assert_allclose(
        shared.coef.se, [0.03689, 0.02715, 0.02137, 0.02748, 0.04807, 0.0824, 0.05218], atol=2e-5
    )
    np.testing.assert_allclose(
        fixed.coef.estimate, [-1.15152, -1.50545, -1.87965, -2.26322, -2.39788, -1.68815], atol=2e-5
    )
    assert [shared.loglik, fixed.loglik] == pytest.approx([-20120.762681, -20132.507828], abs=1e-5)


@pytest.mark.parametrize("group", [None, "route"])
def test_a_shared_effect_is_the_same_in_every_stage(data, group):
    last = [-1.0] * bool(group)
    shared, each = hc.MarkovHazard("1", group, shared="x").bind(data), hc.MarkovHazard("x", group).bind(data)
    value, gradient = shared.value_and_gradient([-2, -3, -3.5, 0.25, *last])
    expected, slopes = each.value_and_gradient([-2, 0.25, -3, 0.25, -3.5, 0.25, *last])
    assert value == pytest.approx(expected, rel=1e-9)
    np.testing.assert_allclose(gradient, [*slopes[:6:2], slopes[1:6:2].sum(), *slopes[6:]], rtol=1e-6)


def test_a_shared_effect_beside_those_of_the_stages(data):
    both, each = hc.MarkovHazard(["1", "x", "x"], shared="x").fit(data), hc.MarkovHazard("x").fit(data)
    assert both.loglik == pytest.approx(each.loglik, abs=1e-7)
    np.testing.assert_allclose(both.coef.loc["shared", "x"], each.coef.loc[1, "x"], rtol=1e-4)
    np.testing.assert_allclose(both.at(x=4).rates, each.at(x=4).rates, rtol=1e-5)


def test_a_shared_category_has_a_reference(data):
    fit = hc.MarkovHazard(shared="kind").sample(data, draws=100, chains=2, warmup=50, sampler="gibbs", seed=0)
    assert fit.coef.loc["shared"].index.tolist() == ["kind[T.b]", "kind[T.c]"]
    ratios = fit.at(kind="c").rates / fit.at(kind="a").rates
    np.testing.assert_allclose(ratios, np.exp(fit.coef.estimate["shared", "kind[T.c]"]))


def test_an_offset_at_the_estimate_changes_nothing_else(data, tmp_path):
    free = hc.MarkovHazard("x").fit(data)
    (a, b), (_, d) = (free.coef.estimate[stage].tolist() for stage in (1, 2))
    fixed = hc.MarkovHazard([f"0 + offset({a}) + offset({b} * x)", f"offset({d} * x)", "x"]).fit(data)
    assert fixed.coef.index.tolist() == [(2, "Intercept"), (3, "Intercept"), (3, "x")]
    assert fixed.loglik == pytest.approx(free.loglik, abs=1e-7)
    fixed.save(tmp_path / "fit")
    np.testing.assert_allclose(hc.load(tmp_path / "fit").at(x=6).rates, free.at(x=6).rates, rtol=1e-5)


def test_an_offset_scales_a_weibull_life():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=300), "life": 40 * rng.weibull(3, 300), "event": 1})
    plain = hc.WeibullLife().fit(hc.Lifetimes.from_ages(table, age="life", event="event"))
    stretched = hc.Lifetimes.from_ages(table.assign(life=table.life * np.exp(0.4 * table.x)), age="life", event="event")
    fit = hc.WeibullLife("offset(0.4 * x)").fit(stretched)
    np.testing.assert_allclose(fit.coef, plain.coef, rtol=1e-5)
    assert fit.at(x=1).scale == pytest.approx(plain.at().scale * np.exp(0.4))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hc.MarkovHazard("x", shared="x + kind"), "shared term 'x' is collinear"),
        (lambda: hc.MarkovHazard("offset(x):kind"), "must be a term of its own"),
        (lambda: hc.MarkovHazard("1 - offset(x)"), "must be a term of its own"),
        (lambda: hc.MarkovHazard("I(2 * offset(x))"), "must be a term of its own"),
        (lambda: hc.MarkovHazard("offset(kind)"), "one column of numbers"),
        (lambda: hc.MarkovHazard("0 + offset(x)"), "nothing is left to estimate"),
        (lambda: hc.MarkovHazard(shared=["x"]), "must be text"),
        (lambda: hc.EarlyDeterioration(delay="offset(x)"), "takes no offset"),
    ],
)
def test_what_has_no_meaning_is_refused(data, make, message):
    with pytest.raises(hc.DataError, match=message):
        make().fit(data)
