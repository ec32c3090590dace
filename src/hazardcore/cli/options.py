"""How flags are declared, parsed and listed in --help."""

import math
import os
import re
from collections.abc import Callable, Iterable
from typing import Any

import click

from .console import flag

Options = dict[str, Any]

_MOST_YEARS = 1000


def split(text: str, separator: str = ",") -> list[str]:
    """The parts of a list. A backslash keeps the separator that follows it."""
    return [part.replace(f"\\{separator}", separator).strip() for part in re.split(rf"(?<!\\){separator}", text)]


def label(text: str) -> Any:
    """A number if it is spelt as one would be printed, so that 007 and 1.10 stay text."""
    for kind in (int, float):
        try:
            if str(value := kind(text)) == text and math.isfinite(value):
                return value
        except (ValueError, OverflowError):
            continue
    return text


def _items(text: str) -> list[str]:
    if not all(parts := split(text)):
        raise ValueError(f"{text!r} has an empty item. Separate items with single commas.")
    return parts


def _numbers(text: str) -> list[float]:
    try:
        values = [float(part) for part in split(text)]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise ValueError(f"{text!r} is not a number, or numbers with commas between them.")
    return [int(value) if value.is_integer() else value for value in values]


def _one_or_more(text: str) -> Any:
    values = _numbers(text)
    return values if len(values) > 1 else values[0]


def _years(text: str) -> Any:
    if max(_numbers(text)) > _MOST_YEARS:
        raise ValueError(f"{text!r} is over {_MOST_YEARS:,}. Count the years from now; do not give a calendar year.")
    return _one_or_more(text)


def _states(text: str) -> list[list[Any]]:
    states = [split(state, "/") for state in _items(text)]
    if not all(map(all, states)):
        raise ValueError(f"{text!r} has an empty label. Write it as in 9,8,7,6/5/4.")
    return [[label(name) for name in state] for state in states]


def _pair(text: str) -> tuple[str, Any]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals and value):
        raise ValueError(f"{text!r} is not of the form NAME=VALUE.")
    return name, label(value)


def _kinds(text: str) -> dict[str, list[Any]]:
    name, equals, kinds = (part.strip() for part in text.partition("="))
    if not (name and equals and kinds):
        raise ValueError(f"{text!r} is not of the form COLUMN=KIND,KIND, as in work=overlay,reconstruction.")
    return {name: [label(kind) for kind in _items(kinds)]}


def _output(path: str) -> str:
    """Checked now, so that a long fit is not lost to a misspelt folder."""
    full = os.path.expanduser(path)
    if not path or os.path.isdir(full):
        raise ValueError(f"{path!r} is not the name of a file.")
    folder = os.path.dirname(os.path.realpath(full))
    if not os.path.isdir(folder):
        raise ValueError(f"There is no folder {os.path.dirname(path)!r}.")
    if not os.access(full if os.path.exists(full) else folder, os.W_OK):
        raise ValueError(f"{path!r} may not be written.")
    return full


class Parsed(click.ParamType):
    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name, self._parse = name, parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except ValueError as error:
            self.fail(str(error), param, ctx)


COLUMN = Parsed("column", str)
SOURCE = Parsed("column|n", str)
FILE = Parsed("file", str)
OUTPUT = Parsed("file", _output)
LIST = Parsed("a,b,...", _items)
NUMBERS = Parsed("n,n,...", _numbers)
ONE_OR_MORE = Parsed("n[,n...]", _one_or_more)
YEARS = Parsed("n[,n...]", _years)
STATES = Parsed("a,b/c,...", _states)
PAIR = Parsed("name=value", _pair)
KINDS = Parsed("column=a,b", _kinds)
LABEL = Parsed("text", label)
FLAG = object()


def option(name: str, kind: Any, help: str, **settings: Any) -> click.Option:
    """A flag that is None unless given, so that the library's own default applies."""
    if kind is FLAG:
        return click.Option([flag(name)], is_flag=True, default=None, help=help)
    if isinstance(kind, tuple):
        kind, help, settings["metavar"] = click.Choice(kind), f"{help} One of: {', '.join(kind)}.", "NAME"
    return click.Option([flag(name)], type=kind, help=help, **settings)


class Command(click.Command):
    """Lists its flags under headings, followed by examples."""

    def __init__(self, *args: Any, sections: dict[str, list[click.Option]], examples: str, **settings: Any) -> None:
        super().__init__(*args, **settings)
        self._sections, self._examples = sections, examples
        self.params += [parameter for section in sections.values() for parameter in section]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, section in self._sections.items():
            with formatter.section(title):
                formatter.write_dl([record for parameter in section if (record := parameter.get_help_record(ctx))])
        with formatter.section("Examples"):
            formatter.write("".join(f"  {line}".rstrip() + "\n" for line in self._examples.strip().splitlines()))


def given(options: Options, names: Iterable[str]) -> Options:
    return {name: options[name] for name in names if options.get(name) not in (None, ())}


def flags(names: Iterable[str]) -> str:
    *others, last = map(flag, names)
    return f"{', '.join(others)} and {last}" if others else last


def described(arguments: Options) -> str:
    """The library's arguments in words, as in 'id: route, km; time: date'."""

    def shown(value: Any) -> str:
        return ", ".join(map(shown, value)) if isinstance(value, list | tuple) else str(value)

    return "; ".join(f"{name.replace('_', ' ')}: {shown(value)}" for name, value in arguments.items())


def refuse(options: Options, names: Iterable[str], why: str) -> None:
    """A flag that would do nothing is a mistake, and is never ignored."""
    if stray := given(options, names):
        raise click.UsageError(f"{flags(stray)} cannot be used {why}.")
