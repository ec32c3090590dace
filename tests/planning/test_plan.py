import itertools

import numpy as np
import pandas as pd
import pytest
from plan_twins import RATES, STATE_COSTS, TREATMENTS, exhaustive, followed, linear_programme

import hazardcore as hc
from hazardcore.kernels.plan_knapsack import room_for_offers, spend
from hazardcore.planning import plan_rated, plan_search

PROCESS = hc.HazardProcess(RATES)
NETWORK = pd.DataFrame({"state": np.repeat([1, 2, 3, 4, 5], [150, 150, 100, 70, 30])})
USUAL = {"condition": "state", "state_costs": STATE_COSTS, "years": 20, "discount": 0.04, "terminal": 0}
SMALL = pd.DataFrame(
    [("seal", 2, 6, 1, 0.7), ("seal", 2, 6, 2, 0.3), ("replace", 3, 20, 1, 1)], columns=TREATMENTS.columns
)
SMALL_COSTS = np.array([0, 5, 25.0])


def planned(source=PROCESS, assets=NETWORK, treatments=TREATMENTS, **options):
    return hc.plan(source, assets, treatments, **USUAL | options)


def network(size, seed=0, states=5):
    rng = np.random.default_rng(seed)
    columns = {"state": rng.integers(1, states + 1, size), "x": rng.normal(size=size).clip(-2, 2)}
    return pd.DataFrame(columns | {"area": rng.lognormal(0, 0.5, size), "age": rng.integers(0, 30, size)})


def fitted(model, rates, pairs=3000):
    table, rng = network(pairs, 1, len(rates)), np.random.default_rng(2)
    pace = np.exp(0.4 * table.x + 0.04 * (table.age - 15)).to_numpy()
    rows = hc.transition_matrices(rates * pace[:, None], np.full(pairs, 2.0))[range(pairs), table.state - 1]
    table["after"] = 1 + (rows.cumsum(axis=1) < rng.random((pairs, 1))).sum(axis=1)
    states = range(1, len(rates) + 2)
    return model.fit(hc.Ratings.from_pairs(table, before="state", after="after", interval=2, states=states))


@pytest.fixture(scope="module")
def fit():
    return fitted(hc.MarkovHazard("x"), RATES)


def matrices_of(fit, assets):
    return np.array([fit.at(x=x).transition_matrix(1) for x in assets.x])


@pytest.mark.parametrize(("budget", "least"), [(4000, 217_702.41), (8000, 173_646.70), (16_000, 132_343.85)])
def test_the_bound_is_the_linear_programmes_and_like_assets_share_the_budget(budget, least):
    plan = planned(budget=budget)
    assert least * (1 - 2e-4) < plan.bound <= least < plan.cost < least * 1.004
    assert plan.programme.groupby("year").cost.sum().between(0, budget).all()
    assert plan.programme.query("year == 0").cost.sum() > 0.99 * budget


def test_four_assets_come_near_their_exact_optimum():
    plan = planned(assets={"state": [4, 4, 5, 5]}, budget=900)
    assert 3070.75 * (1 - 2e-4) < plan.bound <= 3070.7501 and plan.cost == pytest.approx(3166.9797, rel=1e-3)


def test_ample_money_for_ever_gives_the_best_policy():
    plan = planned(assets={"state": [1, 2, 3, 4, 5]}, budget=np.inf, terminal="steady", years=3)
    values = [166.57556, 218.52853, 353.79812, 543.11629, 1066.57556]
    assert [plan.cost, plan.bound] == pytest.approx([sum(values)] * 2, rel=2e-4)
    assert plan.decide(0).sort_values("asset").treatment.tolist() == ["preserve", "preserve", "rehabilitate", "replace"]


def test_the_steady_terminal_value_stands_for_a_long_plan():
    short, long, cut = (
        planned(assets=NETWORK[::2], budget=4000, terminal=terminal, years=years)
        for terminal, years in [("steady", 8), ("steady", 40), (0, 8)]
    )
    assert short.bound == pytest.approx(long.bound, rel=0.002)
    assert short.decide(0).treatment.value_counts().tolist() == pytest.approx(
        long.decide(0).treatment.value_counts().tolist(), abs=8
    )
    assert short.programme.query("year == 7").cost.sum() > 3900 > 4 * cut.programme.query("year == 7").cost.sum()


