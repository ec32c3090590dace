"""hazardcore stock"""

from typing import Any

import click
import numpy as np
import pandas as pd

from ..data.columns import Columns, merged_states
from ..data.latest import Latest
from ..data.shapes import keyed, shaped
from ..errors import DataError, rows_at
from ..fitting.content import Table
from ..forecast.stock import StockModel
from ..io.files import naming
from ..io.table import read_table
from ..report.stock import add_rates, add_stock
from . import flags as declared
from .observations import constructor_arguments, implied
from .options import Options, flags, given, refuse
from .output import check_outputs, excluded_rows, new_page, print_tables, write_csv, write_report, writing_afterwards
from .reading import Source, as_number

_GIVEN, _COUNTED, _POLICIES, _READING = (
    declared.names(declared.STOCK[title])
    for title in ("Rates that are given", "Rates counted from inspections", "Policies", "Reading")
)
_RATES = ("deterioration", "recovery")


def _number_or_series(text: str, index: str, column: str) -> Any:
    if (number := as_number(text)) is not None:
        return number
    columns = Columns.of(read_table(text))
    with naming(text):
        keys, values = columns.numbers(index), columns.numbers(column)
        if len(bad := np.flatnonzero(np.isnan(keys + values))):
            raise DataError(f"{index!r} or {column!r} is missing in {rows_at(bad)}. Fill it in or remove the row.")
    return pd.Series(values, keys)


def _given_model(options: Options) -> tuple[StockModel, dict[str, str]]:
    refuse(options, [*_COUNTED, *_READING, "excluded"], "without a FILE of inspections")
    if options["abe_sugisaki"]:
        refuse(options, _RATES, "with --abe-sugisaki")
        return StockModel.abe_sugisaki(), {"Rates": "those that Abe and Sugisaki assume for bridges"}
    if len(rates := given(options, _RATES)) < 2:
        raise click.UsageError("Give --deterioration and --recovery, or --abe-sugisaki, or a FILE of inspections.")
    model = StockModel(**{name: _number_or_series(text, "age", name) for name, text in rates.items()})
    return model, {name.capitalize(): text for name, text in rates.items()}


def _counted_model(options: Options) -> tuple[StockModel, Source, Options]:
    refuse(options, _GIVEN, "with a FILE of inspections, from which the rates are counted")
    needed = ("id", "time", "state", "built", "states")
    if lacking := [name for name in needed if options[name] is None and name not in implied(options)]:
        raise click.UsageError(f"To count rates from inspections, give {flags(lacking)} too.")
    source = Source(options)
    arguments = constructor_arguments(options, source, [*_COUNTED, "dates", "missing"])
    tidy = keyed(shaped(source.columns, arguments))  # The opening stock needs it too.
    source.columns, arguments = tidy.columns, tidy.options
    source.place(source.positions if tidy.origins is None else source.positions[tidy.origins])
    if len(arguments["states"]) != 2:
        raise click.UsageError("A stock has two states, the sound and the deteriorated, as in --states 9/8/7/6,5/4/3.")
    return StockModel.from_inspections(source.frame, **arguments), source, arguments


def _inspected_stock(source: Source, arguments: Options) -> Options:
    """Each asset as it was last found, at its age in the last year of the inspections."""
    columns = source.columns
    worn = columns.states(arguments["state"], merged_states(arguments["states"]))
    built = columns.years(arguments["built"])
    usable = (worn >= 0) & (built <= columns.inspection_years(arguments["time"]))
    rows, when, *_ = latest = Latest.of(columns, arguments["id"], arguments["time"], np.where(usable, worn, np.nan))
    test = f"{arguments['time']}>{np.ceil(when[latest.stale].max(initial=0) * 100) / 100:g}"
    latest.warn_if_stale(
        "To leave them out of the opening stock, give today's assets as --stock with --start, "
        f"or add --where {test!r}, which also keeps all earlier inspections out of the rates."
    )
    start = int(latest.now)
    source.facts["Opening stock"] = f"{len(rows):,} assets in {start}, each as it was last found"
    ages = start - np.floor(built[rows])
    return {"start": start, "stock": pd.DataFrame({"age": ages, "stock": 1, "deteriorated": worn[rows]})}


def _scenario(options: Options) -> Options:
    scenario = given(options, ("start", "until"))
    if options["construction"]:
        scenario["built"] = _number_or_series(options["construction"], "year", "built")
    if options["stock"]:
        scenario["stock"] = read_table(options["stock"])
    if "start" not in scenario and not isinstance(scenario.get("built"), pd.Series) and options["until"] > 1000:
        own = options["files"] and not options["stock"]
        if not own:
            raise click.UsageError("--until is a calendar year, so give the first year as --start.")
    return scenario


def _results(model: StockModel, scenario: Options, options: Options) -> tuple[Table, pd.DataFrame, pd.DataFrame | None]:
    """The table asked for, the stock by year, and the totals of any policies."""
    if not options["rejuvenate_at"]:
        yearly = model.simulate(**scenario)
        frame = model.simulate(**scenario, by_age=True) if options["by_age"] else yearly
        return Table("stock", "The expected stock", frame), yearly, None
    policies = {**scenario, **given(options, (name for name in _POLICIES if name != "by_year"))}
    if "costs" in policies:
        policies["costs"] = dict(policies["costs"])
    totals, yearly = (model.compare_policies(**policies, by_year=by_year) for by_year in (False, True))
    frame = yearly if options["by_year"] else totals
    return (
        Table("policies", "Policies compared", frame, frame.drop(columns=["rejuvenate_at", "effect"])),
        yearly,
        totals,
    )


def run(options: Options) -> None:
    check_outputs(
        options, [*options["files"], *options["nbi"], *given(options, (*_RATES, "construction", "stock")).values()]
    )
    if options["rejuvenate_at"]:
        refuse(options, ["by_age"], "with --rejuvenate-at")
    else:
        refuse(options, _POLICIES, "without --rejuvenate-at")
    if not given(options, ("files", "construction", "stock")):
        raise click.UsageError("Say what there is to simulate, with --construction or --stock.")
    scenario, evidence, excluded = _scenario(options), [], None
    if options["files"]:
        model, source, arguments = _counted_model(options)
        if "stock" not in scenario:
            refuse(options, ["start"], "when the inspections give the opening stock")
            scenario.update(_inspected_stock(source, arguments))
        facts, excluded = source.facts, source.as_read(model.excluded)
        evidence = [Table("counted", "Yearly rates counted by age", model.counted)]
    else:
        model, facts = _given_model(options)
    lead = "Numbers are expected values, given the rates. They carry no interval."
    table, yearly, totals = _results(model, scenario, options)

    def report() -> None:
        inputs = {name.capitalize(): text for name, text in given(options, ("construction", "stock")).items()}
        add_stock(page := new_page(options, facts | inputs), table.frame, yearly, totals)
        add_rates(page, model.counted if evidence else model.rates().iloc[::10], model.excluded if evidence else None)
        write_report(page, options)

    with writing_afterwards() as later:
        if options["excluded"]:
            later(lambda: write_csv(excluded_rows(excluded), options, "excluded"))
        if options["report"]:
            later(report)
        print_tables(options, {}, lead, [table, *evidence])
