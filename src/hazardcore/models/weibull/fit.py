"""A fitted Weibull service life, with its forecasts as tidy tables."""

import dataclasses
from collections.abc import Callable
from typing import Any, cast

import numpy as np
import pandas as pd

from ... import notebook
from ...arrays import Array
from ...data.columns import Columns
from ...data.findings import judge
from ...data.grouping import group_rows
from ...data.latest import Latest, elapsed_years, warn_of_repeats
from ...data.lifetimes import Lifetimes
from ...data.observations import Sieve
from ...data.partitioned import Observed
from ...data.reading import Reading, has_all, spellings
from ...data.shapes import Options, arranged
from ...errors import DataError, rows_at, warn
from ...fitting.card import Card, depends_on, life_text, years_shown
from ...fitting.content import TIMES, Asset, AssetForecast, Figure, Table
from ...fitting.fit import Fit
from ...fitting.forecaster import DRAWS, At
from ...fitting.summary import text_table
from ...fitting.verdict import Check
from ...forecast.arguments import not_negative, probabilities
from ...forecast.renewal import expected_renewals, horizon
from ...forecast.weibull import Weibull
from ...kernels.merge import distinct_rows
from .check import check_lives
from .forecaster import LifeForecaster


def _check_complete(name: Any, blank: Array) -> None:
    if len(blank):
        raise DataError(f"Column {name!r} is missing in {rows_at(blank)}. Fill it in or remove the row.")


def _in_service(data: Lifetimes, amount: Any) -> tuple[Columns, Array, Array]:
    """The covariates, ages and amounts of the assets not yet renewed."""
    data = data.subset(np.flatnonzero(~data.event))
    _check_complete(amount, data.rows[np.isnan(amounts := data.columns.amounts(amount, "amount"))])
    return data.columns, data.age, data.weight * (data.unit or 1) * amounts


def _register(
    table: Columns, age: Any, amount: Any, id: Any, time: Any, fitted_id: Any
) -> tuple[Columns, Array, Array]:
    """The usable rows of a table of assets, with their ages at year 0 and their amounts."""
    table = table.noting()
    ages, amounts = elapsed_years(table, age, "age", "age"), table.amounts(amount, "amount")
    rows = np.arange(len(ages))
    if time is None:
        warn_of_repeats(table, id, fitted_id, "Pass id= and time= to keep each one's latest.")
    else:
        latest = Latest.of(table, id, time, ages)
        latest.warn_if_stale("They are taken to be still in service.")
        rows, ages, amounts = latest.rows, ages[latest.rows] + latest.since, amounts[latest.rows]
    judge([table.digest()])
    is_kept = Sieve.of(table).keep[rows]
    for name, values in ((age, ages), (amount, amounts)):
        _check_complete(name, rows[np.isnan(values) & is_kept])
    if len(bad := rows[~is_kept]):
        warn(f"Left out {len(bad):,} asset(s) that have an impossible age or amount: {rows_at(bad)}.")
    kept = dataclasses.replace(table, frame=table.frame.take(rows[is_kept]), findings=None)
    return kept, ages[is_kept], amounts[is_kept]


def _as_fitted(reading: Reading, assets: Any, age: Any, given: Options) -> Any:
    """The lifetimes of a register that has the fit's dates and no ages; else the table, with any register's columns."""
    table, register = Columns.of(assets), given["register"]
    names = [reading.get(name) for name in ("installed", "renewed")]
    if not isinstance(age, str) or age != "age" or has_all(table, age) or "observed" not in reading:
        return arranged(Columns.of(assets, given["missing"], given["dates"]), given).columns
    if register is None and not has_all(table, names):
        if "register" in reading:
            raise DataError("The fit read a list of failures and a register. Pass both again, the latter as register=.")
        return assets
    id = given["id"] or (reading.get("id") if has_all(table, reading.get("id")) else None)
    dated = {name: reading[name] for name in ("installed", "renewed", "observed", "last_sound") if name in reading}
    return Lifetimes.from_years(assets, **dated, id=id, register=register, **spellings(reading, given))


