"""The report of a stock's simulation."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..fitting.content import Figure
from . import rounding
from .charts import Bars, state_colours
from .fit import add_excluded, add_facts
from .grid import Column, as_written
from .page import DOUBTFUL, Page
from .rounding import percent
from .words import Words

_MOST_BARS = 11


def _titles(say: Words) -> dict[str, str]:
    return {
        "policy": say("Policy"),
        "year": say("Year"),
        "age": say("Age"),
        "stock": say("Assets"),
        "built": say("Built"),
        "deteriorated": say("Deteriorated"),
        "deteriorated_share": say("Deteriorated share"),
        "deteriorations": say("Newly deteriorated"),
        "recoveries": say("Recoveries"),
        "rejuvenations": say("Rejuvenations"),
        "final_share": say("Deteriorated in the last year"),
        "mean_share": say("Deteriorated on average"),
        "peak_share": say("Deteriorated at the peak"),
        "cost": say("Cost"),
        "deterioration": say("Yearly deterioration"),
        "from_age": say("From age"),
        "sound": say("Sound"),
        "worsened": say("Worsened"),
        "recovered": say("Recovered"),
        "borrowed": say("Borrowed from another age"),
        "recovery": say("Yearly recovery"),
    }


def _add_table(page: Page, title: str, table: pd.DataFrame) -> None:
    titles, columns = _titles(page.say), []
    for name, values in table.drop(columns=["rejuvenate_at", "effect"], errors="ignore").items():
        is_share = str(name).endswith("share") or name in ("deterioration", "recovery")
        shown: Callable[[Any], str] = (
            percent if is_share else as_written if name in ("year", "age", "from_age") else rounding.amount
        )
        shown = shown if values.dtype.kind in "iuf" else page.plain
        columns.append(Column(titles.get(str(name)) or page.plain(name), values, shown, name == "policy"))
    page.grid(title, columns)


def add_stock(page: Page, asked: pd.DataFrame, yearly: pd.DataFrame, totals: pd.DataFrame | None) -> None:
    """The table `asked` for, after the answers from `simulate`, or from `compare_policies` by year and in `totals`."""
    say = page.say
    page.title = say("Simulation of a stock")
    plain = (yearly if totals is None else yearly[yearly["effect"].isna()]).dropna(subset="deteriorated_share")
    if len(plain):
        first, last, peak = plain.iloc[0], plain.iloc[-1], plain.loc[plain["deteriorated_share"].idxmax()]
        shares = {"first": percent(first["deteriorated_share"]), "last": percent(last["deteriorated_share"])}
        years = {name: say("in {year}", year=f"{row['year']:g}") for name, row in (("now", first), ("later", last))}
        text = say.join(
            say("That is with recoveries going on, and no rejuvenation."),
            say("The peak is {share}, in {year}.", share=percent(peak["deteriorated_share"]), year=f"{peak['year']:g}"),
        )
        page.answer(say("How much is deteriorated?"), say("{first} {now}, {last} {later}", **shares, **years), text)
        page.answer(
            say("How much work is that?"),
            say("About {work} recoveries a year", work=rounding.rounded(plain["recoveries"].mean())),
            say("That is the average. In the last year it is {work}.", work=rounding.rounded(last["recoveries"])),
        )
        some = plain.iloc[np.unique(np.linspace(0, len(plain) - 1, _MOST_BARS).round().astype(int))]
        values, labels = some["deteriorated_share"].to_numpy(), [f"{year:g}" for year in some["year"]]
        bars = Bars(say("Deteriorated share"), labels, values[None], list(map(percent, values)), percent)
        page.lead_chart(bars._replace(colours=state_colours(1, 0)))
    if totals is not None:
        is_costed = "cost" in totals
        best = totals.loc[totals["cost" if is_costed else "mean_share"].idxmin()]
        page.answer(
            say("Which policy is cheapest?") if is_costed else say("Which policy leaves the least deteriorated?"),
            page.plain(best["policy"]),
            say(
                "It leaves {share} deteriorated in the last year, and takes {work} rejuvenations in all.",
                share=percent(best["final_share"]),
                work=rounding.rounded(best["rejuvenations"]),
            ),
        )
    trust = say("The numbers follow from the rates, which nothing here tests. They carry no range.")
    page.answer(say("How far can this be trusted?"), say("As a scenario"), trust, DOUBTFUL)
    page.section(say("Results"))
    if totals is not None:
        page.figure(
            Figure(say("The deteriorated share under each policy."), "deteriorated_share", yearly, height=4.4),
            is_worded=True,
        )
        caption, work = (
            say("What each policy takes and gives. Points are labelled by age."),
            "cost" if "cost" in totals else "rejuvenations",
        )
        page.figure(Figure(caption, "trade_off", totals, {"work": work}), is_worded=True)
    _add_table(page, say("The expected stock"), asked)


def add_rates(page: Page, rates: pd.DataFrame, excluded: pd.DataFrame | None) -> None:
    page.section(page.say("The data"))
    add_facts(page, {})
    _add_table(page, page.say("Yearly rates by age"), rates)
    if excluded is not None:
        add_excluded(page, excluded)
    page.place_cautions()
