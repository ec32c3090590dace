"""A formula means the same on every table, and can name any column."""

import re
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from tables import rating_table, ratings

import hazardcore as hc
from hazardcore.data.columns import Columns
from hazardcore.data.design import Design, read_covariates
from hazardcore.data.safe_formula import check_formula
from hazardcore.estimation.partitions import _pooled_transform

pytestmark = pytest.mark.filterwarnings("error::hazardcore.HazardcoreWarning")


@pytest.fixture(scope="module")
def table():
    """Sorted, where np.sort(x) and x.cummax() look harmless."""
    table = rating_table(600, [-1.5], 0.4).sort_values("x", ignore_index=True)
    return table.assign(x=table.x + 5, z=np.arange(600) % 7 + 1.0, kind=["a", "b", "b", "c"] * 150)


def fitted(formula, table):
    return hc.MarkovHazard(formula).fit(ratings(table))


def reloaded(fit, folder):
    fit.save(folder / "fit.hcfit")
    return hc.load(folder / "fit.hcfit")


def learnt(formula, table):
    return Design.learn(formula, read_covariates(Columns(table), [formula]), len(table))


def matrix(design, table):
    covariates = read_covariates(Columns(table), [design.formula], [design])
    return np.column_stack(list(design.columns(covariates, len(table)).values()))


STATISTICS = {
    "I(x / x.max())": lambda x: x / x.max(),
    "{x - np.mean(x)}": lambda x: x - x.mean(),
    "I((x - x.mean()) / x.std() + np.std(x))": lambda x: (x - x.mean()) / x.std() + x.std(ddof=0),
    "np.minimum(x, np.quantile(x, .9))": lambda x: np.minimum(x, x.quantile(0.9)),
    "I(x * len(x) / x.shape[0] / x.size)": lambda x: x / 600,
    "I(x / (x - x.mean()).abs().max())": lambda x: x / (x - x.mean()).abs().max(),
    "center(x / max(x))": lambda x: (x - x.mean()) / x.max(),
    "I(center(x) * center(x))": lambda x: (x - x.mean()) ** 2,
    "C(x > x.median())": lambda x: x > x.median(),
    "np.digitize(x, x.quantile([.3, .6]))": lambda x: np.digitize(x, x.quantile([0.3, 0.6])),
    "I(x - x[x > 5].mean())": lambda x: x - x[x > 5].mean(),
    "I(x / float(x.values.max()))": lambda x: x / x.max(),
    "I(x * (kind == kind.mode()[0]))": lambda x: x * np.tile([0, 1, 1, 0], 150),
}


@pytest.mark.parametrize("formula", STATISTICS)
def test_statistics_are_learnt_at_the_fit_and_saved(formula, table, tmp_path):
    column = np.asarray(STATISTICS[formula](table.x), float)
    fit, plain = fitted(formula, table), fitted("made", table.assign(made=column))
    np.testing.assert_allclose(fit.coef.estimate, plain.coef.estimate, rtol=1e-7)
    for copy in (fit, reloaded(fit, tmp_path)):
        design = copy.record.predictors.designs[1]
        for rows in ([1], [598], [500, 2, 2], [5, 6]):
            np.testing.assert_allclose(matrix(design, table.iloc[rows])[:, 0], column[rows])
        at = table.loc[10, list(design.levels)].to_dict()
        assert copy.at(**at).rates == pytest.approx(plain.at(made=column[10]).rates)


@pytest.mark.parametrize(
    "formula",
    [
        "bs(x, knots=np.quantile(x, [.3, .6]), lower_bound=x.min() - 1)",
        "poly(x / x.std(), 2):kind",
        "cr(x - x.mean(), df=4)",
        "C(z, levels=z.unique())",
        "I(kind.cat.codes)",
        "I(kind.map(x.groupby(kind, observed=True).mean()).astype(float))",
        "I(x / x.rank().max())",
        "np.where(x > 5, x, np.zeros(len(x)))",
        "I(x.apply(lambda x: max(x, 5)))",
    ],
)
def test_a_part_of_the_table_has_its_part_of_the_design(formula, table):
    design = learnt(formula, table)
    for rows in ([7], [599, 3, 3], range(100, 200)):
        np.testing.assert_allclose(matrix(design, table.iloc[rows]), matrix(design, table)[rows], atol=1e-12)


