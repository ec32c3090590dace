"""The flags of each command, under their headings. Each is named as the Python argument that it sets."""

import click

from ..models.catalogue import CATALOGUE
from .options import (
    COLUMN,
    FILE,
    FLAG,
    KINDS,
    LABEL,
    LIST,
    NUMBERS,
    ONE_OR_MORE,
    OUTPUT,
    PAIR,
    SOURCE,
    STATES,
    YEARS,
    option,
)

_READING = [
    option("format", ("table", "nbi", "nbe"), "A table (the default), or a US national bridge file."),
    option("header", LABEL, "The number of rows above the header, or 'none'.", metavar="N|none"),
    option("names", LIST, "Names for the columns of a file that has no header."),
    option("sheet", LABEL, "A workbook's sheet or a GIS file's layer, by name or counting from 0."),
    option("encoding", str, "Such as cp932, where it cannot be told from the file."),
    option("separator", str, "One character, 'tab' or 'space'."),
    option("decimal", str, "The decimal mark: '.' or ','."),
    option("year", int, "The year of an NBE file whose name lacks it. Repeat it for each file.", multiple=True),
    option("nbi", FILE, "An NBI file that dates the NBE inspections. Repeatable.", multiple=True),
    option("year_from_name", FLAG, "Each file's or sheet's name holds its year, which becomes the column 'year'."),
    option("wide", FLAG, "Columns named by years or dates hold the ratings. They become 'year' and 'rating'."),
    option("register", FILE, "A table of the assets, to be joined on --id to the list of inspections or failures."),
    option("dates", str, "day-first, month-first, year-first, excel, yyyymm or years, where dates are ambiguous."),
    option("missing", LABEL, "A further spelling of a missing value, or COLUMN=VALUE. Repeatable.", multiple=True),
    option("where", str, "Keep rows such as 'owner=A,B' or 'built>=1970'. Repeatable.", multiple=True, metavar="TEST"),
]
_ID = option("id", COLUMN, "The asset. Several columns, as in A,B, identify it together.")
_TIME = option("time", COLUMN, "The date or year of the inspection.")
_ALONG = option("along", LIST, "Match sections by these distances along the route --id.", metavar="FROM,TO")
_STATE = option("state", COLUMN, "The rating; or columns from best to worst, as in A,B,C, of which one is marked.")
_CUT = option("cut", NUMBERS, "Limits, from best to worst, that cut a measure into states.")
_TOTAL = option("total", SOURCE, "A section's size, if the columns list only the damaged states.")
_CELL_SIZE = option("cell_size", float, "The area or length of one cell, if the counts are amounts.")
_ROUND_CELLS = option("round_cells", FLAG, "Round to whole cells, keeping the total and any in the worst state.")
_REPAIRED = option(
    "repaired", COLUMN, "The date of the last repair to the best state, or a file of works.", metavar="COLUMN|FILE"
)
_RENEWED_BY = option("renewed_by", KINDS, "The only kinds of work that count, as in work=overlay,reconstruction.")
_THREADS = option("threads", int, "The number of threads. Default: all cores.")
_EXCLUDED = option("excluded", OUTPUT, "Write the rows left out, with their reasons, as CSV.")
_AT = option("at", PAIR, "A covariate, or the group, of the asset to forecast. Repeatable.", multiple=True)
_CELLS = option("cells", ONE_OR_MORE, "The cells of a new section, or a section's counts by state.")
_OUTPUT = [option("json", FLAG, "Print all results as JSON."), option("csv", FLAG, "Print the main table as CSV.")]
_REPORT = [
    option("report", OUTPUT, "Write one self-contained HTML page, with the answer first."),
    option("language", ("en", "ja"), "English, the default, or Japanese."),
    option("title", str, "The page's heading."),
]
_NO_BACKTEST = option("no_backtest", FLAG, "Save the time of fitting again without the last years, to test the model.")
_UNIT = option("unit", str, "What --amount is measured in, such as miles.")
_POOR = option("poor", LABEL, "The state from which on an asset is poor. Default: the worst.", metavar="STATE")


