"""Ranks fits by an information criterion."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays import Array
from ..data.partitioned import Observed
from ..errors import DataError, warn
from ..fitting.fit import Fit
from ..inference.waic import Waic, stream_waic, sum_se


def _named(fits: tuple[Any, ...], more: dict[str, Any]) -> dict[Any, Fit]:
    given = fits[0] if len(fits) == 1 and isinstance(fits[0], Mapping | list | tuple) else fits
    for fit in [*(given.values() if isinstance(given, Mapping) else given), *more.values()]:
        if not isinstance(fit, Fit):
            raise DataError(f"compare takes fits, not {type(fit).__name__}.")
    if not isinstance(given, Mapping):
        listed: Sequence[Fit] = given
        names = [repr(fit.model) for fit in listed]
        given = {name if names.count(name) == 1 else f"{name} #{k + 1}": given[k] for k, name in enumerate(names)}
    if len(given) + len(more) < 2:
        raise DataError("compare needs at least two fits.")
    return {**given, **more}


def _check_comparable(fits: dict[Any, Fit]) -> Array | None:
    """Refuse fits that cannot be compared. Returns each row's group if any fit has groups."""
    (first_name, first), *others = fits.items()
    for name, fit in others:
        if fit.record.basis.family != first.record.basis.family:
            raise DataError(
                f"{first_name} and {name} use likelihoods that are not comparable: "
                f"{first.record.basis.family} and {fit.record.basis.family}."
            )
        # Only rows that are compared one by one need be in the same order.
        partitioned = fit.record.basis.unit_loglik is None or first.record.basis.unit_loglik is None
        if (
            fit.record.basis.rows != first.record.basis.rows
            or (fit.record.basis.fingerprint ^ first.record.basis.fingerprint) >> 32 * partitioned
        ):
            raise DataError(
                f"{first_name} and {name} were fitted on different rows ({first.record.basis.rows:,} and "
                f"{fit.record.basis.rows:,}). Fit both to the same data, without the rows that lack any covariate."
            )
    groupings = [fit.record.basis.groups for fit in fits.values() if fit.record.basis.groups is not None]
    if any(not np.array_equal(groups, groupings[0]) for groups in groupings):
        raise DataError("Fits with different heterogeneity groups have no unit of observation in common.")
    return groupings[0] if groupings else None


def _waic_by_group(fit: Fit, groups: Array, data: Observed | None) -> Waic:
    """WAIC of a fit without heterogeneity, for predicting whole groups."""
    problem = fit.rebound(fit.observed(data))
    if problem.data.fingerprint() != fit.record.basis.fingerprint:
        raise DataError("data must be the observations that the fits were made on.")
    likelihood, count = problem.likelihood, groups.max() + 1
    term, weight = likelihood.units()
    totals = sparse.csr_array((weight, (groups, term)))
    thetas = problem.coordinates.standardised(fit.draws.reshape(-1, likelihood.size))
    return stream_waic(
        lambda batch: (totals @ likelihood.many_terms(batch).T).T,
        thetas,
        np.arange(count),
        np.ones(count),
        likelihood.threads,
    )


def _score(fit: Fit, criterion: str, groups: Array | None, data: Observed | None) -> Waic:
    """Either criterion with its parts, in the common unit of observation."""
    basis = fit.record.basis
    regroup = groups is not None and basis.groups is None
    if regroup and basis.unit_loglik is None:
        raise DataError("A fit to partitioned data cannot be regrouped. Compare its aic with the other's directly.")
    if criterion == "waic" and fit.record.posterior is not None:
        alike = groups is not None and groups.max() + 1 == len(groups) and basis.unit_weight is None
        return (
            _waic_by_group(fit, groups, data)
            if groups is not None and regroup and not alike
            else fit.record.posterior.waic
        )
    if basis.unit_loglik is None:
        return Waic(fit.aic, np.nan, len(fit.record.estimate.point), None)
    values = -2 * basis.unit_loglik
    weight = np.ones(len(values)) if basis.unit_weight is None else basis.unit_weight
    if groups is not None and regroup:
        values = np.bincount(groups, values * weight)
        weight = np.ones(len(values))
    return Waic(fit.aic, sum_se(values, weight), len(fit.record.estimate.point), values)


