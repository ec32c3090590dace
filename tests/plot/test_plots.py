"""Plots draw the numbers that they claim to, with labels that can be read."""

import io
import os
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot, rcParams
from matplotlib.figure import Figure
from scipy import stats
from tables import counts, rating_table, ratings, survey_table

import hazardcore as hc
from hazardcore import plot
from hazardcore.plot.style import _japanese_fonts

POROUS = hc.datasets.pavement_process()
SURVEY = survey_table(400, [-3.5, -0.9, -1.8], 0.4)
FORECASTS = {
    "state_shares": {},
    "expected_path": {},
    "damage_risk": {"cells": 40},
    "repair_years": {"cells": [30, 5, 3, 2]},
    "crack_ranks": {"cells": 40},
}


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def fit():
    return hc.AggregatedHazard("x").sample(counts(SURVEY), draws=400, seed=1)


@pytest.fixture(scope="module")
def partial_fit():
    with pytest.warns(hc.HazardcoreWarning):
        return hc.MarkovHazard().fit(ratings(rating_table(500, [-2, -2, -50]), [1, 2, 3, 4]))


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def area_points(area):
    return area.get_paths()[0].vertices.tolist()


def edges(area, value, axis=0):
    """The limits of a filled area where one coordinate has this value."""
    points = area.get_paths()[0].vertices
    across = points[np.isclose(points[:, axis], value), 1 - axis]
    return across.min(), across.max()


@pytest.mark.parametrize("name", FORECASTS)
def test_forecast_plots_take_a_process_or_a_fit(name, fit, ax):
    settings, figures = dict(rcParams), pyplot.get_fignums()
    assert getattr(plot, name)(fit, **FORECASTS[name], x=1, ax=ax) is ax
    assert pyplot.get_fignums() == figures
    own = getattr(plot, name)(POROUS, **FORECASTS[name])
    assert "(years)" in own.get_xlabel() + own.get_ylabel() and own.get_xlabel() and own.get_ylabel()
    own.figure.savefig(io.BytesIO())
    pyplot.close(own.figure)
    assert {key for key in settings if rcParams[key] != settings[key]} <= {"backend"}


@pytest.mark.parametrize("name", FORECASTS)
def test_covariates_may_come_in_at_and_a_process_refuses_them(name, fit):
    def drawn(source, **keywords):
        ax = getattr(plot, name)(source, **FORECASTS[name], **keywords, ax=Figure().subplots())
        return [line.get_xydata().tolist() for line in ax.lines] + [area_points(area) for area in ax.collections]

    assert drawn(fit, at={"x": 1}, draws=20, seed=3) == drawn(fit, x=1, draws=20, seed=3) != drawn(fit, x=0, draws=20)
    assert drawn(POROUS, draws=20) == drawn(POROUS)
    for keyword, value in {"at": {"x": 1}, "seed": 3, "x": 1}.items():
        with pytest.raises(hc.DataError, match=f"cannot take '{keyword}'"):
            drawn(POROUS, **{keyword: value})


@pytest.mark.parametrize(("name", "by_default"), [("expected_path", 400), ("damage_risk", 400), ("repair_years", 0)])
def test_bands_follow_draws_and_seed(name, by_default):
    fit = hc.AggregatedHazard().fit(counts(SURVEY))

    def bands(**keywords):
        section = {} if name == "expected_path" else {"cells": 40, "at_least": [1]}
        return list(
            map(area_points, getattr(plot, name)(fit, **section, **keywords, ax=Figure().subplots()).collections)
        )

    assert bands() == bands(draws=by_default, seed=0) and bands(draws=0) == []
    assert bands(draws=20, seed=1) == bands(draws=20, seed=np.random.SeedSequence(1)) != bands(draws=20)


@pytest.mark.parametrize(("keyword", "value"), [("at", {"x": 1}), ("draws", 20), ("seed", 3), ("x", 1)])
def test_group_paths_of_a_process_take_no_keyword_of_a_fit(keyword, value):
    with pytest.raises(hc.DataError, match=f"cannot take '{keyword}'"):
        plot.group_paths(hc.datasets.sewer_process(), **{keyword: value})


def test_a_process_has_no_repairs_to_go_on():
    with pytest.raises(hc.DataError, match="cannot take 'repairs_go_on'"):
        plot.state_shares(POROUS, repairs_go_on=True)


def test_state_shares(ax):
    plot.state_shares(hc.HazardProcess([0.1], states=["good", "poor"]), years=10, ax=ax)
    assert legend(ax) == ["good", "poor"]
    np.testing.assert_allclose([edges(area, 10) for area in ax.collections], [[1 - np.exp(-1), 1], [0, 1 - np.exp(-1)]])


