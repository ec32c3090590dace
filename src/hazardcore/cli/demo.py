"""hazardcore demo"""

import textwrap

import pandas as pd

from .. import datasets
from ..data.counts import Counts
from ..data.ratings import Ratings
from ..fitting.content import Figure, Table
from ..models.hazard.model import AggregatedHazard, MarkovHazard
from ..planning.plan import plan
from ..report.page import Page
from ..report.plan import add_plan
from ..states.fit import StateFit
from .console import say
from .fit import show_verdict
from .output import check_outputs, new_page, show, show_table, write_report
from .plan_text import answer, plan_tables

_SEED = 1
_CELLS = 40
_ROAD = {"bridge": 0, "heavy": 1}
_CHANCES = [0.1, 0.5, 0.9]
_PITCHES = 2000
_TREATMENTS = [
    {"name": "seal", "state": "2", "to": 1, "cost": 12},
    {"name": "overlay", "state": "3, 4", "to": 1, "cost": 60},
    {"name": "rebuild", "state": "5, 6", "to": 1, "cost": 200},
]
_STATE_COSTS, _BUDGET = [0, 1, 4, 10, 25, 60], 3000


def _introduce(page: Page, title: str, text: str) -> None:
    page.section(title)
    page.paragraph(text)
    show(f"\n{title}\n{'=' * len(title)}\n{textwrap.fill(text, 100)}")


def _present(page: Page, table: Table) -> None:
    page.table(table)
    show_table(table)


def _real_counts(page: Page) -> StateFit:
    table = datasets.pavement_ranks()
    _introduce(
        page,
        "Real data: ranks of cracking",
        f"Mizutani et al. (Table 4) count how {table['count'].sum():,} pitches of porous expressway pavement moved "
        "among six ranks of cracking in about three years. This is the rating hazard model of those counts, by "
        "maximum likelihood.",
    )
    ranks = list(range(1, 7))
    data = Ratings.from_pairs(table, before="before", after="after", interval=3.0, states=ranks, weight="count")
    fit = MarkovHazard().fit(data)
    _present(page, Table("coef", "Log of the yearly rate of leaving each rank", fit.coef.reset_index()))
    _present(page, Table("expected_path", "Expected years until each rank is reached", fit.expected_path()))
    page.figure(Figure("The probability of each rank.", "state_shares", fit))
    show_verdict(fit.own_check)
    return fit


def _repair_years(fit: StateFit) -> Table:
    truth, potholes = datasets.pavement_process(), (1, 2)
    years = fit.time_to_damage(cells=_CELLS, at_least=potholes, probability=_CHANCES, at=_ROAD)
    true = [truth.time_to_damage(cells=_CELLS, at_least=k, probability=p) for k in potholes for p in _CHANCES]
    years.insert(2, "true", true)
    title = "Years until repair is due on a new pitch (earthwork, heavy traffic), by potholes and probability"
    return Table("time_to_damage", title, years.rename(columns={"at_least": "potholes"}))


def _simulated_survey(page: Page) -> None:
    table = datasets.simulate_survey(seed=_SEED)
    data = Counts.from_inspections(table, id="pitch", time="date", counts=["sound", "linear", "alligator", "pothole"])
    _introduce(
        page,
        "Simulated data: cells by damage",
        f"A simulated survey of the paper's size: {len(data):,} pitches of {_CELLS} cells, seen twice, three years "
        "apart. The cells follow the paper's coefficients, so the true values are known. This is the posterior of "
        "the aggregated hazard model, which sees only each pitch's counts.",
    )
    fit = AggregatedHazard(["bridge", "bridge", "heavy"]).sample(data, seed=_SEED, progress=True)
    true = datasets.pavement_coefficients()["estimate"].rename("true")
    beside = pd.concat([true, fit.coef, fit.diagnostics["rhat"]], axis=1).reset_index()
    _present(page, Table("coef", "Estimates beside the true values, with 95% intervals", beside))
    _present(page, _repair_years(fit))
    page.figure(
        Figure("Years until a new pitch has so many potholes.", "repair_years", fit, {"cells": _CELLS, "at": _ROAD})
    )
    page.figure(Figure("The risk of damage.", "damage_risk", fit, {"cells": _CELLS, "at": _ROAD}))


def _plan(page: Page, fit: StateFit) -> None:
    found = datasets.pavement_ranks().sample(_PITCHES, replace=True, weights="count", random_state=_SEED)
    _introduce(
        page,
        "A plan, with illustrative costs",
        f"Ten years of repairs for a simulated network of {_PITCHES:,} pitches, drawn from the real ranks above and "
        f"wearing as that fit says. The costs are invented. A year in each rank costs {_STATE_COSTS}.",
    )
    show_table(Table("treatments", "The treatments", pd.DataFrame(_TREATMENTS)))
    pitches = {"rank": found["after"].to_numpy()}
    terms = {"state_costs": _STATE_COSTS, "budget": _BUDGET, "years": 10, "discount": 0.04}
    result = plan(fit, pitches, _TREATMENTS, condition="rank", **terms)  # type: ignore[arg-type]
    show("\n" + "\n".join(textwrap.fill(line, 100) for line in answer(result)))
    tables = plan_tables(result)
    show_table(tables["first_year"])
    show_table(tables["comparison"])
    add_plan(page, result)
    page.subtitle.append("a simulated network, with real rates of wear and invented costs")


def run(report: str) -> None:
    check_outputs(options := {"report": report, "title": "hazardcore demo"}, [])
    page = new_page(options, {})
    ranks = _real_counts(page)
    _simulated_survey(page)
    _plan(page, ranks)
    say("")
    write_report(page, options)
    say("For files of your own, see 'hazardcore fit --help' and 'hazardcore plan --help'.")
