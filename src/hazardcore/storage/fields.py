"""Reads the fields of a saved fit, checking that they agree. Kernels trust shapes and indices."""

from collections.abc import Hashable
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array

Value = TypeVar("Value")


def require(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(f"{what} does not agree with the rest")


def check_distinct(labels: Any, what: str) -> None:
    require(isinstance(labels, list) and labels and all(isinstance(label, Hashable) for label in labels), what)
    require(len(set(labels) - {None}) == len(labels), what)


class Fields:
    """One object of the file. `sizes` holds the length of each named axis, which the first array to have it settles."""

    def __init__(self, values: dict[str, Any], sizes: dict[str, int]) -> None:
        self.values, self.sizes = values, sizes

    def has(self, name: str) -> bool:
        return self.values.get(name) is not None

    def get(self, name: str, kind: type[Value]) -> Value:
        require(isinstance(self.values[name], kind), name)
        return self.values[name]

    def number(self, name: str) -> float:
        require(isinstance(self.values[name], int | float), name)
        return self.values[name]

    def choice(self, name: str, *allowed: str) -> str:
        require(self.values[name] in allowed, name)
        return self.values[name]

    def items(self, name: str, kind: type[Value]) -> list[Value]:
        require(all(isinstance(item, kind) for item in self.get(name, list)), name)
        return self.values[name]

    def part(self, name: str) -> "Fields":
        return Fields(self.get(name, dict), self.sizes)

    def parts(self, name: str) -> list["Fields"]:
        return [Fields(item, self.sizes) for item in self.items(name, dict)]

    def array(self, name: str, axes: str, kinds: str = "f") -> Array:
        values = self.get(name, np.ndarray)
        require(values.dtype.kind in kinds, name)
        require(values.ndim == len(axes.split()), f"the shape of {name}")
        for axis, length in zip(axes.split(), values.shape, strict=True):
            wanted = int(axis) if axis.isdigit() else self.sizes.setdefault(axis, length)
            require(length == wanted, f"the shape of {name}")
        return values

    def optional(self, name: str, axes: str) -> Array | None:
        return self.array(name, axes) if self.has(name) else None

    def indices(self, name: str, axis: str, limit: int) -> Array:
        values = self.array(name, axis, "iu")
        require(len(values) and values.min() >= 0 and values.max() < limit, f"an index in {name}")
        return values
