"""Limits on the size of input, set well above real use."""

from ..errors import DataError
from ..kernels.transition import MAX_STATES

MAX_DESIGN_COLUMNS = 500  # Of one formula.
MAX_COEFFICIENTS = 2500
MAX_DENSE_COEFFICIENTS = 600  # That a kernel sees, as its scratch and its work grow with their square.


def check_state_count(states: int) -> None:
    if not 2 <= states <= MAX_STATES:
        raise DataError(f"There must be 2 to {MAX_STATES} states, not {states}.")


def check_design_columns(formula: str, columns: int) -> None:
    if columns > MAX_DESIGN_COLUMNS:
        raise DataError(
            f"The formula {formula!r} makes {columns:,} columns or more; the limit is {MAX_DESIGN_COLUMNS}. "
            "Lower the degree or df of a curve, merge rare categories, or pass a column with many labels as "
            "heterogeneity."
        )


def check_dense_coefficients(count: int) -> None:
    if count > MAX_DENSE_COEFFICIENTS:
        raise DataError(
            f"The model has {count:,} coefficients; the limit is {MAX_DENSE_COEFFICIENTS}. Simplify the formulas. The "
            "levels of a category do not count in a hazard model of pairs without heterogeneity, unless it is crossed "
            "with a number."
        )
