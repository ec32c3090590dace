"""Categories fitted by strata, against the same columns given as plain numbers."""

import naive
import numpy as np
import pandas as pd
import pytest
from tables import counts, rating_table, ratings, survey_table

import hazardcore as hc
from hazardcore.inference.stratified import StratifiedLikelihood

LEVELS = [f"p{k:02}" for k in range(12)]
DUMMIES = " + ".join(LEVELS[1:])


def with_places(table, seed=0):
    rng = np.random.default_rng(seed)
    asset = np.arange(len(table)) // 3
    place = rng.choice(LEVELS, len(table)).take(asset)
    table = table.assign(place=place, asset=asset, wanderer=asset % 400, n=rng.integers(1, 4, len(table)))
    table = table.assign(age=rng.uniform(1, 30, len(table)), z=rng.normal(size=len(table)), kind=asset % 2)
    return table.join(pd.get_dummies(table.place, dtype=float))


@pytest.fixture(scope="module")
def table():
    return with_places(rating_table(4000, [-1.5, -1.8, -2], 0.3))


def assert_same(by_strata, plain, data, **options):
    likelihood = by_strata.bind(data)._likelihood
    assert isinstance(getattr(likelihood, "_inner", likelihood), StratifiedLikelihood)
    found, expected = by_strata.fit(data, **options), plain.fit(data, **options)
    assert found.loglik == pytest.approx(expected.loglik, abs=1e-7)
    coef = found.coef.rename(lambda term: term.replace("place[T.", "").replace("]", ""), level="term")
    pd.testing.assert_frame_equal(coef.loc[expected.coef.index], expected.coef, rtol=2e-4, atol=1e-6)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("x + {}", {}),
        ("{}", {}),
        (["{}", "x", "{} + x + I(x**2)"], {}),
        ("x + offset(0.1 * z)", {"shared": "{}"}),
        ("{} + age", {"clocks": ["age"]}),
    ],
)
def test_formulas_match_plain_columns(table, formula, options):
    def model(terms):
        texts = formula.format(terms) if isinstance(formula, str) else [text.format(terms) for text in formula]
        return hc.MarkovHazard(texts, **{k: v.format(terms) if k == "shared" else v for k, v in options.items()})

    assert_same(model("place"), model(DUMMIES), ratings(table, weight="n"))


@pytest.mark.parametrize(("errors", "id"), [("robust", None), ("cluster", "asset"), ("cluster", "wanderer")])
def test_robust_errors_match(table, errors, id):
    models = (hc.MarkovHazard(f"x + {terms}") for terms in ("place", DUMMIES))
    assert_same(*models, ratings(table, id=id), errors=errors)


@pytest.mark.parametrize("likelihood", ["exact", "multinomial"])
def test_counts_that_merge_match(likelihood):
    data = counts(with_places(survey_table(2000, [-2, -1.5, -2], 0.3, cells=6)))
    assert_same(*(hc.AggregatedHazard(f"x + {terms}", likelihood) for terms in ("place", DUMMIES)), data)


@pytest.mark.parametrize("formula", ["0 + place + x", "C(place, contr.sum) + place:x", "place * C(kind) + C(asset9)"])
def test_any_coding_gives_the_likelihood_of_its_forecasts(table, formula):
    table = table.assign(asset9=table.asset % 9)
    fit = hc.MarkovHazard(formula).fit(ratings(table))
    loglik, point = fit.model.bind(ratings(table)), fit.coef.estimate.to_numpy()
    for row, value in zip(table[:2000:250].itertuples(), loglik.pointwise(point)[:2000:250], strict=True):
        process = fit.at(**{name: getattr(row, name) for name in fit.record.predictors.variables})
        assert value == pytest.approx(np.log(process.transition_matrix(row.years)[row.before - 1, row.after - 1]))
    gradient = loglik.value_and_gradient(point + 0.05)[1]
    np.testing.assert_allclose(gradient, naive.differences(loglik, point + 0.05), atol=1e-5)


def test_a_level_that_never_changes_has_no_estimate(table):
    still = table.assign(after=table.after.where(table.place != "p05", table.before))
    with pytest.warns(hc.HazardcoreWarning, match="cannot estimate"):
        coef = hc.MarkovHazard("place").fit(ratings(still)).coef.estimate
    assert coef.index[coef.isna()].tolist() == [(stage, "place[T.p05]") for stage in (1, 2, 3)]


@pytest.mark.filterwarnings("ignore:The chains mixed poorly")
@pytest.mark.parametrize("sampler", ["independence", "gibbs"])
def test_posteriors_match(table, sampler):
    data, options = ratings(table[:2000]), {"sampler": sampler, "draws": 20, "warmup": 10, "chains": 1, "seed": 1}
    found, expected = (hc.MarkovHazard([terms, "1", "1"]).sample(data, **options) for terms in ("place", DUMMIES))
    np.testing.assert_allclose(found.draws, expected.draws, atol=1e-4)
    assert found.waic == pytest.approx(naive.direct_deviances(found, expected.model.bind(data))[0].sum())


def test_hundreds_of_levels_have_their_closed_form():
    rng = np.random.default_rng(0)
    place = np.arange(30_000) % 320
    table = pd.DataFrame({"before": 1, "after": 1 + (rng.random(30_000) < 0.3), "years": 2.0, "place": place})
    coef = hc.MarkovHazard("0 + C(place)").fit(ratings(table)).coef
    np.testing.assert_allclose(coef.estimate, np.log(-np.log(2 - table.groupby("place").after.mean()) / 2), atol=1e-7)
    table = table.assign(after=table.after + (table.index % 7 == 0), route=table.index)
    with pytest.raises(hc.DataError, match="641 coefficients; the limit is 600"):
        hc.MarkovHazard("C(place)", heterogeneity="route").fit(ratings(table))