class WeibullFit(Fit):
    """A fit of `WeibullLife`. Stage 1's coefficients are on log(scale), and "shape" is the log shape.

    `survival`, `hazard`, `quantile`, `mean`, `std`, `residual_life` and `renewals` are the methods of `Weibull`, as
    tables with intervals: 95%, unless it was fitted with another `level=`. `forecast` is for assets that differ in
    their covariates.
    """

    forecaster: LifeForecaster
    forecaster_class = LifeForecaster

    @property
    def extrapolates(self) -> bool:
        """Whether renewals peak, for any asset in the data, beyond the oldest age at which one was seen."""
        return self.forecaster.details.extrapolates

    def at(self, /, **covariates: Any) -> Weibull:
        """The law of service life at the estimate, for one asset.

        Args:
            **covariates: One value for each covariate in the formula, by its column's name.

        Returns:
            A `Weibull`, whose methods give plain numbers without intervals.
        """
        columns = self.forecaster.columns_at(covariates)
        shapes, log_scales = self.forecaster.parameters(columns, self.record.estimate.point[None])
        return Weibull.unchecked(shapes[0], np.exp(log_scales[0, 0]))

    def _table(
        self,
        labels: dict[str, Any],
        quantity: Callable[[Weibull], Array],
        at: At = None,
        draws: int = DRAWS,
        seed: Any = 0,
        covariates: At = None,
    ) -> pd.DataFrame:
        columns = self.forecaster.columns_at({**(at or {}), **(covariates or {})})
        shapes, log_scales = self.forecaster.parameters(columns, self.forecaster.draws(draws, seed))
        return self.forecaster.table(labels, quantity(Weibull.unchecked(shapes[:, None], np.exp(log_scales))))

    def _by_age(
        self,
        method: Callable[[Weibull, Array], Array],
        age: Any,
        at: At,
        draws: int,
        seed: Any,
        covariates: dict[str, Any],
    ) -> pd.DataFrame:
        ages = np.atleast_1d(not_negative(age, "age"))
        return self._table({"age": ages}, lambda law: method(law, ages), at, draws, seed, covariates)

    def survival(
        self, age: Any, *, at: At = None, draws: int = DRAWS, seed: Any = 0, **covariates: Any
    ) -> pd.DataFrame:
        """The share of assets still in service at an age.

        Args:
            age: An age in years, or a list of them.
            at: Covariates as a dict, for names that clash with an argument or are not valid keywords.
            draws: How many sets of coefficients the interval rests on: posterior draws after `sample`, and otherwise
                random ones around the estimate. 0 leaves out `lower` and `upper`.
            seed: The seed of those random draws.
            **covariates: One value for each covariate in the formula, by its column's name.

        Returns:
            A table with a row for each `age`, and the share as `estimate`, `lower` and `upper`.
        """
        return self._by_age(Weibull.survival, age, at, draws, seed, covariates)

    def hazard(self, age: Any, *, at: At = None, draws: int = DRAWS, seed: Any = 0, **covariates: Any) -> pd.DataFrame:
        """The rate of renewal at an age: renewals a year, per asset in service.

        Args:
            age: An age in years, or a list of them.
            at: Covariates as a dict, for names that clash with an argument or are not valid keywords.
            draws: How many sets of coefficients the interval rests on: posterior draws after `sample`, and otherwise
                random ones around the estimate. 0 leaves out `lower` and `upper`.
            seed: The seed of those random draws.
            **covariates: One value for each covariate in the formula, by its column's name.

        Returns:
            A table with a row for each `age`, and the rate as `estimate`, `lower` and `upper`.
        """
        return self._by_age(Weibull.hazard, age, at, draws, seed, covariates)

    def residual_life(
        self, age: Any, *, at: At = None, draws: int = DRAWS, seed: Any = 0, **covariates: Any
    ) -> pd.DataFrame:
        """The expected further years in service of an asset that has reached an age.

        Args:
            age: An age in years, or a list of them.
            at: Covariates as a dict, for names that clash with an argument or are not valid keywords.
            draws: How many sets of coefficients the interval rests on: posterior draws after `sample`, and otherwise
                random ones around the estimate. 0 leaves out `lower` and `upper`.
            seed: The seed of those random draws.
            **covariates: One value for each covariate in the formula, by its column's name.

        Returns:
            A table with a row for each `age`, and the years as `estimate`, `lower` and `upper`.
        """
        return self._by_age(Weibull.residual_life, age, at, draws, seed, covariates)

    def quantile(
        self, probability: Any, *, at: At = None, draws: int = DRAWS, seed: Any = 0, **covariates: Any
    ) -> pd.DataFrame:
        """The age by which a share of assets has been renewed.

        Args:
            probability: The share, strictly between 0 and 1, or a list of them. 0.5 gives the median life.
            at: Covariates as a dict, for names that clash with an argument or are not valid keywords.
            draws: How many sets of coefficients the interval rests on: posterior draws after `sample`, and otherwise
                random ones around the estimate. 0 leaves out `lower` and `upper`.
            seed: The seed of those random draws.
            **covariates: One value for each covariate in the formula, by its column's name.

        Returns:
            A table with a row for each `probability`, and the age in years as `estimate`, `lower` and `upper`.
        """
        levels = np.atleast_1d(probabilities(probability))
        return self._table({"probability": levels}, lambda law: law.quantile(levels), at, draws, seed, covariates)

    def mean(self, *, at: At = None, draws: int = DRAWS, seed: Any = 0, **covariates: Any) -> pd.DataFrame:
        """The mean service life.

        Args:
            at: Covariates as a dict, for names that clash with an argument or are not valid keywords.
            draws: How many sets of coefficients the interval rests on: posterior draws after `sample`, and otherwise
                random ones around the estimate. 0 leaves out `lower` and `upper`.
            seed: The seed of those random draws.
            **covariates: One value for each covariate in the formula, by its column's name.

        Returns:
            A table of one row, with the years as `estimate`, `lower` and `upper`.
        """
        return self._table({}, Weibull.mean, at, draws, seed, covariates)

    def std(self, *, at: At = None, draws: int = DRAWS, seed: Any = 0, **covariates: Any) -> pd.DataFrame:
        """The standard deviation of service life between assets.

        Args:
            at: Covariates as a dict, for names that clash with an argument or are not valid keywords.
            draws: How many sets of coefficients the interval rests on: posterior draws after `sample`, and otherwise
                random ones around the estimate. 0 leaves out `lower` and `upper`.
            seed: The seed of those random draws.
            **covariates: One value for each covariate in the formula, by its column's name.

        Returns:
            A table of one row, with the years as `estimate`, `lower` and `upper`.
        """
        return self._table({}, Weibull.std, at, draws, seed, covariates)

    def renewals(
        self,
        ages: Any,
        years: int,
        *,
        counts: Any = None,
        repeat: bool = False,
        at: At = None,
        draws: int = DRAWS,
        seed: Any = 0,
        **covariates: Any,
    ) -> pd.DataFrame:
        """Expected renewals in each coming year, among assets that have the same covariates.

        Args:
            ages: The ages in years of the assets now in service: a number or a list.
            years: How many years ahead to forecast, from 1 to 2,000.
            counts: The number of assets at each age: one number, or one for each. By default 1.
            repeat: Whether a renewed asset starts a new life, and may be renewed again. By default each is renewed
                once.
            at: Covariates as a dict, for names that clash with an argument or are not valid keywords.
            draws: How many sets of coefficients the interval rests on: posterior draws after `sample`, and otherwise
                random ones around the estimate. 0 leaves out `lower` and `upper`.
            seed: The seed of those random draws.
            **covariates: One value for each covariate in the formula, by its column's name.

        Returns:
            A table with a row for each `year` from 1, and the renewals as `estimate`, `lower` and `upper`.
        """
        labels = {"year": np.arange(1, horizon(years) + 1)}
        return self._table(
            labels, lambda law: law.renewals_by_draw(ages, years, counts, repeat), at, draws, seed, covariates
        )

    def forecast(
        self,
        assets: Any = None,
        years: int = 50,
        *,
        age: Any = "age",
        by: Any = None,
        amount: Any = 1.0,
        repeat: bool = False,
        id: Any = None,
        time: Any = None,
        register: Any = None,
        missing: Any = (),
        dates: str | None = None,
        draws: int = DRAWS,
        seed: Any = 0,
        threads: int | None = None,
    ) -> pd.DataFrame:
        """Expected renewals of a stock of assets in each coming year, in total or by group.

        The interval is that of the expectation; the count of one year scatters around it.

        Args:
            assets: A table of the assets in service, with their ages and covariates. Given `Lifetimes`, or by default
                the data fitted, it is those not yet renewed, at the age last seen. A table without ages is read as the
                fitted one was by `Lifetimes.from_years`.
            years: How many years ahead to forecast, from 1 to 2,000.
            age: Each asset's age in years: a column, a number, or two columns of dates.
            by: A column, or a list of columns, to give totals by. By default there is one total.
            amount: A column or a number that multiplies each row, as a count, a length or a price would.
            repeat: Whether a renewed asset starts a new life, and may be renewed again. By default each is renewed
                once.
            id: The column that identifies an asset, or a list of columns.
            time: The column of each row's date. With `id`, each asset's latest row is used, and its age is moved on to
                the latest date of all.
            register: A table with a row for each asset, whose columns are joined on `id`. Where `assets` is a list of
                failures, as in `Lifetimes.from_years`, it holds all the assets.
            missing: Further values that mean a missing cell, such as `[99, "not seen"]`.
            dates: How to read dates that are ambiguous: "day-first", "month-first", "year-first", "excel", "yyyymm" or
                "years".
            draws: How many sets of coefficients the interval rests on: posterior draws after `sample`, and otherwise
                random ones around the estimate. 0 leaves out `lower` and `upper`.
            seed: The seed of those random draws.
            threads: How many threads to use. By default the environment's `HAZARDCORE_NUM_THREADS`, or else every CPU
                available.

        Returns:
            A table with a row for each group of `by` and each `year` from 1, and the renewals, times `amount`, as
            `estimate`, `lower` and `upper`. `attrs["assets"]` is the number of rows forecast.

        Example:
            >>> pipes = {"age": [22, 31, 35, 38, 44, 47, 52, 30, 40, 50], "renewed": [1] * 7 + [0] * 3}
            >>> data = hc.Lifetimes.from_ages(pipes, age="age", event="renewed")
            >>> fit = hc.WeibullLife().fit(data)
            >>> stock = {"age": [20, 40], "km": [12.0, 5.0]}
            >>> fit.forecast(stock, years=3, amount="km")["estimate"].round(2).tolist()
            [0.39, 0.4, 0.42]
        """
        year = np.arange(1, horizon(years) + 1)
        if assets is not None and not isinstance(assets, Lifetimes):
            given = {"id": id or None, "register": register, "missing": missing, "dates": dates}
            assets = _as_fitted(self.record.basis.reading, assets, age, given)
        if assets is None or isinstance(assets, Lifetimes):
            table, ages, amounts = _in_service(cast(Lifetimes, self.observed(assets)), amount)
        else:
            table, ages, amounts = _register(
                Columns.of(assets, missing, dates), age, amount, id, time, self.record.basis.id
            )
        if not len(ages):
            raise DataError("There is no asset in service to forecast. Pass a table of them as assets.")
        self.forecaster.warn_of_misfit()
        groups, labels = group_rows(table, by)
        if taken := [name for name in labels if name in ("year", "estimate", "lower", "upper")]:
            raise DataError(f"The forecast has a column {taken[0]!r} of its own. Rename the one to group by.")
        columns, coefficients = self.forecaster.columns_of(table), self.forecaster.draws(draws, seed)
        law, firsts = distinct_rows(columns) if len(columns) else (np.zeros(len(ages)), np.zeros(1, int))
        values = expected_renewals(
            lambda points, laws: self.forecaster.parameters(columns[:, firsts[laws]], coefficients[points]),
            len(coefficients),
            (groups, law, ages, amounts),
            len(year),
            bool(repeat),
            threads,
        )
        result = self.forecaster.grouped_table(labels, {"year": year}, values)
        result.attrs["assets"] = len(ages)
        return result

    def check(self, data: Observed | None = None, *, bands: Any = 10) -> Check:
        """Set observed beside expected renewals, by age band and along each covariate, with a verdict in words.

        Args:
            data: `Lifetimes` to compare with. By default those fitted, which a loaded fit does not have. Lifetimes that
                the fit has not seen make a sterner test.
            bands: The width of the age bands in years, or the ages at which they start.

        Returns:
            A `Check`, which is true if no misfit was found. Its `table` has a row for each band of `ages`, with
            `observed`, `expected` and `misfit`.
        """
        return check_lives(self.forecaster, self.rebound(self.observed(data)), bands)

    def _outline(self) -> pd.DataFrame | None:
        """Of the one life that a fit without covariates has."""
        if self.record.predictors.variables or self.not_estimable:
            return None
        names = ["shape", "scale", "mean life", "standard deviation"]
        table = self._table({"": names}, lambda law: np.hstack([law.shape, law.scale, law.mean(), law.std()]))
        return table.set_index("").rename_axis(None)

    def card_content(self) -> Card:
        card, outline = super().card_content(), self._outline()
        card.stages[1] = "1: scale"
        card.notes.append("Coefficients are logarithms. On the scale, 0.1 means a life about 10% longer.")
        if self.record.predictors.variables:
            card.answer["Life"] = depends_on(self.record, "mean")
        elif outline is not None:
            years = years_shown(self.forecaster.details.oldest_renewal)
            card.answer["Life"] = life_text(outline.loc["mean life"], years, "on average, until renewal")
            shown = outline.map(years)
            shown.loc["shape"] = outline.loc["shape"].map(notebook.number)
            card.tables.append(notebook.table("Service life, in years but for the shape", shown))
        return card

    def report_lines(self) -> list[str]:
        return [] if (outline := self._outline()) is None else [text_table(outline)]

    def report_meaning(self) -> str:
        return "A positive coefficient lengthens the life: 0.1 adds about 10%."

    def report_remarks(self) -> list[str]:
        return []

    def report_life(self, asset: Asset) -> pd.Series:
        return self.mean(**asset.options).iloc[0]

    def report_asset(self, asset: Asset) -> AssetForecast:
        times, options = asset.times(lambda: self.quantile(0.9, at=asset.at, draws=0)), asset.options
        tables = [
            Table(
                "survival",
                "Probability of being in service, by age",
                self.survival(times, **options),
                holds_chances=True,
            ),
            Table("mean", "Mean service life", self.mean(**options), years=TIMES),
            Table(
                "quantile", "Age by which it is renewed", self.quantile(list(asset.probability), **options), years=TIMES
            ),
        ]
        captions = {"survival": "The share still in service, by age.", "hazard": "The rate of renewal, by age."}
        return AssetForecast(
            tables, [Figure(text, plot, self, {"at": asset.at}, spans_the_life=True) for plot, text in captions.items()]
        )
