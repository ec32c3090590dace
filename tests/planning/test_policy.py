import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, optimize, stats

import hazardcore as hc

COLUMNS = ["name", "state", "to", "cost", "probability"]
WORKS = pd.DataFrame(
    [
        *[("preserve", 2, 1, 40, 0.8), ("preserve", 2, 2, 40, 0.2), ("preserve", 3, 2, 70, 0.6)],
        *[("preserve", 3, 3, 70, 0.4), ("rehabilitate", 3, 1, 180, 0.6), ("rehabilitate", 3, 2, 180, 0.4)],
        *[("rehabilitate", 4, 1, 300, 0.2), ("rehabilitate", 4, 2, 300, 0.6), ("rehabilitate", 4, 3, 300, 0.2)],
        ("replace", "4, 5", 1, 900, 1),
    ],
    columns=COLUMNS,
)
RATES, TERMS = [0.12, 0.10, 0.09, 0.10], {"state_costs": [0, 3, 12, 45, 140], "discount": 0.04}
ROAD = hc.HazardProcess(RATES)


def options_of(works, states):
    """By state, {name: (cost, outcome)}, with None for nothing."""
    found = [{None: (0.0, row)} for row in np.eye(states)]
    for name, cell, to, cost, chance in works[COLUMNS].itertuples(index=False):
        for state in map(int, str(cell).split(",")):
            found[state - 1].setdefault(name, (cost, np.zeros(states)))[1][to - 1] += chance
    return found


def values_of(actions, options, year, state_costs, discount):
    """(..., state), for one-year matrices (..., state, state)."""
    cost, outcome = map(np.array, zip(*(own[a] for own, a in zip(options, actions, strict=True)), strict=True))
    return np.linalg.inv(np.eye(len(cost)) - outcome @ year / (1 + discount)) @ (cost + outcome @ state_costs)


def yearly(rates):
    return linalg.expm(np.diag(np.append(-np.array(rates), 0)) + np.diag(rates, 1))


def draw(chances, rng):
    return (rng.random((*chances.shape[:-1], 1)) > chances.cumsum(axis=-1)[..., :-1]).sum(axis=-1)


def assert_mean(sample, expected):
    assert abs(sample.mean() - expected) < 4 * stats.sem(sample) < 0.04 * expected


def test_the_reference_example():
    policy = hc.best_policy(ROAD, WORKS, **TERMS, rules={"late": {"4, 5": "replace"}})
    assert policy.actions.tolist() == [None, "preserve", "preserve", "rehabilitate", "replace"]
    assert policy.actions.index.tolist() == [1, 2, 3, 4, 5]
    np.testing.assert_allclose(policy.values, [166.57556, 218.52853, 353.79812, 543.11629, 1066.57556], atol=6e-6)
    assert policy.annual_cost * (1.04 ** -np.arange(2000.0)).sum() == pytest.approx(policy.life_cycle_cost)
    rivals = {"repair on failure": 1, "late": 2, "do nothing": 0}
    for name, replaced in rivals.items():
        actions = [None] * (5 - replaced) + ["replace"] * replaced
        expected = values_of(actions, options_of(WORKS, 5), yearly(RATES), **TERMS)[0]
        assert policy.comparison["life_cycle_cost"][name] == pytest.approx(expected)
    assert "preserve in state 2 or 3" in policy.summary() and "1,067" in repr(policy)


def random_problem(seed):
    rng = np.random.default_rng(seed)
    rows = [
        (name, state, to, cost, chance)
        for name, state in itertools.product("ab", (2, 3, 4))
        for cost in [rng.uniform(5, 150)]
        for to, chance in enumerate(rng.dirichlet(np.ones(state)), 1)
    ]
    terms = {"state_costs": np.sort(rng.uniform(0, 40, 4)), "discount": rng.uniform(0.01, 0.15)}
    return rng.uniform(0.03, 0.5, 3), pd.DataFrame(rows, columns=COLUMNS), terms


@pytest.mark.parametrize("seed", range(12))
def test_no_policy_of_a_random_problem_is_cheaper(seed):
    rates, works, terms = random_problem(seed)
    options = options_of(works, 4)
    every = [values_of(actions, options, yearly(rates), **terms) for actions in itertools.product(*options)]
    np.testing.assert_allclose(hc.best_policy(hc.HazardProcess(rates), works, **terms).values, np.min(every, axis=0))


