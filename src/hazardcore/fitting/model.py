"""What every model offers: fitting, sampling and binding."""

from abc import abstractmethod
from typing import Any, Generic, TypeVar

from ..data.partitioned import Observed
from ..errors import DataError, warn
from ..estimation.predictors import Data
from ..estimation.problem import LogLikelihood
from ..estimation.record import Result
from ..estimation.solving import ERRORS, Prior
from ..inference.priors import Normal
from ..inference.sampling import Sampling, check_count
from .fit import Fit, check_level
from .specification import Specification

ModelFit = TypeVar("ModelFit", bound=Fit)


class Model(Specification[Data], Generic[Data, ModelFit]):
    """An immutable specification. Fitting it returns a new object."""

    @abstractmethod
    def fit_of(self, result: Result, data: Observed | None) -> ModelFit: ...

    def _check_prior(self, earlier: Fit, data: Observed) -> None:
        """Refuse an earlier fit whose coefficients mean something else."""
        own, theirs, formulas = self.arguments, earlier.model.arguments, earlier.record.predictors.formulas
        fixed = [argument.name for argument in self.kind.arguments if argument.shapes_the_model]
        if (
            type(self) is not type(earlier.model)
            or self.as_estimated(data.state_count, list(formulas)) != formulas
            or any(repr(own[name]) != repr(theirs[name]) for name in fixed)
        ):
            raise DataError(
                "An earlier fit as the prior must have the same model, formulas and states, "
                f"but is of {earlier.model!r}."
            )
        earlier.forecaster.check_states(data)

    def bind(self, data: Observed, threads: int | None = None) -> LogLikelihood:
        """The log-likelihood as a function of the coefficients, for inference of your own."""
        return LogLikelihood(self.problem(data, threads))

    def fit(
        self,
        data: Observed,
        *,
        threads: int | None = None,
        errors: str = "auto",
        level: float = 0.95,
        max_iterations: int = 200,
    ) -> ModelFit:
        """Estimate by maximum likelihood.

        `errors` chooses the standard errors: "model" (observed information), "robust" (sandwich), or
        "cluster" (sandwich by asset, the data's `id`). "auto" is robust for a quasi-likelihood, else model.
        """
        if errors not in ERRORS:
            raise DataError(f"errors must be one of {ERRORS}, not {errors!r}.")
        check_level(level)
        check_count("max_iterations", max_iterations, 0)
        problem = self.problem(data, threads)
        return announced(self.fit_of(problem.fit(errors, level, max_iterations), problem.data))

    def sample(
        self,
        data: Observed,
        *,
        draws: int = 1000,
        chains: int = 4,
        sampler: str = "auto",
        prior: Normal | Fit | None = None,
        seed: Any = None,
        threads: int | None = None,
        warmup: int = 500,
        level: float = 0.95,
        progress: bool | None = None,
    ) -> ModelFit:
        """Sample the posterior: `draws` in each chain, after `warmup`.

        `sampler` is "independence", "hmc" or "gibbs" (the papers' method), which are exact, or "auto". That draws a
        large posterior from an expansion at its mode, if the exact likelihood bears that out; otherwise it runs
        "independence" or, where its proposals prove poor, "hmc". `prior` is `hc.Normal`, an earlier fit of the same
        formulas, or None for a weakly informative default. A seed gives the same draws on any thread count.
        """
        sampling = Sampling(sampler, draws, chains, warmup, seed, progress)
        check_level(level)
        if not isinstance(prior, Normal | Fit | None):
            raise DataError(f"prior must be None, hc.Normal(mean, sd) or an earlier fit, not {type(prior).__name__}.")
        data = self.accepted(data)
        if isinstance(prior, Fit):
            self._check_prior(prior, data)
        given: Prior = prior.result if isinstance(prior, Fit) else prior
        problem = self.problem(data, threads, prior.record.predictors if isinstance(prior, Fit) else None)
        if isinstance(prior, Fit) and prior.record.basis.fingerprint == problem.data.fingerprint():
            warn(
                "The earlier fit seems to be of these very data. If so they count twice, and intervals are too narrow."
            )
        return announced(self.fit_of(problem.sample(sampling, given, level), problem.data))


def announced(fit: ModelFit) -> ModelFit:
    for message in fit.warnings:
        warn(message)
    return fit
