"""Fitting and sampling EarlyDeterioration, on pipes simulated by other code and on a real survey."""

import pickle
from pathlib import Path

import early_twins as twins
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import hazardcore as hc

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")

MODEL = hc.EarlyDeterioration()
CLEAR = {"share": 0.4, "delay": -4 * np.log(45), "shape": 4, "log_rates": np.array([-1.5, -3, -4])}


@pytest.fixture(scope="module")
def weak():
    """The paper's parameters and sample size, at which the share is barely identified."""
    return twins.pipes(twins.pipe_table(seed=11))


@pytest.fixture(scope="module")
def weak_fit(weak):
    return MODEL.fit(weak)


@pytest.fixture(scope="module")
def clear():
    return twins.pipes(twins.pipe_table(seed=1, **CLEAR))


@pytest.fixture(scope="module")
def clear_fit(clear):
    return MODEL.fit(clear)


def test_recovers_covariates_everywhere():
    x = np.arange(60_000) % 2
    rates = CLEAR["log_rates"] + np.outer(x, [0, 0.4, 0])
    parameters = {"share": special.expit(-0.5 + x), "delay": CLEAR["delay"] + 0.8 * x, "shape": 4, "log_rates": rates}
    data = twins.pipes(twins.pipe_table(len(x), **parameters).assign(x=x))
    fit = hc.EarlyDeterioration(["1", "x", "1"], delay="x", share="x").fit(data)
    truth = [CLEAR["delay"], 0.8, np.log(4), -0.5, 1, -1.5, -3, 0.4, -4]
    assert fit.converged and not fit.warnings
    assert (np.abs(fit.coef["estimate"] - truth) < 3 * fit.coef["se"]).all()
    assert fit.at(x=1).share == pytest.approx(special.expit(0.5), abs=0.02)
    wait = fit.mean_wait(x=0).iloc[0]
    assert wait["lower"] - 0.3 < 45 * special.gamma(1.25) < wait["upper"] + 0.3 < wait["lower"] + 3


def test_profile_limits_are_where_a_fixed_share_loses_the_critical_deviance(weak, weak_fit):
    limits = special.expit(weak_fit.coef.loc[("share", "Intercept"), ["lower", "upper"]].to_numpy(float))
    assert limits[0] < 0.15 and limits[1] > 0.85
    assert weak_fit.early_share().iloc[0, 1:].tolist() == pytest.approx(limits)
    for share in limits:
        deviance = 2 * (weak_fit.loglik - hc.EarlyDeterioration(share=share).fit(weak).loglik)
        assert deviance == pytest.approx(3.841, abs=0.25)
    assert "cannot separate the two groups" in weak_fit.summary()


def test_the_first_rate_shows_the_ridge_too(weak, weak_fit):
    loglik, upper = MODEL.bind(weak), weak_fit.coef.loc[(1, "Intercept"), "upper"]

    def loss(others):
        value, gradient = loglik.value_and_gradient(np.insert(others, 3, upper))
        return -value, -np.delete(gradient, 3)

    best = optimize.minimize(loss, [-4.5, 0.2, -2, -3.3, -5.2], jac=True)
    assert 2 * (weak_fit.loglik + best.fun) == pytest.approx(3.841, abs=0.5)
    # What the data do show stays well determined along the ridge.
    sound = weak_fit.state_distribution(30).iloc[0]
    assert 0.33 < sound["lower"] < 0.382 * 0.05527 + 0.618 * 0.61874 < sound["upper"] < 0.48


def test_a_rival_branch_widens_the_interval():
    data = twins.pipes(twins.pipe_table(seed=1))
    fit = MODEL.fit(data)
    assert fit.at().share < 0.05 and list(fit.not_estimable) == [1]  # The first rate is infinite at the peak.
    assert 2 * (fit.loglik - hc.EarlyDeterioration(share=0.6).fit(data).loglik) < 3.84
    assert fit.early_share()["upper"][0] > 0.6
    assert fit.at().expected_stay()[0] == pytest.approx(fit.at().mean_wait() * (1 - fit.at().share), rel=1e-3)
    assert fit.classify()["probability"].notna().all()


def test_a_wait_that_is_not_estimable_describes_only_the_ages_seen():
    fit = MODEL.fit(twins.pipes(twins.pipe_table(seed=2, **{**CLEAR, "delay": -60})))
    assert set(fit.not_estimable) == {"delay", "shape"}
    process = fit.at()
    assert process.share == pytest.approx(0.4, abs=0.03) and np.isnan([process.mean_wait(), process.shape]).all()
    assert process.state_distribution(70)[0] == pytest.approx(0.6, abs=0.05)
    assert np.isnan(process.state_distribution(71)).all() and np.isfinite(process.state_distribution(71, 2)).all()