def test_a_chain_is_drawn_at_whole_periods(ax):
    plot.damage_risk(hc.MarkovChain([[0.5, 0.5], [0, 1]], period=2), cells=1, years=6, ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[0, 0], [2, 0.5], [4, 0.75], [6, 0.875]])


def test_crack_ranks(ax):
    plot.crack_ranks(POROUS, cells=40, years=3, ax=ax)
    assert legend(ax)[:2] == ["1: under 1%", "2: 1–5%"]
    np.testing.assert_allclose(
        np.diff([edges(a, 3) for a in ax.collections[:3]]).ravel(), [0.631, 0.314, 0.055], atol=1e-3
    )


def test_damage_risk(fit, ax):
    plot.damage_risk(fit, cells=40, at_least=[1, 3], years=8, at={"x": 0}, draws=100, ax=ax)
    assert legend(ax) == ["1 or more", "3 or more"]
    chance = fit.at(x=0).transition_matrix(8)[0, 3]
    np.testing.assert_allclose([line.get_ydata()[-1] for line in ax.lines], stats.binom.sf([0, 2], 40, chance))
    table = fit.damage_probability(8, cells=40, at_least=3, x=0, draws=100)
    np.testing.assert_allclose(edges(ax.collections[1], 8), table.loc[0, ["lower", "upper"]])


def test_repair_years_is_the_papers_chart(ax):
    plot.repair_years(POROUS, cells=40, ax=ax)
    assert legend(ax) == ["10%", "30%", "50%", "70%", "90%"]
    assert ax.lines[0].get_xdata().tolist() == list(range(1, 9))
    first = [line.get_ydata()[0] for line in ax.lines]
    np.testing.assert_allclose(
        [*first, ax.lines[0].get_ydata()[1]], [3.824, 6.338, 8.565, 11.232, 15.97, 7.618], atol=1e-3
    )


def test_expected_paths_share_axes(fit, ax):
    plot.expected_path(hc.HazardProcess([1, 0.5, 0.25]), start=2, label="quick", ax=ax)
    plot.expected_path(fit, x=0, label="fitted", draws=100, ax=ax)
    assert ax.lines[0].get_xydata().tolist() == [[0, 1], [2, 2], [6, 3]]
    assert legend(ax) == ["quick", "fitted"] and ax.lines[0].get_color() != ax.lines[1].get_color()
    life = fit.expected_life(x=0, draws=100).loc[0]
    np.testing.assert_allclose(edges(ax.collections[0], 3, axis=1), [life.lower, life.upper])
    assert ax.get_xlim()[1] >= life.upper


def test_network_forecast_adds_up_groups(fit, ax):
    plot.network_forecast(fit.forecast(SURVEY, 6, by="x"), unit="cells", ax=ax)
    now = [np.ptp(edges(area, 0)) for area in ax.collections]
    np.testing.assert_allclose(now, SURVEY[["a0", "a1", "a2", "a3"]].sum())
    assert edges(ax.collections[0], 6)[1] == pytest.approx(400 * 40)


def test_coefficients(fit, ax):
    plot.coefficients(fit, ax=ax)
    effects = fit.coef.xs("x", level="term")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["stage 1: x", "stage 2: x", "stage 3: x"]
    np.testing.assert_allclose(ax.lines[-1].get_xdata(), effects.estimate)
    np.testing.assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 0], effects[["lower", "upper"]])


def test_trace(fit, ax):
    plot.trace(fit, (2, "x"), ax=ax)
    np.testing.assert_array_equal([line.get_ydata() for line in ax.lines], fit.draws[:, :, 3])
    stage, term = fit.diagnostics.rhat.idxmax()
    assert plot.trace(fit, ax=Figure().subplots()).get_ylabel() == f"stage {stage}: {term}"


def test_observed_against_expected_transitions(ax):
    fit = hc.MarkovHazard().fit(ratings(hc.datasets.pavement_ranks().assign(years=3), weight="count"))
    plot.observed_expected(fit, ax=ax)
    table = fit.check().table
    assert legend(ax) == ["agrees", "misfit"] and "1 → 6" in [text.get_text() for text in ax.texts]
    np.testing.assert_allclose(ax.lines[-1].get_xydata(), table.loc[table.misfit, ["expected", "observed"]])


def test_observed_against_expected_counts(fit, ax):
    check = fit.check()
    plot.observed_expected(check, ax=ax)
    ratios = [*check.table.observed / check.table.expected, *check.spread.observed / check.spread.expected]
    np.testing.assert_allclose(ax.lines[-1].get_xdata(), ratios)


@pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")
def test_an_unknown_stage_is_never_drawn_as_known(partial_fit, ax):
    assert legend(plot.state_shares(partial_fit, ax=ax)) == ["1", "2", "3 or worse"]
    assert np.isnan(plot.expected_path(partial_fit, ax=Figure().subplots()).lines[0].get_xdata()[-1])
    assert [text.get_text() for text in plot.coefficients(partial_fit, ax=Figure().subplots()).texts] == [
        "not estimable"
    ]
    with pytest.raises(hc.DataError, match="could not estimate"):
        plot.damage_risk(partial_fit, cells=40)


@pytest.mark.skipif(not _japanese_fonts(), reason="no Japanese font is installed")
@pytest.mark.parametrize("name", ["state_shares", "expected_path"])
def test_japanese_labels_have_glyphs(name, ax):
    getattr(plot, name)(hc.HazardProcess([0.1, 0.2], states=["健全", "$ひび割れ$", "ポットホール"]), ax=ax)
    ax.set(title="損傷度分布", xlabel="経過年数")
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # Matplotlib warns of each missing glyph.
        ax.figure.savefig(io.BytesIO())


@pytest.mark.study
@pytest.mark.skipif(not _japanese_fonts(), reason="no Japanese font is installed")
@pytest.mark.parametrize("stale", ["", "fonts.insert(0, removed)"], ids=["installed later", "another removed"])
def test_japanese_labels_with_a_stale_font_list(stale):
    code = f"""
import io, warnings
from matplotlib import font_manager
import hazardcore as hc
fonts = font_manager.fontManager.ttflist
fonts[:] = [f for f in fonts if "mpl-data" in f.fname]
removed = font_manager.FontEntry("removed.ttf", name="Meiryo")
{stale}
ax = hc.plot.state_shares(hc.HazardProcess([0.1], states=["健全", "損傷"]))
warnings.simplefilter("error", UserWarning)
ax.figure.savefig(io.BytesIO())
""".encode()
    done = subprocess.run([sys.executable], input=code, capture_output=True, env={**os.environ, "MPLBACKEND": "Agg"})
    assert done.returncode == 0 and b"findfont" not in done.stderr, done.stderr.decode()


@pytest.mark.skipif(not _japanese_fonts(), reason="no Japanese font is installed")
@pytest.mark.filterwarnings("error::UserWarning")
def test_ticks_made_later_have_glyphs(ax):
    plot.state_shares(POROUS, ax=ax)
    ax.spines["bottom"].set_position(("outward", 5))  # This discards the ticks.
    ax.xaxis.set_major_formatter("{x:g}年")
    ax.figure.savefig(io.BytesIO())


@pytest.mark.filterwarnings("error")
def test_a_name_that_starts_with_an_underscore_is_in_the_legend(ax):
    def legend(ax):
        ax.figure.savefig(io.BytesIO())
        return [entry.get_text() for entry in ax.get_legend().get_texts()]

    process = hc.HazardProcess([0.1, 0.2], states=["good", "_bad", "__"])
    assert legend(plot.state_shares(process, ax=Figure().subplots())) == ["good", "_bad", "__"]
    ax.plot([0, 1], label="_the caller's own")
    for label in ("_north", "south"):
        plot.expected_path(process, label=label, ax=ax)
    assert legend(ax) == ["_north", "south"]
    groups = pd.DataFrame({"owner": ["_city"] * 2 + ["state"] * 2, "year": [1, 2] * 2, "estimate": 1.0})
    assert legend(plot.renewals(groups, ax=Figure().subplots())) == ["_city", "state"]


def test_bad_arguments(fit, partial_fit):
    figures = pyplot.get_fignums()
    for call, message in [
        (lambda: plot.state_shares(SURVEY), "a process or a fit"),
        (lambda: plot.state_shares(POROUS, bridge=1), "no covariates"),
        (lambda: plot.state_shares(POROUS, years=0), "years must be positive"),
        (lambda: plot.state_shares(fit), "covariate 'x'"),
        (lambda: plot.damage_risk(POROUS, cells=4, at_least=5), "more damaged cells"),
        (lambda: plot.expected_path(hc.HazardProcess([0.1], variance=2)), "No expected time is finite"),
        (lambda: plot.network_forecast(SURVEY), "fit.forecast"),
        (lambda: plot.coefficients(POROUS), "needs a fit"),
        (lambda: plot.trace(partial_fit), "needs a posterior"),
        (lambda: plot.trace(fit, (9, "x")), "no coefficient"),
        (lambda: plot.observed_expected(POROUS), "fit.check"),
    ]:
        with pytest.raises(hc.DataError, match=message):
            call()
    assert pyplot.get_fignums() == figures
