import pickle

import numpy as np
import pandas as pd
import pytest
from hidden_twins import LIFE, RATES, chance, histories, simulate, to_best
from studies import first_is_quick

import hazardcore as hc
from hazardcore.models.hidden.smoothing import Smoother

HIDDEN, PLAIN = hc.HiddenMarkovHazard(), hc.HiddenMarkovHazard(misrating=None, repairs=None)
REPAIRS, THREE = to_best([0, 0.02, 0.1, 0.3]), {"rates": [0.2, 0.15], "off": 0.1, "repairs": to_best([0.04, 0.2])}


def with_traffic(assets, seed=0, **options):
    traffic = np.random.default_rng(seed + 99).normal(size=assets)
    table = simulate(assets, pace=np.exp(0.4 * traffic), seed=seed, **options)
    return table.assign(traffic=traffic[table.id], noise=np.sin(table.id))


@pytest.fixture(scope="module")
def table():
    return with_traffic(1200, visits=6, jitter=0.5, **THREE)


@pytest.fixture(scope="module")
def fit(table):
    return hc.HiddenMarkovHazard("traffic", repairs="best").fit(histories(table, 3))


def test_it_gives_the_answer_of_msm(real_data):
    table = pd.read_csv(real_data / "simulated-histories.csv").rename(columns={"grade": "rating"})
    model, data = hc.HiddenMarkovHazard(repairs="best"), histories(table, 4)
    fit = model.fit(data)
    assert fit.converged and fit.loglik == pytest.approx(-11565.6086, abs=1e-4)
    for found, wanted in [
        (fit.at().rates, [0.15057, 0.09464, 0.08586]),
        (fit.coef.se[:3], [0.04115, 0.04893, 0.07091]),
        (fit.repair_rates[1], [0, 0.00899, 0.04941, 0.21597]),
        (np.diag(fit.misrating, 1), [0.06685, 0.06462, 0.05624]),
        (np.diag(fit.misrating, -1), [0.05615, 0.05659, 0.05272]),
        (fit.first_state, [0.39371, 0.29468, 0.21663, 0.09498]),
    ]:
        np.testing.assert_allclose(found, wanted, atol=3e-5)
    states = Smoother(data, fit.record.predictors, model.assumptions).true_states(fit.record.estimate.point)
    np.testing.assert_allclose(states.smoothed[3], [0, 0.0911, 0.8961, 0.0128], atol=1e-4)


def test_ontario_is_shown_its_spread_of_lives(real_data):
    wide = pd.read_csv(real_data / "ontario-bridges.csv", header=1, encoding="latin-1").reset_index(names="id")
    table = wide.melt("id", [str(year) for year in range(2000, 2008)], "year", "index").query("index > 0")
    table["rating"] = 1 + (table[["index"]].to_numpy() < [85, 75, 70, 60]).sum(axis=1)
    with pytest.warns(hc.HazardcoreWarning, match="42 years here, but 7[12].*hardly separate"):
        HIDDEN.fit(histories(table.astype({"year": int})))


@pytest.mark.parametrize(("off", "repairs", "gap"), [(0, None, 2), (0.05, None, 2), (0.1, None, 2), (0, REPAIRS, 5)])
def test_the_life_is_right_and_no_alarm_is_raised(off, repairs, gap):
    fit = HIDDEN.fit(histories(simulate(50_000, off=off, repairs=repairs, gap=gap)))
    assert fit.converged and not fit.warnings and not fit.not_estimable
    assert fit.at().expected_life() == pytest.approx(LIFE, rel=0.03)


@pytest.mark.study
def test_intervals_cover():
    fits = [HIDDEN.fit(histories(simulate(1500, **THREE, seed=seed), 3)).coef[:2] for seed in range(100)]
    covered = np.mean([(coef.lower < np.log(THREE["rates"])) & (np.log(THREE["rates"]) < coef.upper) for coef in fits])
    assert 0.91 <= covered <= 0.99