def _model_flags() -> list[click.Option]:
    """A flag for each argument of any model, which says whose it is."""
    kinds = [entry.kind for entry in CATALOGUE]
    made = {"model": option("model", tuple(kind.short_name for kind in kinds), "By default it follows the data.")}
    for name, form, help, *_ in (argument for kind in kinds for argument in kind.arguments):
        owners = [kind.short_name for kind in kinds if name in [argument.name for argument in kind.arguments]]
        if form == "formula a stage":
            made.setdefault(name, option(name, str, help, multiple=True))
        else:
            parsed = {"column": COLUMN, "columns": LIST}.get(form, str) if isinstance(form, str) else form
            made.setdefault(name, option(name, parsed, f"{help} For {', '.join(owners)}."))
    return list(made.values())


FIT = {
    "Reading": _READING,
    "Ratings": [
        _ID,
        _TIME,
        _ALONG,
        _STATE,
        option("states", STATES, "The labels from best to worst. A slash merges labels: 9,8,7,6/5/4."),
        _CUT,
        option("built", COLUMN, "The date of construction, when the asset was in the best state."),
        _REPAIRED,
        _RENEWED_BY,
        option("before", COLUMN, "A pair's earlier rating, or its earlier counts as A,B,C."),
        option("after", COLUMN, "A pair's later rating, or its later counts."),
        option("interval", SOURCE, "The years between them, or two columns of dates as FROM,TO."),
        option("age", SOURCE, "The age when inspected or renewed, or two columns of dates as FROM,TO."),
        option("weight", COLUMN, "How many identical rows each row stands for."),
        option("sampling_weight", COLUMN, "How many assets of the network each row of a sample represents."),
    ],
    "Counts of cells": [
        option("counts", LIST, "The columns of the counts, from best to worst."),
        _TOTAL,
        _CELL_SIZE,
        _ROUND_CELLS,
        option("shares", FLAG, "Keep pairs whose total was measured anew."),
        option("keep_improved", FLAG, "Keep pairs that improved, as errors of measurement."),
    ],
    "Lifetimes": [
        option("event", COLUMN, "1 if renewed at that age, 0 if still in service. Or as in status=failed."),
        option("entry", SOURCE, "The age from which a renewal would have been recorded."),
        option("last_sound", SOURCE, "The age or date when last seen sound, if failures are found at inspections."),
        option("installed", COLUMN, "The date or year of installation."),
        option("renewed", COLUMN, "That of the renewal; empty if still in service."),
        option("observed", LIST, "The first and last year of the renewal records.", metavar="FIRST,LAST"),
    ],
    "Model": _model_flags(),
    "Estimation": [
        option("errors", ("auto", "model", "robust", "cluster"), "The standard errors of maximum likelihood."),
        option("max_iterations", int, "Of the optimiser. Default: 200."),
        option("sample", FLAG, "Sample the posterior, in place of maximum likelihood."),
        option("draws", int, "Draws in each chain. Default: 1000."),
        option("chains", int, "Default: 4."),
        option("warmup", int, "Draws before those kept. Default: 500."),
        option("sampler", ("auto", "independence", "hmc", "gibbs"), "How to sample."),
        option("seed", int, "Makes the draws repeatable."),
        option("prior", FILE, "A saved fit of the same model, to be updated with these data."),
        option("level", float, "Of the intervals. Default: 0.95."),
        _THREADS,
    ],
    "Output": [
        option("save", OUTPUT, "Save the fit, for 'hazardcore forecast' or hc.load."),
        *_OUTPUT,
        _EXCLUDED,
        option("groups", OUTPUT, "Write each group's multiplier as CSV."),
        option("mistakes", OUTPUT, "Write the ratings that are likely to be wrong as CSV. For hidden."),
    ],
    "Report": [
        *_REPORT,
        _POOR,
        option("amount", COLUMN, "A length or an area, by which shares and totals are measured."),
        _UNIT,
        option("by", LIST, "Columns by whose groups condition and repairs are also given."),
        option("probability", float, "The chance of being poor at which repair is due. Default: 0.5."),
        option(
            "at_least",
            float,
            "The poor cells, or the poor area, that make a section due. Default: 1, or a tenth of an area.",
        ),
        _NO_BACKTEST,
        _AT,
        _CELLS,
        option("years", YEARS, "The horizon of that one asset's forecast, or a list of years."),
    ],
}

