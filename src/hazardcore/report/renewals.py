"""The renewals to expect of assets that have a service life and no rating."""

from numbers import Real

import numpy as np
import pandas as pd

from ..data.frames import has_column
from ..data.grouping import as_list
from ..fitting.fit import Fit
from . import rounding
from .charts import Bars
from .grid import Column
from .page import Page
from .repairs import stacked_by_group
from .standing import DECADE, Calendar, Listing, group_names


def _calendar(fit: Fit, listing: Listing) -> Calendar:
    """A register that is read as the fitted one was ends with its records."""
    reading, table = fit.record.basis.reading, listing.table
    end, is_fitted = reading.get("observed", [None])[-1], table is fit.given
    if isinstance(table, pd.DataFrame):
        is_fitted = listing.reading.get("age", "age") == "age" and not has_column(table, "age")
    return Calendar.of(float(end) if isinstance(end, Real) and is_fitted else None)


def add_renewals(page: Page, fit: Fit, listing: Listing) -> None:
    say, calendar, years = page.say, _calendar(fit, listing), list(range(1, DECADE + 1))
    total = fit.forecast(listing.table, DECADE, **listing.totalled())
    values, groups = total["estimate"].to_numpy()[None], [""]
    if by := as_list(listing.by):
        table = fit.forecast(listing.table, DECADE, by=by, **listing.totalled(draws=0))
        values, groups = table["estimate"].to_numpy().reshape(-1, DECADE), group_names(table.iloc[::DECADE, : len(by)])
    page.subtitle.insert(0, say("{n} record[|s] of assets in service", n=total.attrs["assets"]))
    if np.isnan(values).any():
        page.answer(say("What is due, and when?"), say("The data cannot forecast this"), "")
        return
    unit, due = listing.unit(page), rounding.rounded(values.sum())
    within = calendar.within(say, DECADE)
    page.answer(
        say("What is due, and when?"),
        say("About {due} renewals {within}", due=due, within=within)
        if unit is None
        else say("About {due} {unit} to renew {within}", due=due, unit=unit, within=within),
        say(
            "About {first} in the first year, and {last} in the tenth. The model cannot tell which assets they "
            "will be.",
            first=rounding.rounded(values[:, 0].sum()),
            last=rounding.rounded(values[:, -1].sum()),
        ),
    )
    caption = (
        say("Expected renewals") if unit is None else say("{title}, in {unit}", title=say("Falling due"), unit=unit)
    )
    marks = list(map(rounding.rounded, values.sum(axis=0)))
    bars = Bars(caption, list(map(calendar.year, years)), values, marks, rounding.amount)
    page.lead_chart(stacked_by_group(say, bars, groups))
    page.section(say("Renewals due"))
    page.paragraph(say("The range is that of the expected number. The count of any one year scatters around it."))
    titles = {"estimate": say("Expected"), "lower": say("Lower"), "upper": say("Upper")}
    page.grid(
        say("Due by year"), [calendar.column(say, years), *(Column(titles[n], total[n]) for n in titles if n in total)]
    )
    if by:
        columns = [Column(calendar.year(year), own) for year, own in zip(years, values.T, strict=True)]
        columns = [Column(" / ".join(map(str, by)), groups), *columns, Column(say("Total"), values.sum(axis=1))]
        page.grid(say("Due by group, in {unit}", unit=unit or say("assets")), columns)
