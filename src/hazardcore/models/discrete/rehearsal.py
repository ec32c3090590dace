"""What `hazardcore compile` runs."""

from functools import partial

from ..rehearsal import rated
from .model import DiscreteMarkov

STEPS = {"discrete chain": partial(rated, DiscreteMarkov())}
