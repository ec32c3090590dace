"""A log-likelihood that is the sum of parts held elsewhere. Only coefficients and sums travel."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..kernels.gibbs import Chain
from .grouped import Multipliers
from .likelihood import Likelihood, Probe
from .waic import Waic

OnParts = Callable[..., list[Any]]  # Gives `function(part, *arguments)` for each part, always in one order.


def _call(part: Any, method: str, *arguments: Any) -> Any:
    return getattr(part, method)(*arguments)


def _waic_totals(part: Likelihood, thetas: Array, are_draws: bool) -> tuple[float, ...]:
    waic = part.waic(thetas, are_draws)
    return waic.value, waic.se, waic.parameters, waic.unstable, float(part.units()[1].sum())


class SummedLikelihood(Likelihood):
    """Its units stay with the parts, so it has totals but no list of terms."""

    def __init__(
        self,
        size: int,
        on_parts: OnParts,
        cluster_products: Callable[..., Array],
        whole: Likelihood | None,
        noise: float,
    ) -> None:
        """`whole` is the only part, where there is one and it is at hand."""
        self.size, self.threads, self.noise = size, 1, noise
        self._on_parts, self._cluster_products, self._whole = on_parts, cluster_products, whole
        self.least_batch = 1 if whole else 256  # Points that repay a round trip.

    @property
    def term_count(self) -> int:
        return sum(self._on_parts(getattr, "term_count"))

    def sums(self, thetas: Array, order: int) -> Array:
        return np.sum(self._on_parts(_call, "sums", thetas, order), axis=0)

    def many_values(self, thetas: Array) -> Array:
        return np.sum(self._on_parts(_call, "many_values", thetas), axis=0)

    def terms(self, thetas: Array, gradient: bool = False) -> Array:
        raise NotImplementedError("The terms stay with the parts.")

    def units(self) -> tuple[Array, Array]:
        raise NotImplementedError("The units stay with the parts.")

    def unit_values(self, theta: Array) -> None:
        return None

    def score_products(self, theta: Array, clusters: Any, probe: Probe | None = None) -> Array:
        if clusters is not None:
            return self._cluster_products(theta, probe, *clusters)
        return np.sum(self._on_parts(_call, "score_products", theta, None, probe), axis=0)

    def waic(self, thetas: Array, are_draws: bool = True) -> Waic:
        value, se, parameters, unstable, weight = np.array(self._on_parts(_waic_totals, thetas, are_draws)).T
        between = weight * (value / weight - value.sum() / weight.sum()) ** 2
        se = np.sqrt((se**2 + between).sum())
        return Waic(float(value.sum()), float(se), float(parameters.sum()), None, float(unstable.sum()))

    def run_gibbs(self, chains: list[Chain], start: int, stop: int) -> None:
        run = super().run_gibbs if self._whole is None else self._whole.run_gibbs
        run(chains, start, stop)

    def most_moves(self) -> float:
        """As `GroupedLikelihood.most_moves`."""
        return max(self._on_parts(_call, "most_moves"))

    def multipliers(self, theta: Array) -> tuple[Multipliers, int]:
        """As `GroupedLikelihood.multipliers`, with the parts' groups one after another."""
        parts, failures = zip(*self._on_parts(_call, "multipliers", theta), strict=True)
        offsets = np.cumsum([0, *(len(part.mean) for part in parts)]).tolist()
        moved = [part._replace(term=part.term + offset) for part, offset in zip(parts, offsets, strict=False)]
        return Multipliers(*map(np.concatenate, zip(*moved, strict=True))), sum(failures)
