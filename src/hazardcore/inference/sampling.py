"""Chooses a sampler and runs it."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from ..errors import DataError
from ..progress import progress_bar
from .expansion import sample_expansion
from .gibbs import sample_gibbs
from .hamiltonian import sample_hamiltonian
from .independence import sample_independence
from .target import Plan, Run, Target

SAMPLERS = ("auto", "independence", "hmc", "gibbs")
_MANY_TERMS = 20_000  # Distinct ones. With fewer, exact sampling takes a moment.


def check_count(name: str, value: Any, least: int) -> None:
    if not isinstance(value, Integral) or value < least:
        raise DataError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_seed(seed: Any) -> None:
    """NumPy judges its own kinds of seed, such as a generator."""
    if isinstance(seed, int | float | str):
        check_count("seed", seed, 0)


@dataclass(frozen=True)
class Sampling:
    """Checked settings for a run."""

    sampler: str
    draws: int
    chains: int
    warmup: int
    seed: Any
    progress: bool | None

    def __post_init__(self) -> None:
        if self.sampler not in SAMPLERS:
            raise DataError(f"sampler must be one of {SAMPLERS}, not {self.sampler!r}.")
        for name, least in (("draws", 4), ("chains", 1), ("warmup", 0)):
            check_count(name, getattr(self, name), least)
        check_seed(self.seed)

    def run(self, target: Target) -> Run:
        generators = np.random.default_rng(self.seed).spawn(self.chains)
        if self.sampler in ("auto", "independence"):
            with progress_bar(self.warmup + self.draws, "Sampling", self.progress) as bar:
                plan = Plan(int(self.draws), int(self.warmup), generators, bar)
                if (
                    self.sampler == "auto"
                    and target.likelihood.term_count >= _MANY_TERMS
                    and (run := sample_expansion(target, plan))
                ):
                    return run
                if run := sample_independence(target, plan, insist=self.sampler != "auto"):
                    return run
        with progress_bar(self.warmup + self.draws, "Sampling", self.progress) as bar:
            plan = Plan(int(self.draws), int(self.warmup), generators, bar)
            return sample_gibbs(target, plan) if self.sampler == "gibbs" else sample_hamiltonian(target, plan)
