"""Weibull service life."""

from ...fitting.kind import FORMULA, Argument, Kind

_ARGUMENTS = FORMULA._replace(form="formula"), Argument("shape", float, "A fixed Weibull shape.")

WEIBULL = Kind("weibull-life", "WeibullLife", _ARGUMENTS, "Lifetimes")
