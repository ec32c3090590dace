"""`hc.write_report`."""

import os
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import pandas as pd

from ..data.columns import Columns
from ..data.frames import has_column
from ..data.lifetimes import Lifetimes
from ..data.observations import Observations
from ..errors import DataError
from ..evaluation.backtest_result import Backtest
from ..fitting.content import Asset
from ..fitting.fit import Fit
from ..planning.plan_result import Plan
from ..states.fit import StateFit
from .backtest import add_backtest
from .forecast import add_forecast
from .origin import Origin
from .page import REPORT, Page
from .plan import add_plan
from .repairs import Rule
from .standing import Listing


def _without_new_kinds(fit: Fit, data: Observations) -> Observations:
    """An asset that was seen only once may be of a category that the fit lacks. It then lacks that covariate."""
    assert data.recipe is not None
    table, designs = data.recipe.table, fit.record.predictors.designs.values()
    for name, levels in {name: own for design in designs for name, own in design.levels.items() if own}.items():
        if has_column(table, name):
            columns = Columns.of(table, data.columns.missing)
            values = pd.Series(columns.covariate(name, True))
            if (is_new := (values.notna() & ~values.isin(levels)).to_numpy()).any():
                table = table.copy(deep=False)
                table[columns.find(name)] = table[columns.find(name)].mask(is_new)
    return data if table is data.recipe.table else replace(data, recipe=replace(data.recipe, table=table))


def fitted_listing(fit: Fit, amount: Any, by: Any) -> Listing | None:
    """The assets that a fit was made from, if their latest condition is known."""
    if isinstance(data := fit.given, Lifetimes):
        return None if data.event.all() else Listing(data, {}, amount, by)
    if isinstance(data, Observations) and data.recipe is not None:
        is_asked_for, weight = amount is not None or by is not None, data.recipe.options.get("sampling_weight")
        return Listing(_without_new_kinds(fit, data), {}, amount, by, is_asked_for, weight)
    return None


def _refuse(why: str, **arguments: Any) -> None:
    if stray := [name for name, value in arguments.items() if value is not None]:
        raise DataError(f"{stray[0]}= cannot be used {why}.")


def write_report(
    source: Fit | Plan | Backtest,
    path: str | os.PathLike[str],
    *,
    assets: Any = None,
    condition: Any = None,
    age: Hashable | None = None,
    amount: Hashable | None = None,
    by: Any = None,
    poor: Any = None,
    at_least: float | None = None,
    probability: float | None = None,
    backtest: Backtest | bool = True,
    language: str = "en",
    title: str | None = None,
    unit: str | None = None,
    currency: str | None = None,
) -> None:
    """Write one self-contained HTML page that leads with the answer, for whoever must defend a budget.

    A fit's page says how long the assets last, how much is poor now and in ten years, what is due and when, and how
    far to trust that. A plan's page says the same of the plan, and lists its works.

    Args:
        source: A fit, a plan or a back-test. A plan already knows its assets and what is poor.
        path: The file to write. An existing file is replaced only if it is empty or is an earlier report.
        assets: Today's assets, as observations or as a table that is read as the fitted one was. By default they are
            those fitted. Pass them for a fit that was loaded or unpickled, or that was made from undated pairs or
            from ages; without any, the page speaks of one typical asset.
        condition: The column of the latest rating in `assets`, or the columns of counts, if not the fit's own.
        age: The column of ages in `assets`, for a service life or for early deterioration.
        amount: A column such as a length or an area, by which shares and totals are measured.
        by: One or more columns, by whose groups the condition and the repairs are also given.
        poor: The state from which on an asset counts as poor. By default it is the worst.
        at_least: For sections, how many poor cells make a repair due. By default 1, or for measured areas a tenth of
            a typical section.
        probability: The chance of being poor at which a repair is due. By default 0.5.
        backtest: True fits the model again without the last years of the records, up to five, and scores it on
            them. False saves that time. A result of `backtest` that includes this model is used as it is.
        language: "en" for English, or "ja" for Japanese.
        title: The page's heading, in place of the usual one.
        unit: What the amount is measured in, such as "miles". By default the page gives its column's name.
        currency: What a plan's money is counted in, such as "thousands of dollars".

    Example:
        >>> table = hc.datasets.simulate_ratings(300, seed=1)
        >>> data = hc.Ratings.from_inspections(table, id="asset", time="year", state="rating", states=range(1, 7))
        >>> hc.write_report(hc.MarkovHazard().fit(data), "report.html", poor=5, by="coastal")
    """
    page = Page(Origin(), language, unit, currency)
    REPORT.check_replaceable(os.path.expanduser(path))
    if not isinstance(backtest, Backtest | bool):
        raise DataError(f"backtest must be True, False or a result of hc.backtest, not {type(backtest).__name__}.")
    reading = {"condition": condition, "age": age}
    due: dict[str, Any] = {"at_least": at_least, "probability": probability}
    if isinstance(source, Fit):
        reading = {name: value for name, value in reading.items() if value is not None}
        if not isinstance(source, StateFit):
            _refuse("with a service life", condition=condition, poor=poor, **due)
        listing = fitted_listing(source, amount, by) if assets is None else Listing(assets, reading, amount, by)
        _refuse(
            "without assets=", **reading if assets is None else {}, **{} if listing else {"amount": amount, "by": by}
        )
        rule = Rule(poor, **{name: value for name, value in due.items() if value is not None})
        add_forecast(page, source, listing, Asset(), rule, backtest)
    elif isinstance(source, Plan):
        _refuse("with a plan, which has its own", assets=assets, amount=amount, by=by, poor=poor, **reading, **due)
        add_plan(page, source, None, backtest)
    elif isinstance(source, Backtest):
        _refuse("with a back-test", assets=assets, amount=amount, by=by, **reading, **due)
        add_backtest(page, source, poor)
    else:
        raise DataError(f"source must be a fit, a plan or a back-test, not {type(source).__name__}.")
    page.write(path, title)
