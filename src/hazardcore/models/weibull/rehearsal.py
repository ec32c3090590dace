"""What `hazardcore compile` runs."""

from ...data.lifetimes import Lifetimes
from ..rehearsal import estimate, inspections
from .model import WeibullLife


def _lives() -> None:
    data = Lifetimes.from_ages(inspections(), age="age", event="renewed", id="asset")
    estimate(WeibullLife("traffic"), data).forecast(years=3, repeat=True, draws=2)


STEPS = {"service life": _lives}
