"""Chooses a sampler and runs it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from ..errors import DataError
from ..progress import progress_bar
from .expansion import sample_expansion
from .gibbs import sample_gibbs
from .hamiltonian import sample_hamiltonian
from .independence import at_mode, sample_independence
from .near_zero import along_variance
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
        for attempt in self._attempts(target):
            with progress_bar(self.warmup + self.draws, "Sampling", self.progress) as bar:
                if run := attempt(target, Plan(int(self.draws), int(self.warmup), generators, bar)):
                    return run
        raise AssertionError("The last sampler never declines.")

    def _attempts(self, target: Target) -> Iterator[Callable[[Target, Plan], Run | None]]:
        """From the quickest to the surest."""
        is_auto = self.sampler == "auto"
        if is_auto and target.likelihood.term_count >= _MANY_TERMS:
            yield sample_expansion
        if is_auto or self.sampler == "independence":
            yield partial(sample_independence, proposal=at_mode(target), insist=not is_auto)
        if is_auto and target.ends_in_variance and (proposal := along_variance(target)):
            yield partial(sample_independence, proposal=proposal, insist=False)
        yield sample_gibbs if self.sampler == "gibbs" else sample_hamiltonian
