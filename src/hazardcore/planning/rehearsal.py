"""Plans a tiny network of each kind, which compiles the kernels of plans."""

from ..forecast.hazard import HazardProcess
from .plan import plan


def rehearse() -> None:
    works = [{"name": "replace", "state": [2, 3], "to": 1, "cost": 10}]
    assets = {"rating": [1, 2, 3], "sound": [4, 2, 0], "worn": [0, 1, 2], "failed": [0, 1, 2]}
    for condition in ("rating", ["sound", "worn", "failed"]):
        process, costs = HazardProcess([0.2, 0.2]), [0, 2, 9]
        plan(process, assets, works, condition=condition, state_costs=costs, budget=40, years=3, discount=0.2)