@pytest.mark.parametrize("errors", ["model", "cluster"])
def test_with_everything_off_it_is_markov_hazard(errors):
    table = with_traffic(800, jitter=0.5)
    table["season"] = np.where(table.index % 8 == 7, "last", np.where(table.index % 3, "wet", "dry"))
    table.loc[7::16, "traffic"] = np.nan  # No interval starts at a last inspection.
    data, formula = histories(table), "center(traffic) + season"
    plain = hc.MarkovHazard(formula).fit(data, errors=errors)
    hidden = hc.HiddenMarkovHazard(formula, None, None).fit(data, errors=errors)
    np.testing.assert_allclose(
        hidden.coef[: len(plain.coef)], plain.coef, rtol=2e-3 if errors == "cluster" else 0, atol=1e-5
    )
    firsts = table.groupby("id").rating.first().value_counts()
    assert hidden.loglik == pytest.approx(plain.loglik + (firsts * np.log(firsts / 800)).sum(), abs=1e-6)


def test_with_construction_dates_no_first_state_is_estimated(tmp_path):
    table = simulate(600, new=True, gap=5)
    repaired = pd.DataFrame({"id": [*range(100)], "year": 2017.0})
    table.loc[(table.id < 100) & (table.year > 2017), "rating"] = 1
    data = histories(table, built="built", repaired=repaired)
    plain, hidden = hc.MarkovHazard().fit(data), PLAIN.fit(data)
    np.testing.assert_allclose(hidden.coef, plain.coef, atol=1e-5)
    assert hidden.loglik == pytest.approx(plain.loglik, abs=1e-6) and hidden.first_state[1] == 1
    hidden.save(tmp_path / "fit.hcfit")
    assert hc.load(tmp_path / "fit.hcfit").coef.equals(hidden.coef)


def test_an_impossible_rating_begins_a_new_history():
    data = histories(simulate(500, off=0.1, repairs=REPAIRS))
    with pytest.warns(hc.HazardcoreWarning):
        plain = hc.MarkovHazard().fit(data)
    with pytest.warns(hc.HazardcoreWarning, match=rf"^{len(plain.excluded)} rating\(s\) cannot follow .* in rows"):
        np.testing.assert_allclose(PLAIN.fit(data).coef[:4], plain.coef, atol=1e-5)
    with pytest.warns(hc.HazardcoreWarning, match="cannot follow"):
        cut = hc.HiddenMarkovHazard(repairs=None).fit(data)
    assert cut.converged and cut.loglik > -6000
    with pytest.raises(hc.DataError, match="not comparable"):
        hc.compare(cut, HIDDEN.fit(data))


def test_clean_data_give_zeros_and_the_plain_rates():
    data = histories(simulate(2000))
    fit = HIDDEN.fit(data)
    assert fit.converged and not fit.warnings
    assert np.array_equal(fit.misrating, np.eye(5)) and not fit.repair_rates.to_numpy().any()
    np.testing.assert_allclose(fit.coef[:4], hc.MarkovHazard().fit(data).coef, atol=1e-5)
    assert np.isfinite(fit.expected_life().to_numpy(float)).all() and "not estimable" not in fit.summary()
    assert HIDDEN.bind(data)(fit.coef.estimate) == pytest.approx(fit.loglik, abs=1e-6)
    assert 0 < np.exp(fit.coef.upper["repair 2 to 1"].item()) < 0.002


@pytest.mark.parametrize("absent", [1, 5])
def test_a_state_in_which_no_history_begins_has_a_chance_of_zero(absent):
    table = simulate(1500, repairs=REPAIRS)
    fit = HIDDEN.fit(histories(table[table.groupby("id").rating.transform("first") != absent]))
    assert fit.converged and not fit.warnings and fit.first_state[absent] == 0
    np.testing.assert_allclose(fit.at().rates, RATES, rtol=0.3)


def test_a_state_that_is_never_reached_is_not_estimable():
    with pytest.warns(hc.HazardcoreWarning, match="stage 3: state 3 is never left"):
        fit = HIDDEN.fit(histories(simulate(1000, **THREE), 4))
    assert fit.converged and list(fit.not_estimable) == [3]


