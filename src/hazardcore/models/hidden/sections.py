"""The hidden model's parts of a report, from the tables of its fit."""

import pandas as pd

from ...fitting.content import Figure, Section, Table, by_state, with_index


def _matrix(name: str, title: str, table: pd.DataFrame) -> Table:
    return Table(name, title, with_index(table.rename(columns=str).rename_axis(columns=None)))


def misratings(matrix: pd.DataFrame, figure: Figure) -> Section:
    text = (
        "Inspectors do not always record the true state. Each row gives the chances of the ratings of one true state."
    )
    return Section("Misratings", text, figure, _matrix("misrating_matrix", "Chance of each rating", matrix))


def repairs(rates: pd.DataFrame) -> Section:
    text = (
        "These repairs are not in the records, but are inferred from ratings that rose and stayed up. A rate of 0.2 "
        "means one such repair for every five years that an asset spends in the state."
    )
    return Section("Repairs", text, None, _matrix("repair_rates", "Repairs a year, to each better state", rates))


def lives(assumptions: pd.DataFrame) -> Section:
    low, high = assumptions["life"][assumptions["plausible"]].agg(["min", "max"])
    span = " to ".join(dict.fromkeys(f"{life:.1f}" for life in (low, high)))
    text = (
        "A rating that rises may be a mistake or a small repair, so the model was fitted under other assumptions too; "
        "the first row is this fit's. Lives are without repairs, at average covariates and without heterogeneity."
    ) + f" The assumptions that fit about as well as the best give {span} years." * pd.notna(low)
    return Section("Life", text, None, Table("assumptions", "Years of life, by assumptions", assumptions.reset_index()))


def mistakes(table: pd.DataFrame, figure: Figure | None) -> Section:
    text = f"Given each asset's earlier and later ratings, {len(table):,} rating(s) are more likely wrong than right."
    return Section("Likely mistakes", text, figure, Table("mistakes", "Likeliest first", table.reset_index(drop=True)))


def network(name: str, title: str, forecast: pd.DataFrame, states: list[object]) -> Section:
    scenario = forecast.attrs["scenario"]
    text = f"The assets fitted, each from its own history: {scenario}. {forecast.attrs['inspections']}"
    table = Table(
        name, f"Expected assets: {scenario}", forecast, by_state(forecast, states).round(1).query("year % 5 == 0")
    )
    return Section(
        title, text, Figure(f"The network's {scenario}.", "network_forecast", forecast, {"unit": "assets"}), table
    )
