"""What the data cannot support is found, and a prior adds nothing that depends on how the data are written."""

import numpy as np
import pandas as pd
import pytest
from tables import rating_table, ratings

import hazardcore as hc

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")


def tallied(*rows, states=(1, 2, 3), **columns):
    table = pd.DataFrame(rows, columns=["before", "after", "n"]).assign(years=2.0, **columns)
    return ratings(table[table["n"] > 0], list(states), weight="n")


@pytest.mark.parametrize("pairs", [1e2, 1e4, 1e5, 1e6, 1e7, 1e8])
@pytest.mark.parametrize("after", [1, 2])
@pytest.mark.parametrize("rare", ["b", "0"])
def test_a_rare_category_that_never_or_always_changes_at_any_size(pairs, after, rare):
    data = tallied((1, 1, 0.7 * pairs), (1, 2, 0.3 * pairs), (1, after, 1), states=(1, 2), kind=["a", "a", rare])
    fit = hc.MarkovHazard("kind").fit(data)
    assert fit.converged and np.isnan(fit.at(kind=rare).rates[0]) and 1 in fit.not_estimable
    assert fit.at(kind="a").rates[0] == pytest.approx(-np.log(0.7) / 2, rel=1e-5)


@pytest.mark.parametrize("pairs", [1e2, 1e8])
def test_a_rare_category_with_one_event_is_estimated(pairs):
    data = tallied((1, 1, pairs), (1, 2, pairs), (1, 1, 3), (1, 2, 1), states=(1, 2), kind=list("aabb"))
    assert hc.MarkovHazard("kind").fit(data).at(kind="b").rates[0] == pytest.approx(-np.log(0.75) / 2, rel=1e-3)


def test_a_rare_category_among_many_distinct_rows():
    rng = np.random.default_rng(0)
    life, seen = 40 * rng.weibull(2, 200_000), rng.uniform(5, 60, 200_000)
    lives = pd.DataFrame({"age": np.minimum(life, seen), "event": life < seen, "new": 0})
    lives.loc[:1] = [20.0, False, 1]
    fit = hc.WeibullLife("new").fit(hc.Lifetimes.from_ages(lives, age="age", event="event"))
    assert fit.coef["estimate"].isna().tolist() == [False, True, False]
    table = rating_table(200_000, [-1.5], 0.2).assign(new=0, route=np.arange(200_000) % 20)
    table.loc[:1, ["after", "new"]] = 1
    for model in (hc.MarkovHazard("new + x"), hc.MarkovHazard("new", heterogeneity="route")):
        assert (
            model.fit(ratings(table if model.heterogeneity is None else table[:30_000])).coef["estimate"].isna().iloc[1]
        )


def test_messages_use_the_users_labels():
    fit = hc.MarkovHazard().fit(tallied((8, 8, 5), (8, 7, 3), (7, 7, 4), states=(9, 8, 7, 6)))
    assert fit.not_estimable == {1: "state 9 is never reached", 3: "state 7 is never left"}


def test_the_default_prior_ignores_a_covariates_origin():
    rng = np.random.default_rng(1)
    table = rating_table(300, [-2.0], 0.3).assign(coast=rng.integers(0, 2, 300))
    lives = [
        hc.MarkovHazard("x * coast + I(x**2)")
        .sample(ratings(table.assign(x=origin + 10 * table["x"])), seed=1)
        .expected_life(x=origin + 15, coast=1)
        for origin in (0, 1985)
    ]
    pd.testing.assert_frame_equal(*lives, rtol=0.05)


