"""Early deterioration."""

from ...fitting.kind import FORMULA, Argument, Kind

_ARGUMENTS = (
    FORMULA,
    Argument("delay", "formula", "The formula of the wait."),
    Argument("share", "formula or number", "The formula of the early share, or a number such as 0.5 that fixes it."),
)

EARLY = Kind("early-deterioration", "EarlyDeterioration", _ARGUMENTS)
