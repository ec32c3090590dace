"""What every model shares: fitting, sampling and binding."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, TypeVar

from ..errors import DataError, warn
from ..estimation.predictors import Predictors, Stage, complete_rows
from ..estimation.problem import LogLikelihood, Problem
from ..estimation.record import Estimate, Posterior
from ..estimation.solving import ERRORS, basis_of, best_optimum, ml_estimate, sample_posterior
from ..inference.diagnostics import mixing_advice
from ..inference.newton import Optimum
from ..inference.sampling import Sampling, check_count
from ..kernels.threads import thread_count
from .fit import Fit, check_level

ModelFit = TypeVar("ModelFit", bound=Fit)

_UNEXPLAINED = "the likelihood has no maximum there, as when a category never or always changes"


class Model(ABC, Generic[ModelFit]):
    """An immutable specification. A subclass is a frozen dataclass that implements `_formulas` and `_problem`."""

    _observations: ClassVar[type]
    _fit_class: ClassVar[type]
    _takes_partitions: ClassVar[bool] = False

    @abstractmethod
    def _formulas(self, data: Any) -> dict[Stage, str]:
        """The formula of each linear predictor."""

    @abstractmethod
    def _problem(self, data: Any, threads: int, known: Predictors | None) -> Problem:
        """Bind to data. `known` holds an earlier fit's designs, to be used in place of learning new ones."""

    def _maximise(self, problem: Problem, max_iterations: int) -> Optimum:
        return best_optimum(problem, max_iterations)

    def _review(
        self, problem: Problem, estimate: Estimate, posterior: Posterior | None
    ) -> tuple[dict[str, Any], list[str]]:
        """Further details for the fit to keep, and warnings of the model's own."""
        return {}, []

    def _complete(self, data: Any) -> Any:
        """The observations without the rows that lack a covariate, which are reported."""
        return complete_rows(data, self._formulas(data), None)[0].reported(since=data, holder="fit")

    def _check_kind(self, data: Any) -> None:
        if hasattr(data, "kind") and not self._takes_partitions:
            raise DataError(f"{type(self).__name__} needs its rows in memory. Call .compute() on the Dask table first.")
        if not issubclass(getattr(data, "kind", type(data)), self._observations):
            wanted = self._observations.__name__
            raise DataError(
                f"{type(self).__name__} needs hc.{wanted}, not {type(data).__name__}. See hc.{wanted}.from_*."
            )

    def _bind(self, data: Any, threads: int | None, known: Predictors | None = None) -> Problem:
        self._check_kind(data)
        return self._problem(data, thread_count(threads), known)

    def bind(self, data: Any, threads: int | None = None) -> LogLikelihood:
        """The log-likelihood as a function of the coefficients, for inference of your own."""
        return LogLikelihood(self._bind(data, threads))

    def fit(
        self,
        data: Any,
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
        return announced(self._fit(self._bind(data, threads), errors, level, max_iterations))

    def _fit(self, problem: Problem, errors: str = "auto", level: float = 0.95, max_iterations: int = 200) -> ModelFit:
        """As `fit`, without issuing the warnings."""
        optimum = self._maximise(problem, max_iterations)
        cautions = []
        if not optimum.converged:
            cautions.append(
                f"The fit did not converge in {optimum.iterations} iterations, so its estimates are not to be "
                "trusted. Raise max_iterations or simplify the formula."
            )
        return self._assemble(problem, optimum, ml_estimate(problem, optimum, errors, level), None, cautions)

    def sample(
        self,
        data: Any,
        *,
        draws: int = 1000,
        chains: int = 4,
        sampler: str = "auto",
        prior: Any = None,
        seed: Any = None,
        threads: int | None = None,
        warmup: int = 500,
        level: float = 0.95,
        progress: bool | None = None,
    ) -> ModelFit:
        """Sample the posterior: `draws` in each chain, after `warmup`.

        `sampler` is "auto", which runs "independence" unless its proposal proves poor and then "hmc", or
        either of those, or "gibbs", the papers' method. `prior` is `hc.Normal`, an earlier fit of the same
        formulas, or None for a weakly informative default. A seed gives the same draws on any thread count.
        """
        sampling = Sampling(sampler, draws, chains, warmup, seed, progress)
        check_level(level)
        known = None
        if isinstance(prior, Fit):
            self._check_kind(data)
            prior._check_same_specification(self, data)
            known, prior = prior._predictors, prior._estimate
        return announced(self._sample(self._bind(data, threads, known), sampling, prior, level))

    def _sample(self, problem: Problem, sampling: Sampling, prior: Any = None, level: float = 0.95) -> ModelFit:
        """As `sample`, without issuing the warnings."""
        optimum = self._maximise(problem, 200)
        estimate, posterior, divergences = sample_posterior(problem, optimum, prior, sampling, level)
        advice = mixing_advice(posterior.diagnostics, posterior.sampler, divergences, sampling.draws * sampling.chains)
        cautions = [advice] if advice else []
        if problem.quasi:
            cautions.append(
                "The multinomial is a quasi-likelihood: this posterior's intervals assume independent cells, "
                "and are too narrow if damage clusters. fit() gives robust intervals."
            )
        return self._assemble(problem, optimum, estimate, posterior, cautions)

    def _not_estimable(self, problem: Problem, estimate: Estimate) -> dict[Stage, str]:
        found, predictors = {}, problem.coordinates.predictors
        for stage, part in predictors.slices.items():
            terms = predictors.designs[stage].terms
            if lost := [term for term, known in zip(terms, estimate.known[part], strict=True) if not known]:
                cause = problem.causes.get(stage, _UNEXPLAINED)
                found[stage] = cause if len(lost) == len(terms) else f"{cause} (terms {', '.join(lost)})"
        return found

    def _assemble(
        self, problem: Problem, optimum: Optimum, estimate: Estimate, posterior: Posterior | None, cautions: list[str]
    ) -> ModelFit:
        not_estimable = self._not_estimable(problem, estimate)
        if not_estimable:
            named = "; ".join(f"{'stage ' * isinstance(s, int)}{s}: {cause}" for s, cause in not_estimable.items())
            cautions = [f"The data cannot estimate {named}. Those coefficients are NaN.", *cautions]
        details, own_cautions = self._review(problem, estimate, posterior)
        return self._fit_class(
            model=self,
            not_estimable=not_estimable,
            warnings=(*cautions, *own_cautions),
            _notes=problem.notes,
            _predictors=problem.coordinates.predictors,
            _estimate=estimate,
            _posterior=posterior,
            _basis=basis_of(problem, optimum.theta),
            _details={**problem.details, **details},
            _data=problem.data,
        )


def announced(fit: ModelFit) -> ModelFit:
    for message in fit.warnings:
        warn(message)
    return fit
