import pickle

import numpy as np
import pandas as pd
import pytest

import hazardcore as hc

pytestmark = pytest.mark.filterwarnings("error::hazardcore.HazardcoreWarning")

PAPER = hc.StockModel.abe_sugisaki()
TODAY = pd.DataFrame(
    {"age": [0, 12, 29, 30, 55], "stock": [100, 300, 200, 150, 250], "deteriorated": [0, 9, 40, 0, 99]}
)


def test_the_papers_cohort():
    shares = PAPER.simulate({0: 1}, until=100)["deteriorated_share"]
    assert shares[[50, 100]].tolist() == pytest.approx([0.0444238, 0.4096896], abs=5e-8)


def test_every_form_of_rate_means_the_same():
    forms = [
        lambda age: 0.02 if age < 3 else 0.1,
        [0.02] * 3 + [0.1],
        {3: 0.1, 0: 0.02},
        pd.Series([0.02, 0.1], [0, 3]),
    ]
    first, *others = (hc.StockModel(form, 0.3).simulate([10, 20], until=9) for form in forms)
    assert all(first.equals(other) for other in others)
    assert hc.StockModel(0.1, 0.3).simulate([1], until=200)["deteriorated_share"].iloc[-1] == pytest.approx(0.25)
    assert pickle.loads(pickle.dumps(PAPER)).rates(120).iloc[120].tolist() == [120, 0.06, 0]


def single_assets(copies, years, built, policy_age, new_age, first_year, backlog):
    rng = np.random.default_rng(0)
    age = np.repeat(TODAY["age"].to_numpy(), TODAY["stock"] * copies)
    worn = np.concatenate([np.arange(n * copies) < k * copies for _, n, k in TODAY.to_numpy()])
    for year in range(1, years + 1):
        draw = rng.random(len(age))
        worsens, recovers = ~worn & (draw < 0.002 * age), worn & (draw < 0.5 - 0.004 * age)
        worn, age = worn ^ (worsens | recovers), age + 1
        due = (year >= first_year) & ((age == policy_age) | (age > policy_age) & backlog & (year == first_year))
        age[due], worn[due] = new_age, False
        age, worn = np.append(age, [0] * built * copies), np.append(worn, [False] * built * copies)
        yield len(age), worn.sum(), worsens.sum(), recovers.sum(), due.sum()


@pytest.mark.parametrize(
    "options, policy",
    [
        ({}, (999, 0, 1, False)),
        ({"rejuvenate_at": 30}, (30, 0, 1, True)),
        ({"rejuvenate_at": 30, "effect": 0}, (30, 30, 1, True)),
        ({"rejuvenate_at": 40, "effect": 0.5, "rejuvenate_from": 8}, (40, 20, 8, True)),
        ({"rejuvenate_at": 35, "effect": 0.75, "backlog": False}, (35, 9, 1, False)),
    ],
)
def test_matches_a_simulation_of_single_assets(options, policy):
    model = hc.StockModel(lambda age: 0.002 * age, lambda age: 0.5 - 0.004 * age)
    table, copies = model.simulate(5, stock=TODAY, until=45, **options)[1:], 60
    expected = copies * table[["stock", "deteriorated", "deteriorations", "recoveries", "rejuvenations"]].to_numpy()
    counted = np.array(list(single_assets(copies, 45, 5, *policy)))
    np.testing.assert_allclose(expected[:, [0, 4]], counted[:, [0, 4]])
    assert (np.abs(counted - expected) <= 4.5 * np.sqrt(expected)).all()


def test_assets_are_conserved_and_ages_add_up():
    built = {1950: 40, 1951: 7, 1975: 100, 2030: 11, 2100: 5}
    options = {"until": 2050, "rejuvenate_at": 50, "effect": 0.5}
    table, by_age = PAPER.simulate(built, **options), PAPER.simulate(built, by_age=True, **options)
    np.testing.assert_allclose(table["stock"], table["built"].cumsum())
    assert table["year"].tolist() == list(range(1950, 2051)) and table["stock"].iloc[-1] == pytest.approx(158)
    counts = table.columns.drop(["year", "deteriorated_share"])
    np.testing.assert_allclose(by_age.groupby("year")[counts].sum(), table[counts])
    assert by_age.loc[by_age["rejuvenations"] > 0, "age"].eq(50).all()


