"""Finds where a profile likelihood crosses its limit."""

import functools
from collections.abc import Callable

import numpy as np


def first_root(
    function: Callable[[float], float], near: float, edge: float, step: float, longest: float, precision: float
) -> float | None:
    """Where a function turns positive on the way from `near` to `edge`, to a share `precision` of the last stride.

    Strides double from `step` up to `longest`. None if it never does.
    """
    from scipy.optimize import brentq

    function = functools.cache(function)
    while near != edge:
        far = float(np.clip(edge, near - step, near + step))
        if function(far) > 0:
            return brentq(function, near, far, xtol=precision * abs(far - near))
        near, step = far, min(2 * step, longest)
    return None