_OF_PAIRS = ("before", "after", "interval", "age", "weight")

BACKTEST = {
    "The test": [
        option("until", LIST, "The cut: the last year or date that the fits see. Or several.", required=True),
        option("horizon", float, "The years after the cut in which to look for an inspection.", required=True),
    ],
    "Ratings": [parameter for parameter in FIT["Ratings"] if parameter.name not in _OF_PAIRS],
    "Counts of cells": FIT["Counts of cells"],
    "Models": [
        option(
            "model",
            tuple(e.kind.short_name for e in CATALOGUE),
            "Repeatable. By default they follow the data.",
            multiple=True,
        ),
        *FIT["Model"][1:],
        _THREADS,
    ],
    "Reading": _READING,
    "Output": [*_OUTPUT, _EXCLUDED],
    "Report": [*_REPORT, _POOR],
}

FORECAST = {
    "One asset": [_AT, option("start", LABEL, "Its state now. Default: new.", metavar="STATE"), _CELLS],
    "A network": [
        option("condition", COLUMN, "The latest rating, or the latest counts as A,B,C. Default: as the fit read them."),
        _CUT,
        _TOTAL,
        _CELL_SIZE,
        _ID,
        option("time", COLUMN, "Use each asset's latest inspection by this date; year 0 is the latest of all."),
        _ALONG,
        option("built", COLUMN, "The date of construction. With --time."),
        _REPAIRED,
        _RENEWED_BY,
        option("since", SOURCE, "The years since the inspection. Default: 0, or as --time implies."),
        option("by", LIST, "Columns by which to give totals."),
        option("amount", SOURCE, "Multiplies each row, as a length or a number of assets would."),
        option("age", SOURCE, "The age now (weibull; default: the column 'age'), or when inspected (early)."),
        option("repeat", FLAG, "Renewed assets start a new life, and may be renewed again."),
    ],
    "Repair": [
        option("repairs", FLAG, "List the assets by the years until repair is due, in place of totals."),
        option("state", LABEL, "Repair is due in this state or worse. Default: the worst.", metavar="STATE"),
        option("at_least", float, "The number of cells, or the area, in that state. Default: 1."),
        option("probability", NUMBERS, "The chance at which it is due. Default: 0.1; for one asset, 0.1,0.5,0.9."),
        option("horizon", float, "The years ahead at which the list gives each risk. Default: 5."),
        option("map", OUTPUT, "Write the list with the shapes of a GIS FILE, as .gpkg, .geojson or .zip."),
        _ROUND_CELLS,
    ],
    "Years and intervals": [
        option("years", YEARS, "The horizon, or a list of years."),
        option("repairs_go_on", FLAG, "Repairs go on as before, where by default nothing is repaired. For hidden."),
        option("draws", int, "Draws for the intervals; 0 for none, the default for a network's states."),
        option("seed", click.IntRange(min=0), "Of those draws. Default: 0.", metavar="INTEGER"),
        _THREADS,
    ],
    "Reading": _READING,
    "Output": _OUTPUT,
    "Report": [*_REPORT, _UNIT, _NO_BACKTEST],
}

