"""The record that every fit has, to and from its fields in the file. No field's name may ever change.

Version 1 lacks the fields that are read only if they are there.
"""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..data.design import INTERCEPT, Design
from ..data.formula import parse
from ..data.limits import MAX_COEFFICIENTS, check_state_count
from ..data.reading import is_reading
from ..data.states import Scale
from ..estimation.predictors import Formulas, Predictor, Predictors, Role
from ..estimation.record import OUTCOMES, Basis, Estimate, Posterior, Record, Verdict
from ..inference.diagnostics import Diagnostics
from ..inference.waic import Waic
from .fields import Fields, check_distinct, require


def _design_fields(design: Design) -> dict[str, Any]:
    learnt = {"levels": design.levels, "transforms": design.transforms, "categories": design.categories}
    return {"formula": design.formula, "terms": design.terms, **learnt}


def _read_design(saved: Fields, predictor: Predictor) -> Design:
    levels, transforms, categories = (saved.get(name, dict) for name in ("levels", "transforms", "categories"))
    design = Design(
        saved.get("formula", str), saved.get("terms", tuple), levels, transforms, categories, predictor.clocks
    )
    require(all(isinstance(term, str) for term in design.terms), "a term")
    require(all(isinstance(state, dict) for state in design.transforms.values()), "a transform")
    for labels in [*(levels for levels in design.levels.values() if levels is not None), *design.categories.values()]:
        check_distinct(labels, "a list of categories")
    parsed, what = parse(design.formula), f"the design of {design.formula!r}"
    require(design.terms and set(design.levels) == set(parsed.variables), what)
    if predictor.role is not Role.PROBABILITY and parsed.plain_terms is not None and not design.categories:
        terms = tuple(INTERCEPT if term == "1" else term for term in parsed.plain_terms)
        require(design.terms == terms and not any(design.levels.values()), what)
    return design


def _read_predictors(saved: Fields, formulas: Formulas) -> Predictors:
    parts = {part.values["stage"]: part for part in saved.parts("predictors")}
    found = [(stage, part.values["formula"]) for stage, part in parts.items()]
    require(found == [(stage, predictor.formula) for stage, predictor in formulas.items()], "the list of predictors")
    roles = {stage: predictor.role for stage, predictor in formulas.items()}
    listed = saved.parts("ranges") if saved.has("ranges") else []
    ranges = {part.get("name", str): (part.number("low"), part.number("high")) for part in listed}
    predictors = Predictors({stage: _read_design(parts[stage], p) for stage, p in formulas.items()}, roles, ranges)
    saved.sizes.update(coefficient=len(predictors.index), column=len(predictors.column_keys))
    require(len(predictors.index) <= MAX_COEFFICIENTS, "the number of coefficients")
    return predictors


def _estimate_fields(estimate: Estimate) -> dict[str, Any]:
    return {
        "coefficients": estimate.point,
        "covariance": estimate.covariance,
        "axes": estimate.axes,
        "flat_axes": estimate.flat,
        "loglik": estimate.loglik,
        "converged": estimate.converged,
        "errors": estimate.errors,
        "level": estimate.level,
    }


def _read_estimate(saved: Fields, sampled: bool) -> Estimate:
    estimate = Estimate(
        point=saved.array("coefficients", "coefficient"),
        covariance=saved.array("covariance", "coefficient coefficient"),
        axes=saved.array("axes", "coefficient coefficient"),
        flat=saved.array("flat_axes", "coefficient", "b"),
        loglik=saved.number("loglik"),
        converged=saved.get("converged", bool),
        errors=saved.choice("errors", *(["posterior"] if sampled else ["model", "robust", "cluster"])),
        level=saved.get("level", float),
    )
    require(0 < estimate.level < 1, "level")
    require(np.isfinite(estimate.point).all(), "a coefficient")
    return estimate


def _posterior_fields(posterior: Posterior) -> dict[str, Any]:
    return {
        "draws": posterior.draws,
        "sampler": posterior.sampler,
        "acceptance": posterior.acceptance,
        "diagnostics": posterior.diagnostics,
        "prior": posterior.prior,
        "waic": dict(zip(("value", "se", "parameters", "by_unit", "unstable"), posterior.waic, strict=True)),
    }