def test_a_run_continues_from_its_own_table_by_age():
    whole = PAPER.simulate({1950: 40, 1975: 100, 2010: 9}, until=2030, by_age=True)
    rest = PAPER.simulate({2010: 9}, stock=whole[whole["year"] == 2000], start=2000, until=2030, by_age=True)
    np.testing.assert_allclose(rest[rest["year"] > 2000], whole[whole["year"] > 2000])


def test_a_function_is_asked_only_for_ages_that_occur():
    model = hc.StockModel(0.01, lambda age: 1 - 0.01 * age)
    assert len(model.simulate([1], until=300, rejuvenate_at=80)) == 301
    with pytest.raises(hc.DataError, match=r"recovery rate is -0.01 at age 101"):
        model.simulate([1], until=300)


def test_policy_comparison():
    scenario = {"stock": TODAY, "start": 2020, "until": 2070, "rejuvenate_from": 2025}
    costs = {"recovery": 2, "rejuvenation": {1: 30, 0.5: 12}, "deteriorated": 0.5}
    table = PAPER.compare_policies(**scenario, costs=costs, discount=0.04).set_index("policy")
    run = PAPER.simulate(**scenario, rejuvenate_at=40, effect=0.5).query("year >= 2025")
    spent = 2 * run["recoveries"] + 12 * run["rejuvenations"] + 0.5 * run["deteriorated"]
    shares = run["deteriorated_share"]
    assert table.loc["age 40, effect 0.5"].tolist() == pytest.approx(
        [40, 0.5, run["recoveries"].sum(), run["rejuvenations"].sum(), shares.iloc[-1], shares.mean(), shares.max()]
        + [(spent / 1.04 ** (run["year"] - 2024)).sum()]
    )
    assert len(table) == 13 and table.loc["none", "rejuvenations"] == 0
    assert table["mean_share"].idxmax() == "none" and table["mean_share"].idxmin() == "age 30, effect 1"


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: hc.StockModel(1.2, 0.5), r"deterioration rate is 1.2.*\[0, 1\]"),
        (lambda: hc.StockModel(0.1, [0.5, np.nan]), "recovery rate is nan at age 1"),
        (lambda: hc.StockModel("fast", 0.5), "must be a number"),
        (lambda: hc.StockModel({10: 0.1}, 0.5), "start at 0"),
        (lambda: hc.StockModel(lambda age: "a", 0.5).simulate([1, 1]), "one number"),
        (lambda: PAPER.simulate({1990: -1}), "not negative"),
        (lambda: PAPER.simulate(-1, until=5), "not negative"),
        (lambda: PAPER.simulate(stock=TODAY.assign(stock=-1), until=5), "negative stock"),
        (lambda: PAPER.simulate(stock=TODAY.assign(deteriorated=120), until=5), "exceeds 'stock' in row 0"),
        (lambda: PAPER.simulate(stock=TODAY.assign(age=1960), until=5), "not calendar years"),
        (lambda: PAPER.simulate(stock=TODAY), "until"),
        (lambda: PAPER.simulate(stock=TODAY, until=2070), "until must be a year from the start, 0"),
        (lambda: PAPER.simulate({2030: 5}, stock=TODAY), "as start"),
        (lambda: PAPER.simulate({1990: 5}, start=2000, until=2010), "before start"),
        (lambda: PAPER.simulate(until=5), "construction history"),
        (lambda: PAPER.simulate([1], effect=0.5), "rejuvenate_at"),
        (lambda: PAPER.simulate([1], rejuvenate_at=30, effect=50), "from 0 to 1"),
        (lambda: PAPER.simulate([1], rejuvenate_at=0), "at least 1"),
        (lambda: PAPER.simulate([1, 1], rejuvenate_at=5, rejuvenate_from=2020), "rejuvenate_from"),
        (lambda: PAPER.compare_policies([1, 1], costs={"repair": 1}), "costs must be"),
        (lambda: PAPER.compare_policies([1, 1], costs={"rejuvenation": {1: 3}}), "no cost for the effect 0.5"),
        (lambda: PAPER.compare_policies([1, 1], costs={"recovery": 1}, discount=4), "below 1"),
        (lambda: PAPER.compare_policies([1, 1], discount=0.04), "needs costs"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(hc.DataError, match=message):
        call()


def inspections(gaps, size=40_000, rates=((0.03, 0.3), (0.1, 0.15))):
    """Assets followed year by year and inspected twice. The rates change at age 40, which no pair straddles."""
    rng = np.random.default_rng(1)
    old, gap, first = rng.integers(2, size=size), rng.choice(gaps, size), rng.random(size) < 0.4
    (worsens, recovers), worn = np.array(rates)[old].T, first
    for year in range(max(gaps)):
        worn = worn ^ ((year < gap) & (rng.random(size) < np.where(worn, recovers, worsens)))
    assets = pd.DataFrame({"id": range(size), "built": 2000 - 40 * old - rng.integers(10, size=size)})
    return pd.concat([assets.assign(year=2000, worn=first * 1), assets.assign(year=2000 + gap, worn=worn * 1)])


def counted(table, **options):
    names = {"id": "id", "time": "year", "state": "worn", "built": "built"}
    return hc.StockModel.from_inspections(table, **{"states": [0, 1], "bands": [0, 40], **names, **options})


@pytest.mark.parametrize("gaps", [[1], [5], [1, 2, 6]])
def test_counted_rates_are_yearly_whatever_the_interval(gaps):
    model = counted(inspections(gaps))
    np.testing.assert_allclose(model.rates(90).iloc[[39, 90], 1:], [[0.03, 0.3], [0.1, 0.15]], rtol=0.12)
    table = model.counted
    for row in table.itertuples() if len(gaps) == 1 else []:
        yearly = [[1 - row.deterioration, row.deterioration], [row.recovery, 1 - row.recovery]]
        matrix = np.linalg.matrix_power(yearly, gaps[0])
        assert (matrix[0, 1], matrix[1, 0]) == pytest.approx(
            (row.worsened / row.sound, row.recovered / row.deteriorated)
        )


def inspected_after(gaps):
    """Simulated assets with the yearly rates 0.04 and 0.15."""
    rng = np.random.default_rng(2)
    first = rng.random(len(gaps)) < 0.5
    changed = rng.random(len(gaps)) < (1 - 0.81**gaps) * np.where(first, 0.15, 0.04) / 0.19
    assets = pd.DataFrame({"id": range(len(gaps)), "built": 1990})
    return pd.concat([assets.assign(year=2000, worn=first * 1), assets.assign(year=2000 + gaps, worn=first ^ changed)])


@pytest.mark.parametrize(("shortest", "longest"), [(0.3, 0.3), (0.6, 0.6), (1.4, 1.4), (2.5, 2.5), (0.01, 3)])
def test_intervals_are_not_rounded(shortest, longest):
    table = inspected_after(np.linspace(shortest, longest, 300_000)).astype({"worn": int})
    assert counted(table, bands=[0]).rates(0).iloc[0, 1:].tolist() == pytest.approx([0.04, 0.15], rel=0.05)


def test_distinct_intervals_are_pooled_without_loss(monkeypatch):
    from hazardcore.forecast import stock_counting

    table, terms = inspected_after(np.linspace(1, 1.5, 20_000)).astype({"worn": int}), []
    original = stock_counting._minus_loglik
    monkeypatch.setattr(stock_counting, "_minus_loglik", lambda *args: terms.append(len(args[1])) or original(*args))
    pooled = counted(table, bands=[0]).rates(0)
    assert max(terms) < 500
    monkeypatch.setattr(stock_counting, "_POOLED_WITHIN", 1e-9)
    np.testing.assert_allclose(pooled, counted(table, bands=[0]).rates(0), rtol=1e-4)


@pytest.mark.parametrize("gaps", [[1], [1, 2, 3]])
def test_whole_calendar_years_are_whole_years(gaps):
    table = inspections(gaps, 4000)
    dated = table.assign(year=table["year"].astype(str) + "-07-01")
    pd.testing.assert_frame_equal(counted(dated).counted, counted(table).counted)


def test_rates_that_sum_to_over_one_at_roughly_yearly_intervals():
    table = inspections([1], rates=((0.3, 0.9), (0.3, 0.9)))
    table["year"] += np.random.default_rng(3).uniform(0, 0.05, len(table))
    assert counted(table, bands=[0]).rates(0).iloc[0, 1:].tolist() == pytest.approx([0.3, 0.9], rel=0.03)


@pytest.mark.parametrize("gaps", [[1], [4]])
def test_a_thin_band_borrows_and_says_so(gaps):
    table = inspections(gaps, rates=((0.03, 0.15), (0.1, 0.15)))
    young_and_worn = table.query("built > 1960 and year == 2000 and worn == 1")["id"]
    with pytest.warns(hc.HazardcoreWarning, match="1 of 2 age bands"):
        rates = counted(table[~table["id"].isin(young_and_worn)]).counted
    assert rates["borrowed"].tolist() == ["recovery", ""] and rates["recovery"].nunique() == 1
    assert rates["deterioration"][0] == pytest.approx(0.03, rel=0.12)


def test_rates_that_the_pairs_cannot_tell():
    with pytest.raises(hc.DataError, match="intervals short enough"):
        counted(inspections([30], rates=((0.3, 0.5), (0.3, 0.5))))
    with pytest.raises(hc.DataError, match="recovery rate cannot be counted"):
        counted(inspections([2], 100).assign(worn=0))
    with pytest.raises(hc.DataError, match="sound labels and then"):
        counted(inspections([2], 100), states=[0, 1, 2])


def test_a_rebuilt_asset_is_not_a_recovery():
    rows = [(1, 2000, 1, 1950), (1, 2001, 0, 2001), (2, 2000, 1, 1990), (2, 2001, 0, 1990), (2, 2001.2, 1, 1990)]
    with pytest.warns(hc.HazardcoreWarning):
        model = counted(pd.DataFrame(rows, columns=["id", "year", "worn", "built"]), min_pairs=1)
    assert model.excluded["reason"].to_dict() == {1: "rebuilt between inspections"}
    assert model.counted.loc[0, ["sound", "worsened", "deteriorated", "recovered"]].tolist() == [1, 1, 1, 1]


def test_maryland_from_build_years_and_ratings_to_policies(real_data):
    with pytest.warns(hc.HazardcoreWarning):
        bridges = hc.read_nbi([real_data / f"nbi-maryland-{year}.txt" for year in (2007, 2017)])
        bridges["worst"] = bridges[["deck", "superstructure", "substructure", "culvert"]].min(axis=1)
        states, names = [[9, 8, 7, 6], [5, 4, 3, 2, 1, 0]], {"id": "id", "time": "date", "built": "built"}
        model = hc.StockModel.from_inspections(bridges, state="worst", states=states, bands=range(0, 90, 20), **names)
    rates = model.counted
    assert rates["deterioration"].is_monotonic_increasing and rates["recovery"].is_monotonic_decreasing

    # The rates carry the bridges of the first file to the condition that the second file shows.
    rated = bridges[["id", "date", "built", "worst"]].dropna().sort_values("date")
    rated = rated[rated.duplicated(["id", "built"], keep=False)]
    rated = rated.assign(age=(rated["date"].dt.year - rated["built"]).clip(0), stock=1, deteriorated=rated["worst"] < 6)
    first, last = rated.groupby("id").head(1), rated.groupby("id").tail(1)
    assert last["deteriorated"].mean() - first["deteriorated"].mean() > 0.04
    forecast = model.simulate(stock=first, until=10)["deteriorated_share"]
    assert forecast[10] == pytest.approx(last["deteriorated"].mean(), abs=0.005)

    policies = model.compare_policies(stock=last, start=2017, until=2067, effect=1)
    assert policies["mean_share"].idxmax() == 0 and policies["mean_share"][1:].is_monotonic_increasing
    assert policies["rejuvenations"][1:].is_monotonic_decreasing


def test_plots_draw_the_numbers():
    first, second, third = pytest.importorskip("matplotlib.figure").Figure().subplots(3)
    scenario = {"stock": TODAY, "until": 40, "rejuvenate_at": [40, 60]}
    yearly, totals = PAPER.compare_policies(**scenario, by_year=True), PAPER.compare_policies(**scenario)
    lines = hc.plot.deteriorated_share(yearly, ax=first).lines
    assert [line.get_label() for line in lines] == totals["policy"].tolist()
    np.testing.assert_allclose(np.concatenate([line.get_ydata() for line in lines]), 100 * yearly["deteriorated_share"])
    assert len(hc.plot.deteriorated_share(PAPER.simulate([1, 2]), ax=second).lines) == 1
    full = hc.plot.trade_off(totals, work="recoveries", share="final_share", ax=third).lines[-1]
    np.testing.assert_allclose(full.get_xydata(), totals.query("effect == 1")[["recoveries", "final_share"]] * [1, 100])
    with pytest.raises(hc.DataError, match="costs="):
        hc.plot.trade_off(totals, work="cost")
    with pytest.raises(hc.DataError, match="by_year=True"):
        hc.plot.deteriorated_share(totals)
