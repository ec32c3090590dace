"""What goes to standard error: progress, warnings, and mistakes as one paragraph."""

import contextlib
import errno
import logging
import re
import shlex
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import click

from ..errors import DataError, HazardcoreWarning

# name=value, or Model(name=value), but not the user's own words in quotes or after --at.
_ARGUMENT = re.compile(
    r"""(\b[A-Z]\w+\()?(?<![\w'"-])(?<!--at )([a-z_]+)=('[^']*'|"[^"]*"|\d+(?:\.\d+)?|\w*)(?(1)\))"""
)
_PHRASES = {
    r"They are listed in (data|fit|model)\.excluded": "--excluded FILE lists them",
    r" They are listed in result\.fits\[.*\]\.excluded\.": "",
    r"They are listed in result\.excluded": "--json lists them",
    r"See fit\.not_estimable": "See the warnings",
    r"Try read_table": "Try it without --format",
    r"Add it to states, or to missing": "Add it to --states, or to --missing",
    r"build the data with": "pass",
    r" when building the data": "",
    r"They are marked in model\.counted": "The table of counted rates marks them",
    r"\bfit\(\) gives": "Fitting without --sample gives",
    r"Use hc\.Ratings\.from_ages": "Use --age",
    r"or False if there is none": "or 'none'",
    r"Sampling the posterior allows": "--sample allows",
    r"Raise max_iterations": "Raise --max-iterations",
    r"lower max_step": "lower --max-step",
}


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def reworded(message: str) -> str:
    """The library's advice, with this command's flags in place of Python's arguments."""
    context = click.get_current_context(silent=True)
    names = context.meta.get("options", ()) if context else ()

    def as_flag(found: re.Match[str]) -> str:
        if found[2] not in names:
            return found[0]
        return flag(found[2]) if found[3] in ("", "True") else f"{flag(found[2])} {found[3]}"

    for phrase, replacement in _PHRASES.items():
        message = re.sub(phrase, replacement, message)
    return " ".join(_ARGUMENT.sub(as_flag, message).strip().splitlines())


def say(message: str) -> None:
    click.echo(re.sub(r"[\x00-\x1f\x7f-\x9f]", "\ufffd", message), err=True)


def cautions() -> list[str]:
    """The warnings so far."""
    return click.get_current_context().meta["cautions"]


def note_rows(rows: object) -> None:
    """Where the rows that later warnings name are in the user's files."""
    click.get_current_context().meta["sheet rows"] = rows


def note_for_errors(reword: Callable[[str], str]) -> None:
    """Reword any later message that names rows."""
    click.get_current_context().meta["rows"] = reword


def _message(text: Any, context: click.Context) -> str:
    return reworded(context.meta.get("rows", str)(str(text)) if "counting from 0" in str(text) else str(text))


class _Log(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextlib.contextmanager
def _listening(context: click.Context) -> Iterator[None]:
    """Show the library's log, and each of its warnings once."""
    seen: list[str] = context.meta.setdefault("cautions", [])
    originals = context.meta.setdefault("original cautions", [])
    logger, handler = logging.getLogger("hazardcore"), _Log()
    level, usual = logger.level, warnings.showwarning

    def show(message: Any, category: type[Warning], *place: Any) -> None:
        if not issubclass(category, HazardcoreWarning):
            usual(message, category, *place)
        elif (text := _message(message, context)) not in seen:
            seen.append(text)
            originals.append((str(message), context.meta.get("sheet rows")))
            say(f"Warning: {text}")

    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", HazardcoreWarning)
            warnings.showwarning = show  # type: ignore[assignment]
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


class _Mistake(click.ClickException):
    exit_code = 2


@contextlib.contextmanager
def _one_paragraph(context: click.Context) -> Iterator[None]:
    try:
        yield
    except click.exceptions.NoArgsIsHelpError:
        raise
    except click.UsageError as error:
        path = " ".join(filter(None, [context.command_path, context.invoked_subcommand]))
        raise _Mistake(f"{' '.join(error.format_message().split())} See '{path} --help'.") from None
    except (DataError, ImportError) as error:
        raise click.ClickException(_message(error, context)) from None
    except MemoryError:
        raise click.ClickException("There is not enough memory. Use fewer rows, years or draws.") from None
    except OSError as error:
        if error.errno == errno.EPIPE:  # click ends quietly, as `| head` expects.
            raise
        raise click.ClickException(f"{error.filename or 'Output'}: {error.strerror or error}.") from None


class Program(click.Group):
    """Runs a command with its warnings and errors in plain words."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["command"] = shlex.join(["hazardcore", *args])
        # The demo's advice is about the command to run next.
        if command := self.commands.get("fit" if args[:1] == ["demo"] else "".join(args[:1])):
            ctx.meta["options"] = {parameter.name for parameter in command.params}
        with _one_paragraph(ctx):
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with _one_paragraph(ctx), _listening(ctx):
            return super().invoke(ctx)
