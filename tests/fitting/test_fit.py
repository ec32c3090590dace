import naive
import numpy as np
import pandas as pd
import pytest
from tables import count_table, counts, rating_table, ratings, survey_table

import hazardcore as hc

LOG_RATES = np.array([-1.0, -1.5, -2.0])


def errors_in_se(fit, truth):
    return np.abs((fit.coef.estimate - np.ravel(truth)) / fit.coef.se)


@pytest.mark.parametrize("states", [2, 6, 12])
def test_ratings_recover_the_truth(states):
    log_rates, slopes = np.linspace(-0.8, -2, states - 1), np.linspace(0.4, -0.3, states - 1)
    fit = hc.MarkovHazard("x").fit(ratings(rating_table(30_000, log_rates, slopes)))
    assert fit.converged and errors_in_se(fit, np.column_stack([log_rates, slopes])).max() < 3.5
    np.testing.assert_allclose(fit.at(x=0.5).rates, np.exp(log_rates + 0.5 * slopes), rtol=0.12)


@pytest.mark.parametrize("log_rates", [[-4.93, -0.89, -1.84], [-2.59, -0.68, -4.33]])
def test_exact_and_multinomial_recover_the_truth_and_truncated_does_not(log_rates):
    data = counts(survey_table(30_000, log_rates))
    for likelihood in ("exact", "multinomial"):
        assert errors_in_se(hc.AggregatedHazard(likelihood=likelihood).fit(data), log_rates).max() < 3.5
    assert (hc.AggregatedHazard(likelihood="truncated").fit(data).at().rates < 0.98 * np.exp(log_rates)).all()


def test_the_papers_rank_table():
    expected = {
        "porous": [-3.30684, -0.86212, -0.64827, -0.21891, 0.07008],
        "dense": [-1.89046, -0.38719, -0.16389, 0.12340, 0.30798],
    }
    for surface, log_rates in expected.items():
        fit = hc.MarkovHazard().fit(ratings(hc.datasets.pavement_ranks(surface).assign(years=3), weight="count"))
        np.testing.assert_allclose(fit.coef.estimate, log_rates, atol=1e-5)


@pytest.mark.parametrize(("unit", "weight"), [(1, 1), (1e-6, 1e-7), (3.15e7, 1e9)])
def test_units_of_time_covariates_and_weights_do_not_matter(unit, weight):
    table = rating_table(3000, LOG_RATES, 0.3)
    base = hc.MarkovHazard("x + I(x**2)").fit(ratings(table))
    raw = table.assign(years=table.years * unit, built=1985 + 12 * table.x, traffic=4e4 + 9e3 * table.x, w=weight)
    fit = hc.MarkovHazard(["built + I(built**2)", "traffic + I(traffic**2)", "built + I(traffic**2)"]).fit(
        ratings(raw, weight="w")
    )
    assert fit.converged and not fit.not_estimable
    assert fit.loglik == pytest.approx(weight * base.loglik, rel=1e-10)
    np.testing.assert_allclose(fit.at(built=1997, traffic=4.9e4).rates * unit, base.at(x=1).rates, rtol=1e-5)


def test_a_large_fit_with_a_rare_category_is_at_the_maximum():
    table = rating_table(400_000, LOG_RATES, 0.3).assign(rare=np.arange(400_000) % 4000 == 0)
    model, data = hc.MarkovHazard("x + rare"), ratings(table)
    fit = model.fit(data)
    value, gradient = model.bind(data).value_and_gradient(fit.coef.estimate)
    assert value == pytest.approx(fit.loglik, rel=1e-13) and np.abs(gradient * fit.coef.se).max() < 1e-5