def _ranking(
    fits: dict[Any, Fit], criterion: str, groups: Array | None = None, data: Observed | None = None
) -> pd.DataFrame:
    """The table of `compare`, for fits known to be comparable."""
    scores = {name: _score(fit, criterion, groups, data) for name, fit in fits.items()}
    best = min(scores.values(), key=lambda score: score.value)
    weight = None if groups is not None else next(iter(fits.values())).record.basis.unit_weight
    rows = []
    for name, score in scores.items():
        gap_se = np.nan
        if score.by_unit is not None and best.by_unit is not None:
            gap_se = sum_se(score.by_unit - best.by_unit, np.ones(len(best.by_unit)) if weight is None else weight)
        rows.append((score.value, score.se, score.parameters, score.value - best.value, gap_se, fits[name].loglik))
    columns = [criterion, "se", "parameters", "difference", "difference_se", "loglik"]
    index = pd.Index(list(scores), name="model", tupleize_cols=False)
    return pd.DataFrame(rows, index, columns).sort_values(criterion, kind="stable")


def check_criterion(criterion: str, allowed: tuple[str, ...]) -> None:
    if criterion not in allowed:
        raise DataError(f"criterion must be one of {allowed}, not {criterion!r}.")


def warn_if_quasi(fit: Fit) -> None:
    if fit.forecaster.details.is_quasi:
        warn(
            "Under a quasi-likelihood, WAIC and AIC assume independent cells, "
            f"and favour large models if damage clusters. {fit.forecaster.details.lump_advice}".rstrip()
        )


def warn_if_unreliable(doubts: dict[Any, str]) -> None:
    """Given why each model's WAIC is unreliable, if it is."""
    if doubted := {name: doubt for name, doubt in doubts.items() if doubt}:
        name, doubt = next(iter(doubted.items()))
        warn(
            f"WAIC is unreliable for {len(doubted)} of the {len(doubts)} models, and may favour them wrongly. "
            f"For {name}, {doubt}. Use criterion='aic', or held-out data."
        )


def compare(
    *fits: Fit | Mapping[Any, Fit] | Sequence[Fit], criterion: str = "auto", data: Observed | None = None, **named: Fit
) -> pd.DataFrame:
    """Rank fits to the same observations by an information criterion, for which lower is better.

    If any fit has heterogeneity, all are scored on whole groups. Fits to different rows, or under different
    likelihoods, are refused.

    Args:
        *fits: The fits one by one, or one list of them, or one dict of them by name. Without a name, each goes by its
            model.
        criterion: "waic", "aic", or "auto": WAIC if every fit was sampled, and otherwise AIC.
        data: The observations that were fitted. Only a loaded fit without heterogeneity needs them, to be compared by
            WAIC with one that has it.
        **named: Further fits, under names of your choice.

    Returns:
        A row for each fit, best first, with `waic` or `aic` and its `se`, the number of `parameters` (for WAIC, the
        effective number), the `difference` from the best with its standard error `difference_se`, and `loglik`.

    Example:
        >>> table = hc.datasets.simulate_ratings(500, seed=1)
        >>> data = hc.Ratings.from_inspections(table, id="asset", time="year", state="rating", states=range(1, 7))
        >>> plain, traffic = hc.MarkovHazard().fit(data), hc.MarkovHazard("traffic").fit(data)
        >>> hc.compare(plain=plain, traffic=traffic).index.tolist()
        ['traffic', 'plain']
    """
    check_criterion(criterion, ("auto", "waic", "aic"))
    by_name = _named(fits, named)
    groups = _check_comparable(by_name)
    sampled = all(fit.record.posterior is not None for fit in by_name.values())
    if criterion == "waic" and not sampled:
        raise DataError("WAIC needs a posterior for every fit. Use model.sample(data), or criterion='aic'.")
    units = {fit.model.group for fit in by_name.values()}
    if sampled and criterion != "aic" and groups is None and len(units) > 1:
        raise DataError("Fits to partitioned data with different groups have no WAIC in common. Use criterion='aic'.")
    warn_if_quasi(next(iter(by_name.values())))
    if sampled and criterion != "aic":
        warn_if_unreliable({name: fit.record.waic_doubt for name, fit in by_name.items()})
    return _ranking(by_name, ("waic" if sampled else "aic") if criterion == "auto" else criterion, groups, data)
