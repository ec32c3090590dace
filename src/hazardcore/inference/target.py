"""What every sampler is given and what it returns."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from .likelihood import Likelihood
from .priors import Gaussian


class Target(NamedTuple):
    """A posterior, with its normal approximation at the mode."""

    likelihood: Likelihood
    prior: Gaussian
    mode: Array
    root: Array  # `root @ root.T` is the covariance.
    ends_in_variance: bool = False  # Whether the last coefficient is the log of a variance.

    def log_density(self, thetas: Array) -> Array:
        return np.nan_to_num(self.likelihood.values(thetas) + self.prior.log_density(thetas)[0], nan=-np.inf)

    def scattered_starts(self, generators: list[np.random.Generator], spread: float) -> Array:
        """A start for each chain, drawn back toward the mode until its density is not absurdly low."""
        offsets = np.array([spread * self.root @ rng.standard_normal(len(self.mode)) for rng in generators])
        least = self.log_density(self.mode[None])[0] - 10 - 2 * spread**2 * len(self.mode)
        for _ in range(30):
            if not (poor := self.log_density(self.mode + offsets) < least).any():
                break
            offsets[poor] /= 2
        return self.mode + offsets


class Plan(NamedTuple):
    draws: int
    warmup: int
    generators: list[np.random.Generator]  # One a chain.
    bar: Any  # Counts iterations of all chains together, warm-up included.


class Run(NamedTuple):
    sampler: str
    thetas: Array  # (chain, draw, coefficient)
    acceptance: Array  # (chain, coefficient)
    divergences: int = 0
    error: float = 0.0  # As `expansion` measures it.
    cubature: Array | None = None  # Points that can stand for the draws in WAIC.
