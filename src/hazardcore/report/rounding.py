"""Numbers as a person would give them."""

import math

import numpy as np

DASH = "–"

_SMALLEST = 1e-6


def rounded(value: float, digits: int = 2) -> str:
    """To so many significant digits, with no exponent."""
    if not math.isfinite(value):
        return DASH if math.isnan(value) else "∞" if value > 0 else "-∞"
    value = float(f"{value:.{digits}g}") if abs(value) >= _SMALLEST else 0.0
    return f"{value:,.0f}" if abs(value) >= 1000 else np.format_float_positional(value, trim="-")


def cell(value: float) -> str:
    """For a table: three significant digits, but every digit before the point."""
    if not math.isfinite(value) or abs(value) < _SMALLEST:
        return rounded(value)
    return f"{value:,.{max(2 - math.floor(math.log10(abs(float(f'{value:.3g}')))), 0)}f}"


def amount(value: float) -> str:
    """A number of things, a length or money: in whole units, unless it is small."""
    return f"{value:,.0f}" if 9.95 <= abs(value) < math.inf else rounded(round(value, 2), 2)


def headline(value: float) -> str:
    """An amount for the first screen, where a large one has three significant digits."""
    return rounded(value, 3) if value >= 10_000 else amount(value)


def exact(value: float) -> str:
    return f"{value:.12g}" if math.isfinite(value) else rounded(value)


def percent(share: float) -> str:
    """Never 0% or 100% for a share that is not quite that."""
    if math.isnan(share):
        return DASH
    if 1e-9 < share < 0.0005 or 0.995 <= share < 1 - 1e-9:
        return "<0.1%" if share < 0.5 else ">99%"
    return f"{share:.1%}" if 1e-9 < share < 0.0995 else f"{abs(share):.0%}"
