"""Back-tests: their scores, their fairness, and that nothing after the cut reaches a forecast."""

import numpy as np
import pandas as pd
import panels
import pytest
from numpy.testing import assert_allclose

import hazardcore as hc
from hazardcore.io.spelling import RENEWALS

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")
KEYS = {"id": "id", "time": "year", "state": "state", "states": [1, 2, 3]}
TEST = {"cut": 2006, "horizon": 4}


def simulated(assets=400, repair=0.0, seed=0):
    """Yearly steps, seen every other year from 2000 to 2012. The worst state is repaired with a yearly chance."""
    random = np.random.default_rng(seed)
    fixed = pd.DataFrame({"id": range(assets), "x": random.normal(size=assets), "route": np.arange(assets) % 8})
    fixed["kind"], state, last, rows = (
        random.choice(["a", "b"], assets),
        np.ones(assets, int),
        np.full(assets, np.nan),
        [],
    )
    for year in range(2000, 2013):
        if year % 2 == 0:
            rows.append(fixed.assign(year=year, state=state, repaired=last, built=1999.0))
        is_repaired = (state == 3) & (random.random(assets) < repair)
        state = np.where(is_repaired, 1, np.minimum(state + (random.random(assets) < 0.15 * np.exp(fixed["x"])), 3))
        last = np.where(is_repaired, year + 0.5, last)
    return pd.concat(rows, ignore_index=True)


def counted(table):
    random = np.random.default_rng(3)
    return table.assign(cracked=random.binomial(10, table["state"] / 5), holed=random.binomial(3, table["state"] / 9))


def test_scores_match_a_plain_calculation():
    table = simulated(repair=0.3)
    result = hc.backtest(hc.MarkovHazard(), table, **KEYS, **TEST)
    wide = table.pivot(index="id", columns="year", values="state") - 1
    process = hc.MarkovHazard().fit(hc.Ratings.from_inspections(table[table["year"] <= 2006], **KEYS)).at()
    moves = pd.crosstab(wide[[2000, 2002, 2004]].to_numpy().ravel(), wide[[2002, 2004, 2006]].to_numpy().ravel())
    moves = moves.div(moves.sum(axis=1), axis=0).to_numpy()
    matrices = {"MarkovHazard": np.asarray(process.transition_matrix(4)), "no change": np.eye(3)}
    found, terms = np.eye(3)[wide[2010]], {}
    for name, matrix in (matrices | {"proportions": moves @ moves}).items():
        chances, row = matrix[wide[2006]], result.table.loc[name]
        terms[name] = ((chances.cumsum(axis=1) - found.cumsum(axis=1)) ** 2).sum(axis=1)
        assert row["rps"] == pytest.approx(terms[name].mean())
        assert row["share_error"] == pytest.approx(np.abs((chances - found).mean(axis=0)).sum() / 2)
        gaps = pd.Series((chances - found).ravel()).groupby(np.minimum(chances.ravel() * 10, 9).astype(int)).sum()
        assert row["calibration_error"] == pytest.approx(gaps.abs().sum() / 2 / 400)
        with np.errstate(divide="ignore"):
            assert row["log_score"] == pytest.approx(np.log(chances[found > 0]).mean())
    gap = terms["MarkovHazard"] - terms["proportions"]
    assert_allclose(result.table.iloc[0, -2:].astype(float), [gap.mean(), gap.std(ddof=1) / 20])
    assert_allclose(result.shares.loc["found"], found.mean(axis=0))
    assert "if nothing is repaired, and did worse than a baseline" in result.messages[1]
    assert "too gloomy" in result.messages[-1]
    assert result.table["assumes"].tolist() == ["no repairs", "no repairs", "repairs as before"]


def test_a_true_covariate_wins():
    models = [hc.MarkovHazard("x"), hc.DiscreteMarkov(2)]
    result = hc.backtest(models, simulated(1500), **KEYS, **TEST)
    assert list(result.table.index[:2]) == ["MarkovHazard(formula='x')", "DiscreteMarkov(period=2)"]
    assert "did better than both baselines" in result.messages[1]
    assert "cannot be told from the best baseline" in result.messages[2]
    assert "MarkovHazard(formula='x') scored best" in " ".join(str(result).split())