def test_a_category_that_never_wears_is_not_estimable_and_raises_no_other_alarm(table):
    still = table.assign(rating=table.rating.where(table.id >= 60, 1), still=1 * (table.id < 60))
    with pytest.warns(hc.HazardcoreWarning, match="cannot estimate stage 1"):
        fit = hc.HiddenMarkovHazard(["still", "1"]).fit(histories(still, 3))
    assert fit.converged and len(fit.warnings) == 1 and np.isfinite(fit.at(still=0).rates).all()


def test_a_rare_category_that_the_pilot_sees_no_wear_in_is_still_estimated():
    table = simulate(40_000, jitter=0.5, **THREE)
    is_still = table.groupby("id").rating.transform("max") == 1
    is_missed = table.id // 16 % 8 != 4  # The pilot takes every eighth bundle.
    table["rare"] = 1 * ((table.id < 600) & is_still | (table.id < 8) & is_missed)
    fit = hc.HiddenMarkovHazard(["rare", "1"], repairs="best").fit(histories(table, 3))
    assert fit.converged and not fit.not_estimable and -5 < fit.coef.estimate[1, "rare"] < 0


def test_a_climb_that_is_cut_short_says_so(table):
    with pytest.warns(hc.HazardcoreWarning) as caught:
        assert not HIDDEN.fit(histories(table, 3), max_iterations=0).converged
    assert "did not converge" in str(caught[0].message)


@pytest.mark.parametrize("assets", [1, 10, 40])
@pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")
def test_a_few_histories_still_reach_a_maximum(assets):
    for seed in range(4):
        fit = HIDDEN.fit(data := histories(simulate(assets, seed=seed, **THREE), 3))
        assert fit.converged and HIDDEN.bind(data)(fit.record.estimate.point) == pytest.approx(fit.loglik, abs=1e-4)


def test_two_inspections_cannot_separate_misratings_from_repairs():
    with pytest.warns(hc.HazardcoreWarning, match="too short|hardly separate"):
        HIDDEN.fit(histories(simulate(3000, visits=2, **THREE), 3))


def test_wrong_assumptions_are_pointed_out(table):
    with pytest.warns(hc.HazardcoreWarning, match="misrating='neighbours', repairs='any'.*clearly prefer"):
        fit = hc.HiddenMarkovHazard(misrating=None).fit(histories(table, 3))
    rival = HIDDEN.fit(histories(table, 3))
    assert fit.assumptions.loglik["neighbours", "any"] == pytest.approx(rival.loglik, abs=0.05)
    assert fit.assumptions.life["neighbours", "any"] == pytest.approx(rival.at().expected_life(), rel=0.01)


def test_a_known_matrix_is_used_as_given(table, fit, tmp_path):
    known = hc.HiddenMarkovHazard("traffic", fit.misrating, "best").fit(histories(table, 3))
    assert known.loglik == pytest.approx(fit.loglik, abs=1e-6) and len(known.coef) == len(fit.coef) - 4
    known.save(tmp_path / "fit.hcfit")
    np.testing.assert_allclose(hc.load(tmp_path / "fit.hcfit").misrating, fit.misrating, atol=1e-15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"repairs": "all"}, "repairs must be"),
        ({"misrating": "near"}, "misrating must be"),
        ({"misrating": np.full((3, 3), 0.5)}, "row 1"),
        ({"misrating": np.eye(4)}, "4 rows, but the data have 3"),
        ({"misrating": [[1, 0, 0], [0, 1, 0], [0, 1, 0]]}, "no chance to the rating in rows"),
        ({"heterogeneity": "true"}, "changes within an asset"),
        ({"heterogeneity": "built"}, "single group"),
    ],
)
def test_bad_arguments_are_named(table, options, message):
    with pytest.raises(hc.DataError, match=message):
        hc.HiddenMarkovHazard(**options).fit(histories(table, 3))