@pytest.mark.parametrize("kind", ["plain", "carry_over", "pots", "target", "target alone"])
def test_unlike_assets_agree_with_highs(fit, kind):
    assets, years = network(40, len(kind)), 8
    budget, costs = np.random.default_rng(0).uniform(900, 2200, (years, 1)), STATE_COSTS * (kind != "target alone")
    ours, theirs, table = {"budget": budget[:, 0]}, {}, TREATMENTS
    if kind == "carry_over":
        ours["carry_over"] = theirs["carry_over"] = True
    elif kind == "pots":
        table = TREATMENTS.assign(pot=np.where(TREATMENTS.name == "preserve", "upkeep", "capital"))
        budget, theirs["pots"] = budget * [1, 0.15], {"preserve": 1}
        ours["budget"] = {"capital": budget[:, 0], "upkeep": budget[:, 1]}
    elif kind != "plain":
        ours |= {"target": {5: 0.12}, "target_from": 5, "state_costs": costs / 4}
        theirs["target"], costs = (4, 0.12, 5), costs / 4
    plan = planned(fit, assets, table, amount="area", years=years, **ours)
    given = matrices_of(fit, assets), assets.state - 1, assets.area.to_numpy(), TREATMENTS, costs, budget, 0.04
    least, prices = linear_programme(*given, **theirs)
    assert least * 0.999 < plan.bound <= least * (1 + 1e-9) and plan.meets_target is not False
    assert plan.gap < (0.25 if "target" in kind else 0.04)
    spent = plan.programme.pivot_table("cost", "year", "pot" if kind == "pots" else "status", "sum", observed=False)
    spent = (spent if kind == "pots" else spent.sum(axis=1).to_frame()).reindex(range(years)).fillna(0).to_numpy()
    assert ((spent - budget).cumsum(axis=0) if kind == "carry_over" else spent - budget).max() <= 1e-9
    if kind == "plain":
        np.testing.assert_allclose(plan.yearly.price, prices, atol=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_exhaustive_search_lies_between_the_bound_and_the_cost(seed):
    rng = np.random.default_rng(seed)
    process, assets = hc.HazardProcess(rng.uniform(0.1, 0.6, 2)), network(3, seed, 3)
    budget = 21 * assets.area.max()
    plan = planned(process, assets, SMALL, state_costs=SMALL_COSTS, amount="area", budget=budget, years=5)
    matrices = [process.transition_matrix(1)] * 3
    best = exhaustive(matrices, assets.state - 1, assets.area.to_numpy(), SMALL, SMALL_COSTS, budget, 5, 0.04)
    assert plan.bound <= best + 1e-9 and best - 4 * plan.cost_error - 1e-3 <= plan.cost < 1.03 * best


@pytest.mark.parametrize("formula", ["x", "age"])
def test_following_the_policy_gives_its_cost_with_waits_carry_over_and_clocks(formula):
    fit = fitted(hc.MarkovHazard(formula, clocks=["age"] * (formula == "age")), np.array([0.4, 0.3]))
    assets, table = network(2).assign(state=[2, 3], area=[1, 1.2]), SMALL.assign(repeat_after=[2, 2, 1])
    plan = planned(fit, assets, table, state_costs=SMALL_COSTS, amount="area", budget=22, years=3, carry_over=True)

    def matrices(year, renewed):
        values = assets.x if formula == "x" else np.where(renewed < 0, assets.age + year, year - renewed)
        return np.array([fit.at(**{formula: value}).transition_matrix(1) for value in values])

    exact = followed(plan, matrices, [1, 2], SMALL, SMALL_COSTS, 3, 0.04)
    assert plan.bound <= exact and plan.cost == pytest.approx(exact, abs=4 * plan.cost_error + 0.01)
    assert plan.cost_error < 0.003 * exact and "replace" in set(plan.programme.treatment)


def test_the_knapsack_finds_the_best_set_of_offers():
    rng, offers = np.random.default_rng(0), room_for_offers(6, 18)
    every = np.array(list(itertools.product(range(3), repeat=6))) + 3 * np.arange(6)
    for _ in range(50):
        offers.first[:], offers.cost[:] = np.arange(0, 19, 3), rng.uniform(1, 9, 18) * (np.arange(18) % 3 > 0)
        offers.gain[:] = offers.cost * rng.uniform(0.5, 1.5, 18)
        spend(offers, 6, 14.0, True)
        best = offers.gain[every].sum(axis=1)[offers.cost[every].sum(axis=1) <= 14].max()
        assert offers.cost[offers.taken[:6]].sum() <= 14 and offers.gain[offers.taken[:6]].sum() > 0.995 * best


@pytest.mark.parametrize(("size", "gap"), [(200, 0.02), (2000, 0.002)])
def test_a_plan_is_near_its_bound_and_the_same_on_any_thread_count(fit, size, gap):
    options = {"amount": "area", "budget": 25 * size, "seed": 3}
    one, two = (planned(fit, network(size), threads=threads, **options) for threads in (1, 3))
    assert 0 < one.gap < gap and (one.cost, one.bound) == (two.cost, two.bound)
    pd.testing.assert_frame_equal(one.programme, two.programme)
    assert ((one.programme.status == "firm") == (one.programme.year == 0)).all()
    pd.testing.assert_frame_equal(one.decide(0), one.programme.query("year == 0"))


def test_rivals_ranges_and_the_curve(fit):
    assets = network(300)
    plan = planned(fit, assets, amount="area", budget=9000, years=8)
    costs, yearly = plan.comparison.cost, plan.yearly
    assert costs.idxmin() == "plan" and costs["worst first"] > 1.05 * plan.cost
    untreated = fit.forecast(assets, 7, condition="state", amount="area").estimate.to_numpy().reshape(8, 5)
    assert costs["nothing"] == pytest.approx(untreated @ STATE_COSTS @ 1.04 ** -np.arange(8), rel=0.005)
    assert (yearly.spend_upper <= 9000).all() and (yearly.poor_lower < yearly.poor_upper)[1:].all()
    assert yearly.poor[1:].between(yearly.poor_lower[1:], yearly.poor_upper[1:]).all()
    assert plan.curve([0, 9000, 20_000]).cost.tolist() == pytest.approx(
        [costs["nothing"], plan.cost, planned(fit, assets, amount="area", budget=20_000, years=8).cost], rel=0.005
    )


def test_a_large_network_starts_from_a_sample_and_its_ranges_include_the_fit(monkeypatch):
    fit, options = fitted(hc.MarkovHazard("x"), RATES, 300), {"budget": 30_000, "years": 5, "amount": "area"}
    whole = planned(fit, network(1500), **options)
    known = planned(assets=network(1500), **options).yearly.eval("poor_upper - poor_lower")
    width = whole.yearly.eval("poor_upper - poor_lower")
    monkeypatch.setattr(plan_search, "LARGE", 1200)
    monkeypatch.setattr(plan_search, "_FIRST_SAMPLE", 300)
    sampled = planned(fit, network(1500), **options)
    assert sampled.bound == pytest.approx(whole.bound, rel=2e-4) and width[4] > 1.2 * known[4]
    assert sampled.yearly.eval("poor_upper - poor_lower")[4] == pytest.approx(width[4], rel=0.3)


def test_waits_classes_and_commitments_are_kept():
    assets = NETWORK[::5].assign(name=lambda t: "B" + t.index.astype(str), kind=np.resize(["steel", "stone"], 100))
    table = TREATMENTS.assign(repeat_after=TREATMENTS.name.map({"preserve": 12, "rehabilitate": 11, "replace": 9}))
    table["class"] = np.where(table.name == "rehabilitate", "steel", None)
    committed = [
        {"name": "B0", "year": 0, "treatment": "replace"},
        {"name": "B200", "year": 3, "treatment": "preserve"},
    ]
    committed[1]["cost"] = 55
    plan = planned(assets=assets, treatments=table, budget=2500, id="name", asset_class="kind", committed=committed)
    works = plan.programme.merge(assets, on="name")
    waited = works.sort_values("year").groupby(["name", "treatment"], observed=True).year.diff().dropna()
    assert (
        len(waited)
        and (
            waited >= works.treatment.map({"preserve": 12, "rehabilitate": 11, "replace": 9}).astype(int)[waited.index]
        ).all()
    )
    assert set(works.query("treatment == 'rehabilitate'").kind) == {"steel"}
    fixed = works.query("reason == 'committed'")[["name", "year", "cost", "status"]]
    assert fixed.to_numpy().tolist() == [["B0", 0, 900, "firm"], ["B200", 3, 55, "firm"]]
    assert works.groupby("year").cost.sum().max() <= 2500 and plan.bound < plan.cost


def test_a_project_beyond_any_budget_is_barred_or_saved_for():
    barred, saved = (planned(assets={"state": [5]}, budget=400, carry_over=kept) for kept in (False, True))
    assert barred.programme.empty and barred.bound == pytest.approx(140 * (1.04 ** -np.arange(20)).sum())
    assert saved.programme.iloc[0][["year", "treatment"]].tolist() == [2, "replace"]


@pytest.mark.study
def test_the_least_budget_for_a_target():
    options = {"target": {4: 0.1}, "target_from": 3, "years": 8, "state_costs": None}
    plan = planned(**options)
    given = np.tile(PROCESS.transition_matrix(1), (5, 1, 1)), range(5), np.bincount(NETWORK.state)[1:] / 100, TREATMENTS
    short = np.full((8, 1), 0.95 * plan.least_budget / 100)
    assert linear_programme(*given, STATE_COSTS, short, 0.04, target=(3, 0.1, 3), bars=False)[0] == np.inf
    assert plan.meets_target and plan.targets.share.max() <= 0.1 and 0.3 < plan.targets.chance.min() < 0.8
    sure = planned(**options, confidence=0.9)
    assert sure.targets.chance.min() >= 0.9 and plan.least_budget < sure.least_budget < 1.3 * plan.least_budget
    with pytest.warns(hc.HazardcoreWarning, match=f"least level budget that would do is {plan.least_budget:,.0f} a"):
        missed = planned(**options, budget=3000)
    assert missed.meets_target is False and missed.bound <= missed.cost and "not met" in missed.summary()
    with pytest.raises(hc.DataError, match=r"No budget meets the target.*state 5 or worse is"):
        planned(treatments=TREATMENTS.query("name != 'replace'"), target=0.02, years=3)


@pytest.mark.parametrize(
    "process",
    [
        hc.HazardProcess(RATES, variance=0.5),
        hc.MarkovChain(PROCESS.transition_matrix(2), period=2),
        hc.EarlyProcess(RATES * 2, delay_rate=0.01, shape=2.5, share=0.3),
    ],
    ids=["multiplier", "chain", "early"],
)
def test_without_money_a_plan_costs_what_the_process_forecasts(process):
    assets = NETWORK[::10].assign(since=np.resize([0, 1.5], 50))
    plan = planned(process, assets, budget=0, since="since", years=12)
    shares = sum(process.state_distribution(row.since + np.arange(12), row.state) for row in assets.itertuples())
    assert plan.bound == pytest.approx(shares @ STATE_COSTS @ 1.04 ** -np.arange(12), rel=1e-3)
    assert 0 <= planned(process, assets, budget=1000, since="since", years=12, terminal="steady").gap < 0.06


@pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")
@pytest.mark.parametrize("model", [hc.HiddenMarkovHazard(), hc.MarkovHazard(heterogeneity="asset")], ids=str)
def test_fits_start_where_their_forecasts_do(model):
    table = hc.datasets.simulate_ratings(100, rates=(0.1, 0.08), variance=0.4, seed=0)
    fit = model.fit(hc.Histories.from_inspections(table, id="asset", time="year", state="rating", states=[1, 2, 3]))
    reading = {"condition": "rating", "id": "asset", "time": "year"}
    shares = fit.forecast(table, 5, **reading).estimate.to_numpy().reshape(6, 3)
    none, some = (planned(fit, table, SMALL, state_costs=SMALL_COSTS, years=6, budget=b, **reading) for b in (0, 300))
    assert none.bound == pytest.approx(shares @ SMALL_COSTS @ 1.04 ** -np.arange(6), rel=1e-3)
    assert some.cost < none.cost and some.gap < 0.03


def sections(count):
    counts = np.random.default_rng(0).multinomial(40, PROCESS.state_distribution(np.linspace(0, 25, count)) * 0.999999)
    return pd.DataFrame(counts, columns=list("abcde"))


PATCH, RENEW = {"name": "patch", "state": 5, "to": 1, "cost": 260}, {"name": "renew", "state": 5, "to": 1, "cost": 70}
CELLS = {"treatments": [PATCH | {"renews": False}, RENEW], "condition": list("abcde")}


def cost_of_schedule(counts, schedule):
    total = 0.0
    for year, name in enumerate(schedule):
        paid = {None: 0, "patch": 260 * counts[4], "renew": 70 * 40}[name]
        counts = {None: counts, "patch": counts + counts[4] * np.array([1, 0, 0, 0, -1]), "renew": 40 * np.eye(5)[0]}[
            name
        ]
        total, counts = total + (paid + counts @ STATE_COSTS) / 1.04**year, counts @ PROCESS.transition_matrix(1)
    return total


def test_a_section_takes_the_shortest_path():
    table = sections(5)
    plan = planned(assets=table, budget=1e6, years=5, **CELLS)
    schedules = list(itertools.product([None, "patch", "renew"], repeat=5))
    best = sum(min(cost_of_schedule(counts, schedule) for schedule in schedules) for counts in table.to_numpy())
    assert [plan.bound, plan.cost] == pytest.approx([best, best], rel=1e-4)


def test_the_programme_of_sections_has_its_stated_cost_and_keeps_the_budget():
    table = sections(100)
    plan = planned(assets=table, budget=22_000, years=8, **CELLS)
    named = plan.programme.set_index(["asset", "year"]).treatment
    cost = sum(cost_of_schedule(row, [named.get((k, t)) for t in range(8)]) for k, row in enumerate(table.to_numpy()))
    assert plan.cost == pytest.approx(cost) and 0 < plan.gap < 0.02 and set(named) == {"patch", "renew"}
    assert plan.yearly.spend_upper.max() <= 22_000 and plan.comparison.cost.idxmin() == "plan"
    pd.testing.assert_frame_equal(plan.decide(0), plan.programme.query("year == 0"))
    assert 0 <= planned(assets=table, budget=22_000, years=4, terminal="steady", **CELLS).gap < 0.02


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": [1, 2]}, "2 amounts for 20 years"),
        ({"budget": [1] * 19 + [-1]}, "unlike year 19"),
        ({"budget": None}, "Pass budget="),
        ({"state_costs": None}, "Pass state_costs="),
        ({"budget": {"capital": 5}}, "name none in rows 0"),
        ({"target": {4: 10}}, "below 1"),
        ({"target": {7: 0.1}}, "no state 7"),
        ({"terminal": "steady", "discount": 0}, "terminal=0"),
        ({"years": 0}, "years must be"),
        ({"committed": [{"asset": 999, "year": 0, "treatment": "replace"}]}, "no single planned asset in row 0"),
        ({"committed": [{"asset": 1, "year": 20, "treatment": "replace"}]}, "years from 0 to 19, unlike row 0"),
        ({"committed": [{"asset": 1, "year": 0, "treatment": "paint"}]}, "unknown.* in row 0"),
        ({"committed": {"asset": [1, 2, 3], "year": [0, 2, 2], "treatment": ["replace"] * 3}}, "1,800.*rows 1, 2"),
        ({"committed": {"asset": [1, 1], "year": [2, 2], "treatment": ["preserve"] * 2}}, "two treatments"),
        ({"treatments": TREATMENTS.assign(**{"class": "steel"})}, "asset_class="),
        ({"source": hc.Weibull(2, 30)}, "best_policy"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(hc.DataError, match=message):
        planned(**{"budget": 1000} | options)


def small_plan(treatments=None, **options):
    works = treatments or [{"name": "seal", "state": 2, "to": 1, "cost": 40, "repeat_after": 4}]
    roads = {"road": [f"R{k}" for k in range(30)], "rating": [1, 2, 3] * 10}
    given = {"condition": "rating", "id": "road", "state_costs": [0, 5, 50], "years": 6, "discount": 0.04}
    return hc.plan(hc.HazardProcess([0.1, 0.2]), roads, works, **given | {"budget": 200} | options)


def test_an_impossible_target_leaves_the_cost_a_cost():
    with pytest.warns(hc.HazardcoreWarning, match="No budget meets the target"):
        plan = small_plan(target={3: 0.1})
    free = small_plan()
    assert plan.bound == pytest.approx(free.bound, rel=1e-3)
    assert plan.cost == pytest.approx(free.cost, rel=0.05)
    assert free.cost_within == pytest.approx(small_plan(terminal=0).cost, rel=0.05)
    assert f"{1 - free.cost_within / free.cost:.0%} of that cost falls after the plan" in free.summary()


def test_decisions_follow_the_ids_and_need_the_past():
    plan = small_plan()
    found = pd.Series([2] * 3 + [1] * 27, plan.assets["road"])
    assert sorted(plan.decide(1, found[::-1], done=[]).road) == ["R0", "R1", "R2"]
    with pytest.raises(hc.DataError, match="indexed by 'road'"):
        plan.decide(1, found.rename(str.swapcase).rename("x{}".format), done=[])
    with pytest.raises(hc.DataError, match="Pass them as done="):
        plan.decide(1, found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"committed": {"road": ["R1"] * 2, "year": [2, 1], "treatment": "seal"}}, "repeat_after in row 0"),
        ({"committed": {"road": ["R1", "R2"], "year": 0, "treatment": "seal"}}, "does not list, in row 1"),
        ({"budget": 39}, "can pay for 'seal' on some assets"),
    ],
)
def test_works_that_cannot_be_meant_bring_a_warning(options, message):
    with pytest.warns(hc.HazardcoreWarning, match=message):
        small_plan(terminal=0, **options)


def test_a_network_too_large_to_keep_each_years_values_gets_the_same_plan(fit, monkeypatch):
    options = {"assets": network(300), "amount": "area", "budget": 9000, "years": 6}
    kept = planned(fit, **options)
    monkeypatch.setattr(plan_rated, "_KEPT_BYTES", 0)
    reused = planned(fit, **options)
    assert reused.cost == kept.cost
    pd.testing.assert_frame_equal(reused.programme, kept.programme)
