"""The second step of Ueno (2021): a logistic regression of the probabilities of being early."""

import functools
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ...arrays import Array
from ...data.design import missing_rows, read_covariates
from ...data.ratings import Ratings
from ...data.scaling import Moments
from ...errors import DataError, listed, warn
from ...estimation.coordinates import Coordinates
from ...estimation.predictors import Predictor, Predictors, Role
from ...estimation.record import Estimate
from ...estimation.subsets import EXHAUSTIVE_LIMIT, search
from ...inference.likelihood import Likelihood
from ...inference.newton import Geometry, maximise


class Factors(NamedTuple):
    """The attributes that go with being early. `EarlyFit.explain` returns it.

    Attributes:
        coef: The chosen regression, as a table by term: the log odds ratio as `estimate`, its `se` and `p_value`, and
            the `odds_ratio` with its limits `lower` and `upper`.
        table: Every regression tried, best first by AIC: its `formula`, whether it was `chosen`, its `aic` and the
            `difference` from the best, its `parameters` and `loglik`, and a `note` if it could not be fitted.
    """

    coef: pd.DataFrame
    table: pd.DataFrame


class _Logistic(Likelihood):
    """The Bernoulli log-likelihood, with responses anywhere from 0 to 1."""

    def __init__(self, design: Array, response: Array, weight: Array) -> None:
        self._design, self._response, self._weight = design, response, weight
        self.size, self.threads = len(design), 1

    def terms(self, thetas: Array, gradient: bool = False) -> Array:
        linear = thetas @ self._design
        values = (self._response * linear - np.logaddexp(0, linear))[..., None]
        if not gradient:
            return values
        return np.dstack([values, (self._response - special.expit(linear))[..., None] * self._design.T])

    def sums(self, thetas: Array, order: int) -> Array:
        sums = self._weight @ self.terms(thetas, order > 0)
        if order < 2:
            return sums
        chances = special.expit(thetas @ self._design)
        bends = [-(self._design * (self._weight * p * (1 - p))) @ self._design.T for p in chances]
        return np.hstack([sums, np.reshape(bends, (len(thetas), -1))])

    def units(self) -> tuple[Array, Array]:
        return np.arange(len(self._weight)), self._weight


def _logistic(formula: str, covariates: Any, response: Array, weight: Array, level: float) -> tuple[Any, Estimate]:
    """The terms and the estimate of one regression."""
    predictors = Predictors.learn({"share": Predictor(Role.SHARE, formula)}, covariates, len(response))
    columns = predictors.columns(covariates, len(response))
    coordinates = Coordinates(predictors, Moments.of(columns, weight))
    to_reported = coordinates.to_reported
    likelihood = _Logistic(to_reported.T @ predictors.matrix("share", columns), response, weight)
    geometry = Geometry(coordinates.whitening, unit := min(1.0, weight.mean()), rows=weight.sum() / unit)
    found = maximise(likelihood, np.zeros(likelihood.size), geometry)
    return predictors.designs["share"].terms, Estimate(
        point=to_reported @ found.theta,
        covariance=to_reported @ found.covariance @ to_reported.T,
        axes=to_reported @ found.axes,
        flat=found.flat,
        loglik=found.value,
        converged=found.converged,
        errors="model",
        level=level,
    )


def _odds_table(terms: Sequence[str], estimate: Estimate) -> pd.DataFrame:
    point, se = np.where(estimate.known, [estimate.point, np.sqrt(np.abs(estimate.covariance.diagonal()))], np.nan)
    if lost := [term for term, known in zip(terms, estimate.known, strict=True) if not known]:
        warn(f"The regression cannot estimate {listed(lost)}, as when a category is never or always early.")
    reach = special.ndtri((1 + estimate.level) / 2) * se
    with np.errstate(over="ignore"):
        odds = dict(zip(("odds_ratio", "lower", "upper"), np.exp([point, point - reach, point + reach]), strict=True))
    columns = {"estimate": point, "se": se, "p_value": 2 * special.ndtr(-np.abs(point / se)), **odds}
    return pd.DataFrame(columns, pd.Index(terms, name="term"))


def regress(
    data: Ratings, chances: Array, candidates: Sequence[str], select: bool, significance: float | None, level: float
) -> Factors:
    if not isinstance(candidates, list | tuple | pd.Index) or not len(candidates):
        raise DataError(f"candidates must list terms, such as ['diameter', 'ground'], not {candidates!r}.")
    if significance is not None and not (isinstance(significance, Real) and 0 < significance < 1):
        raise DataError(f"significance must lie between 0 and 1, such as 0.05, not {significance!r}.")
    if np.isnan(chances).any():
        raise DataError("The fit cannot say which assets are early; see its warnings. Fix share, or merge states.")
    covariates = read_covariates(data.columns, candidates)
    options, complete = list(dict.fromkeys(candidates)), ~missing_rows(covariates, len(data))
    if not complete.any():
        raise DataError("Every row lacks one of the candidates. Remove the candidates that are mostly missing.")
    if not complete.all():
        warn(f"Left out {(~complete).sum():,} row(s) that lack a candidate, such as {listed(data.rows[~complete])}.")
    covariates = {name: values[complete] for name, values in covariates.items()}
    rows: dict[frozenset[str], dict[str, Any]] = {}

    def formula(choice: frozenset[str]) -> str:
        return " + ".join(term for term in options if term in choice) or "1"

    @functools.cache
    def fitted(choice: frozenset[str]) -> tuple[Any, Estimate]:
        return _logistic(formula(choice), covariates, chances[complete], data.weight[complete], level)

    def score(choice: frozenset[str]) -> float:
        if choice not in rows:
            try:
                terms, estimate = fitted(choice)
                aic = 2 * len(terms) - 2 * estimate.loglik
                rows[choice] = {"aic": aic, "parameters": len(terms), "loglik": estimate.loglik, "note": ""}
            except DataError as error:
                if "collinear" not in str(error) or len(choice) < 2 or not select:
                    raise
                rows[choice] = {"aic": np.inf, "note": str(error)}
        return rows[choice]["aic"]

    def p_value(choice: frozenset[str], term: str) -> float:
        score(choice - {term})
        full, less = rows[choice], rows[choice - {term}]
        freedom = full["parameters"] - less["parameters"]
        return special.chdtrc(freedom, max(2 * (full["loglik"] - less["loglik"]), 0)) if freedom > 0 else 1.0

    if select:
        search(options, score, 2 ** len(options) <= EXHAUSTIVE_LIMIT)
    else:
        score(frozenset(options))
    chosen = min(rows, key=score)
    while significance is not None and chosen:
        weakest, term = max((p_value(chosen, term), term) for term in chosen)
        if weakest <= significance:
            break
        chosen -= {term}
    table = pd.DataFrame([{"formula": formula(c), "chosen": c == chosen, **rows[c]} for c in sorted(rows, key=score)])
    table.insert(3, "difference", table["aic"] - table["aic"].iloc[0])
    return Factors(_odds_table(*fitted(chosen)), table)
