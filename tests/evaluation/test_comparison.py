import numpy as np
import pytest
from naive import direct_deviances
from tables import counts, rating_table, ratings, survey_table

import hazardcore as hc


def test_compare():
    table = rating_table(400, [-1, -1.5], 0.4)
    data = ratings(table)
    small, large = (hc.MarkovHazard(formula).sample(data, draws=200, seed=1) for formula in ("1", "x"))
    gaps = direct_deviances(small, small.model.bind(data))[0] - direct_deviances(large, large.model.bind(data))[0]
    ranked = hc.compare({"small": small, "large": large})
    assert ranked.index.tolist() == ["large", "small"]
    assert ranked.loc["small", ["difference", "difference_se"]].tolist() == pytest.approx([gaps.sum(), 20 * gaps.std()])
    by_aic = hc.compare(small, large.model.fit(data))
    assert by_aic.aic.tolist() == pytest.approx([large.aic, small.aic])
    assert by_aic.difference_se.iloc[1] == pytest.approx(20 * gaps.std(), rel=0.1)
    survey = counts(survey_table(100, [-3, -1]))
    for fits, message in [
        ([small, hc.MarkovHazard().fit(ratings(table[1:]))], "different rows"),
        ([small, hc.MarkovHazard().fit(ratings(table[::-1]))], "different rows"),
        ([small, hc.MarkovHazard().fit(ratings(table.assign(years=2)))], "different rows"),
        ([hc.AggregatedHazard(likelihood=name).fit(survey) for name in ("exact", "truncated")], "not comparable"),
        ([small], "two fits"),
    ]:
        with pytest.raises(hc.DataError, match=message):
            hc.compare(fits)


@pytest.mark.study
@pytest.mark.parametrize("criterion", ["waic", "aic"])
def test_selection_finds_the_papers_covariates_among_decoys(criterion):
    table = hc.datasets.simulate_survey(20_000, seed=1)
    rng = np.random.default_rng(1)
    table["inbound"], table["fast_lane"] = rng.integers(0, 2, (2, len(table))).astype(float)
    table.loc[table.pitch == table.pitch.iloc[0], "inbound"] = np.nan
    data = hc.Counts.from_inspections(
        table, id="pitch", time="date", counts=["sound", "linear", "alligator", "pothole"]
    )
    with pytest.warns(hc.HazardcoreWarning, match="1 missing value") as caught:
        candidates = ["bridge", "heavy", "inbound", "fast_lane"]
        ranked, best = hc.select(hc.AggregatedHazard(), data, candidates, criterion=criterion, draws=200, seed=1)
    assert len(caught) == 1 and len(ranked) < 200 and ranked[criterion].is_monotonic_increasing
    assert getattr(best, criterion) == ranked[criterion][0] and "19,999 pairs" in best.summary()
    # Either criterion admits a decoy about one time in six, so the truth is asked to be within noise of the best.
    assert all(term in formula for term, formula in zip(["bridge", "bridge", "heavy"], best.model.formula, strict=True))
    truth = ranked.set_index(["stage 1", "stage 2", "stage 3"]).difference["bridge", "bridge", "heavy"]
    assert truth < 6


def test_a_small_search_is_exhaustive_and_passes_over_collinear_sets():
    table = rating_table(2000, [-1, -1.5], np.array([0.4, 0])).assign(twin=lambda t: 2 * t.x)
    ranked, best = hc.select(hc.MarkovHazard(), ratings(table), [["x", "twin"], ["x"]], criterion="aic")
    assert len(ranked) == 8 and np.isinf(ranked.aic).sum() == 2 and "collinear" in ranked.note.iloc[-1]
    assert best.model.formula[0] in ("x", "twin")