TIED = [
    "I(x.rank())",
    "I(x.cumsum())",
    "I(x.cummax())",
    "np.sort(x)",
    "I(x.diff().fillna(0))",
    "I(lag(x).fillna(0))",
    "np.gradient(x)",
    "center(x.rank(pct=True))",
    "I(x + x.duplicated())",
    "I(z.astype('category').cat.codes)",
    "C(x.rank() // 201)",
    "I(x.groupby(z).transform('mean'))",
    "I(x + z.isin(z * 2))",
    "np.arange(len(x))",
]


@pytest.mark.parametrize("formula", TIED)
def test_what_depends_on_other_rows_holds_for_the_fitted_rows_only(formula, table):
    fit = fitted(formula, table)
    fit.check()
    for use in (
        lambda: fit.at(**table.loc[3, fit.record.predictors.variables]),
        lambda: fit.repair_table(table[:50], condition="before"),
        lambda: fit.check(ratings(table[::-1])),
    ):
        with pytest.raises(hc.DataError, match="depends on the other rows.*as a column"):
            use()


def test_a_rank_has_the_coefficients_of_its_column(table):
    plain = fitted("made", table.assign(made=table.x.rank()))
    np.testing.assert_allclose(fitted("I(x.rank())", table).coef, plain.coef)


def test_a_dependence_that_only_a_later_table_shows_is_refused(table):
    design = learnt("I(x.where(x < 99).ffill())", table)
    with pytest.raises(hc.DataError, match="depends on the other rows"):
        matrix(design, pd.DataFrame({"x": [4.0, 123.0, 5.0]}))


def test_a_transform_is_never_learnt_afresh(table):
    with pytest.raises(hc.DataError, match=r"what center\(x\) learnt"):
        matrix(Design("center(x)", ("Intercept", "center(x)"), {"x": None}, {}, {}), table)


def test_unseen_text_made_by_code_is_refused(table):
    with pytest.raises(hc.DataError, match="category '9.0'"):
        fitted("I(z.astype(str))", table).at(z=9)


def pooled(formula, table):
    parts = [table[:1], table[1:150], table[150:]]
    first, *_ = designs = [learnt(formula, part) for part in parts]
    rows = [len(part) for part in parts]
    transforms = {key: _pooled_transform(key, [d.transforms[key] for d in designs], rows) for key in first.transforms}
    return Design(formula, first.terms, first.levels, transforms, {})


@pytest.mark.parametrize(
    "formula",
    [
        "I((x - x.min()) / (np.max(x) - min(x)))",
        "I((x - np.mean(x)) / x.std() + np.log(x).var(ddof=0) + np.std(x) + np.where(x > 5, x, 0).std())",
        "I(x / x.sum() * len(x) + x.count() + x.shape[0] + (x > 5).mean() + (x > 5).sum())",
        "I(x - np.log(x - 5).mean() - np.nanmax(np.log(x - 5)))",
        "I(center(x) / np.sqrt(x.var()))",
        "scale(x, center=5, scale=2)",
    ],
)
@pytest.mark.filterwarnings("ignore:All-NaN")
def test_simple_statistics_are_pooled_exactly(formula, table):
    np.testing.assert_allclose(matrix(pooled(formula, table), table), matrix(learnt(formula, table), table), atol=1e-11)


