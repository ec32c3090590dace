"""What `hazardcore compile` runs."""

from functools import partial

from ...data.histories import Histories
from ..rehearsal import STATES, inspections
from .model import HiddenMarkovHazard


def _estimate(model: HiddenMarkovHazard) -> None:
    table = inspections().head(200)
    data = Histories.from_inspections(table, id="asset", time="year", state="rating", states=STATES)
    model.sample(data, draws=4, warmup=4, chains=1, seed=0, sampler="gibbs", progress=False)
    fit = model.fit(data, errors="robust")
    fit.summary()
    fit.forecast(data, 1, repairs_go_on=True)


STEPS = {
    "histories": partial(_estimate, HiddenMarkovHazard("traffic")),
    "histories with heterogeneity": partial(_estimate, HiddenMarkovHazard(heterogeneity="asset")),
}