def test_a_state_never_reached_stays_unknown(clear):
    data = twins.pipes(twins.pipe_table(seed=1, **CLEAR), range(1, 6))
    for fit in (MODEL.fit(data), MODEL.sample(data, draws=100, chains=2, seed=0)):
        assert fit.not_estimable == {4: "state 4 is never left"}
        assert np.isnan(fit.at().state_distribution(30)).tolist() == [False, False, False, True, True]


def test_warns_only_when_the_groups_are_not_separated(clear_fit):
    assert not clear_fit.warnings
    plain = twins.pipes(twins.pipe_table(seed=2, share=1))
    for model in (MODEL, hc.EarlyDeterioration(share=0.5)):
        with pytest.warns(hc.HazardcoreWarning) as caught:
            model.fit(plain)
        assert any("MarkovHazard fits as well" in str(warning.message) for warning in caught)


@pytest.mark.study
def test_posterior_intervals_cover_the_truth():
    tables = [MODEL.sample(twins.pipes(twins.pipe_table(seed=s)), draws=250, chains=2, seed=s).coef for s in range(12)]
    covered = np.array([(table["lower"] < twins.TRUTH) & (table["upper"] > twins.TRUTH) for table in tables])
    assert covered.sum(axis=0).min() >= 10
    widths = np.median([table["upper"] - table["lower"] for table in tables], axis=0)
    assert widths[2] > 2.5 and widths[4] < 0.25