@pytest.mark.parametrize("method", ["fit", "sample"])
@pytest.mark.parametrize("events", [0, 1, 3, 10, 40])
@pytest.mark.parametrize("later", [1, 8])
def test_an_update_agrees_with_pooling_or_is_refused(method, events, later):
    old, new = (
        [(1, 1, 800), (1, 2, 200), (2, 2, 2000), (2, 3, events)],
        [(1, 1, 16), (1, 2, 4), (2, 2, 200), (2, 3, later)],
    )
    model = hc.MarkovHazard()
    earlier = model.fit(tallied(*old)) if method == "fit" else model.sample(tallied(*old), seed=1)
    try:
        updated = model.sample(tallied(*new), prior=earlier, seed=1)
    except hc.DataError as error:
        assert (events < 10 or (events == 10 and later == 8)) and "both surveys together" in str(error)
        return
    pooled = model.sample(tallied(*old, *new), seed=1).coef
    allowed = 1.2 if any("may be off" in message for message in updated.warnings) else 0.6
    assert events > 0 and ((updated.coef - pooled)["estimate"].abs() < allowed * pooled["se"]).all()


def test_a_stage_that_neither_survey_can_tell_does_not_stop_an_update():
    data = tallied((1, 1, 80), (1, 2, 20), (2, 2, 50))
    assert list(hc.MarkovHazard().sample(data, prior=hc.MarkovHazard().fit(data), seed=1).not_estimable) == [2]
    earlier = hc.MarkovHazard().fit(tallied((2, 2, 900), (2, 3, 50)))  # It never saw the first state.
    assert not hc.MarkovHazard().sample(data, prior=earlier, seed=1).not_estimable


def test_an_update_refuses_groups_that_it_has_seen():
    table = rating_table(1200, [-2.0]).assign(route=np.arange(1200) // 30)
    table.loc[table["route"] % 3 == 0, "after"] = np.where(np.arange(420) % 4, 2, 1)
    model = hc.MarkovHazard(heterogeneity="route")
    earlier = model.fit(ratings(table[:900]))
    with pytest.raises(hc.DataError, match="has seen the group '29' of 'route'"):
        model.sample(ratings(table[880:].astype({"route": str})), prior=earlier)
    assert model.sample(ratings(table[900:]), prior=earlier, draws=200, seed=1).variance > 0


def test_a_prior_must_mean_the_same():
    rows = (1, 1, 50), (1, 2, 30), (1, 3, 20), (1, 4, 20)
    earlier = hc.MarkovHazard().fit(tallied(*rows, states=(1, 2, [3, 4])))
    with pytest.raises(hc.DataError, match="states"):
        hc.MarkovHazard().sample(tallied(*rows, states=([1, 2], 3, 4)), prior=earlier)
    lives = hc.Lifetimes.from_ages({"age": np.arange(1.0, 99), "e": [1] * 98}, age="age", event="e")
    with pytest.raises(hc.DataError, match="same model"):
        hc.WeibullLife(shape=3).sample(lives, prior=hc.WeibullLife(shape=1).fit(lives))


def test_few_groups_are_warned_of():
    table = rating_table(600, [-2.0])
    for groups, warned in ((4, True), (30, False)):
        fit = hc.MarkovHazard(heterogeneity="route").fit(ratings(table.assign(route=np.arange(600) % groups)))
        assert any("too few" in message for message in fit.warnings) == warned


def test_waic_says_when_it_is_unreliable(tmp_path):
    table = rating_table(400, [-1.5]).assign(owner=[f"o{k}" for k in range(12)] + ["main"] * 388)
    with pytest.warns(hc.HazardcoreWarning, match="WAIC is unreliable for 1 of the 2"):
        ranked = hc.select(hc.MarkovHazard(), ratings(table), ["owner"], draws=200, seed=1).table
    assert ranked.set_index("stage 1")["note"].str.contains("unreliable").to_dict() == {"owner": True, "1": False}
    table.loc[0, ["x", "after"]] = 25, 1
    table.loc[1:, "after"] = 1 + (table["x"][1:] + np.random.default_rng(0).normal(size=399) > 0)
    hc.MarkovHazard("x").sample(ratings(table), seed=1).save(tmp_path / "fit")
    with pytest.warns(hc.HazardcoreWarning, match=r"WAIC is unreliable, as 1 row\(s\)"):
        assert hc.load(tmp_path / "fit").waic > 0
    assert "WAIC is unreliable" in hc.load(tmp_path / "fit").summary()