@pytest.mark.parametrize("seed", range(5))
def test_an_asset_keeps_its_own_speed(seed):
    rates, works, terms = random_problem(seed)
    speeds = stats.gamma.ppf((np.arange(2000) + 0.5) / 2000, 1 / 0.8, scale=0.8)
    years, options = hc.transition_matrices(np.tile(rates, (2000, 1)), speeds), options_of(works, 4)
    every = {own: values_of(own, options, years, **terms) for own in itertools.product(*options)}
    policy = hc.best_policy(hc.HazardProcess(rates, variance=0.8), works, **terms)
    np.testing.assert_allclose(policy.values, every[tuple(policy.actions)].mean(axis=0), 1e-4)
    assert policy.life_cycle_cost == pytest.approx(min(values[:, 0].mean() for values in every.values()), 1e-4)
    bound = float(policy.messages[-1].split("would be ")[1].split(", and")[0].replace(",", ""))
    assert bound == pytest.approx(np.min(list(every.values()), axis=0)[:, 0].mean(), 1e-3)


@pytest.mark.parametrize("most_direct", [0, 1000])
def test_a_treatment_waits_before_it_is_repeated(most_direct, monkeypatch):
    monkeypatch.setattr("hazardcore.planning.policy_decisions._MOST_DIRECT", most_direct)
    works = WORKS.assign(repeat_after=WORKS["name"].map({"preserve": 6}))
    policy, options, year = hc.best_policy(ROAD, works, **TERMS), options_of(WORKS, 5), yearly(RATES)
    values = np.zeros((6, 5))  # By the years still to wait.
    for _ in range(700):
        after = TERMS["state_costs"] + values @ year.T / 1.04
        for wait, state in np.ndindex(6, 5):
            values[wait, state] = min(
                cost + outcome @ after[5 if name == "preserve" else max(wait - 1, 0)]
                for name, (cost, outcome) in options[state].items()
                if name != "preserve" or not wait
            )
    table = policy.table.set_index(["wait for preserve", "state"])
    np.testing.assert_allclose(table["value"].unstack(), values, 1e-9)
    assert policy.life_cycle_cost > 170 and "preserve" not in table["action"].unstack().drop(0).to_numpy()


def test_a_chain_of_two_years_moves_every_other_year():
    matrix, works = [[0.7, 0.3], [0, 1]], [{"name": "mend", "state": 2, "to": 1, "cost": 10}]
    policy = hc.best_policy(hc.MarkovChain(matrix, 2), works, state_costs=[0, 20], discount=0.1)
    assert policy.life_cycle_cost == pytest.approx(3 / (1.1**2 - 1))
    policy = hc.best_policy(hc.MarkovChain(matrix, 0.5), works, state_costs=[0, 20], discount=0.1)
    assert policy.life_cycle_cost == pytest.approx(5.1 / 0.1)


def test_early_deterioration_agrees_with_simulated_lives():
    pipe = hc.EarlyProcess([0.3, 0.2], delay_rate=0.002, shape=2, share=0.3)
    works = [{"name": "reline", "state": 3, "to": 1, "cost": 100}]
    policy, rng = hc.best_policy(pipe, works, state_costs=[0, 0, 500], discount=0.05), np.random.default_rng(1)
    wait = np.where(rng.random(10**5) < 0.3, 0, rng.weibull(2, 10**5) / 0.002**0.5)
    ends = 1.05 ** -np.ceil(wait + rng.exponential(1 / 0.3, 10**5) + rng.exponential(1 / 0.2, 10**5))
    assert_mean(ends, policy.life_cycle_cost / (100 + policy.life_cycle_cost))
    with pytest.raises(hc.DataError, match="share their wait"):
        hc.best_policy(pipe, works, state_costs=[0, 0, 500], discount=0.05, cells=5)


def test_a_fit_gives_the_policy_of_its_process_and_class():
    table = hc.datasets.simulate_ratings(400, seed=1)
    data = hc.Ratings.from_inspections(table, id="asset", time="year", state="rating", states=[1, 2, 3, 4, [5, 6]])
    fit = hc.MarkovHazard("coastal").fit(data)
    works = pd.concat([WORKS, WORKS[-1:].assign(cost=100, **{"class": "timber"})])
    policy = hc.best_policy(fit, works, **TERMS, at={"coastal": 1}, asset_class="timber")
    cheap = WORKS.replace({"cost": {900: 100}})
    pd.testing.assert_series_equal(policy.values, hc.best_policy(fit.at(coastal=1), cheap, **TERMS).values)
    with pytest.warns(hc.HazardcoreWarning, match="'timber' as asset_class"):
        assert hc.best_policy(fit, works, **TERMS, at={"coastal": 1}).annual_cost > policy.annual_cost


@pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")
@pytest.mark.parametrize("model", [hc.MarkovHazard(), hc.DiscreteMarkov()])
def test_wear_that_is_not_known_is_refused(model):
    pairs = {"a": [1, 1, 2, 2] * 9, "b": [1, 2, 2, 3] * 9}
    fit = model.fit(hc.Ratings.from_pairs(pairs, before="a", after="b", interval=1, states=[1, 2, 3, 4, 5]))
    with pytest.raises(hc.DataError, match="could not estimate"):
        hc.best_policy(fit, WORKS, **TERMS)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rules": {2: "replace"}}, "'replace' in state 2, where the treatments offer 'preserve'"),
        ({"rules": {"ours": {7: "replace"}}}, "no state 7"),
        ({"rules": {"best": {5: "replace"}}}, "another name"),
        ({"rules": ["replace"]}, "dict of rules"),
        ({"discount": 0}, "without a discount"),
        ({"state_costs": None}, "state_costs must list"),
        ({"at": {"x": 1}}, "no covariates"),
        ({"cells": 0}, "cells must be"),
        ({"cells": 4, "rules": {"at_least": 5}}, "cannot be followed"),
        ({"cells": 4, "rules": {5: "replace"}}, "must be like"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(hc.DataError, match=message):
        hc.best_policy(ROAD, WORKS, **TERMS | change)


OVERLAY = {"name": "overlay", "state": 3, "to": 1, "cost": 12}
PATCH = {"name": "patch", "state": 3, "to": 2, "cost": 30, "repeat_after": 2}
SECTION = {"state_costs": [0, 0.5, 9], "discount": 0.12, "cells": 10}


@pytest.mark.parametrize(
    ("rule", "variance", "wait"),
    [({"at_least": 1}, 0, 1), ({"at_least": 3}, 0.5, 6), ({"age": 7}, 0.5, 1), ({"age": 9, "patch": "patch"}, 0, 1)],
)
def test_a_sections_rule_agrees_with_simulated_cells(rule, variance, wait):
    road, rng, count = hc.HazardProcess([0.2, 0.15], variance=variance), np.random.default_rng(2), 4000
    policy = hc.best_policy(road, [OVERLAY | {"repeat_after": wait}, PATCH], **SECTION, rules=rule)
    speeds = rng.gamma(1 / variance, variance, count) if variance else np.ones(count)
    leaves = hc.transition_matrices(np.tile([0.2, 0.15], (count, 1)), speeds)
    cells, age, cost = np.zeros((count, 10), int), np.zeros(count), np.zeros(count)
    for year in range(70):
        due = (((cells == 2).sum(axis=1) >= rule.get("at_least", 99)) | (age >= rule.get("age", 99))) & (age >= wait)
        cells[due], age[due] = 0, 0
        cells[patched := (cells == 2) & ("patch" in rule) & (age % 2 == 0)[:, None]] = 1
        cost += (120 * due + (30 * patched + np.take(SECTION["state_costs"], cells)).sum(axis=1)) / 1.12**year
        cells, age = draw(leaves[np.arange(count)[:, None], cells], rng), age + 1
    assert_mean(cost, policy.comparison["life_cycle_cost"]["your rule"])


def test_a_sections_threshold_is_the_best_policy_of_its_count():
    """With two states, the count of damaged cells is all that there is to know."""
    chance, counts = 1 - np.exp(-0.05), np.arange(11)
    chain = hc.MarkovChain(stats.binom.pmf(counts - counts[:, None], 10 - counts[:, None], chance), states=counts)
    whole = hc.best_policy(
        chain, [OVERLAY | {"state": counts, "to": 0, "cost": 120}], state_costs=5 * counts, discount=0.04
    )
    policy = hc.best_policy(
        hc.HazardProcess([0.05]), [OVERLAY | {"state": 2}], state_costs=[0, 5], discount=0.04, cells=10
    )
    assert policy.at_least == whole.actions.first_valid_index() > 1 and policy.age is None
    assert policy.life_cycle_cost == pytest.approx(whole.life_cycle_cost, 1e-9)
    assert policy.comparison["extra"]["best age"] > 0 and f"once {policy.at_least} or more" in policy.summary()


def lives(planned, failed):
    return [
        {"name": "renew", "state": "working", "to": "working", "cost": planned},
        {"name": "rebuild", "state": "failed", "to": "working", "cost": failed},
    ]


@pytest.mark.parametrize(("shape", "discount"), [(2.5, 0.04), (2.5, 0), (1.4, 0.02), (30, 0.1)])
def test_the_best_age_agrees_with_quadrature(shape, discount):
    law = stats.weibull_min(shape, scale=60)

    def cost(age):
        if not discount:
            return (500 * law.cdf(age) + 100 * law.sf(age)) / integrate.quad(law.sf, 0, age)[0]
        failed = integrate.quad(lambda t: law.pdf(t) / (1 + discount) ** t, 0, age)[0]
        planned = law.sf(age) / (1 + discount) ** age
        return (500 * failed + 100 * planned) / (1 - failed - planned) * discount / (1 + discount)

    best = optimize.minimize_scalar(cost, bounds=(5, law.ppf(0.99)), options={"xatol": 1e-4})
    policy = hc.best_policy(hc.Weibull(shape, 60), lives(100, 500), discount=discount, rules={"age": 20})
    assert policy.age == pytest.approx(best.x, 1e-4)
    expected = [best.fun, cost(law.isf(1e-12)), cost(20)]
    np.testing.assert_allclose(policy.comparison["annual_cost"], expected, 1e-7)
    same = hc.best_policy(hc.Weibull(shape, 60), lives(100, 100), state_costs=[2, 400], discount=discount)
    assert (same.age, same.annual_cost - 2) == pytest.approx((policy.age, policy.annual_cost))


@pytest.mark.parametrize(
    ("shape", "failed", "reason"),
    [(1, 500, "no likelier"), (0.2, 500, "no likelier"), (3, 100, "no more than"), (1.02, 110, "hardly any")],
)
def test_running_to_failure_is_said_to_be_best(shape, failed, reason):
    policy = hc.best_policy(law := hc.Weibull(shape, 40), lives(100, failed), discount=0)
    assert policy.age == np.inf and policy.actions.tolist() == [None, "rebuild"] and reason in policy.messages[0]
    assert policy.annual_cost == pytest.approx(failed / law.mean())


def test_a_fitted_life_has_the_age_of_its_law():
    ages = {"age": np.random.default_rng(0).weibull(3, 200) * 50, "event": [1] * 200, "x": [0, 1] * 100}
    fit = hc.WeibullLife("x").fit(hc.Lifetimes.from_ages(ages, age="age", event="event"))
    age = hc.best_policy(fit.at(x=1), lives(1, 5), discount=0.03).age
    assert hc.best_policy(fit, lives(1, 5), discount=0.03, at={"x": 1}).age == age < 50
    with pytest.raises(hc.DataError, match="one for the state 'failed'"):
        hc.best_policy(fit, lives(1, 5)[:1], discount=0.03, at={"x": 1})


@pytest.fixture(scope="module")
def aged_pairs():
    rng = np.random.default_rng(3)
    age, before = rng.uniform(0, 40, 1500), rng.integers(1, 3, 1500)
    moved = rng.random(1500) < 1 - np.exp(-np.exp(-3.5 + 0.06 * age))
    table = {"age": age, "year": rng.uniform(0, 9, 1500), "before": before, "after": before + moved}
    return hc.Ratings.from_pairs(table, before="before", after="after", interval=1, states=[1, 2, 3])


AGED = [
    {"name": "mend", "state": "2, 3", "to": 1, "cost": 25, "renews": "no"},
    {"name": "renew", "state": "2, 3", "to": 1, "cost": 100},
]


@pytest.mark.filterwarnings("ignore:.*extrapolates")
def test_with_clocks_the_action_depends_on_age(aged_pairs):
    fit, terms = hc.MarkovHazard("age", clocks=["age"]).fit(aged_pairs), {"state_costs": [0, 5, 60], "discount": 0.08}
    years = np.array([fit.at(age=age).transition_matrix(1) for age in range(90)])
    values = np.zeros((90, 3))
    for _ in range(300):
        kept = terms["state_costs"] + np.einsum("asn,an->as", years, np.vstack([values[1:], values[-1]])) / 1.08
        costs = np.broadcast_arrays(kept, np.array([np.inf, 25, 25]) + kept[:, :1], [np.inf, *[100 + kept[0, 0]] * 2])
        values, actions = np.min(costs, axis=0), np.array([None, "mend", "renew"])[np.argmin(costs, axis=0)]
    new, old = (hc.best_policy(fit, AGED, **terms, at={"age": age}) for age in (0, 55))
    np.testing.assert_allclose([new.values, old.values], values[[0, 55]], 1e-5)
    assert new.by_age[:80].to_numpy().tolist() == old.by_age[:80].to_numpy().tolist() == actions[:80].tolist()
    assert (new.actions[3], old.actions[3]) == ("mend", "renew") and "mend from 0, renew from" in new.summary()
    pd.testing.assert_series_equal(hc.best_policy(fit.at(age=0), AGED, **terms).values, new.values)


def test_a_clock_that_no_renewal_resets_is_warned_of(aged_pairs):
    fit = hc.MarkovHazard("age + year", clocks=["age", "year"]).fit(aged_pairs)
    with pytest.warns(hc.HazardcoreWarning, match="renewed today"):
        hc.best_policy(fit, AGED, state_costs=[0, 5, 60], discount=0.08, at={"age": 5, "year": 9})