@pytest.mark.parametrize(
    "formula",
    [
        *("I(x - x.median())", "I(x / z.nunique())", "I(x / (x - x.mean()).abs().max())", "I(x / x.cumsum().max())"),
        *("I(x - x[x > 5].mean())", "center(x / x.max())", "center(center(x)**2)", "I(x.rank())", "np.sort(x)"),
    ],
)
def test_other_statistics_are_refused_on_partitions(formula, table):
    with pytest.raises(hc.DataError, match="all rows at once"):
        pooled(formula, table)


NAMES = [
    *("Treatment", "Sum", "np", "contr", "C", "I", "log", "center", "scale", "float", "max", "class", "Intercept"),
    *("交通量", "交通量（千台）", "交通量（台/日）", "ＡＡＤＴ", "ﾄﾝ", "m²", "2019年", "µ"),
    *("`AADT (k)`", "`area (m²)`", "`driver's pay`", '`5" pipes`', "`a\\b`", "`a.b`", "`lambda`", "`1`", "`__x__`"),
    *("`{x} ~ 100%`", "`np`"),
]


@pytest.mark.parametrize("written", NAMES)
def test_any_name_can_be_used(written, table, tmp_path):
    name = written.strip("`")
    for form, column, value in [
        ("{0}", "x", 4.5),
        ("np.log({0}) + I(center({0})**2 / {0}.max())", "x", 4.5),
        ("C({0}, Treatment('b')) + z:C({0}, Sum)", "kind", "c"),
    ]:
        plain, fit = (
            fitted(form.format(column), table),
            fitted(form.format(written), table.assign(**{name: table[column]})),
        )
        np.testing.assert_allclose(fit.coef, plain.coef)
        assert fit.coef.index.is_unique
        others = {"z": 2} if column == "kind" else {}
        copy, rates = reloaded(fit, tmp_path), plain.at(**{column: value}, **others).rates
        assert copy.at(**{name: value}, **others).rates == pytest.approx(rates)
    assets = table[:5].rename(columns={"kind": name})
    pd.testing.assert_frame_equal(
        copy.repair_table(assets, condition="before"), plain.repair_table(table[:5], condition="before")
    )


def test_names_that_python_would_confuse_stay_apart(table):
    table = table.assign(**{"ｘ": table.z, "a b": table.x, "a-b": table.z, "log(x)": table.z})
    for formula, plain in [
        ("np.log(ｘ) + np.log(x)", "np.log(z) + np.log(x)"),
        ("np.log(ｘ)", "np.log(z)"),
        ("center(`a b`) + center(`a-b`)", "center(x) + center(z)"),
    ]:
        np.testing.assert_allclose(fitted(formula, table).coef, fitted(plain, table).coef)


def test_designs_of_earlier_saved_fits_keep_their_meaning():
    state = {"ddof": 1, "center": 2.0, "scale": None}
    terms = ("Intercept", "center(`lane width`)", "center(AADT)")
    levels, transforms = {"lane width": None, "AADT": None}, {"center(lane_width)": state, "center(AADT)": state}
    design = Design("center(`lane width`) + center(ＡＡＤＴ)", terms, levels, transforms, {})
    table = pd.DataFrame({"lane width": [3.0, 4.0], "ＡＡＤＴ": [7.0, 9.0]})
    assert matrix(design, table).tolist() == [[1, 5], [2, 7]]
    assert learnt(design.formula, table).terms == terms


@pytest.mark.parametrize(
    "name", ["AADT (k)", "AADT(k)", "area (m²)", "lane width", "km/h", "as-built", "cracked %", "a[m]"]
)
@pytest.mark.parametrize("form", ["kind + {}", "np.log({}) + kind", "bs({}, df=4)"])
def test_missing_backticks_are_shown(name, form, table):
    formula, right = form.format(name), form.format(f"`{name}`")
    with pytest.raises(hc.DataError, match=f"backticks: {re.escape(repr(right))}"):
        check_formula(formula)  # As the command line does before it reads a table.
        fitted(formula, table.assign(**{name: table.x}))