@pytest.mark.study
@pytest.mark.parametrize("prior", [None, hc.Normal([-5, 0.3, 0, -2, -3], [0.5, 0.2, 1, 1, 1])])
def test_the_posterior_matches_importance_sampling_from_the_prior(prior):
    table = twins.pipe_table(60, seed=3).assign(age=lambda t: t["age"] // 20 * 20 + 10)
    data, rng = twins.pipes(table, [1, 2, [3, 4]]), np.random.default_rng(0)
    if prior is None:
        pace = -np.log(table["age"].mean())
        points = rng.normal([pace, np.log(1.5), 0, pace, pace], [1, 0.6, 1.5, 2.5, 2.5], (25_000, 5))
        points[:, 0] *= np.exp(points[:, 1])
    else:
        points = rng.normal(prior.mean, prior.sd, (8_000, 5))
    weights = special.softmax(list(map(MODEL.bind(data), points)))
    mean = weights @ points
    deviation = np.sqrt(weights @ (points - mean) ** 2)
    coef = MODEL.sample(data, prior=prior, draws=500, seed=1).coef
    assert (np.abs(coef["estimate"] - mean) < 0.13 * deviation).all()
    assert coef["se"].tolist() == pytest.approx(deviation, rel=0.15)


def test_the_ridge_is_sampled_well_and_forecasts_stay_on_it():
    data = twins.pipes(twins.pipe_table(seed=10))
    fit, loglik = MODEL.sample(data, seed=1), MODEL.bind(data)
    assert fit.diagnostics["rhat"].max() < 1.01 and not fit.not_estimable
    assert fit.coef["estimate"].tolist() == pytest.approx(fit.draws.mean(axis=(0, 1)))
    process = fit.at()
    used = [*np.log([process.delay_rate, process.shape]), special.logit(process.share), *np.log(process.rates)]
    assert loglik(fit.coef["estimate"]) < fit.loglik - 20 and loglik(used) > fit.loglik - 6
    assert "off the ridge" in fit.summary()


@pytest.mark.parametrize("sampler", ["hmc", "gibbs"])
def test_every_sampler_finds_the_same_posterior(clear, clear_fit, sampler):
    coef = MODEL.sample(clear, sampler=sampler, draws=400, warmup=150, chains=2, seed=1).coef
    assert (np.abs(coef["estimate"] - clear_fit.coef["estimate"]) < 0.6 * coef["se"]).all()
    assert coef["se"].tolist() == pytest.approx(clear_fit.coef["se"].tolist(), rel=0.3)


def test_a_seed_gives_the_same_draws_on_any_thread_count(weak):
    one, two = (MODEL.sample(weak, draws=50, chains=2, seed=1, threads=threads).draws for threads in (1, 2))
    assert np.array_equal(one, two)


@pytest.mark.study
def test_waic_prefers_the_model_that_made_the_data(clear):
    plain, options = twins.pipes(twins.pipe_table(seed=2, share=1)), {"draws": 250, "seed": 1}
    gains = []
    for data in (clear, plain):
        table = hc.compare(early=MODEL.sample(data, **options), plain=hc.MarkovHazard().sample(data, **options))
        gains.append(table.loc["plain", "waic"] - table.loc["early", "waic"])
    assert gains[0] > 100 and gains[1] < 2


def test_weights_and_sandwich_errors(clear, clear_fit):
    table = twins.pipe_table(seed=1, **CLEAR)
    counted = twins.pipes(table.groupby(["age", "state"]).size().reset_index(name="n"), weight="n")
    pd.testing.assert_frame_equal(MODEL.fit(counted).coef, clear_fit.coef, atol=0.01)
    repeated = twins.pipes(pd.concat([table.reset_index()] * 2), id="index")
    width = MODEL.fit(repeated, errors="cluster").coef.eval("upper - lower")
    assert width.tolist() == pytest.approx(clear_fit.coef.eval("upper - lower").tolist(), rel=0.15)


def test_probabilities_of_being_early_are_calibrated(clear, clear_fit):
    table, truth = clear_fit.classify(), clear.covariates["is_early"].to_numpy()
    assert (table["early"] == (table["probability"] >= 0.5)).all()
    assert table["probability"].mean() == pytest.approx(clear_fit.at().share, abs=1e-6)  # The score equation.
    bands = pd.DataFrame({"said": table["probability"], "was": truth}).groupby(table["probability"] // 0.34).mean()
    assert bands["said"].tolist() == pytest.approx(bands["was"].tolist(), abs=0.06)


def test_classifying_after_sampling_averages_over_the_draws(weak):
    fit = MODEL.sample(weak, draws=20, chains=2, seed=1)
    chances = [
        hc.EarlyProcess(np.exp(c[3:]), delay_rate=np.exp(c[0]), shape=np.exp(c[1]), share=special.expit(c[2]))
        for c in fit.draws.reshape(-1, 6)
    ]
    new = twins.pipes(pd.DataFrame({"age": [np.nan, 10, 60], "state": [1, 3, 1]}))
    table = pickle.loads(pickle.dumps(fit)).classify(new)
    expected = [np.mean([p.early_probability(age, state=state) for p in chances]) for age, state in [(10, 3), (60, 1)]]
    assert table.index.tolist() == [1, 2] and table["probability"].tolist() == pytest.approx(expected)


@pytest.fixture(scope="module")
def with_attributes():
    rng = np.random.default_rng(4)
    columns = {"diameter": rng.normal(size=4343), "zone": rng.choice(["homes", "industry"], 4343)}
    columns.update(noise=rng.normal(size=4343), x=rng.random(4343), y=rng.random(4343))
    share = special.expit(-0.6 - 0.8 * columns["diameter"] + 1.0 * (columns["zone"] == "industry"))
    return MODEL.fit(twins.pipes(twins.pipe_table(seed=5, **{**CLEAR, "share": share}).assign(**columns)))


def test_the_second_step_finds_the_attributes_that_matter(with_attributes):
    fit = with_attributes
    coef, table = fit.explain(["diameter", "zone", "noise"])
    assert len(table) == 8 and table.loc[table["chosen"], "formula"].tolist() == ["diameter + zone"]
    chances, attributes = fit.classify()["probability"].to_numpy(), fit.training.covariates
    design = np.column_stack([np.ones(4343), attributes["diameter"], attributes["zone"] == "industry"])
    best = optimize.root(lambda b: (chances - special.expit(design @ b)) @ design, np.zeros(3)).x
    fitted = special.expit(design @ best)
    se = np.sqrt(np.linalg.inv(design.T * fitted * (1 - fitted) @ design).diagonal())
    assert coef["odds_ratio"].tolist() == pytest.approx(np.exp(best))
    assert coef["upper"].tolist() == pytest.approx(np.exp(best + stats.norm.ppf(0.975) * se), rel=1e-4)
    assert table["aic"][0] == pytest.approx(6 - 2 * (chances @ np.log(fitted) + (1 - chances) @ np.log1p(-fitted)))
    assert -0.8 < best[1] < -0.2  # Shrunk toward no effect, as the docs say.
    assert "noise" in fit.explain(["diameter", "noise"], select=False).coef.index
    assert "noise" not in fit.explain(["diameter", "noise"], select=False, significance=0.05).coef.index


def test_a_network_forecast_knows_how_long_a_sound_pipe_has_waited(clear_fit):
    process, assets = clear_fit.at(), pd.DataFrame({"state": [1, 2], "age": [40, 40]})
    parameters = {"share": process.share, "delay": np.log(process.delay_rate), "shape": process.shape}
    then, later = (
        twins.states_at(np.full(200_000, age), np.random.default_rng(0), log_rates=np.log(process.rates), **parameters)[
            0
        ]
        for age in (40, 50)
    )
    sound = np.bincount(later[then == 1])[1:] / (then == 1).sum()
    found = clear_fit.forecast(assets, [10], condition="state", age="age")["estimate"].to_numpy()
    assert found == pytest.approx(sound + process.state_distribution(10, start=2), abs=0.006)
    repairs = clear_fit.repair_table(
        assets, condition="state", age="age", state=3, horizon=10, probability=sound[2:].sum()
    )
    assert repairs["years_until_due"][0] == pytest.approx(10, abs=0.3)
    with pytest.warns(hc.HazardcoreWarning, match="taken to be new"):
        new = clear_fit.forecast(assets[:1], [10], condition="state")
    assert new["estimate"].tolist() == pytest.approx(process.state_distribution(10))


def test_plots(with_attributes):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    (paths, where, profile), fit = figure.subplots(3), with_attributes
    early, delayed = hc.plot.group_paths(fit, ax=paths).lines
    assert (delayed.get_xdata() - early.get_xdata())[1:] == pytest.approx(fit.at().mean_wait())
    marked = hc.plot.early_map(fit, x="x", y="y", ax=where).collections[1].get_offsets()
    assert np.array_equal(marked, fit.training.covariates.loc[fit.classify()["early"].to_numpy(bool), ["x", "y"]])
    shares, deviance = hc.plot.share_profile(fit, ax=profile).lines[0].get_data()
    assert shares[deviance.argmin()] == pytest.approx(fit.at().share, abs=1e-3)
    with pytest.raises(hc.DataError, match="needs a fit of EarlyDeterioration"):
        hc.plot.early_map(fit.at(), x="x", y="y")


def test_bad_input(clear, clear_fit):
    for share in (1.5, -0.1, True, None, np.nan):
        with pytest.raises(hc.DataError, match="share must be a formula"):
            hc.EarlyDeterioration(share=share)
    table = pd.DataFrame({"a": [1, 2], "b": [2, 3]})
    pairs = hc.Ratings.from_pairs(table, before="a", after="b", interval=5, states=[1, 2, 3])
    with pytest.raises(hc.DataError, match="does not start in the best state in row 1"):
        MODEL.fit(pairs)
    with pytest.raises(hc.DataError, match="Every interval is 0"):
        MODEL.fit(twins.pipes(pd.DataFrame({"age": [0, 0], "state": [1, 1]})))
    with pytest.raises(hc.DataError, match="states"):
        clear_fit.classify(twins.pipes(twins.pipe_table(9), [1, 2, [3, 4]]))
    with pytest.raises(hc.DataError, match="candidates must list"):
        clear_fit.explain("diameter")
    with pytest.raises(hc.DataError, match="no profile"):
        hc.EarlyDeterioration(share=0.5).fit(clear).share_profile()
    assert not MODEL.fit(clear, max_iterations=1).converged


def test_german_sewers(real_data):
    table = pd.read_csv(real_data / "sewer-germany.csv", sep=";", usecols=["pipe_age", "substanzklasse"])
    data = hc.Ratings.from_ages(table, age="pipe_age", state="substanzklasse", states=[6, 5, 4, 3, 2, 1])
    fit, plain = MODEL.fit(data), hc.MarkovHazard().fit(data)
    assert fit.converged and not fit.warnings
    assert fit.excluded["reason"].tolist() == ["not in the best state at age 0"] * 63
    check = fit.check(data)
    assert not check.table["misfit"].any() and "varies with age" in check.messages[0]
    assert check.table["expected"].tolist() == pytest.approx(check.table["observed"].tolist(), rel=0.02)
    assert check.log_score > plain.check(data).log_score and hc.compare(early=fit, plain=plain).index[0] == "early"


@pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")
def test_a_summary_can_be_printed_on_a_western_windows_console():
    released = hc.load(Path(__file__).parents[2] / "saved" / "version-1" / "early.hcfit")
    assert b"log theta" in released.summary().encode("cp1252")
