"""The hazard model of whole histories, with misratings and unrecorded repairs."""

from ...fitting.kind import CLOCKS, FORMULA, SHARED_EFFECTS, Argument, Kind

HIDDEN = Kind(
    "hidden-markov-hazard",
    "HiddenMarkovHazard",
    (
        FORMULA,
        Argument("misrating", ("neighbours", "none"), "Whether a rating may be one state off."),
        Argument("repairs", ("any", "best", "none"), "Where unrecorded repairs may lead."),
        Argument("heterogeneity", "column", "Groups that each get a multiplier on their rates."),
        CLOCKS,
        SHARED_EFFECTS,
    ),
    "Histories",
)
