"""What `hazardcore compile` runs."""

from ...data.ratings import Ratings
from ..rehearsal import STATES, estimate, forecast, inspections
from .model import EarlyDeterioration


def _early() -> None:
    table = inspections().iloc[::3]
    data = Ratings.from_ages(table, age="age", state="rating", states=STATES, id="asset")
    forecast(fit := estimate(EarlyDeterioration(share=0.5), data), table, "rating")
    fit.classify()


STEPS = {"early deterioration": _early}