@pytest.mark.study
def test_standard_errors_match_the_spread_over_networks():
    table = counted(simulated(6000, repair=0.3))
    table["part"] = table["id"] // 150
    keys = {"id": "id", "time": "year", "counts": ["cracked", "holed"], "total": 20}
    # One history for the fits, so that only the assets scored vary.
    runs = [
        hc.backtest(hc.AggregatedHazard(), table.query(f"year <= 2006 or part == {k}"), **keys, **TEST).differences
        for k in range(40)
    ]
    runs = pd.concat(runs).loc["AggregatedHazard"].query("baseline == 'proportions'").groupby("score")
    ratio = runs["difference"].std() / runs["difference_se"].mean()
    assert_allclose(ratio.drop("share_error"), np.ones(4), atol=0.35)
    assert 0.2 < ratio["share_error"] < 1.35  # Near 0 its error is overstated.


def test_every_form_of_data_gives_the_same():
    table, model = simulated(repair=0.3), hc.MarkovHazard("x")
    expected = hc.backtest(model, table, **KEYS, **TEST)
    histories = hc.Histories.from_inspections(table, **KEYS)
    for data in (histories, histories.pairs(), hc.Ratings.from_inspections(table.sample(frac=1), **KEYS)):
        pd.testing.assert_frame_equal(hc.backtest(model, data, **TEST).table, expected.table, atol=1e-7)
    dated = table.assign(year=pd.to_datetime(table["year"].astype(str) + "-06-01"))
    found = hc.backtest(model, dated, **KEYS, cut="2006-06-01", horizon=4.1)
    assert_allclose(found.table["rps"], expected.table["rps"], rtol=1e-3)


def test_cuts_are_pooled_and_an_asset_counts_once():
    table = simulated(repair=0.3)
    both = hc.backtest({"plain": hc.MarkovHazard()}, table, **KEYS, cut=[2004, 2006], horizon=4)
    assert_allclose(both.table["rps"], both.by_cut["rps"].groupby("model", sort=False).mean())
    assert set(both.fits) == {(2004, "plain"), (2006, "plain")}
    twice = hc.backtest(hc.MarkovHazard(), table, **KEYS, cut=[2006, 2006.5], horizon=4)
    assert_allclose(twice.table["difference_se"], twice.by_cut.loc[2006, "difference_se"])


def test_sampling_weights_weigh_the_scores():
    table = simulated(repair=0.3).assign(w=lambda t: 1 + (t["id"] < 100))
    doubled = pd.concat([table, table[table["id"] < 100].assign(id=lambda t: t["id"] + 1000)])
    weighted = hc.backtest(hc.MarkovHazard(), table, **KEYS, **TEST, sampling_weight="w")
    scores = ["rps", "share_error", "calibration_error"]
    assert_allclose(weighted.table[scores], hc.backtest(hc.MarkovHazard(), doubled, **KEYS, **TEST).table[scores], 1e-5)


def changed_future(table, cut):
    """The same assets on the same dates, with all else after the cut made different."""
    random, table = np.random.default_rng(9), table.copy()
    later = table["year"] > cut
    count = later.sum()
    for name in {"state", "cracked", "holed"} & set(table):
        table.loc[later, name] = random.integers(1, 4, count)
    table.loc[later, "x"] = 50 * random.random(count)
    table.loc[later, "kind"] = random.choice(["A", "b", "z"], count)
    table.loc[later, "route"] = random.integers(20, size=count)
    table.loc[later, ["repaired", "built"]] = random.uniform(2000, 2008, (count, 2))  # Late news of the past too.
    return pd.concat([table, table[later].assign(id=lambda t: t["id"] + 10_000)], ignore_index=True)