def test_single_inspections_are_refused(table):
    with pytest.raises(hc.DataError, match="inspected twice"):
        HIDDEN.fit(histories(table[::6], 3))


def test_an_inspection_without_a_covariate_is_reported(table):
    holed = table.assign(traffic=table.traffic.mask(table.index % 60 == 2))
    with pytest.warns(hc.HazardcoreWarning, match="Left out 120"):
        fit = hc.HiddenMarkovHazard("traffic").fit(histories(holed, 3))
    assert fit.loglik == pytest.approx(fit.model.fit(histories(holed.dropna(), 3)).loglik, abs=1e-6)


def test_the_true_states_match_sums_over_the_twin(table, fit):
    data, rows = histories(table, 3), table[:6]
    found = Smoother(data, fit.record.predictors, fit.model.assumptions).true_states(
        fit.record.estimate.point, np.full(1200, 1.5)
    )
    wear, misrating = 1.5 * fit.at(traffic=rows.traffic[0]).rates, fit.misrating.to_numpy()
    gaps, seen = np.diff(rows.year, prepend=rows.year[0]), misrating[:, rows.rating - 1].T

    def joint(third, count=6):
        steps = [("unknown" * (k == 0), gaps[k], wear, third if k == 2 else seen[k]) for k in range(count)]
        return chance(steps, fit.repair_rates.to_numpy(), np.eye(3), fit.first_state.to_numpy())

    np.testing.assert_allclose(
        found.smoothed[2], [joint(one * seen[2]) / joint(seen[2]) for one in np.eye(3)], atol=1e-9
    )
    np.testing.assert_allclose(
        found.filtered[2], [joint(one * seen[2], 3) / joint(seen[2], 3) for one in np.eye(3)], atol=1e-9
    )
    assert found.chance[2] == pytest.approx(joint(seen[2]) / joint(np.ones(3)))
    assert found.forward_chance[:6].prod() == pytest.approx(joint(seen[2]))


def test_bind_gives_the_gradient_and_a_term_for_each_asset(table, fit):
    loglik, coef = fit.model.bind(histories(table, 3)), fit.coef.estimate.to_numpy() + 0.1
    slopes = [(loglik(coef + step) - loglik(coef - step)) / 2e-5 for step in 1e-5 * np.eye(len(coef))]
    np.testing.assert_allclose(loglik.value_and_gradient(coef)[1], slopes, atol=1e-5)
    assert len(terms := loglik.pointwise(coef)) == 1200 and terms.sum() == pytest.approx(loglik(coef))


def test_robust_errors_agree_where_the_model_is_right_and_ignore_the_scale_of_sampling_weights(table, fit):
    robust = fit.model.fit(histories(table, 3), errors="robust").coef.se
    np.testing.assert_allclose(robust, fit.coef.se, rtol=0.2)
    weighted = fit.model.fit(histories(table.assign(w=40.0), 3, sampling_weight="w"), errors="robust")
    np.testing.assert_allclose(weighted.coef.se, robust, rtol=0.01)


def test_select_and_compare_find_the_covariate(table, fit):
    data, model = histories(table, 3), hc.HiddenMarkovHazard(repairs="best")
    chosen = hc.select(model, data, [["traffic"], ["traffic"]], criterion="aic").best
    assert chosen.loglik == pytest.approx(fit.loglik, abs=1e-6)
    ranking = hc.compare(without=model.fit(data), traffic=fit)
    assert ranking.index[0] == "traffic" and ranking.difference.iloc[1] > 3 * ranking.difference_se.iloc[1]


def test_a_saved_fit_is_the_same_and_its_details_are_checked(fit, tmp_path):
    fit.save(tmp_path / "fit.hcfit")
    for copy in (hc.load(tmp_path / "fit.hcfit"), pickle.loads(pickle.dumps(fit))):
        assert copy.model == fit.model and copy.assumptions.equals(fit.assumptions) and copy.coef.equals(fit.coef)
    object.__setattr__(copy.forecaster.details, "spread", np.zeros(2))
    with pytest.raises(hc.DataError, match="error_at_zero"):
        copy.save(tmp_path / "fit.hcfit")


