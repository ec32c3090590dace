"""Settles how the columns of a Dask table are read, so that every partition reads them as one table would."""

import dataclasses
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import pandas as pd

from ..errors import DataError
from .columns import Columns
from .distinct import Sample
from .samples import pooled_sample, sample_of
from .workers import Workers

Samples = dict[Hashable, Sample]


def samples_of(columns: Columns, names: Iterable[Hashable]) -> Samples:
    return {name: sample_of(name, columns.series(name)) for name in names}


def pooled_samples(parts: Sequence[Samples]) -> Samples:
    return {name: pooled_sample(part[name] for part in parts) for name in parts[0]}


def partition_columns(frame: pd.DataFrame, settled: Columns) -> Columns:
    """One partition of a settled table, with findings of its own."""
    return dataclasses.replace(settled, frame=frame).noting()


def _survey(frame: pd.DataFrame, empty: Columns, names: list[Hashable]) -> tuple[int, Samples]:
    return len(frame), samples_of(dataclasses.replace(empty, frame=frame), names)


def surveyed(workers: Workers, table: Any, empty: Columns, names: list[Hashable]) -> tuple[Columns, list[int]]:
    """`empty` with samples of these columns too, and the length of each partition. This reads the table once."""
    lengths, parts = zip(
        *workers.gather(workers.from_partitions(table, _survey, lambda _: (empty, names))), strict=True
    )
    return dataclasses.replace(empty, samples={**(empty.samples or {}), **pooled_samples(parts)}), list(lengths)


def open_columns(empty: Columns, sources: Iterable[Any], dated: Iterable[Any] = ()) -> list[Hashable]:
    """The columns whose reading depends on all their cells: any text, and numbers that are `dated`."""
    names = []
    for source, plain in [*((source, "biufmM") for source in sources), *((source, "mM") for source in dated)]:
        for name in source if isinstance(source, list | tuple) else [source]:
            try:
                if name is not None and empty.series(name).dtype.kind not in plain:
                    names.append(empty.find(name))
            except DataError:  # A number, or a mistake that its reader will explain.
                continue
    return list(dict.fromkeys(names))


def settle(workers: Workers, table: Any, empty: Columns, sources: Iterable[Any], dated: Iterable[Any] = ()) -> Columns:
    """What `partition_columns` needs to read `sources` as numbers or covariates, and `dated` as dates.

    `empty` is `Columns.of(table._meta, missing, dates)`. Each source is a column, a list of them, a number or
    None. The table is read only if some column is open.
    """
    names = open_columns(empty, sources, dated)
    return surveyed(workers, table[names], empty, names)[0] if names else dataclasses.replace(empty, samples={})
