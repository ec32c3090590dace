"""The kinds of model that a saved file can name, and the fields of each. No name here may ever change."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..storage import checks


class Kind(NamedTuple):
    model: str  # The public name of its class.
    arguments: tuple[str, ...]
    formulas: tuple[str, ...]  # The arguments in which text is a formula.
    check: Callable[[Any, checks.Sizes], None]  # Of the fit's details.


KINDS = {
    "markov-hazard": Kind("MarkovHazard", ("formula", "heterogeneity"), ("formula",), checks.check_markov),
    "aggregated-hazard": Kind(
        "AggregatedHazard", ("formula", "likelihood", "heterogeneity"), ("formula",), checks.check_aggregated
    ),
    "discrete-markov": Kind("DiscreteMarkov", ("period", "max_step"), (), checks.check_discrete),
    "early-deterioration": Kind(
        "EarlyDeterioration", ("formula", "delay", "share"), ("formula", "delay", "share"), checks.check_early
    ),
    "weibull-life": Kind("WeibullLife", ("formula", "shape"), ("formula",), checks.check_weibull),
}

# Each record's fields in the file, with the attribute that holds each today.
DESIGN = {name: name for name in ("formula", "terms", "levels", "transforms", "categories")}
ESTIMATE = {
    "coefficients": "point",
    "covariance": "covariance",
    "axes": "axes",
    "flat_axes": "flat",
    "loglik": "loglik",
    "converged": "converged",
    "errors": "errors",
    "level": "level",
}
POSTERIOR = {name: name for name in ("draws", "sampler", "acceptance", "diagnostics", "prior")}
WAIC = {name: name for name in ("value", "se", "parameters", "by_unit")}
DATA = {
    "rows": "rows",
    "weight": "weight",
    "noun": "noun",
    "likelihood_family": "family",
    "exclusions": "exclusions",
    "unit_loglik": "unit_loglik",
    "unit_weight": "unit_weight",
    "row_units": "groups",
}
