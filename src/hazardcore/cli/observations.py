"""Chooses the constructor of observations that the flags describe, and calls it."""

import inspect
from typing import Any, NamedTuple

import click

from ..data.counts import Counts
from ..data.histories import Histories
from ..data.lifetimes import Lifetimes
from ..data.observations import Observations
from ..data.ratings import Ratings
from ..models.catalogue import CATALOGUE
from . import flags as declared
from .options import Options, described, flags, given, label, refuse, split
from .reading import Source

_COLUMN_FLAGS = [
    name for part in ("Ratings", "Counts of cells", "Lifetimes") for name in declared.names(declared.FIT[part])
]
_UNDATED = ("age", "interval", "installed")


class Form(NamedTuple):
    row: str  # What a row of the table is.
    build: Any

    @property
    def kind(self) -> type:
        return self.build.__self__

    @property
    def arguments(self) -> list[str]:
        return list(inspect.signature(self.build).parameters)[1:]

    @property
    def required(self) -> list[str]:
        parameters = inspect.signature(self.build).parameters
        return [n for n in self.arguments if n == "states" or parameters[n].default is inspect.Parameter.empty]


_FORMS = (
    Form("an inspection", Ratings.from_inspections),
    Form("a pair of ratings", Ratings.from_pairs),
    Form("an asset seen once", Ratings.from_ages),
    Form("a survey of a section", Counts.from_inspections),
    Form("a pair of surveys", Counts.from_pairs),
    Form("a lifetime", Lifetimes.from_ages),
    Form("an entry in a register", Lifetimes.from_years),
)


def implied(options: Options) -> set[str]:
    """The flags that others make needless."""
    is_dated = options["wide"] or (options["year_from_name"] and options["id"] and not given(options, _UNDATED))
    names = {"time"} if is_dated else set()
    names |= {"state"} if options["wide"] and not options.get("counts") else set()
    return names | ({"states"} if options["cut"] or len(split(options["state"] or "")) > 1 else set())


def choose_form(options: Options) -> Form:
    """The form that the flags come nearest to, which they must then match exactly."""
    named = set(given(options, _COLUMN_FLAGS))
    named |= implied(options) if named else set()
    if not named:
        raise click.UsageError(
            "Say which columns hold the observations, as in --id bridge --time date --state grade --states 1,2,3,4."
        )
    several = len(split(options["before"] or "")) > 1 or options["total"] is not None
    forms = [form for form in _FORMS if several or form.build != Counts.from_pairs]
    form = min(forms, key=lambda form: (len(named - set(form.arguments)), len(set(form.required) - named)))
    refuse(options, [n for n in (*_COLUMN_FLAGS, "register") if n not in form.arguments], f"when a row is {form.row}")
    if lacking := [name for name in form.required if name not in named]:
        shapes = " If there is a column for each year, give --wide; if a file or sheet for each, --year-from-name."
        raise click.UsageError(f"When a row is {form.row}, give {flags(lacking)} too.{shapes * ('time' in lacking)}")
    asked = [entry.model().observations for entry in CATALOGUE if entry.kind.short_name == options.get("model")]
    is_whole = asked == [Histories] and form.build == Ratings.from_inspections
    return form._replace(build=Histories.from_inspections) if is_whole else form


def constructor_arguments(options: Options, source: Source, names: list[str], counted: bool = False) -> Options:
    """The flags among `names` as the library's arguments. `source` has seen to --wide and --register."""
    arguments = given(options, (name for name in names if name not in ("wide", "register")))
    readers = {"id": source.one_or_more, "state": source.one_or_more, "repaired": source.works}
    readers |= {"interval": source.span, "age": source.span}
    readers |= {"total": source.column_or_number, "entry": source.years}
    if "age" in arguments:  # In a register it is a date.
        readers["last_sound"] = source.span
    if counted:
        readers |= {"before": source.names, "after": source.names}
    arguments.update({name: read(arguments[name]) for name, read in readers.items() if name in arguments})
    if "observed" in arguments:
        arguments["observed"] = tuple(label(end) for end in arguments["observed"])
    return arguments


def observe(form: Form, options: Options, source: Source) -> Observations:
    arguments = constructor_arguments(options, source, form.arguments, form.kind is Counts)
    data = form.build(source.frame, **arguments)
    used = {name: value for name, value in arguments.items() if name not in ("states", "missing", "dates")}
    used |= given(options, ["repaired"])  # The name of a file, and not its table.
    source.facts["Each row is"] = form.row
    source.facts["Read with"] = described(used)
    return data