def test_quoting_a_name_changes_only_the_label_of_code(table):
    formula = "`x` + `z` - z + (`x`):z + np.exp(`x`) + C(`kind`) + I(`z` * z) + Q('a`b')"
    assert learnt(formula, table.assign(**{"a`b": table.z})).terms == (
        *("Intercept", "x", "np.exp(`x`)", "C(`kind`)[T.b]", "C(`kind`)[T.c]", "I(`z` * `z`)", "a`b", "x:z"),
    )


def test_pandas_is_not_in_reach(table):
    with pytest.raises(hc.DataError, match="cannot use pd.*as a column"):
        learnt("C(pd.qcut(x, 3))", table)


def test_a_name_that_also_reads_as_a_formula_is_warned_of(table):
    with pytest.warns(hc.HazardcoreWarning, match="backticks: '`x-1`'"):
        fitted("x-1", table.assign(**{"x-1": table.z}))
    with pytest.raises(hc.DataError, match="no column 'typo'"):
        fitted("typo + a.b", table.assign(**{"a.b": table.z}))


@pytest.mark.parametrize(
    ("formula", "right"), [("x + x^2", "I(x**2)"), ("(x)**3", "I(x**3)"), ("log(x)^2", "I(log(x)**2)")]
)
def test_a_power_that_does_nothing_is_warned_of(formula, right, table):
    with pytest.warns(hc.HazardcoreWarning, match=re.escape(right)):
        assert len(fitted(formula, table).coef) == 2


def test_other_powers(table):
    assert len(fitted("(x + z)^2 + I(x**2)", table).coef) == 5
    with pytest.raises(hc.DataError, match=re.escape("I(x**2)")):
        fitted("I(x^2)", table)


@pytest.mark.parametrize("spline", ["cr(x, df=3)", "cc(x, df=4)", "cr(x, knots=[4, 6])"])
def test_cubic_splines_fit_beside_an_intercept(spline, table, tmp_path):
    fit, without = reloaded(fitted(spline, table), tmp_path), fitted(f"0 + {spline}", table)
    assert len(fit.coef) == len(without.coef) and fit.loglik == pytest.approx(without.loglik)
    assert fit.at(x=4.2).rates == pytest.approx(without.at(x=4.2).rates, rel=1e-5)


def test_a_row_outside_a_spline_is_named(table):
    assets = pd.DataFrame({"x": [5, 5, 12.5], "grade": 1})
    with pytest.raises(hc.DataError, match=r"12.5 in row 2 .*extrapolation='clip'"):
        fitted("bs(x, df=4)", table).repair_table(assets, condition="grade")
    with pytest.warns(hc.HazardcoreWarning, match="extrapolates"):
        assert len(fitted("bs(x, df=4, extrapolation='clip')", table).repair_table(assets, condition="grade")) == 3
    holed = table.assign(x=table.x.mask(table.index == 0).mask(table.index == 9, 50))
    with warnings.catch_warnings(action="ignore"), pytest.raises(hc.DataError, match="50.0 in row 9 "):
        fitted("bs(x, df=4, upper_bound=20)", holed)


@pytest.mark.parametrize(
    "formula",
    [
        *("poly(x, 5000)", "poly(x, degree=50 * 100, raw=True)", "bs(x, df=5000)", "bs(x, degree=5000)", "cr(x, 5000)"),
        *("cc(x, knots=np.linspace(0, 1, 5000))", "center(poly(x, 5000))", "hashed(x, 5000)", "C(x)"),
        *("C(x > 0.5, levels=list(range(5000)))", "poly(x, 150):bs(x, df=150)", "poly(x, 300) + cr(x, 300)"),
        "(x + log(x) + exp(x))**40",
    ],
)
def test_huge_formulas_are_refused_before_memory_is_spent(formula):
    table = pd.DataFrame({"x": np.linspace(0.1, 1, 100_000)})
    tracemalloc.start()
    try:
        with pytest.raises(hc.DataError, match="limit is 500|too high"):
            learnt(formula, table)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()
