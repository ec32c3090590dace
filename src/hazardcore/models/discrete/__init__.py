"""A chain that moves once a period."""

from ...fitting.kind import Argument, Kind

_ARGUMENTS = (
    Argument("period", float, "The years in one step. Default: 1."),
    Argument("max_step", int, "The most states that one step can fall."),
)

DISCRETE = Kind("discrete-markov", "DiscreteMarkov", _ARGUMENTS)
