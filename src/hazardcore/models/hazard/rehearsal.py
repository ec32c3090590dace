"""What `hazardcore compile` runs."""

from functools import partial

from ... import datasets
from ...data.counts import Counts
from ..rehearsal import estimate, forecast, rated
from .model import AggregatedHazard, MarkovHazard


def _counted(likelihood: str) -> None:
    table, damage = (
        datasets.simulate_survey(100, cells=10, variance=1, seed=0),
        ["sound", "linear", "alligator", "pothole"],
    )
    data = Counts.from_inspections(table, id="pitch", time="date", counts=damage)
    for groups in (None, "route"):
        forecast(estimate(AggregatedHazard(["bridge", "1", "1"], likelihood, groups), data), table, damage)


STEPS = {
    "ratings": partial(rated, MarkovHazard(), MarkovHazard("coastal + traffic")),
    "ratings with heterogeneity": partial(rated, MarkovHazard(heterogeneity="asset")),
    **{f"counts, {name} likelihood": partial(_counted, name) for name in ("exact", "truncated", "multinomial")},
}
