"""What `hazardcore compile` runs."""

from functools import partial

from ... import datasets
from ...data.counts import Counts
from ..rehearsal import estimate, forecast, rated
from . import LIKELIHOODS
from .model import AggregatedHazard, MarkovHazard

_DAMAGE = ["sound", "linear", "alligator", "pothole"]


def _counted(likelihood: str) -> None:
    table = datasets.simulate_survey(100, cells=10, variance=1, seed=0)
    data = Counts.from_inspections(table, id="pitch", time="date", counts=_DAMAGE)
    for groups in (None, "route"):
        forecast(estimate(AggregatedHazard(["bridge", "1", "1"], likelihood, groups), data), table, _DAMAGE)


def _aged() -> None:
    rated(MarkovHazard("age", clocks=["age"]))
    table = datasets.simulate_survey(100, cells=10, seed=0)
    table["age"] = table["pitch"] % 7
    for size in (1, 0.7):
        data = Counts.from_inspections(table, id="pitch", time="date", counts=_DAMAGE, cell_size=size)
        AggregatedHazard(shared="age", clocks=["age"]).fit(data)


STEPS = {
    "ratings": partial(rated, MarkovHazard(), MarkovHazard("coastal + traffic")),
    "ratings with heterogeneity": partial(rated, MarkovHazard(heterogeneity="asset")),
    **{f"counts, {name} likelihood": partial(_counted, name) for name in LIKELIHOODS[1:]},
    "clocks": _aged,
}
