"""The hidden model's parts of a report, from the tables of its fit."""

import pandas as pd

from ...fitting.content import Figure, Section, Table, with_index


def _matrix(name: str, title: str, table: pd.DataFrame) -> Table:
    return Table(name, title, with_index(table.rename(columns=str).rename_axis(columns=None)))


def misratings(matrix: pd.DataFrame, figure: Figure) -> Section:
    text = (
        "Inspectors do not always record the true state. Each row gives the chances of the ratings of one true state."
    )
    return Section(
        "Misratings",
        text,
        figure,
        _matrix("misrating_matrix", "Chance of each rating", matrix)._replace(holds_chances=True),
    )


def repairs(rates: pd.DataFrame) -> Section:
    text = (
        "These repairs are not in the records, but are inferred from ratings that rose and stayed up. A rate of 0.2 "
        "means one such repair for every five years that an asset spends in the state."
    )
    return Section(
        "Unrecorded repairs", text, None, _matrix("repair_rates", "Repairs a year, to each better state", rates)
    )


def lives(assumptions: pd.DataFrame) -> Section:
    text = (
        "A rating that rises may be a mistake or a small repair, so the model was fitted under other assumptions too; "
        "the first row is this fit's. Lives are without repairs, at average covariates and without heterogeneity. "
        "In many records a large difference of log-likelihood is small for each rating. Ruling out misratings is "
        "judged more strictly."
    )
    return Section(
        "Life under other assumptions",
        text,
        None,
        Table("assumptions", "Years of life, by assumptions", assumptions.reset_index(), years=("life",)),
    )


def mistakes(table: pd.DataFrame, figure: Figure | None) -> Section:
    text = f"Given each asset's earlier and later ratings, {len(table):,} rating(s) are more likely wrong than right."
    return Section("Likely mistakes", text, figure, Table("mistakes", "Likeliest first", table.reset_index(drop=True)))
