"""The multi-stage hazard models, of ratings and of counts."""

from ...fitting.kind import CLOCKS, FORMULA, SHARED_EFFECTS, Argument, Kind

LIKELIHOODS = ("auto", "exact", "truncated", "multinomial", "sequential")
QUASI = ("multinomial", "sequential")

_GROUPS = Argument("heterogeneity", "column", "Groups that each get a multiplier on their rates.")
_LIKELIHOOD = Argument("likelihood", LIKELIHOODS, "The law of the counts.", shapes_the_model=False)

MARKOV = Kind("markov-hazard", "MarkovHazard", (FORMULA, _GROUPS, CLOCKS, SHARED_EFFECTS), "Ratings")
AGGREGATED = Kind(
    "aggregated-hazard", "AggregatedHazard", (FORMULA, _LIKELIHOOD, _GROUPS, CLOCKS, SHARED_EFFECTS), "Counts"
)