@pytest.mark.parametrize("kind", [hc.Histories, hc.Ratings])
@pytest.mark.parametrize("repairs", ["column", "table", "mark"])
def test_nothing_after_the_cut_leaks(kind, repairs):
    models = [hc.MarkovHazard("scale(x) + kind + I(x / x.max() > 0.2)", heterogeneity="route"), hc.DiscreteMarkov(2)]
    results = []
    for is_changed in (False, True):
        table = simulated(repair=0.3)
        log = table[["id", "repaired"]].dropna().drop_duplicates()
        if is_changed:
            table, log = (
                changed_future(table, 2006),
                log.assign(repaired=log["repaired"].where(lambda d: d < 2006, 2007)),
            )
            # A register made later writes its dates on the earlier rows.
            table["repaired"] = table["repaired"].fillna(2008.5)
        table["built"] = table["built"].mask((table["id"] < 30) & (table["year"] <= 2006), 2009 if is_changed else None)
        table.attrs.update({RENEWALS: "repaired"} if repairs == "mark" else {})
        repaired = {"column": "repaired", "table": log, "mark": None}[repairs]
        results.append(
            hc.backtest(models, kind.from_inspections(table, **KEYS, built="built", repaired=repaired), **TEST)
        )
    plain, changed = results
    for key, fit in plain.fits.items():
        pd.testing.assert_frame_equal(fit.coef, changed.fits[key].coef, check_exact=True)
    assert len(plain.forecasts) == 4 * 400
    pd.testing.assert_frame_equal(plain.forecasts.sort_index(), changed.forecasts.sort_index(), check_exact=True)
    assert (plain.table["rps"] != changed.table["rps"]).all()


def test_nothing_leaks_into_counts():
    table, keys = counted(simulated()), {"id": "id", "time": "year", "counts": ["cracked", "holed"], "total": 20}
    model = hc.AggregatedHazard("center(x) + kind")
    plain, changed = (
        hc.backtest(model, hc.Counts.from_inspections(rows, **keys), **TEST)
        for rows in (table, changed_future(table, 2006))
    )
    pd.testing.assert_frame_equal(plain.forecasts, changed.forecasts, check_exact=True)
    damaged = table.assign(share=(table["cracked"] + table["holed"]) / 20).pivot(index="id", columns="year")["share"]
    assert plain.table.loc["no change", "rmse"] == pytest.approx(((damaged[2010] - damaged[2006]) ** 2).mean() ** 0.5)


def test_a_bare_year_of_repair_is_known_once_it_has_ended():
    table = simulated().assign(year=lambda t: t["year"] + 0.25)

    def forecast(cut):
        repairs = {"id": table.query("year == 2006.25 and state == 3")["id"][:1], "on": 2006}
        result = hc.backtest(hc.MarkovHazard(), table, **KEYS, repaired=repairs, cut=cut, horizon=4)
        return result.forecasts.loc[(cut, "MarkovHazard", repairs["id"].iloc[0]), 3]

    assert forecast(2006.5) == 1
    assert forecast("2006-12-31") < 0.5


def test_all_models_are_scored_on_the_same_assets():
    table = simulated()
    table.loc[(table["id"] == 3) & (table["year"] == 2006), "kind"] = "new"
    table.loc[table["id"] == 4, "x"] = np.nan
    models = {"plain": hc.MarkovHazard(), "full": hc.MarkovHazard("x + kind")}
    with pytest.warns(hc.HazardcoreWarning, match="2 forecast.*1 unseen category, 1 missing covariate"):
        result = hc.backtest(models, table, **KEYS, **TEST)
    assert result.excluded.to_numpy().tolist() == [
        [2006, 3, "full", "unseen category"],
        [2006, 4, "full", "missing covariate"],
    ]
    assert result.forecasts.groupby("model").size().tolist() == [398] * 4
    assert "could not be made by every model" in result.messages[1]
    with pytest.raises(hc.DataError, match="MarkovHazard: 400 stage not estimable"):
        hc.backtest(hc.MarkovHazard(), simulated(), **KEYS | {"states": [1, 2, 3, 4]}, **TEST)