@pytest.mark.parametrize("sampler", first_is_quick(["auto", "independence", "hmc", "gibbs"]))
@pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")
def test_every_sampler_agrees_with_the_maximum(table, fit, sampler):
    draws = 150 if sampler == "hmc" else 300
    posterior = fit.model.sample(histories(table, 3), sampler=sampler, draws=draws, warmup=150, chains=2, seed=0)
    assert (np.abs(posterior.coef.estimate - fit.coef.estimate) < 0.8 * fit.coef.se)[:4].all()
    assert posterior.waic == pytest.approx(fit.aic, abs=6) and len(posterior.record.posterior.waic.by_unit) == 1200


@pytest.mark.parametrize("options", [THREE, {"rates": THREE["rates"]}], ids=["noisy", "clean"])
@pytest.mark.filterwarnings("ignore:.*(R-hat|effective|diverg):hazardcore.HazardcoreWarning")
def test_an_earlier_fit_as_the_prior_is_like_pooling(options):
    table = simulate(4000, visits=5, **options)
    earlier, pooled = HIDDEN.fit(histories(table[table.id < 3000], 3)), HIDDEN.fit(histories(table, 3))
    updated = HIDDEN.sample(
        histories(table[table.id >= 3000], 3), prior=earlier, draws=300, warmup=200, chains=2, seed=0
    )
    assert not updated.not_estimable
    assert (np.abs(updated.coef.estimate - pooled.coef.estimate) < 0.7 * pooled.coef.se)[:2].all()
    np.testing.assert_allclose(updated.coef.se[:2], pooled.coef.se[:2], rtol=0.25)
    np.testing.assert_allclose(updated.misrating, pooled.misrating, atol=0.005 if "off" in options else 0.001)


def test_reversed_states_are_pointed_out():
    table = simulate(300, rates=[0.2, 0.15], off=0.03, visits=4)
    with pytest.warns(hc.HazardcoreWarning) as caught:
        HIDDEN.fit(histories(table.assign(rating=4 - table.rating), 3))
    assert any("states reversed" in str(warning.message) for warning in caught)


def test_a_known_matrix_in_another_order_than_the_states_is_refused(table, tmp_path):
    known = pd.DataFrame([[0.85, 0.15, 0], [0.05, 0.8, 0.15], [0, 0.05, 0.95]], list("123"), list("123"))
    with pytest.raises(hc.DataError, match="misrating lists the states as"):
        hc.HiddenMarkovHazard(misrating=known.iloc[::-1, ::-1]).fit(histories(table, 3))
    pickle.loads(pickle.dumps(hc.HiddenMarkovHazard(misrating=known))).fit(histories(table, 3)).save(tmp_path / "fit")
    np.testing.assert_allclose(hc.load(tmp_path / "fit").misrating, known)


@pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")
def test_a_middle_state_that_is_never_recorded_has_no_rate():
    table = simulate(400, visits=6, **THREE)
    fit = HIDDEN.fit(histories(table.assign(rating=table.rating + (table.rating > 1)), 4))
    assert np.isnan(fit.coef.estimate[2]).all()


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")
def test_wear_that_is_undone_at_once_has_no_rate(real_data):
    table = pd.read_csv(real_data / "ltpp-flexible.csv", parse_dates=["VISIT_DATE"])
    table = table.groupby(["STATE_CODE", "SHRP_ID", "VISIT_DATE"], as_index=False).MEAN_IRI.mean()
    table["id"], table["year"] = table.groupby(["STATE_CODE", "SHRP_ID"]).ngroup(), table.VISIT_DATE.dt.year
    table["year"] += (table.VISIT_DATE.dt.day_of_year - 1) / 365.25
    table["rating"] = np.array([1, 2, 4, 5, 6])[np.digitize(table.MEAN_IRI, [1, 1.5, 2, 2.7])]
    assert HIDDEN.fit(histories(table, 6)).coef.estimate[:5].isna().tolist() == [False, False, True, False, False]