def test_the_three_kinds_of_standard_error():
    table = rating_table(600, LOG_RATES, 0.3).assign(asset=np.arange(600) // 6, w=np.arange(600) % 3 + 1)
    model, data = hc.MarkovHazard("x"), ratings(table, id="asset", weight="w")
    fits, loglik = {kind: model.fit(data, errors=kind) for kind in ("model", "robust", "cluster")}, model.bind(data)
    point = fits["model"].coef.estimate
    bread = np.linalg.inv(-naive.differences(lambda c: loglik.value_and_gradient(c)[1], point))
    scores = naive.differences(loglik.pointwise, point).T
    weighted = scores * table.w.to_numpy()[:, None]
    sums = weighted.reshape(100, 6, 6).sum(axis=1)
    expected = {
        "model": bread,
        "robust": bread @ scores.T @ weighted @ bread,
        "cluster": bread @ sums.T @ sums @ bread * 100 / 99,
    }
    for kind, fit in fits.items():
        np.testing.assert_allclose(fit.covariance, expected[kind], rtol=1e-4, atol=1e-8)
    with pytest.raises(hc.DataError, match="id="):
        model.fit(ratings(table), errors="cluster")


def test_the_quasi_likelihood_is_robust_by_default():
    table, model = survey_table(800, [-3, -1, -2]), hc.AggregatedHazard(likelihood="multinomial")
    finer = table.assign(**{name: 1000 * table[name] for name in table.columns[:8]})  # No more information.
    fit = model.fit(counts(table))
    np.testing.assert_allclose(model.fit(counts(finer)).coef, fit.coef, rtol=1e-5)
    assert "robust" in fit.summary() and "multinomial" in fit.summary()


def pair_table(*rows):
    return pd.DataFrame(rows, columns=["before", "after", "years", "n"])


@pytest.mark.parametrize(
    ("rows", "lost"),
    [
        ([(1, 1, 2, 50), (1, 2, 2, 30), (2, 2, 1, 9)], {2: "never left", 3: "never reached"}),
        ([(1, 1, 2, 50), (1, 3, 2, 30), (2, 3, 1, 9), (3, 3, 1, 40), (3, 4, 1, 5)], {2: "always left at once"}),
        (
            [(1, 2, 2, 50), (1, 3, 2, 60), (1, 4, 2, 10), (2, 2, 1, 30), (2, 3, 1, 9), (3, 3, 1, 4), (3, 4, 1, 5)],
            {1: "always left at once"},
        ),
        ([(2, 2, 2, 50), (2, 3, 2, 30), (3, 3, 1, 9), (3, 4, 1, 5)], {1: "never reached"}),
        ([(4, 4, 2, 50)], {1: "never reached", 2: "never reached", 3: "never reached"}),
    ],
)
@pytest.mark.parametrize("weight", [1, 1e6])
def test_stages_that_cannot_be_estimated_are_named(rows, lost, weight):
    table = pair_table(*rows).assign(n=lambda t: t.n * weight)
    as_cells = count_table(np.eye(4)[table.before - 1], np.eye(4)[table.after - 1], table.years, n=table.n)
    for model, data in (
        (hc.MarkovHazard(), ratings(table, [1, 2, 3, 4], weight="n")),
        (hc.AggregatedHazard(), counts(as_cells, weight="n")),
    ):
        with pytest.warns(hc.HazardcoreWarning, match=f"stage {min(lost)}"):
            fit = model.fit(data)
        assert fit.converged and list(fit.not_estimable) == list(lost)
        assert all(cause in fit.not_estimable[stage] for stage, cause in lost.items())
        assert fit.coef.isna().all(axis=1).tolist() == [stage in lost for stage in (1, 2, 3)]
        assert "not estimable" in fit.summary()


def test_the_other_stages_are_still_estimated():
    with pytest.warns(hc.HazardcoreWarning):
        fit = hc.MarkovHazard().fit(ratings(pair_table((1, 1, 2, 50), (1, 2, 2, 30)), [1, 2, 3], weight="n"))
        process = fit.at()
    assert process.rates[0] == pytest.approx(-np.log(50 / 80) / 2) and np.isnan(process.expected_life())


def test_a_state_that_is_only_jumped_over_is_estimable():
    # No pair starts or ends in state 2, but state 3 is reached over long intervals only, which takes a delay.
    rows = pair_table((1, 1, 1, 20), (1, 3, 6, 60), (3, 3, 1, 50), (3, 4, 1, 50))
    model, data = hc.MarkovHazard(), ratings(rows, weight="n")
    fit = model.fit(data)
    assert fit.converged and not fit.not_estimable
    assert fit.loglik > model.bind(data)(fit.coef.estimate + [0, 20, 0]) + 1
    table = rating_table(5000, LOG_RATES)
    assert errors_in_se(model.fit(ratings(table[table.before != 2])), LOG_RATES).max() < 3.5


def test_a_category_that_never_changes_spoils_only_itself():
    table = rating_table(600, [-1.0]).assign(kind=["a", "b", "c"] * 200)
    table.loc[table.kind == "b", "after"] = 1
    with pytest.warns(hc.HazardcoreWarning, match=r"kind\[T.b\]"):
        fit = hc.MarkovHazard("kind").fit(ratings(table))
    alone = hc.MarkovHazard().fit(ratings(table[table.kind == "c"]))
    assert fit.at(kind="c").rates == pytest.approx(alone.at().rates, rel=1e-6)
    with pytest.warns(hc.HazardcoreWarning, match="NaN"):
        assert np.isnan(fit.at(kind="b").rates).all()


def test_a_fit_that_did_not_converge_says_so():
    with pytest.warns(hc.HazardcoreWarning, match="did not converge"):
        fit = hc.MarkovHazard("x").fit(ratings(rating_table(500, LOG_RATES, 1.0)), max_iterations=1)
    assert not fit.converged and "NOT CONVERGED" in fit.summary()


@pytest.fixture(scope="module")
def mixed_table():
    return rating_table(900, LOG_RATES, 0.3).assign(kind=["steel", "wood", "stone"] * 300, lanes=[1, 2] * 450)


def test_a_missing_covariate_is_reported_like_any_missing_value(mixed_table):
    holed = mixed_table.assign(
        x=mixed_table.x.mask(mixed_table.index == 4), kind=mixed_table.kind.mask(mixed_table.index == 9)
    )
    model = hc.MarkovHazard("center(x) + kind")
    with pytest.warns(hc.HazardcoreWarning, match="2 missing value.*fit.excluded"):
        fit = model.fit(ratings(holed))
    assert fit.excluded.index.tolist() == [4, 9] and "2 missing value" in fit.summary()
    pd.testing.assert_frame_equal(fit.coef, model.fit(ratings(holed.dropna())).coef)


def test_dates_can_be_categories(mixed_table):
    surveyed = pd.to_datetime(mixed_table.lanes.map({1: "2010-04-01", 2: "2015-04-01"}))
    fit = hc.MarkovHazard("C(surveyed)").fit(ratings(mixed_table.assign(surveyed=surveyed)))
    expected = hc.MarkovHazard("lanes").fit(ratings(mixed_table)).at(lanes=2).rates
    assert fit.at(surveyed=pd.Timestamp("2015-04-01")).rates == pytest.approx(expected)


def test_transforms_and_categories_are_remembered(mixed_table):
    plain = hc.MarkovHazard("x + kind + lanes").fit(ratings(mixed_table))
    fancy = hc.MarkovHazard("scale(x) + C(kind, contr.treatment('wood')) + C(lanes)").fit(ratings(mixed_table))
    at = {"x": 1.5, "kind": "stone", "lanes": 2}
    np.testing.assert_allclose(fancy.at(**at).rates, plain.at(**at).rates, rtol=1e-6)
    np.testing.assert_array_equal(plain.at(X=1.5, Kind="stone", lanes=2).rates, plain.at(**at).rates)
    assert "C(lanes)[T.2]" in fancy.coef.loc[1].index


@pytest.mark.parametrize(
    ("formula", "at", "message"),
    [
        ("kind", {"kind": "glass"}, "'glass'"),
        ("C(lanes)", {"lanes": 3}, "category 3"),
        ("C(lanes * 2)", {"lanes": 3}, "category 6"),
        ("x + kind", {"x": 1}, "'kind'"),
        ("x", {"x": np.nan}, "'x' is missing"),
        ("x", {"x": "high"}, "'high'"),
        ("x", {"x": [1, 2]}, "one value"),
        ("np.log(lanes)", {"lanes": 0}, "not finite"),
    ],
)
def test_at_refuses_what_the_fit_has_not_seen(mixed_table, formula, at, message):
    fit = hc.MarkovHazard(formula).fit(ratings(mixed_table))
    with pytest.raises(hc.DataError, match=message):
        fit.at(**at)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x + I(2 * x + 1)", "collinear with 'x'"),
        ("kind + I(kind == 'wood')", "collinear"),
        ("I(0 * x + 0.1)", "collinear"),
        ("traffic", "no column 'traffic'"),
        (["x", "x"], "3 stages"),
        ("after ~ x", "covariates only"),
        ("x +* 2", "Cannot read"),
        ("nothing(x)", "Cannot evaluate"),
        ("C(x)", "limit is 500"),
    ],
)
def test_bad_formulas_are_refused(mixed_table, formula, message):
    with pytest.raises(hc.DataError, match=message):
        hc.MarkovHazard(formula).fit(ratings(mixed_table))


def test_bad_arguments_are_refused(mixed_table):
    model, data = hc.MarkovHazard(), ratings(mixed_table)
    for call, message in [
        (lambda: model.fit(mixed_table), "needs hc.Ratings"),
        (lambda: hc.AggregatedHazard(likelihood="best"), "likelihood"),
        (lambda: model.fit(data, errors="hc3"), "errors"),
        (lambda: model.fit(data, threads=0), "threads"),
        (lambda: model.fit(data, level=95), "level"),
        (lambda: model.sample(data, draws=0), "draws"),
        (lambda: model.sample(data, sampler="nuts"), "sampler"),
        (lambda: model.sample(data, prior=hc.Normal([0, 0], 1)), "3 coefficients"),
        (lambda: model.sample(data, prior="flat"), "prior"),
        (lambda: hc.Normal(0, -1), "positive"),
        (lambda: model.fit(data).expected_life(seed=-1), "seed"),
    ]:
        with pytest.raises(hc.DataError, match=message):
            call()