def _read_posterior(saved: Fields) -> Posterior:
    draws, waic = saved.array("draws", "chain draw coefficient"), saved.part("waic")
    require(draws.size and np.isfinite(draws).all(), "draws")
    unstable = waic.number("unstable") if waic.has("unstable") else 0.0
    rhat, bulk, tail, geweke = (
        saved.part("diagnostics").array(name, "coefficient") for name in ("rhat", "ess_bulk", "ess_tail", "geweke")
    )
    return Posterior(
        draws=draws,
        sampler=saved.choice("sampler", "independence", "hmc", "gibbs"),
        acceptance=saved.array("acceptance", "chain coefficient"),
        diagnostics=Diagnostics(rhat=rhat, ess_bulk=bulk, ess_tail=tail, geweke=geweke),
        prior=saved.get("prior", str),
        waic=Waic(
            waic.number("value"),
            waic.number("se"),
            waic.number("parameters"),
            waic.optional("by_unit", "unit"),
            unstable,
        ),
    )


def _basis_fields(basis: Basis) -> dict[str, Any]:
    return {
        "rows": basis.rows,
        "weight": basis.weight,
        "noun": basis.noun,
        "likelihood_family": basis.family,
        "exclusions": basis.exclusions,
        "unit_loglik": basis.unit_loglik,
        "unit_weight": basis.unit_weight,
        "row_units": basis.groups,
        "fingerprint": f"{basis.fingerprint:x}",
        "id": basis.id,
        "reading": basis.reading,
    }


def _read_basis(saved: Fields) -> Basis:
    saved.sizes["row"] = rows = saved.get("rows", int)
    unit_loglik, unit_weight = saved.optional("unit_loglik", "unit"), saved.optional("unit_weight", "unit")
    require((units := saved.sizes.get("unit", rows)) == rows or saved.has("row_units"), "the number of rows")
    require(all(isinstance(count, int) for count in saved.get("exclusions", dict).values()), "exclusions")
    require(is_reading(reading := saved.get("reading", dict) if saved.has("reading") else {}), "reading")
    return Basis(
        rows=rows,
        weight=saved.number("weight"),
        noun=saved.get("noun", str),
        fingerprint=int(saved.get("fingerprint", str), 16),
        family=saved.get("likelihood_family", str),
        excluded=saved.get("excluded", pd.DataFrame),
        exclusions=saved.get("exclusions", dict),
        unit_loglik=unit_loglik,
        unit_weight=unit_weight,
        groups=saved.indices("row_units", "row", units) if saved.has("row_units") else None,
        id=saved.get("id", Hashable) if saved.has("id") else None,  # type: ignore[type-abstract]
        reading=reading,
    )


def _read_verdict(saved: Fields) -> Verdict:
    require(messages := tuple(saved.items("messages", str)), "the check")
    return Verdict(saved.choice("outcome", *OUTCOMES), messages)


def record_fields(record: Record) -> dict[str, Any]:
    """All but the excluded rows."""
    return {
        "predictors": [{"stage": s, **_design_fields(design)} for s, design in record.predictors.designs.items()],
        "estimate": _estimate_fields(record.estimate),
        "posterior": record.posterior and _posterior_fields(record.posterior),
        "data": _basis_fields(record.basis),
        "not_estimable": [{"stage": stage, "cause": cause} for stage, cause in record.not_estimable.items()],
        "warnings": list(record.warnings),
        "notes": list(record.notes),
        "ranges": [{"name": name, "low": low, "high": high} for name, (low, high) in record.predictors.ranges.items()],
        "check": record.verdict and {"outcome": record.verdict.outcome, "messages": list(record.verdict.messages)},
    }


def read_record(saved: Fields, formulas: Callable[[int], Formulas]) -> Record:
    """`formulas` gives the model's, for a number of states."""
    check_state_count(states := len(saved.part("details").values.get("states", range(2))))
    record = Record(
        predictors=_read_predictors(saved, formulas(states)),
        estimate=_read_estimate(saved.part("estimate"), saved.has("posterior")),
        basis=_read_basis(saved.part("data")),
        posterior=_read_posterior(saved.part("posterior")) if saved.has("posterior") else None,
        not_estimable={lost.values["stage"]: lost.get("cause", str) for lost in saved.parts("not_estimable")},
        warnings=tuple(saved.items("warnings", str)),
        notes=tuple(saved.items("notes", str)),
        verdict=_read_verdict(saved.part("check")) if saved.has("check") else None,
    )
    require(set(record.not_estimable) <= set(record.predictors.designs), "not_estimable")
    return record


def scale_fields(scale: Scale) -> dict[str, object]:
    if scale.is_rated:
        return {"labels": scale.labels, "states": scale.names}
    return {"states": scale.names, "cell_size": scale.cell_size}


def read_scale(saved: Fields, rated: bool = True) -> Scale:
    check_distinct(names := saved.get("states", list), "states")
    if not rated:
        require(not saved.has("labels") and 0 < saved.number("cell_size") < np.inf, "cell_size")
        return Scale(names, cell_size=saved.number("cell_size"))
    require(len(labels := saved.items("labels", list)) == len(names) and all(labels), "labels")
    return Scale(names, labels)