def test_only_exact_ratings_are_scored():
    table = simulated().astype({"state": object})
    table.loc[table["year"] == 2010, "state"] = "worn"
    vague = hc.backtest(hc.MarkovHazard(), table, **KEYS | {"states": [1, [2, "worn"], [3, "worn"]]}, **TEST)
    pd.testing.assert_frame_equal(
        vague.table, hc.backtest(hc.MarkovHazard(), simulated(), **KEYS, cut=2006, horizon=2).table
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cut": 1990}, "as early as the cut 1990.*from 2000 to 2012"),
        ({"cut": 2012}, "No asset was inspected by 2012 and again"),
        ({"cut": 2000}, "MarkovHazard, on the inspections up to 2000: No usable rows"),
        ({"cut": []}, "cut must be"),
        ({"cut": [2004, 2004]}, "cut must be"),
        ({"cut": None}, "cut must be"),
        ({"horizon": 0}, "horizon must be"),
        ({"horizon": "4"}, "horizon must be"),
        ({"models": hc.MarkovHazard}, "models must be"),
        ({"models": []}, "models must be"),
        ({"models": [hc.MarkovHazard()] * 2}, "used twice"),
        ({"models": {"no change": hc.MarkovHazard()}}, "used twice"),
        ({"models": hc.WeibullLife()}, "needs hc.Lifetimes"),
        ({"total": 40}, "keywords of hc.Histories.from_inspections.*total"),
    ],
)
def test_mistakes_are_explained(change, message):
    with pytest.raises(hc.DataError, match=message):
        hc.backtest(**{"models": hc.MarkovHazard(), "table_or_observations": simulated(50), **KEYS, **TEST} | change)


def test_pairs_without_dates_are_refused():
    data = hc.Ratings.from_pairs({"a": [1], "b": [2]}, before="a", after="b", interval=1, states=[1, 2])
    with pytest.raises(hc.DataError, match="dated inspections"):
        hc.backtest(hc.MarkovHazard(), data, **TEST)
    with pytest.raises(hc.DataError, match="'id' cannot be given with observations"):
        hc.backtest(hc.MarkovHazard(), data, **TEST, id="id")


def test_the_plots_show_the_tables():
    figure = pytest.importorskip("matplotlib.figure")
    result = hc.backtest(hc.MarkovHazard(), simulated(repair=0.3), **KEYS, **TEST)
    scores, shares, chances = figure.Figure().subplots(3)
    drawn = np.concatenate([bar.lines[0].get_xdata() for bar in hc.plot.backtest(result, ax=scores).containers])
    assert_allclose(drawn.astype(float), result.table["rps"])
    widths = [bar.get_width() for bar in hc.plot.backtest(result, show="shares", ax=shares).patches]
    assert_allclose(widths, 100 * result.shares.T.to_numpy().ravel())
    line = hc.plot.backtest(result, show="calibration", ax=chances).lines[1]
    assert_allclose(line.get_xydata(), result.calibration.loc["MarkovHazard"][["forecast", "found"]])


@pytest.mark.study
@pytest.mark.parametrize(
    ("panel", "assets", "expected"),
    [
        (panels.minnesota, 15_778, [[1.067, 0.359], [1.103, 0.110], [0.586, 0.095]]),
        (panels.ontario, 2_492, [[0.722, 0.334], [0.594, 0.074], [0.510, 0.138]]),
    ],
)
def test_independent_scores_of_public_ratings(real_data, panel, assets, expected):
    table, keywords = panel(real_data)
    result = hc.backtest(hc.MarkovHazard(), table, **keywords)
    assert (result.table["assets"] == assets).all()
    assert_allclose(result.table[["rps", "share_error"]], expected, atol=5.1e-4)


@pytest.mark.study
@pytest.mark.parametrize(("cut", "expected"), [(1998, [0.096, 0.101, 0.099]), (2002, [0.107, 0.109, 0.114])])
def test_independent_errors_of_public_cracking(real_data, cut, expected):
    """They are of the sections that had been surveyed in the three years before the cut."""
    table, keywords = panels.ltpp(real_data)
    year = table["SURVEY_DATE"].dt.year
    table = table[(year < cut) | table["id"].isin(table["id"][year.between(cut - 3, cut - 1)])]
    models = [
        hc.AggregatedHazard(likelihood="exact" if cut == 1998 else "multinomial", heterogeneity=by)
        for by in (None, "id")
    ]
    assert_allclose(hc.backtest(models, table, **keywords, cut=cut).table["rmse"][:3], expected, atol=5.1e-4)
    better = hc.backtest(hc.AggregatedHazard(shared="I(damage > 0)"), table, **keywords, cut=cut, keep_improved=True)
    assert 1 - better.table["rmse"].iloc[0] / expected[2] == pytest.approx({1998: 0.072, 2002: 0.097}[cut], abs=0.004)
