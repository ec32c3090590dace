"""The few things that the library asks of Dask, which is imported only when given a Dask table."""

import functools
import sys
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, collecting_warnings, warn
from .distinct import ELSEWHERE


def is_dask_frame(table: Any) -> bool:
    return "dask.dataframe" in sys.modules and isinstance(table, sys.modules["dask.dataframe"].DataFrame)


def _bytes_in(value: Any, seen: set[int]) -> int:
    if id(value) in seen or isinstance(value, type):
        return 0
    seen.add(id(value))
    if isinstance(value, np.ndarray):
        return value.nbytes
    if isinstance(value, pd.DataFrame):
        return int(value.memory_usage().sum())
    inner = value if isinstance(value, tuple) else getattr(value, "__dict__", {}).values()
    return sum(_bytes_in(item, seen) for item in inner)


class Held:
    """A value that stays on a worker, with a small note for the client. Its size tells Dask when to spill it."""

    def __init__(self, value: Any, note: Any = None) -> None:
        self.value, self.note = value, note

    def __sizeof__(self) -> int:
        return _bytes_in(self.value, set())


def _note(held: Held) -> Any:
    return held.note


class _Warned(Held):
    """A task's result, with its warnings and those of the tasks before it as the note."""


def _value(result: Any) -> Any:
    return result.value if isinstance(result, _Warned) else result


def _warnings(results: Iterable[Any]) -> list[str]:
    return [message for result in results if isinstance(result, _Warned) for message in result.note]


def _guarded(function: Callable[..., Any], *arguments: Any) -> Any:
    """Hand a user's mistake on as a value, so that workers do not log it as a crash; and warnings likewise."""
    for argument in arguments:
        if isinstance(argument, DataError):
            return argument
    try:
        with collecting_warnings() as messages:
            result = function(*map(_value, arguments))
    except DataError as error:
        return type(error)(*error.args)
    messages = list(dict.fromkeys(_warnings(arguments) + messages))
    return _Warned(result, messages) if messages else result


class _Task:
    """Hides a call's fixed arguments from Dask, which would search them for futures and keys."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...] = (), /, **options: Any) -> None:
        self._function, self._arguments = functools.partial(function, **options), arguments
        self.__name__ = "hazardcore"

    def __call__(self, *inputs: Any) -> Any:
        return _guarded(self._function, *inputs, *self._arguments)


class Workers:
    """The user's `distributed` client. Dask recomputes whatever a lost worker held.

    `gather` raises the tasks' `DataError`s and issues their warnings, each only once.
    """

    def __init__(self, client: Any) -> None:
        self.client = client
        self._warned: set[str] = set()

    @classmethod
    def current(cls, optional: bool = False) -> "Workers":
        """With `optional` and no client, `from_partitions` and `gather` use Dask's own scheduler."""
        try:
            from distributed import get_client

            return cls(get_client())
        except (ImportError, ValueError):
            if optional:
                return cls(None)
            raise DataError(
                "A Dask table needs a client: install the dask extra and start one with distributed.Client(), "
                "or call .compute() on the table."
            ) from None

    def submit(self, function: Callable[..., Any], /, *futures: Any, **options: Any) -> Any:
        return self.client.submit(_Task(function, **options), *futures, pure=False)

    def run(self, function: Callable[..., Any], futures: list[Any], **options: Any) -> list[Any]:
        """The results of a function on each future."""
        return self.gather(self.client.map(_Task(function, **options), futures, pure=False))

    def gather(self, futures: list[Any]) -> list[Any]:
        results = self.client.gather(futures) if self.client else futures
        if errors := [result for result in results if isinstance(result, DataError)]:
            raise min(errors, key=lambda error: ELSEWHERE in str(error))  # Rather one that can name the rows.
        for message in _warnings(results):
            if message not in self._warned:
                self._warned.add(message)
                warn(message)
        return [_value(result) for result in results]

    def notes(self, futures: list[Any]) -> list[Any]:
        return self.run(_note, futures)

    def from_partitions(self, table: Any, function: Callable[..., Any], arguments: Callable[[int], Any]) -> list[Any]:
        """Futures of `function(partition, *arguments(number))`. A partition is released once it has been used."""
        from dask import compute, delayed

        calls = [delayed(_Task(function, arguments(k)), pure=False)(p) for k, p in enumerate(table.to_delayed())]
        return self.client.compute(calls) if self.client else list(compute(*calls))

    def as_table(self, frames: list[Any]) -> Any:
        from dask import dataframe, delayed

        (meta,) = self.run(pd.DataFrame.head, frames[:1], n=0)
        return dataframe.from_delayed(
            [delayed(_value)(delayed(frame)) for frame in frames], meta=meta, verify_meta=False
        )

    @staticmethod
    def setting(name: str, default: Any) -> Any:
        from dask import config

        return config.get(f"hazardcore.{name}", default)
