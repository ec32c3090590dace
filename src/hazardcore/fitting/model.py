"""What every model offers: fitting, sampling and binding."""

from abc import abstractmethod
from dataclasses import replace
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
    """What every model offers: `fit`, `sample` and `bind`.

    A model is an immutable specification. Fitting it returns a new object, so one model serves any number of data sets.
    """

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
        """The log-likelihood as a function of the coefficients, for inference of your own.

        Args:
            data: The observations: `Ratings` for `MarkovHazard`, `DiscreteMarkov` and `EarlyDeterioration`, `Counts`
                for `AggregatedHazard`, `Histories` for `HiddenMarkovHazard`, and `Lifetimes` for `WeibullLife`. A model
                of `Ratings` also takes the pairs of `Histories`. Only the three hazard models take observations of a
                Dask table.
            threads: How many threads to use. By default the environment's `HAZARDCORE_NUM_THREADS`, or else every CPU
                available.

        Returns:
            A `LogLikelihood`, to be called with a flat array in the order of `fit.coef`.

        Example:
            >>> table = hc.datasets.simulate_ratings(500, seed=1)
            >>> data = hc.Ratings.from_inspections(table, id="asset", time="year", state="rating", states=range(1, 7))
            >>> loglik = hc.MarkovHazard().bind(data)
            >>> round(loglik(np.log([0.3, 0.2, 0.12, 0.08, 0.055])))
            -655
        """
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
        """Estimate the coefficients by maximum likelihood.

        No starting values or scaling are needed. Coefficients that the data cannot estimate are NaN, with a warning.

        Args:
            data: The observations: `Ratings` for `MarkovHazard`, `DiscreteMarkov` and `EarlyDeterioration`, `Counts`
                for `AggregatedHazard`, `Histories` for `HiddenMarkovHazard`, and `Lifetimes` for `WeibullLife`. A model
                of `Ratings` also takes the pairs of `Histories`. Only the three hazard models take observations of a
                Dask table.
            threads: How many threads to use. By default the environment's `HAZARDCORE_NUM_THREADS`, or else every CPU
                available.
            errors: The standard errors: "model" (observed information), "robust" (sandwich), or "cluster" (sandwich by
                asset, which needs the data's `id`). "auto" is robust for a quasi-likelihood or sampling weights, and
                otherwise "model".
            level: The coverage of every interval of the fit, those of its forecasts included.
            max_iterations: The most steps that the optimiser may take. If it finds no maximum, the fit warns and
                `converged` is false.

        Returns:
            A new fit, with the coefficients in `coef`, and methods to summarise, check, forecast and save.

        Example:
            >>> table = hc.datasets.simulate_ratings(500, seed=1)
            >>> data = hc.Ratings.from_inspections(table, id="asset", time="year", state="rating", states=range(1, 7))
            >>> fit = hc.MarkovHazard("coastal").fit(data, errors="cluster")
            >>> list(fit.coef.columns)
            ['estimate', 'se', 'lower', 'upper']
            >>> fit.coef.loc[1, "estimate"].round(1).tolist()
            [-1.4, 0.8]
        """
        if errors not in ERRORS:
            raise DataError(f"errors must be one of {ERRORS}, not {errors!r}.")
        check_level(level)
        check_count("max_iterations", max_iterations, 0)
        problem = self.problem(data, threads)
        return announced(self.fit_of(problem.fit(errors, level, max_iterations), problem.data), data)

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
        """Sample the posterior of the coefficients.

        Args:
            data: The observations: `Ratings` for `MarkovHazard`, `DiscreteMarkov` and `EarlyDeterioration`, `Counts`
                for `AggregatedHazard`, `Histories` for `HiddenMarkovHazard`, and `Lifetimes` for `WeibullLife`. A model
                of `Ratings` also takes the pairs of `Histories`. Only the three hazard models take observations of a
                Dask table.
            draws: The number of draws kept in each chain, after the warm-up. At least 4.
            chains: The number of chains.
            sampler: "independence", "hmc" or "gibbs" (the papers' method), which are exact, or "auto". That draws a
                large posterior from an expansion at its mode, if the exact likelihood bears that out; otherwise it runs
                "independence" or, where its proposals prove poor, "hmc".
            prior: None for a weakly informative default, `hc.Normal` on the coefficients as reported, or an earlier fit
                of the same model, formulas and states to other data. For `DiscreteMarkov`, None is Jeffreys' prior on
                each row, a normal prior is cut off where the coefficients stop being probabilities, and an earlier
                fit's pairs and prior count along with these data.
            seed: A whole number or a NumPy generator. A seed gives the same draws on any number of threads; by default
                each run differs.
            threads: How many threads to use. By default the environment's `HAZARDCORE_NUM_THREADS`, or else every CPU
                available.
            warmup: The iterations of each chain in which the sampler adapts, which are not kept.
            level: The coverage of every interval of the fit, those of its forecasts included.
            progress: Whether to show a progress bar. By default only on a terminal or in a notebook.

        Returns:
            A new fit, as from `fit`, whose estimates are posterior means. It also has `draws`, `diagnostics` and
            `waic`.

        Example:
            >>> table = hc.datasets.simulate_ratings(500, seed=1)
            >>> data = hc.Ratings.from_inspections(table, id="asset", time="year", state="rating", states=range(1, 7))
            >>> fit = hc.MarkovHazard().sample(data, draws=500, seed=1)
            >>> fit.draws.shape, fit.converged
            ((4, 500, 5), True)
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
        return announced(self.fit_of(problem.sample(sampling, given, level), problem.data), data)


def announced(fit: ModelFit, given: Observed) -> ModelFit:
    for message in fit.warnings:
        warn(message)
    return replace(fit, given=given)