PLAN = {
    "Treatments and costs": [
        option("treatments", FILE, "A table with the columns name, state, to, cost, and any others.", required=True),
        option("state_costs", NUMBERS, "A year's cost of each state, best first. Optional with --target."),
        option("discount", float, "The yearly rate, such as 0.04.", required=True),
        option("years", int, "The length of the plan.", required=True),
        option("terminal", str, "What counts afterwards: steady (the default), 0, or a cost for each state."),
        option("asset_class", COLUMN, "The assets' class, if some treatments are for one class."),
    ],
    "Budget and target": [
        option(
            "budget",
            str,
            "A number, a list by year, a file, or POT=N once for each pot. Default: the least that meets --target.",
            multiple=True,
            metavar="[POT=]N,...|FILE",
        ),
        option("carry_over", FLAG, "Money that is not spent is kept for later years."),
        option("committed", FILE, "A table of projects: the ids, year (from 0), treatment, and optionally cost."),
        option(
            "target",
            str,
            "The largest share in a state or worse, as in poor=10%. Repeatable.",
            multiple=True,
            metavar="[STATE=]SHARE",
        ),
        option("target_from", int, "The first year in which it must hold. Default: 0."),
        option("confidence", float, "The chance with which it must hold. By default it is met on average."),
        option("curve", NUMBERS, "Level budgets to compare. A report's default: from none to twice this one."),
    ],
    "The network": [parameter for parameter in FORECAST["A network"] if parameter.name not in ("by", "repeat")],
    "Simulation": [
        option("seed", click.IntRange(min=0), "Of the simulated futures. Default: 0.", metavar="INTEGER"),
        _THREADS,
    ],
    "Reading the network": _READING,
    "Output": [
        option("works", OUTPUT, "Write the works of every year as CSV."),
        option("map", OUTPUT, "Write them with the shapes of a GIS FILE, as .gpkg, .geojson or .zip."),
        *_OUTPUT,
    ],
    "Report": [*_REPORT, _UNIT, option("currency", str, "What money is counted in, such as yen."), _NO_BACKTEST],
}

STOCK = {
    "Rates that are given": [
        option(
            "deterioration", str, "A yearly share, or a file with the columns age and deterioration.", metavar="N|FILE"
        ),
        option("recovery", str, "A yearly share, or a file with the columns age and recovery.", metavar="N|FILE"),
        option("abe_sugisaki", FLAG, "Use the rates that Abe and Sugisaki assume for bridges."),
    ],
    "Rates counted from inspections": [
        _ID,
        _TIME,
        _ALONG,
        _STATE,
        option("states", STATES, "The sound labels, then the deteriorated: 9/8/7/6,5/4/3."),
        _CUT,
        option("built", COLUMN, "The date or year of construction."),
        option("bands", ONE_OR_MORE, "The width of an age band, or the ages at which bands start. Default: 10."),
        option("min_pairs", int, "A band with fewer pairs borrows the nearest band's rate. Default: 10."),
    ],
    "The stock": [
        option("construction", str, "New assets a year, or a file with the columns year and built.", metavar="N|FILE"),
        option("stock", FILE, "The opening stock: columns age, stock and deteriorated. Default: that inspected."),
        option("start", int, "The first year."),
        option("until", int, "The last year.", required=True),
        option("by_age", FLAG, "Give a row for each year and age."),
    ],
    "Policies": [
        option("rejuvenate_at", NUMBERS, "Compare rejuvenation at these ages with none."),
        option("effect", NUMBERS, "The shares by which it lowers the age. Default: 1,0.5."),
        option("rejuvenate_from", int, "The year from which the policies apply."),
        click.Option(["--backlog/--no-backlog"], default=None, help="Also treat all older assets then. Default: yes."),
        option("costs", PAIR, "The price of a recovery, rejuvenation or deteriorated year. Repeatable.", multiple=True),
        option("discount", float, "The yearly rate at which costs are discounted."),
        option("by_year", FLAG, "Give a row for each policy and year."),
    ],
    "Reading": _READING,
    "Output": [*_OUTPUT, _EXCLUDED],
    "Report": _REPORT,
}

_INSPECTED = ("format", "header", "names", "sheet", "encoding", "separator", "decimal", "dates", "missing")

INSPECT = {"Reading": [parameter for parameter in _READING if parameter.name in _INSPECTED]}

DEMO = {
    "Output": [option("report", OUTPUT, "Where to write the page.", default="hazardcore-demo.html", show_default=True)]
}


def names(section: list[click.Option]) -> list[str]:
    return [str(parameter.name) for parameter in section]
