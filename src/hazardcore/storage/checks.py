"""Checks that the parts of a loaded fit agree. Kernels trust shapes and indices, so none may be left to chance."""

from collections.abc import Hashable
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from ..data.design import INTERCEPT, Design
from ..data.formula import parse
from ..data.limits import MAX_COEFFICIENTS, check_state_count
from ..fitting.fit import Fit

_NUMBER = (int, float)


def require(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(f"{what} does not agree with the rest")


def _typed(record: Any, **kinds: Any) -> None:
    values = record if isinstance(record, dict) else vars(record)
    for name, kind in kinds.items():
        require(isinstance(values[name], kind), name)


def _all(values: Any, kind: Any, what: str) -> None:
    require(all(isinstance(value, kind) for value in values), what)


class Sizes(dict[str, int]):
    """The length of each named axis, which the first array that has it settles."""

    def array(self, values: Any, what: str, axes: str, kinds: str = "f") -> None:
        require(isinstance(values, np.ndarray) and values.dtype.kind in kinds, what)
        require(values.ndim == len(axes.split()), f"the shape of {what}")
        for axis, length in zip(axes.split(), values.shape, strict=True):
            require(length == (int(axis) if axis.isdigit() else self.setdefault(axis, length)), f"the shape of {what}")

    def arrays(self, record: dict[str, Any], **axes: str) -> None:
        for name, own in axes.items():
            self.array(record[name], name, own)

    def indices(self, values: Any, what: str, axis: str, limit: int) -> None:
        self.array(values, what, axis, "iu")
        require(len(values) and values.min() >= 0 and values.max() < limit, f"an index in {what}")


def _check_distinct(labels: Any, what: str) -> None:
    require(isinstance(labels, list) and labels and all(isinstance(label, Hashable) for label in labels), what)
    require(len(set(labels) - {None}) == len(labels), what)


def _check_design(design: Design, named_by_formula: bool) -> None:
    _typed(design, terms=tuple, levels=dict, transforms=dict, categories=dict)
    _all(design.terms, str, "a term")
    _all(design.transforms.values(), dict, "a transform")
    for labels in [*(levels for levels in design.levels.values() if levels is not None), *design.categories.values()]:
        _check_distinct(labels, "a list of categories")
    parsed = parse(design.formula)
    require(design.terms and set(design.levels) == set(parsed.variables), f"the design of {design.formula!r}")
    if named_by_formula and parsed.plain_terms is not None and not design.categories:
        terms = tuple(INTERCEPT if term == "1" else term for term in parsed.plain_terms)
        require(design.terms == terms and not any(design.levels.values()), f"the design of {design.formula!r}")


def _check_posterior(fit: Fit, sizes: Sizes) -> None:
    if (posterior := fit._posterior) is None:
        require(fit._estimate.errors in ("model", "robust", "cluster"), "errors")
        return
    sizes.arrays(vars(posterior), draws="chain draw coefficient", acceptance="chain coefficient")
    require(posterior.draws.size and np.isfinite(posterior.draws).all(), "draws")
    require(posterior.sampler in ("independence", "hmc", "gibbs"), "sampler")
    _typed(posterior, prior=str, diagnostics=dict)
    require(list(posterior.diagnostics) == ["rhat", "ess_bulk", "ess_tail", "geweke"], "diagnostics")
    sizes.arrays(posterior.diagnostics, **dict.fromkeys(posterior.diagnostics, "coefficient"))
    _all(posterior.waic[:3], _NUMBER, "waic")
    if posterior.waic.by_unit is not None:
        sizes.array(posterior.waic.by_unit, "waic", "unit")


def _check_basis(fit: Fit, sizes: Sizes) -> None:
    basis = fit._basis
    _typed(basis, rows=int, weight=_NUMBER, noun=str, family=str, excluded=pd.DataFrame, exclusions=dict)
    _all(basis.exclusions.values(), int, "exclusions")
    sizes["row"] = basis.rows
    for name in ("unit_loglik", "unit_weight"):
        if (values := getattr(basis, name)) is not None:
            sizes.array(values, name, "unit")
    if basis.groups is None:
        require(sizes.get("unit", basis.rows) == basis.rows, "the number of rows")
    else:
        sizes.indices(basis.groups, "row_units", "row", sizes.get("unit", basis.rows))


def check_shared(fit: Fit) -> Sizes:
    """Check what every fit has."""
    designs, estimate = fit._predictors.designs, fit._estimate
    for design in designs.values():
        _check_design(design, hasattr(fit.model, "formula"))
    states = fit._details.get("labels", fit._details.get("states"))
    if states is not None:
        _check_distinct(fit._details["states"], "states")
        check_state_count(len(states))
    formulas = fit.model._formulas(SimpleNamespace(states=states))
    require(list(formulas.items()) == [(stage, d.formula) for stage, d in designs.items()], "the list of predictors")
    _all(designs, int | str, "a stage")
    sizes = Sizes(coefficient=len(fit._predictors.index), column=len(fit._predictors.column_keys))
    require(sizes["coefficient"] <= MAX_COEFFICIENTS, "the number of coefficients")
    square = "coefficient coefficient"
    sizes.arrays(vars(estimate), point="coefficient", covariance=square, axes=square)
    sizes.array(estimate.flat, "flat_axes", "coefficient", "b")
    _typed(estimate, loglik=_NUMBER, converged=bool, level=float)
    require(0 < estimate.level < 1, "level")
    require(np.isfinite(estimate.point).all(), "a coefficient")
    require(set(fit.not_estimable) <= set(designs), "not_estimable")
    _all([*fit.not_estimable.values(), *fit.warnings, *fit._notes], str, "a message")
    _check_basis(fit, sizes)
    _check_posterior(fit, sizes)
    return sizes


def _check_labels(details: dict[str, Any]) -> None:
    _all(details["labels"], list, "labels")
    require(len(details["labels"]) == len(details["states"]) and all(details["labels"]), "labels")


def _check_groups(fit: Any, sizes: Sizes) -> None:
    details = fit._details
    by_group = fit.model.heterogeneity is not None and fit._basis.unit_loglik is not None  # Not if partitioned.
    require(by_group == (fit._basis.groups is not None), "row_units")
    if fit.model.heterogeneity is None:
        return
    require(len(details["variance"]) == 3, "variance")
    _all(details["variance"], _NUMBER, "variance")
    table = details["group_table"]
    require(list(table.columns) == ["label", "pairs"] and table["label"].is_unique, "group_table")
    require(sizes.setdefault("unit", len(table)) == len(table), "group_table")
    sizes.arrays(details, group_posterior="term node", group_sensitivity="term coefficient")
    sizes.arrays(details, group_moves="term", group_mean="term", group_columns="column unit")
    require(sizes["node"] >= 10, "the shape of group_posterior")
    sizes.indices(details["group_term"], "group_term", "unit", sizes["term"])


def check_markov(fit: Any, sizes: Sizes) -> None:
    _check_labels(fit._details)
    _check_groups(fit, sizes)


def check_aggregated(fit: Any, sizes: Sizes) -> None:
    details = fit._details
    require("labels" not in details and 0 < details["cell_size"] < np.inf, "cell_size")
    require(details["likelihood"] in ("exact", "truncated", "multinomial"), "likelihood")
    _check_groups(fit, sizes)


def check_discrete(fit: Any, sizes: Sizes) -> None:
    from ..models.discrete.model import MAX_PERIODS
    from ..models.discrete.tally import Band

    details = fit._details
    _check_labels(details)
    band = Band(len(details["states"]), fit.model.max_step)
    terms = [len(design.terms) for design in fit._predictors.designs.values()]
    require(terms == np.bincount(band.row[band.moves]).tolist(), "max_step")
    sizes["entry"] = len(band.row)
    sizes.arrays(details, maximum="entry", **({"inflation": "entry"} if fit._posterior is None else {}))
    for prefix in ("", "all_")[: 1 + ("all_cells" in details or "all_pairs" in details)]:
        keys, axis = details[f"{prefix}cells"], f"{prefix}cell"
        sizes.indices(keys, "cells", axis, (MAX_PERIODS + 2) * band.states**2)
        sizes.array(details[f"{prefix}pairs"], "pairs", axis)
        in_order = (keys[1:] > keys[:-1]).all() and (keys // band.states % band.states <= keys % band.states).all()
        require(in_order and (details[f"{prefix}pairs"] > 0).all(), "cells")
    if "prior_mean" in details:
        sizes.arrays(details, prior_mean="coefficient", prior_precision="coefficient coefficient")


def check_early(fit: Any, sizes: Sizes) -> None:
    details = fit._details
    _check_labels(details)
    _typed(details, oldest=_NUMBER, gain=_NUMBER)
    sizes.arrays(details, average="column")
    if "limits" in details or "ridge_loglik" in details:
        sizes.arrays(details, limits="2 coefficient", stretch="coefficient", ridge_points="slice coefficient")
        sizes.arrays(details, ridge_log_odds="slice", ridge_loglik="slice", ridge_axes="slice 2 coefficient direction")
        sizes.array(details["ridge_joined"], "ridge_joined", f"{max(sizes['slice'] - 1, 1)} coefficient", "b")
        require((np.diff(details["ridge_log_odds"]) > 0).all(), "ridge_log_odds")


def check_weibull(fit: Any, sizes: Sizes) -> None:
    _typed(fit._details, renewals=_NUMBER, oldest_renewal=_NUMBER, extrapolates=bool)
