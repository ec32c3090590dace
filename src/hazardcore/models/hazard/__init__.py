"""The multi-stage hazard models, of ratings and of counts."""

from ...fitting.kind import FORMULA, Argument, Kind

LIKELIHOODS = ("auto", "exact", "truncated", "multinomial")

_GROUPS = Argument("heterogeneity", "column", "Groups that each get a multiplier on their rates.")
_LIKELIHOOD = Argument("likelihood", LIKELIHOODS, "The law of the counts.", shapes_the_model=False)

MARKOV = Kind("markov-hazard", "MarkovHazard", (FORMULA, _GROUPS), "Ratings")
AGGREGATED = Kind("aggregated-hazard", "AggregatedHazard", (FORMULA, _LIKELIHOOD, _GROUPS), "Counts")
